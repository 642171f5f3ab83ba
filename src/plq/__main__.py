"""Run the command line as ``python -m plq``."""

from plq.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
