"""Each example runs, draws its picture, and shows what it claims to."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib.image import imread

from examples import __main__ as pictures

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("[!_]*.py"))
DRAWING = [script for script in EXAMPLES if script.stem != "make_log"]  # the walk-through runs that


@pytest.mark.parametrize("script", DRAWING, ids=lambda script: script.stem)
def test_example(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert imread(tmp_path / "build" / f"{script.stem}.png").std() > 0
    if script.stem != "gallery":  # the others print a baseline's error first, and their best last
        errors = re.findall(r"RMS error ([\d.]+)", capsys.readouterr().out)
        assert float(errors[-1]) < 0.75 * float(errors[0])


def test_the_manual_shows_every_example():
    page = (ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
    assert [script.name for script in EXAMPLES if script.name not in page] == []


def test_one_command_redraws_the_manuals_pictures(tmp_path, monkeypatch):
    monkeypatch.setattr(pictures, "IMAGES", tmp_path)
    pictures.main(["make_log"])
    assert [path.name for path in tmp_path.iterdir()] == ["walkthrough.png"]
    assert imread(tmp_path / "walkthrough.png").std() > 0
