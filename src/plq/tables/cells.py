"""What one cell of text looks like. The patterns suit both Python's `re` and Arrow's."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache

MISSING_MARKS = frozenset(
    {"", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "nat", "null", "none", "nil", "mm", "missing"}
    | {"nd", "n.d.", "nodata", "no data", "<na>", "\\n", "?", ".", "*", "***", "–", "—"}
    | {"#n/a", "#na", "#nv", "#value!", "#div/0!", "#num!", "#ref!", "#name?", "#null!"}
    | {"..", "...", "…", ":"}  # of statistical offices
    | {"-" * length for length in range(1, 12)}
)
#: What an instrument writes for a reading beyond its range.
OUT_OF_RANGE = (
    r"lo|low|hi|high|niedrig|hoch|(?:over|under)(?:[ _-]?(?:range|flow|load))?|ol|ovf|bdl|"
    r"[<>≤≥]=? ?(?:[+-]?[\d.,]+|lo[dq]|m?dl)"
)
INFINITE = r"[+-]?(?:inf|infinity|∞)"

_EXPONENT = r"(?:[ed][+-]?\d+)?"
_SPACED = r"\d{1,3}(?:[ '’]\d{3})+"
POINT_NUMBER = (
    rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:,\d\d)*(?:,\d{{3}})+|{_SPACED})(?:\.\d*)?|\.\d+){_EXPONENT}"
)
COMMA_NUMBER = rf"(?:(?:\d+|[1-9]\d{{0,2}}(?:\.\d{{3}})+|{_SPACED})(?:,\d+)?|,\d+){_EXPONENT}"
UNIT = r"[$€£¥]|%|°[cf]?|[a-zμ°][a-zμ/]{0,4}[23]?"

_MONTH = r"[a-zäéû]{3,9}\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
#: What may follow an offset, which settles the time: CET, -03, or [Europe/Berlin].
ZONE_NAME = r"(?: [a-z]{3,5}| [a-z]+/[a-z_/]+| [+-]\d\d(?:\d\d)?| ?[(\[][a-z][^)\]]*[)\]])?"
_OFFSET = r"(?:(?:utc|gmt)? ?[+-]\d{1,2}|[a-z]{3,4} ?\(?[+-]\d\d)(?::?\d\d)?\)?"
ZONE = rf"(?: *(?P<zone>{_OFFSET}|z|[a-z]{{3,4}}){ZONE_NAME})?"
CLOCK = (
    r"(?P<hour>\d{1,2}|[1-9]\d\d):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    r"(?: *(?P<half>[ap])\.?m\.?)?"
)
_THEN_CLOCK = rf"(?:(?:t|_|,? +|-| at ){CLOCK}{ZONE})?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
#: The spellings of a date. In the second, the order of a, b and c is still to be settled.
DATES = (
    rf"(?P<year>\d{{4}})[-/.年] ?(?P<month>\d{{1,2}}|{_MONTH})[-/.月] ?{_DAY}日?{_THEN_CLOCK}",
    rf"{_WEEKDAY}(?P<a>\d{{1,2}})[-/.] ?(?P<b>\d{{1,2}})[-/.] ?(?P<c>\d{{4}}|\d\d){_THEN_CLOCK}",
    rf"{_WEEKDAY}{_DAY}\.?[-/ ]?(?P<month>{_MONTH})[-/ ,]*(?P<year>\d{{4}}|\d\d){_THEN_CLOCK}",
    rf"{_WEEKDAY}(?P<month>{_MONTH})[-/ ]+{_DAY}[-/, ]+(?P<year>\d{{4}}){_THEN_CLOCK}",
    rf"{_WEEKDAY}(?P<month>{_MONTH}) +{_DAY} {CLOCK}{ZONE} (?P<year>\d{{4}})",
    r"(?P<year>\d{4})[-/m](?P<month>\d{1,2})",
    r"(?P<month>\d{1,2}|[a-z]{3,9})[-/ ](?P<year>(?:19|20)\d\d)",
    r"(?P<year>\d{4})[- ]?q(?P<quarter>[1-4])",
    rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)[t_ ](?P<hour>\d\d):?(?P<minute>\d\d):?"
    rf"(?P<second>\d\d)?(?:\.(?P<fraction>\d+))?{ZONE}",
)

_IS_DATE = [re.compile(pattern) for pattern in DATES]
_IS_CLOCK = re.compile(CLOCK + ZONE)
_IS_NUMBER = re.compile(
    rf"[$€£¥]? ?[-+(]?[$€£¥]?(?:{POINT_NUMBER}|{COMMA_NUMBER})[-)]? ?(?:{UNIT})?|{INFINITE}"
)
_UNTIL = re.compile(r" ?(?:--?|[–—/~]|\bto\b|\bbis\b|\.\.) ?")
_UNIX_TIME = re.compile(r"(?:9\d{8}|[12]\d{9})(?:\d{3}){0,3}(?:\.\d+)?")  # from 1998 on


class Kind(Enum):
    """What a cell holds."""

    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    TEXT = auto()

    @property
    def is_value(self) -> bool:
        return self not in (Kind.MISSING, Kind.TEXT)


def fold(text: str) -> str:
    """Return text as it is compared: in lower case, with plain characters and single spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).lower().replace("−", "-").split())


@lru_cache(maxsize=1 << 14)
def kind_of(cell: str) -> Kind:
    """Judge one cell by itself."""
    text = fold(cell[:100])
    kind = _plain_kind(text)
    return _plain_kind(ends[0]) if kind is Kind.TEXT and (ends := interval_ends(text)) else kind


def interval_ends(text: str) -> tuple[str, str] | None:
    """Return the start and the end of folded text such as "2024-03-14 12:00 - 13:00"."""
    if len(text) > 100 or not re.search(r"\d[-/.: ]", text):
        return None
    text = re.sub(r" ?\([a-z/ ]+\)", "", text)  # the name of a zone
    text = re.sub(r"^[(\[](.+), (.+)[)\]]$", r"\1/\2", text)
    for mark in _UNTIL.finditer(text):
        start, end = text[: mark.start()], text[mark.end() :]
        if (first := _plain_kind(start)) in (Kind.DATE, Kind.CLOCK):
            last = _plain_kind(end)
            is_length = re.fullmatch(r"pt?\d[\dymwdths.]*", end)
            if last is first or is_length or (last is Kind.CLOCK and ":" in start):
                return start, end
    return None


def is_unix_time(cell: str) -> bool:
    """Say whether a cell may count seconds, or thousandths of them and so on, from 1970."""
    return bool(_UNIX_TIME.fullmatch(cell.strip()))


def _plain_kind(text: str) -> Kind:
    if text in MISSING_MARKS:
        return Kind.MISSING
    if _IS_NUMBER.fullmatch(text):
        return Kind.NUMBER
    if _IS_CLOCK.fullmatch(text):
        return Kind.CLOCK
    for pattern in _IS_DATE:
        if (match := pattern.fullmatch(text)) and month_number(match.groupdict().get("month", "1")):
            return Kind.DATE
    return Kind.TEXT


_MONTHS = (
    "jan ene gen",
    "feb fév fev",
    "mar mär mrz mrt",
    "apr avr abr",
    "may mai mei mag",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic",
)


def month_number(text: str) -> int:
    """Return the number of a month given by digits or by a western European name, or else 0."""
    if text.isdigit():
        return int(text)
    return next((i + 1 for i, names in enumerate(_MONTHS) if text.startswith((*names.split(),))), 0)
