"""JSON and GPX as columns of text."""

import numpy as np
import pyarrow as pa

from plq.arrays import Indices
from plq.tables import formats, gpx, json_tables, names
from plq.tables.cells import Kind, kind_of


class Document:
    """A document's columns. `labels` describe whole series, and `are_groups` if they name them."""

    def __init__(self, columns: dict[str, list[str]], labels: list[str], note: str) -> None:
        self.header = names.distinct(list(map(_encodable, columns)))
        self.cells = list(map(_as_arrow, columns.values()))
        self.lines: Indices = np.arange(1, len(self.cells[0]) + 1)
        self.labels = [new for new, old in zip(self.header, columns, strict=True) if old in labels]
        # Parts with dates of their own, or with only numbers, may be pieces of one series.
        varying = [own for name in labels if len(own := set(columns.get(name, ()))) > 1]
        kinds = {kind_of(cell) for own in varying for cell in own}
        self.are_groups = note == "GPX" or (Kind.TEXT in kinds and Kind.DATE not in kinds)
        self.note = note


def read_document(text: str, wanted: tuple[str, ...], warnings: list[str]) -> Document | None:
    """Return the columns of JSON or GPX, or None for other text. Other XML is refused."""
    if formats.is_xml(text) and text.rstrip()[-4096:].rpartition("\n")[2].count("<"):
        return Document(gpx.gpx_columns(text, warnings), [gpx.TRACK], "GPX")
    if found := json_tables.json_table(text, wanted, warnings):
        return Document(json_tables.with_keys(found), found.labels, "JSON")
    return None


def _encodable(text: str) -> str:
    """Replace half of a surrogate pair, which JSON can spell and UTF-8 cannot."""
    return text.encode(errors="replace").decode()


def _as_arrow(cells: list[str]) -> "pa.Array":
    try:
        return pa.array(cells, pa.large_string())
    except UnicodeError:
        return pa.array(map(_encodable, cells), pa.large_string())
