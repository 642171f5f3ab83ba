"""Headers that come in the middle of a live input, as when a log is rotated."""

import re
from collections.abc import Callable, Iterable

from plq.errors import InputError
from plq.tables import layout, names
from plq.tables.cells import fold, kind_of
from plq.tables.columns import Body, FileGrid
from plq.tables.delimited import SPACES, FileRow

_FEWEST_ROWS = 3  # fewer figures between two rows of names may belong to a title


def first_rotation(lines: list[str]) -> int | None:
    """Return the position of the first line that follows data and names their columns anew."""
    titles: list[list[str]] = []
    rows = 0
    for position, line in enumerate(lines):
        text = fold(line.replace("\t", ",")).replace('"', "").lstrip("#/% ")
        parts = re.split("[,;|]", text) if re.search("[,;|]", text) else text.split()
        cells = [cell.strip() for cell in parts if cell.strip()]
        for title in titles if rows else ():
            old, new = set(title), set(cells)
            if cells != title and (
                old == new
                or (rows >= _FEWEST_ROWS and len(old & new) > 1 and (old < new or new < old))
                or _after_cut_row(cells, old)
            ):
                return position
        if any(kind_of(cell).is_value for cell in cells):
            rows += bool(titles)
        elif len(cells) > 1 and not rows:
            titles.append(cells)
    return None


def _after_cut_row(cells: list[str], keys: set[str]) -> list[str] | None:
    """Return the header of these names that follows a half-written row on its line, if one does."""
    if len(cells) < len(keys):
        return None
    joint, *others = cells[-len(keys) :]
    left = keys - set(map(fold, others))
    if len(left) != 1 or not fold(joint).endswith(first := left.pop()):
        return None
    is_cut = cells[0][:1].isdigit() and fold(cells[0]) not in keys
    return [first, *others] if is_cut else None


class Arrangement:
    """Puts the cells of later rows in the order of the first header, whatever headers follow."""

    def __init__(
        self, head: FileGrid, needed: Iterable[str], reject: Callable[[str], None]
    ) -> None:
        self._delimiter, self._reject = head.delimiter, reject
        self._names = [column.name for column in head.columns]
        self._kinds = [column.kind for column in head.columns]
        self._needed, self._keys = list(needed), {fold(name) for name in self._names}
        self._arrange(self._names)

    def _arrange(self, header: list[str]) -> None:
        places = {fold(name): j for j, name in enumerate(header)}
        places |= {name: j for j, name in enumerate(header)}  # T and t may both be there
        self._places = [places.get(name, places.get(fold(name))) for name in self._names]
        kinds = dict(zip(self._places, self._kinds, strict=True))
        own = [kinds.get(j, kind_of("")) for j in range(len(header))]
        self._body = Body(header, own, FileGrid(delimiter=self._delimiter))

    def rows(self, rows: Iterable[FileRow]) -> list[FileRow]:
        """Return the rows of data, rearranged, and tell of those that do not fit."""
        arranged = []
        for row in rows:
            if self._take_header(row) or not any(self._body.data_rows([row])):
                continue
            try:
                cells = self._body.fitted(row)
            except InputError as error:
                self._reject(f"{error}; the row was skipped")
            else:
                own = ["" if j is None else cells[j] for j in self._places]
                arranged.append(row._replace(cells=own))
        return arranged

    def _take_header(self, row: FileRow) -> bool:
        """Follow the row if it is a header, and say whether it was."""
        words = {fold(cell) for cell in row.cells if not kind_of(cell).is_value}
        is_all_words = not any(kind_of(cell).is_value for cell in row.cells)
        if not (words & self._keys or (words and is_all_words)):
            return False
        header = self._as_names(row)
        if whole := _after_cut_row(header, self._keys):
            self._reject(f"line {row.line} is cut short by a header; the row was skipped")
            header = whole
        keys = [fold(name) for name in header]
        if any(kind_of(key).is_value for key in keys if key not in self._keys):
            return False
        lacking = [name for name in self._needed if fold(name) not in keys]
        if lacking:
            known = sum(key in self._keys for key in keys)
            if row.is_comment or 2 * known < len(keys) or len(keys) < 2:
                return False
            if len(keys) == len(self._body.header) and not self._moves_any(keys):
                return False  # columns were only renamed, and it is reported as a bad row
            listed = ", ".join(map(repr, lacking[:5]))
            self._reject(f"the header in line {row.line} lacks {listed}, now read as missing")
        elif row.is_comment and len(keys) > len(self._body.header):
            return False  # a sentence that mentions the columns
        self._arrange(header)
        return True

    def _as_names(self, row: FileRow) -> list[str]:
        example = FileRow(0, [], " " if self._delimiter == SPACES else "")
        cells = (layout.as_header(row, self._kinds, [example]) or row).cells
        header = names.distinct(cells)
        if len(cells) > len(row.cells) and header[cells.index("")] not in self._names:
            return names.distinct(list(filter(None, cells)))  # a column is gone, not just its name
        return header

    def _moves_any(self, keys: list[str]) -> bool:
        pairs = zip(keys, map(fold, self._body.header), strict=True)
        return any(new != old and new in self._keys for new, old in pairs)
