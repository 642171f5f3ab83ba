"""Refusing logs in which each line's first cell says what its other cells mean."""

import re
from itertools import pairwise

from plq.errors import InputError
from plq.tables.cells import kind_of

_TYPES = "DB[KST]|DPT|GGA|GLL|GS[AV]|HD[GMT]|MDA|MTW|MW[DV]|RMC|ROT|RSA|VHW|VLW|VTG|XDR|ZDA"
# One without its checksum is known by its type, lest a ticker pass for it.
_SENTENCE = re.compile(r"[$!][A-Z]\w{3,9},.*\*[0-9A-Fa-f]{2}\b|\$[A-Z]{2}(?:" + _TYPES + "),")
_METER = re.compile(r'^"?100"?,"?(NEM1[23])\b|^200,.*\n300,\d{8},', re.MULTILINE)
_FEWEST_TURNS = 4  # of the kinds of record; fewer are tables under each other


def check_records(sample: str, delimiter: str) -> None:
    """Refuse NMEA, NEM12 and other lines of several kinds, which no one header describes."""
    lines = list(filter(str.strip, sample.splitlines()))
    if 2 * sum(bool(_SENTENCE.search(line)) for line in lines) > len(lines):
        raise InputError(
            "the file holds NMEA sentences, which are not read; convert it to GPX or CSV"
        )
    if meter := _METER.search(sample):
        raise InputError(
            f"the file holds a meter's {meter[1] or 'NEM12'} records, which are not read; "
            "convert it to CSV with a row for each time"
        )
    rows = [line.split(delimiter) for line in lines if '"' not in line]
    named = [len(row) for row in rows[:-1] if not any(kind_of(c).is_value for c in row[:50])]
    shapes = [(row[0], len(row)) for row in rows if len(row) > 2]
    widths, turns = dict(shapes), sum(a[1] != b[1] for a, b in pairwise(shapes))
    is_keyed = len(set(shapes)) == len(widths) <= len(shapes) / _FEWEST_TURNS
    is_described = max(named, default=0) >= max(widths.values(), default=0)
    if is_keyed and turns >= max(_FEWEST_TURNS, 2 * len(widths)) and not is_described:
        kinds = ", ".join(map(repr, list(widths)[:5]))
        raise InputError(
            f"the lines are records of several kinds ({kinds}) with columns of their own, which "
            "is a layout that is not read; keep the lines of one kind"
        )
