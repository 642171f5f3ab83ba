"""The points of a GPX file as columns of text."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from plq.errors import InputError

# A file's recorded points come before its planned ones, and those before its single places.
_KINDS = (("trk", "trkpt"), ("rte", "rtept"), ("gpx", "wpt"))
TRACK = "track"


def gpx_columns(text: str, warnings: list[str]) -> dict[str, list[str]]:
    """Return time, lat, lon and ele, as far as the points have them, and the track if several."""
    root = _parsed(text)
    for parent, point in _KINDS:
        found = [(track, list(_named(track, point))) for track in _named(root, parent)]
        if tracks := [(track, points) for track, points in found if points]:
            break
    else:
        raise InputError("the GPX file has no points")
    titles = [_child(track, "name") or str(i) for i, (track, _) in enumerate(tracks, 1)]
    if len(set(titles)) < len(titles):
        titles = [f"{title} ({i})" for i, title in enumerate(titles, 1)]
    rows = [
        (_child(point, "time"), point.get("lat", ""), point.get("lon", ""), _child(point, "ele"), t)
        for t, (_, points) in zip(titles, tracks, strict=True)
        for point in points
    ]
    timed = [row for row in rows if row[0]] or rows
    if len(timed) < len(rows):
        warnings.append(f"{len(rows) - len(timed)} points have no time, and were skipped")
    columns = zip(("time", "lat", "lon", "ele", TRACK), zip(*timed, strict=True), strict=True)
    return {
        name: list(cells)
        for name, cells in columns
        if (len(set(cells)) > 1 if name == TRACK else any(cells))
    }


def _parsed(text: str) -> Element:
    from defusedxml import DefusedXmlException, ElementTree

    if not re.search(r"<(?:\w+:)?gpx[\s>]", text[: 1 << 16]):
        name = "HTML" if re.search(r"<html", text[:4096], re.IGNORECASE) else "XML"
        raise InputError(f"the file is {name}, of which only GPX is read; export it as CSV or JSON")
    try:
        return ElementTree.fromstring(text.lstrip())
    except DefusedXmlException:
        raise InputError("the GPX file declares XML entities, which are not read") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"the GPX file is damaged or cut short: {error}") from None


def _named(element: Element, name: str) -> Iterator[Element]:
    return (each for each in element.iter() if each.tag.rpartition("}")[2] == name)


def _child(element: Element, name: str) -> str:
    return element.findtext(f"{{*}}{name}", "").strip()
