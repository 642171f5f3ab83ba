"""Redraw the manual's pictures in docs/images: ``python -m examples [NAME ...]``."""

import runpy
import shlex
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from plq import cli

HERE = Path(__file__).resolve().parent
IMAGES = HERE.parent / "docs" / "images"
SCRIPTS = sorted(HERE.glob("[!_]*.py"))
WALKTHROUGH = "smooth log.csv --decisions decisions.csv --plot build/walkthrough.png"
COLOURS = 64  # enough for a chart, at a third of the size


def draw(script):
    runpy.run_path(str(script), run_name="__main__")
    if script.stem == "make_log":
        Path("build").mkdir(exist_ok=True)
        cli.main([*shlex.split(WALKTHROUGH), "-o", "clean.csv"])


def shrink(picture):
    with Image.open(picture) as image:
        few = image.convert("RGB").quantize(COLOURS, Image.Quantize.FASTOCTREE)
    few.save(IMAGES / picture.name, optimize=True)


def main(names):
    with TemporaryDirectory() as folder, chdir(folder):
        for script in SCRIPTS:
            if not names or script.stem in names:
                draw(script)
        for picture in Path("build").glob("*.png"):
            shrink(picture)


if __name__ == "__main__":
    main(sys.argv[1:])
