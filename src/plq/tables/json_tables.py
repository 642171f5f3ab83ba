"""The table within a JSON document, as columns of text.

Each value is turned into a table from the inside out. Lists of one length stand side by side,
tables with the same columns are stacked, and of unlike tables the longest is kept.
"""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from plq.errors import InputError
from plq.tables import formats, names, sources
from plq.tables.cells import Kind, is_unix_time, kind_of

SERIES = "series"
_SPACE = re.compile(r"[\s\x1e]*")
_REMARK = re.compile(r"^[ \t]*(?://|#|```)[^\r\n]*", re.MULTILINE)  # no line of JSON begins so
_OPENING = re.compile(r"(?:\s*(?://|#|```)[^\r\n]*+)*+\s*[\[{]")
_HEADINGS = ("columns", "column_names", "fields", "header", "headers", "names", "cols")
_LONGEST_VECTOR = 64  # a longer list within a record is no set of columns
_SAMPLE = 20


@dataclass
class Found:
    """Columns of one length. `labels` names those that describe a whole series."""

    columns: dict[str, list[str]]
    labels: list[str] = field(default_factory=list)
    keys: list[str] | None = None  # of the object whose members were the rows
    left_out: list[str] = field(default_factory=list)
    lengths: frozenset[int] = frozenset()  # of the series that were stacked

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), []))

    @property
    def has_time(self) -> bool:
        own = [(n, cells) for n, cells in self.columns.items() if n not in self.labels]
        return any(_is_time(name, cells[0]) for name, cells in own)


def json_table(text: str, wanted: tuple[str, ...], warnings: list[str]) -> Found | None:
    """Return the table of a document or of JSON Lines, or None if the text is not JSON."""
    if not _OPENING.match(text[: 1 << 14]):
        return None
    text = _REMARK.sub("", text)
    try:
        if not (documents := _documents(text, warnings)):
            return None
        tables = _tables(documents[0] if len(documents) == 1 else documents, "value")
        found = next(tables, None)
        asked = (t for t in chain([found], tables) if t and names.has_all(wanted, list(t.columns)))
        found = next(asked, found)
    except RecursionError:
        raise InputError("the JSON is nested too deeply to hold a table") from None
    if not found:
        raise InputError("the JSON holds no list of records, of rows or of readings")
    if found.left_out:
        listed = ", ".join(map(repr, list(dict.fromkeys(found.left_out))[:5]))
        warnings.append(f"the JSON also has readings under {listed}, which were skipped")
    return found


def _documents(text: str, warnings: list[str]) -> list[Any]:
    # Numbers stay text, so that they keep every digit and are judged as any other cell is.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    documents: list[Any] = []
    end = 0
    while (match := _SPACE.match(text, end)) and (start := match.end()) < len(text):
        if text[start] not in "[{" and len(documents) == 1 and not re.match(r"[,\]}]", text[start]):
            return []  # a table under a line of JSON
        try:
            document, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            if len(documents) > 1 and "\n" not in text[start:].rstrip():
                line = text.count("\n", 0, start) + 1
                warnings.append(f"line {line} is damaged or cut short, and was skipped")
                break
            if len(documents) < 2 and not formats.is_json(text):
                return []
            raise InputError(
                f"line {error.lineno}, character {error.colno}: the JSON is damaged or cut short "
                f"({error.msg})"
            ) from None
        documents.append(document)
    return documents


def _tables(node: Any, name: str) -> Iterator[Found | None]:
    """Yield the main table, and then those that lie within the members."""
    yield _table(node, name)
    for key, member in node.items() if isinstance(node, dict) else ():
        yield from _tables(member, key)


def _table(node: Any, name: str, headings: Iterable[list[str]] = ()) -> Found | None:
    if isinstance(node, dict):
        is_keyed = len(node) > 1 and all(kind_of(key).is_value for key in node)
        return _from_keyed(node, name) if is_keyed else _from_members(node, name)
    if not isinstance(node, list) or not node:
        return None
    if not any(map(_is_nested, node)):
        return Found({name: list(map(_text, node))})
    items = [item for item in node if item is not None]
    if all(isinstance(item, list) and not any(map(_is_nested, item)) for item in items):
        return _from_rows(items, headings)
    return _from_records([item if isinstance(item, dict) else {name: item} for item in items], name)


def _from_rows(rows: list[list[Any]], headings: Iterable[list[str]]) -> Found:
    width = max(map(len, rows))
    _check_size(len(rows), width)
    cells = [[_text(row[j]) if j < len(row) else "" for row in rows] for j in range(width)]
    header = next((heading for heading in headings if len(heading) == width), None)
    if header is None and len(rows) > 1 and not any(kind_of(c[0]).is_value for c in cells):
        header, cells = [column[0] for column in cells], [column[1:] for column in cells]
    return Found(dict(zip(names.distinct(header or _made_up(cells)), cells, strict=True)))


def _made_up(cells: list[list[str]]) -> list[str]:
    """Name the places of rows such as [time, value], [value, time] or [clock, step, value]."""
    timed = [j for j, column in enumerate(cells) if _is_time("", column[0])]
    if len(cells) == 2 and kind_of(cells[0][0]).is_value and (timed or _is_rising(cells[0])):
        return ["value", "time"] if timed == [1] else ["time", "value"]
    is_logged = len(cells) == 3 and timed == [0] and is_unix_time(cells[0][0])
    if (
        is_logged
        and "." in cells[0][0]
        and all(map(str.isdigit, cells[1]))
        and _is_rising(cells[1])
    ):
        return ["wall time", "step", "value"]
    return ["time" if [j] == timed[:1] else "" for j in range(len(cells))]


def _is_rising(cells: list[str]) -> bool:
    try:
        values = list(map(float, cells))
    except ValueError:
        return False
    return values == sorted(set(values))


def _from_records(records: list[dict[str, Any]], name: str) -> Found:
    """Read objects as rows; or as series, if each holds a table with times of its own."""
    sample = records[:: len(records) // _SAMPLE + 1]
    inner = [table for record in sample if (table := _from_members(record, name))]
    is_timed = any(_is_time(*cell) for record in sample for cell in _cells(record, False))
    holds_series = any(table.has_time and len(table) > 1 for table in inner) or (
        not is_timed and any(len(table) > len(records) for table in inner)
    )
    if holds_series:
        pairs = [(dict(_cells(record, False)), _from_members(record, name)) for record in records]
        return _stacked([(labels, table) for labels, table in pairs if table])
    rows = [dict(_cells(record, True)) for record in records]
    header = dict.fromkeys(key for row in rows for key in row)
    _check_size(len(rows), len(header))
    return Found({key: [row.get(key, "") for row in rows] for key in header})


def _cells(node: Any, with_lists: bool, path: str = "") -> Iterator[tuple[str, str]]:
    """Yield the plain values within a record, named by their paths."""
    if isinstance(node, dict):
        if with_lists or not (node and all(kind_of(key).is_value for key in node)):
            for key, member in node.items():
                yield from _cells(member, with_lists, f"{path}.{key}" if path else key)
    elif not isinstance(node, list):
        yield path, _text(node)
    elif with_lists and len(node) <= _LONGEST_VECTOR:
        for i, item in enumerate(node):
            members = item.values() if isinstance(item, dict) else ()
            titles = (m for m in members if isinstance(m, str) and kind_of(m) is Kind.TEXT)
            place = f"{path}.{next(titles, i)}" if len(node) > 1 else path
            yield from _cells(item, with_lists, place)


def _from_keyed(node: dict[str, Any], name: str) -> Found:
    """Read an object whose keys are times or numbers."""
    key = _key_name(next(iter(node)))
    if not any(map(_is_nested, node.values())):
        return Found({name: list(map(_text, node.values()))}, keys=list(node))
    members = [(k, m if isinstance(m, dict) else {name: m}) for k, m in node.items()]
    return _from_records([{key: k} | member for k, member in members], name)


def _key_name(key: str) -> str:
    is_year = bool(re.fullmatch(r"(?:19|20)\d\d", key))
    return "time" if _is_time("", key) or is_year else "index"


def _from_members(node: dict[str, Any], name: str) -> Found | None:
    headings = list(_headings(node))
    tables = {
        key: table
        for key, member in node.items()
        if key not in _HEADINGS or not headings
        if (table := _table(member, key, headings))
    }
    if not tables:
        return None
    main = max(tables.values(), key=lambda table: (table.has_time, len(table), len(table.columns)))
    alike = {key: t for key, t in tables.items() if t.columns.keys() == main.columns.keys()}
    if main.keys is not None:
        used = {key: table for key, table in tables.items() if table.keys is not None}
        found = _joined_by_keys(used.values())
    elif main.has_time and len(alike) > 1:
        used, found = alike, _stacked([({SERIES: key}, table) for key, table in alike.items()])
    elif sharing := [k for k, t in tables.items() if t.lengths == {len(main)} and not t.has_time]:
        series = tables[sharing[0]]  # they share one list of times
        times = {n: cells * (len(series) // len(main)) for n, cells in main.columns.items()}
        used = {key: table for key, table in tables.items() if table is main or table is series}
        found = Found(times | series.columns, series.labels)
    else:
        used = {
            key: table
            for key, table in tables.items()
            if table is main or (len(table) == len(main) and _is_beside(table, main))
        }
        found = _side_by_side(used, main.labels)
    for key, table in tables.items():
        has_numbers = any(kind_of(cells[0]) is Kind.NUMBER for cells in table.columns.values())
        is_lost = key not in used and has_numbers and (table.has_time or 2 * len(table) > len(main))
        found.left_out += table.left_out if key in used else [key] * (is_lost and len(table) > 1)
    return found


def _is_beside(table: Found, main: Found) -> bool:
    return not (table.has_time and len(table.columns) > 1) and not table.labels + main.labels


def _headings(node: dict[str, Any]) -> Iterator[list[str]]:
    for key in _HEADINGS:
        if isinstance(listed := node.get(key), list):
            heading = [m.get("name", m.get("id")) if isinstance(m, dict) else m for m in listed]
            if heading and all(isinstance(title, str) for title in heading):
                yield list(map(str, heading))


def _side_by_side(tables: dict[str, Found], labels: list[str]) -> Found:
    columns: dict[str, list[str]] = {}
    for key, table in tables.items():
        for name, cells in table.columns.items():
            is_shared = sum(name in other.columns for other in tables.values()) > 1
            columns[f"{key}.{name}" if is_shared else name] = cells
    return Found(columns, labels)


def _joined_by_keys(tables: Iterable[Found]) -> Found:
    lookups = {
        name: dict(zip(table.keys or (), cells, strict=True))
        for table in tables
        for name, cells in table.columns.items()
    }
    keys = list(dict.fromkeys(key for lookup in lookups.values() for key in lookup))
    _check_size(len(keys), len(lookups))
    return Found({name: [own.get(k, "") for k in keys] for name, own in lookups.items()}, keys=keys)


def with_keys(found: Found) -> dict[str, list[str]]:
    """Return the columns, after one of the keys if the rows had any."""
    if not found.keys:
        return found.columns
    return {_key_name(found.keys[0]): found.keys} | found.columns


def _stacked(parts: list[tuple[dict[str, str], Found]]) -> Found:
    """Put series under each other, with what describes each in columns of its own."""
    tables = [with_keys(table) for _, table in parts]
    own = dict.fromkeys(name for table in tables for name in table)
    described = [
        {f"{SERIES}.{key}" if key in own else key: text for key, text in labels.items()}
        for labels, _ in parts
    ]
    if len({tuple(labels.items()) for labels in described}) < len(parts):
        described = [labels | {f"{SERIES} id": str(i)} for i, labels in enumerate(described, 1)]
    labels = list(dict.fromkeys(key for each in described for key in each))
    _check_size(sum(len(table) for _, table in parts), len(own) + len(labels))
    columns: dict[str, list[str]] = {name: [] for name in (*own, *labels)}
    for about, table, (_, found) in zip(described, tables, parts, strict=True):
        for name, cells in columns.items():
            cells += table.get(name) or [about.get(name, "")] * len(found)
    labels += dict.fromkeys(name for _, table in parts for name in table.labels)
    left_out = [key for _, table in parts for key in table.left_out]
    return Found(columns, labels, None, left_out, frozenset(len(table) for _, table in parts))


def _check_size(rows: int, columns: int) -> None:
    sources.check_size(columns, sources.MOST_COLUMNS, "columns")
    sources.check_size(rows * columns, sources.MOST_CELLS, "cells")


def _is_time(name: str, cell: str) -> bool:
    kind = kind_of(cell)
    is_named = kind.is_value and (names.is_time_name(name) or names.is_step_name(name))
    return is_named or kind in (Kind.DATE, Kind.CLOCK) or is_unix_time(cell)


def _is_nested(node: Any) -> bool:
    return isinstance(node, list | dict)


def _text(value: Any) -> str:
    return "" if value is None else str(value)
