"""Where the data begin among a file's first rows, and what the columns are called."""

import re
from collections import Counter
from itertools import pairwise

from plq.errors import InputError
from plq.tables.cells import Kind, fold, kind_of
from plq.tables.delimited import FileRow
from plq.tables.names import is_time_name, mentions_time

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°^].*|\w{1,6}/\w{1,6}.*|deg.*|[dmy]+[-/.][dmy]+.*|h+:m+.*|units?|-+|"
    r"[kmμnhc]?(?:m|s|g|v|a|w|pa|bar|l|hz|j|wh|n)[23]?|c|f|k|ft|in|sec|min|ppm|psi|rpm|volts|ts|rn|"
    r"utc|avg|max|tot|smp|string|float|double|int\w*"
)
_ZONE = re.compile(r"local.*|utc.*|gmt.*")
_KEY = r"name|col(?:umn)?|field|var(?:iable)?"
_NUMBERED = re.compile(  # "name 1 = t090C: Temperature", "Column 2: depth" or "3. speed"
    rf"(?:(?P<key>{_KEY})[ _#]*)?(?P<number>\d{{1,4}})\s*[-=:.)\s]\s*"
    r"(?P<name>(?:(?P<short>[^\W\d]\S*)(?::\s|\s\s))?.*[^\W\d].*)",
    re.IGNORECASE,
)
_LISTING = re.compile(rf"(?:\w+ )?(?:{_KEY})s(?: are)?\s*[:=]\s*", re.IGNORECASE)
_MOST_HEADER_ROWS = 3  # more rows of two cells each are keys and values


def body_kinds(head: list[FileRow]) -> list[Kind]:
    """Return what each column mostly holds, judged by the later rows that hold any value."""
    rows = [row.cells for row in head if not row.is_comment and _has_value(row.cells)]
    if not rows:
        filled = any(any(map(str.strip, row.cells)) for row in head)
        raise InputError("the file has no rows with numbers" if filled else "the file is empty")
    rows = rows[len(rows) // 3 :][-60:]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    return [main_kind([cells[j] for cells in rows if j < len(cells)]) for j in range(width)]


def main_kind(cells: list[str]) -> Kind:
    """Return the commonest kind among the cells that are not missing; a value if there is a tie."""
    counts = Counter(kind for kind in map(kind_of, cells) if kind is not Kind.MISSING)
    return max(counts, key=lambda kind: (counts[kind], kind.is_value), default=Kind.MISSING)


def _has_value(cells: list[str]) -> bool:
    return any(kind_of(cell).is_value for cell in cells)


def _is_data(row: FileRow, kinds: list[Kind]) -> bool:
    """Say whether a row is like the body. One bad cell must not make a title of it."""
    if row.is_comment or not any(map(str.strip, row.cells)):
        return False
    pairs = [(kind_of(c), kind) for c, kind in zip(row.cells, kinds, strict=False) if kind.is_value]
    dated = [own is kind for own, kind in pairs if kind is Kind.DATE and own is not Kind.MISSING]
    if dated:
        return any(dated) and 2 * len(row.cells) >= len(kinds)
    values, texts = sum(own.is_value for own, _ in pairs), sum(own is Kind.TEXT for own, _ in pairs)
    if not pairs or 2 * len(row.cells) <= len(kinds) or pairs[0][0] is Kind.TEXT:
        return False
    return values >= texts and (values > 0 or all(kind_of(c) is Kind.MISSING for c in row.cells))


def find_start(head: list[FileRow], kinds: list[Kind]) -> int:
    """Return the position of the first row of data.

    A row or two of figures above a full row of names belong to a title, unless they have names
    above them too.
    """
    is_data = [_is_data(row, kinds) for row in head]
    if not any(is_data):
        raise InputError("no rows of data were found; give --delimiter or --header-line")
    first = is_data.index(True)
    has_names_above = any(is_time_name(cell) for row in head[:first] for cell in row.cells)
    for i in range(first + 1, min(first + 3, len(head) - 1)):
        cells = head[i].cells
        is_names = len(cells) == len(kinds) > 1 and all(kind_of(c) is Kind.TEXT for c in cells)
        if is_names and not head[i].is_comment and not has_names_above:
            return is_data.index(True, i) if any(is_data[i:]) else first
    return first


def undated_settings(head: list[FileRow], kinds: list[Kind]) -> list[FileRow]:
    """Return the rows between the header and the first date, if they say what no dated row says.

    Some devices list their settings there, in the columns of the readings.
    """
    if Kind.DATE not in kinds or len(kinds) < 3:
        return []
    j = kinds.index(Kind.DATE)
    cells = [row.cells[j] if j < len(row.cells) else "" for row in head]
    filled = [i for i, cell in enumerate(cells) if cell.strip()]
    for above, first in pairwise(filled):
        if kind_of(cells[first]) is Kind.DATE and _is_data(head[first], kinds):
            rows = head[above + 1 : first] if mentions_time(cells[above]) else []
            known = {cell for row in head[first:] for cell in row.cells} if rows else set()
            return [
                row
                for row in rows
                if any(kind_of(cell) is Kind.TEXT and cell not in known for cell in row.cells)
            ]
    return []


def find_header(above: list[FileRow], kinds: list[Kind], body: list[FileRow]) -> FileRow | None:
    """Return the row of names, out of the rows above the data."""
    rows = [row for row in above if any(map(str.strip, row.cells))][-6:]
    fitting: list[FileRow] = []
    for row in reversed(rows):
        if fitting and row.line < fitting[-1].line - 1:  # what lies beyond a gap is a title
            break
        fitting += filter(None, [as_header(row, kinds, body)])
    if len(kinds) == 2 and len(fitting) > _MOST_HEADER_ROWS:
        has_units = any(_UNIT.fullmatch(fold(cell)) or not cell for cell in fitting[0].cells)
        fitting = fitting[: 2 + has_units]
    if fitting:
        return max(fitting, key=_likeness_to_names)
    return _aligned_names(rows, body) if body[0].text else None


def declared_names(
    above: list[FileRow], kinds: list[Kind], header: FileRow | None
) -> FileRow | None:
    """Return the names that comments list, however far above the data; or else the header."""
    if header and not header.is_comment:
        return header
    numbered: dict[str, dict[int, str]] = {}
    lists = []
    for row in above:
        text = (row.text or ", ".join(filter(None, row.cells))).strip("#/%*! \t\r\n")
        if (match := _NUMBERED.fullmatch(text)) and (match["key"] or row.is_comment):
            name = match["short"] or match["name"]
            numbered.setdefault(fold(match["key"] or ""), {})[int(match["number"])] = name
        elif row.is_comment:
            key = _LISTING.match(text)
            text = text[key.end() :] if key else text
            cells = re.split(r"\s*[,;|\t]\s*" if re.search(r"[,;|\t]", text) else r"\s+", text)
            is_names = not any(kind_of(cell).is_value or cell.endswith(":") for cell in cells)
            lists += [(bool(key), cells)] if key or (is_names and is_time_name(cells[0])) else []
    for word, own in numbered.items():
        lists += [(bool(word), list(own.values()))] * (list(own) == sorted(own) and min(own) < 2)
    if (
        header
        and any(map(is_time_name, header.cells))
        and not _LISTING.match(header.text.strip("#/%*! "))
    ):
        return header
    fitting = [
        (has_key, mentions_time(own[0]), own) for has_key, own in lists if len(own) == len(kinds)
    ]
    best = max(fitting, key=lambda each: each[:2], default=None)
    return FileRow(0, best[2]) if best and (any(best[:2]) or not header) else header


def as_header(row: FileRow, kinds: list[Kind], body: list[FileRow]) -> FileRow | None:
    """Return the row with one cell for each column, if it can name them."""
    cells, width = [cell.strip() for cell in row.cells], len(kinds)
    if row.is_comment and len(cells[0]) > 1 and not body[0].text:
        cells[0] = cells[0].lstrip("#/% ")
    if body[0].text and len(cells) != width:  # aligned by spaces, which names may hold too
        phrases = re.split(r"\s{2,}", row.text.strip())
        cells = phrases if len(phrases) in (width, width - 1) else cells
    if len(cells) == width - 1 and Kind.CLOCK in kinds and body[0].text:
        cells.insert(kinds.index(Kind.CLOCK), "")
    elif len(cells) == width - 1 and cells and not row.is_comment:
        # Either the rows end with a separator, or they begin with a label that has no name.
        cells.insert(len(cells) if kinds[-1] is Kind.MISSING else 0, "")
    if len(cells) < width or (body[0].text and len(cells) > width):
        return None
    return row._replace(cells=cells) if 2 * sum(map(bool, cells)) >= width else None


def _likeness_to_names(row: FileRow) -> float:
    names = [fold(cell) for cell in row.cells]
    odd = sum(
        bool(_UNIT.fullmatch(name)) or kind_of(name).is_value or name.endswith(":")
        for name in names
    )
    odd += 2 * (len(names) == 1 and bool(re.search(r"[:=,;] ?[-+.]?\d", names[0])))  # a setting
    is_remark = row.is_comment and not row.text.lstrip("#/% ")[:1].isalpha()
    distinct = len(set(filter(None, row.cells)))
    filled = list(filter(None, names))
    is_setting = len(filled) == 2 and (  # such as "Time, 10:11" or "Time, local"
        kind_of(filled[1]).is_value or _ZONE.fullmatch(filled[1]) or len(names) > 3
    )
    timed = any(map(mentions_time, row.cells)) and not is_setting
    return (distinct - odd) / len(names) + 0.6 * timed - 0.1 * row.is_comment - 0.1 * is_remark


def _aligned_names(rows: list[FileRow], body: list[FileRow]) -> FileRow | None:
    """Give each word of the last lines that are laid out in columns to the column beneath it."""
    spans = [match.span() for match in re.finditer(r"\S+", body[0].text)]
    words: list[list[str]] = [[] for _ in spans]
    lines: list[FileRow] = []
    for row in reversed(rows[-3:]):
        if not re.search(r"\S\s{2,}\S", row.text) or (lines and row.line != lines[0].line - 1):
            break
        lines.insert(0, row)
    for row in lines:
        for phrase in re.finditer(r"\S+(?: \S+)*", row.text):
            overlaps = [min(end, phrase.end()) - max(start, phrase.start()) for start, end in spans]
            words[overlaps.index(max(overlaps))].append(phrase[0])
    if not lines or len(spans) != len(body[0].cells):
        return None
    return lines[0]._replace(cells=[" ".join(column) for column in words])
