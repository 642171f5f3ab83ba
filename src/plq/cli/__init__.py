"""The ``plq`` command."""

from plq.cli.command import main

__all__ = ["main"]
