"""The manual's code runs, its links lead somewhere, and its lists are complete."""

import re
import runpy
import shlex
from pathlib import Path

import pandas as pd
import pytest

import plq
from examples import make_log
from plq import cli
from plq.cli.arguments import parse

ROOT = Path(__file__).resolve().parents[1]
README = ROOT / "README.md"
DOCS = sorted((ROOT / "docs").glob("*.md"))
FENCE = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return page.read_text(encoding="utf-8")


def python_blocks(page):
    """The blocks to run, padded so that a traceback gives the page's own line numbers."""
    text = read(page)
    blocks = [match for match in FENCE.finditer(text) if match[1].strip() == "python"]
    return ["\n" * text.count("\n", 0, block.start(2)) + block[2] for block in blocks]


def commands(page):
    blocks = [match[2] for match in FENCE.finditer(read(page)) if match[1].strip() == "sh"]
    lines = "".join(blocks).replace("\\\n", "").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def prose(page):
    return FENCE.sub("", read(page))


def links(page):
    return re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", list(filter(python_blocks, [README, *DOCS])), ids=lambda p: p.stem)
def test_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "__main__"}
    for block in python_blocks(page):
        exec(compile(block, str(page), "exec"), namespace)


def test_the_walkthrough_runs_and_cleans_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "walkthrough.md"
    for program, *arguments in commands(page):
        if program == "python":
            runpy.run_path(str(ROOT.joinpath(*arguments)), run_name="__main__")
        else:
            assert program == "plq" and cli.main(arguments) == 0
    assert "".join(read(Path("log.csv")).splitlines(keepends=True)[:6]) in read(page)
    assert read(Path("again.csv")) == read(Path("clean.csv"))
    assert read(Path("decisions.csv")) in read(page)
    signed = pd.read_csv("signed.csv", index_col="Time")["Temperature_flag"]
    events = pd.read_csv("events.csv", index_col="Time")["event"]
    assert (events["2024-05-02T15:00:00"], signed["2024-05-02T15:00:00"]) == ("outlier", "kept")
    truth, _ = make_log.simulate()
    even = pd.read_csv("even.csv", index_col="Time", parse_dates=True)["Temperature_clean"]
    assert even.index[-1] == truth.index[-1] + pd.Timedelta(days=1)
    assert (even[truth.index] - truth).abs().max(skipna=False) < 2  # five sigmas of its noise


def test_every_command_is_understood():
    lines = [shlex.join(words) for page in [README, *DOCS] for words in commands(page)]
    found = [match[1] for line in lines if (match := re.search(r"plq (smooth .*?)( '>'|$)", line))]
    assert found and all(parse(shlex.split(line)).command == "smooth" for line in found)


@pytest.mark.parametrize("page", [README, *DOCS], ids=lambda page: page.stem)
def test_links_resolve(page):
    assert [link for link in links(page) if not resolves(link, page)] == []


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in DOCS} - set(links(README)) == set()


def test_the_interface_lists_every_public_name():
    listed = re.findall(r"`(\w+)", prose(ROOT / "docs" / "interface.md"))
    assert set(plq.__all__) - set(listed) == set()


def test_the_command_line_page_lists_every_flag(capsys):
    with pytest.raises(SystemExit):
        parse(["smooth", "--help"])
    flags = set(re.findall(r"(?:^  |, )(--?[a-z][a-z-]*)", capsys.readouterr().out, re.MULTILINE))
    listed = re.findall(r"`(--?[a-z][a-z-]*)", prose(ROOT / "docs" / "cli.md"))
    assert "--sheet" in flags and flags - set(listed) == set()


def test_every_picture_is_shown():
    shown = {Path(link).name for page in [README, *DOCS] for link in links(page)}
    assert {picture.name for picture in (ROOT / "docs" / "images").iterdir()} - shown == set()
