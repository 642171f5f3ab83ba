"""The page itself: the series, our scripts and Plotly's, in one file."""

import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import asdict
from functools import cache
from pathlib import Path
from string import Template
from typing import Any

from plq.atomic import replacing
from plq.errors import InputError
from plq.report.page.content import Content
from plq.report.page.packing import deflated
from plq.report.page.thinning import fair_share
from plq.report.page.views import Origin, Unfitted, View

#: Small enough to send by mail.
MOST_BYTES = 12_000_000
#: Each series then has room for its summary and some hundred rows.
MOST_SERIES = 2_000
#: Each redraw passes over the rows of one series, and all of them are packed before any is thinned.
_MOST_ROWS, _MOST_ROWS_IN_ALL = 250_000, 1_000_000
#: Fewer rows no longer show a series' shape. If its events still do not fit, the page grows.
_FEWEST_ROWS = 60
#: In the order in which they need each other.
_SCRIPTS = (
    "unpack numbers times series marks chart path pointer events decisions review explorer main"
)


def save_page(views: Iterable[View | Unfitted], path: str | os.PathLike[str]) -> None:
    """Write the page to a file, which appears whole or not at all."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, got {type(path).__name__}")
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise InputError(f"the folder {target.parent} does not exist; create it first")
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is a folder, a pipe or a device; name a file")
    with replacing(target) as file:
        file.write(page_of(list(views), Origin()))


def page_of(views: list[View | Unfitted], origin: Origin) -> bytes:
    """Return the page, with as many rows as there is room for."""
    parts = {
        "style": _asset("page.css"),
        "script": "\n".join(_asset(f"{name}.js") for name in _SCRIPTS.split()),
        "library": _library(),
    }
    frame = Template(_asset("page.html"))
    room = MOST_BYTES - len(frame.substitute(parts, data="").encode())
    return frame.substitute(parts, data=_data(views, origin, room)).encode()


def _data(views: list[View | Unfitted], origin: Origin, room: int) -> str:
    written, firsts = _decisions(views)
    shown = [
        Content(v, firsts[v.decisions.written]) if isinstance(v, View) else v
        for v in _with_room(views)
    ]
    lengths = [min(len(each.times), _MOST_ROWS) for each in shown if isinstance(each, Content)]
    total = min(sum(lengths), _MOST_ROWS_IN_ALL)
    while True:
        most = max(fair_share(lengths, total), _FEWEST_ROWS)
        series = [e.as_json(most) if isinstance(e, Content) else asdict(e) for e in shown]
        data = {"series": series, "count": len(views), "decisions": written} | origin._asdict()
        # The browser keeps marks under this name, which no other page has.
        digest = hashlib.sha256(json.dumps(data).encode()).hexdigest()
        text = _as_script_text(data | {"digest": digest})
        if len(text) <= room or most == _FEWEST_ROWS:
            return text
        total = int(0.9 * total * room / len(text))


def _decisions(views: list[View | Unfitted]) -> tuple[list[Any], dict[Any, int]]:
    """Return the rows of the fits' decisions files, and where each file begins among them."""
    rows: list[Any] = []
    firsts = {view.decisions.written: 0 for view in views if isinstance(view, View)}
    for written in firsts:
        firsts[written] = len(rows)
        rows += written
    return rows, firsts


def _with_room(views: list[View | Unfitted]) -> list[View | Unfitted]:
    """Of too many series, leave out first those with no result, such as a cube's empty pixels."""
    ranked = sorted(range(len(views)), key=lambda i: isinstance(views[i], Unfitted))
    return [views[i] for i in sorted(ranked[:MOST_SERIES])]


def _as_script_text(data: Any) -> str:
    """Without a "<", no name can end the element that holds the data."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _asset(name: str) -> str:
    return (Path(__file__).parent / "assets" / name).read_text(encoding="utf-8")


@cache
def _library() -> str:
    """Return plotly.js from the installed package. Compressed, it leaves 3 MB more for the data."""
    from plotly.offline import get_plotlyjs

    return deflated(get_plotlyjs().encode())
