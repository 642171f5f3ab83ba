"""What a column's name says about it, and finding a column by the name that a user gives."""

import re
import unicodedata
from collections.abc import Sequence

from plq.errors import InputError
from plq.tables.cells import fold
from plq.tables.nearest import few_names, offered_columns

_TIME = re.compile(
    r"(?:decimal |elapsed |unix |utc |local |sample |gps |julian )?"
    r"(?:date ?time|time ?stamp|date|time|t|ts|ds|epoch|elapsed|datum|zeit|fecha|tiempo|temps|"
    r"x value(?: \d+)?|mjd|jd|year|yy|yyyy|day|week|month|hours?|minutes?|seconds?|secs?|millis)"
    r"(?: (?:s|sec|secs|seconds|ms|us|ns|min|h|d|days|years|utc|gmt|local|start|end|decimal))?"
)
_PARTS = {
    "year": "year yy yyyy yr jahr año ano année annee",
    "month": "month mm mo mon monat mes mois",
    "day": "day dd dy tag dia día jour",
    "quarter": "quarter qtr",
    "week": "week wk isoweek woy",
    "yearday": "doy yday jday dayofyear dayoftheyear julianday yearday ddd",
    "hhmm": "hhmm hourminute hourmin hrmn hrmin hhmmss",
    "hour": "hour hh hr hours stunde",
    "minute": "minute mn min mi minutes",
    "second": "second ss sec seconds",
}
_CLOCK_IN_USE = re.compile(r" (?:rtm|utc|gmt|lst|lt|local|[ecmp][sd]t|ces?t)$")
_TIME_WORD = re.compile(
    r"\b(?:\w*time|date|\w*stamp|datum|\w*zeit|clock|when|dt|logged|recorded|created)\b|\w at$"
)
_STEP = re.compile(r"(?:\w+ )?(?:global ?|time ?)?(?:step|iter|iteration)|(?:total )?timesteps")
_UNITS = {
    r"min(?:ute)?s?": 60,
    r"s|ss|sec(?:ond)?s?": 1,
    r"ms|msecs?|milli(?:s|sec(?:ond)?s?)": 1e-3,
    r"[uμ]s|[uμ]secs?|micro(?:s|sec(?:ond)?s?)": 1e-6,
    r"ns|nsecs?|nano(?:s|sec(?:ond)?s?)": 1e-9,
}
_PLACES = (
    (r"lat(?:itude)?", r"lon(?:g|gitude)?|lng"),
    (r"east(?:ing)?", r"north(?:ing)?"),
    ("x", "y", "z|frame|step|sample"),  # by themselves, x and y are a graph's
)
_AXES = ("x", "depth", "distance", "position", "step", "frame", "sample")
_CALENDAR = re.compile(
    r"(?:days?|year|month|week|quarter|weekday|doy|hour|minute)(?: (?:fraction|of \w+))?"
)
_LABEL = re.compile(
    r"#|(?:.* )?(?:id|ids|identifier|index|idx|record|recno|row|serial|seq|sequence|counter|flag|"
    r"flags|qc|qa|status|quality|label|code|outlier|type)|no|nr|scan|line|"
    r"unnamed \d+|index level \d+|"
    r"(?:qc|flag|id|is) .*|(?:record|row|scan|serial|line|sample) (?:no|nr|num|number)"
)
_GROUP = re.compile(
    r"(?:.* )?(?:id|identifier|station|site|sensor|device|tag|unit|group|channel|series|variable|"
    r"parameter|quantity|metric|symbol|ticker|host|node|probe)(?: (?:name|no|nr|number|code))?"
)
_STATE = re.compile(r"(?:.* )?(?:state|status|mode|flag|quality|qc|class|note|comment|event)s?")


def words(name: str) -> str:
    """Return a name as lower-case words, without any unit in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", name) or name)
    return " ".join(re.findall(r"[^\W_]+", fold(spaced))) or fold(name)


def is_time_name(name: str) -> bool:
    return bool(_TIME.fullmatch(words(name)))


def mentions_time(name: str) -> bool:
    """Say whether the name suggests a time, as "Logged at" does, without settling it."""
    return is_time_name(name) or bool(_TIME_WORD.search(words(name)))


def may_be_part(name: str) -> bool:
    """Say whether the name suits a part of a time. A clock may be named after its zone."""
    own = words(name)
    is_unit = _CLOCK_IN_USE.match(f" {own}") or any(re.fullmatch(unit, own) for unit in _UNITS)
    return len(own) > 1 and bool(is_unit or mentions_time(name) or is_calendar_name(name))


def seconds_in(name: str) -> float | None:
    """Return the length of the unit of time that a name states, as "timestamp_ms" does."""
    own = words(re.sub(r"[(\[]", " ", name)).split()
    return next((size for unit, size in _UNITS.items() for w in own if re.fullmatch(unit, w)), None)


def serial_word(name: str) -> str | None:
    """Return a word such as "date" or "stamp", if the name states no other way of counting."""
    if seconds_in(name) or re.search(r"julian|jd|since|unix|epoch|tick", fold(name)):
        return None
    word = re.search(r"\b(?:date|datum)|stamp|^(?:time|zeit)$", words(name))
    return word[0] if word else None


def coordinates(names: Sequence[str]) -> set[str]:
    """Return the names that together give a place, so that none of them is an axis."""
    found: set[str] = set()
    for patterns in _PLACES:
        own = [
            [n for n in names if re.search(rf"\b(?:{p})(?: ?e7)?\b", words(n))] for p in patterns
        ]
        found.update(own[0] + own[1] if all(own) else ())
    return found


def is_step_name(name: str) -> bool:
    """Say whether the name is that of the steps of a computation, such as a training run."""
    return bool(_STEP.fullmatch(words(name)))


def is_slot_name(name: str) -> bool:
    """Say whether the name may be that of the numbered parts of a day, as markets have them."""
    return bool(re.fullmatch(r"(?:\w+ )?(?:period|slot|interval)", words(name)))


def is_axis_name(name: str) -> bool:
    return words(name) in _AXES


def is_state_name(name: str) -> bool:
    """Say whether the name is that of something that one series passes through."""
    return bool(_STATE.fullmatch(words(name)))


def is_calendar_name(name: str) -> bool:
    is_time = is_time_name(name) and len(words(name)) > 2  # a spare T is a temperature
    return is_time or bool(_CALENDAR.fullmatch(words(name)))


def is_label_name(name: str) -> bool:
    """Say whether the name is that of an id, a counter or a flag."""
    return bool(_LABEL.fullmatch(words(name)))


def is_group_name(name: str) -> bool:
    """Say whether the name is that of something that has a series of its own."""
    return bool(_GROUP.fullmatch(words(name)))


def is_angle_name(name: str) -> bool:
    return bool(re.search(r"\b(?:w?dir|direction|wd|mwd|heading|bearing|azimuth)\b", words(name)))


def date_parts(names: Sequence[str]) -> dict[str, int]:
    """Return the positions of the columns named as parts of a date. MM after HH is the minute."""
    parts: dict[str, int] = {}
    for position, name in enumerate(names):
        word = _CLOCK_IN_USE.sub("", words(name)).replace(" ", "")
        word = "minute" if word == "mm" and parts.get("hour") == position - 1 else word
        part = next(
            (p for p, own in _PARTS.items() if word in own.split() and p not in parts), None
        )
        finer = {"minute": "hour", "second": "minute"}.get(part or "")
        if part is not None and (finer is None or parts.get(finer) == position - 1):
            parts[part] = position
    if {"year", "day"} <= parts.keys() and not {"month", "yearday"} & parts.keys():
        parts["yearday"] = parts.pop("day")
    return parts


def distinct(names: Sequence[str]) -> list[str]:
    """Return tidy names, with one made up for a blank and a number added to a repeat."""
    result: dict[str, None] = {}
    for position, name in enumerate(names, 1):
        name = base = " ".join(unicodedata.normalize("NFC", name).split()) or f"column_{position}"
        count = 1
        while name in result:
            count += 1
            name = f"{base}_{count}"
        result[name] = None
    return list(result)


def has_all(wanted: Sequence[str], names: Sequence[str]) -> bool:
    """Say whether each name that a user gives fits some column."""
    return all(_fitting(each, names) for each in wanted)


def position_of(wanted: str, names: Sequence[str], flag: str) -> int:
    """Find a column by its name in any case, by its first words, or by its number from 1."""
    if len(matches := _fitting(wanted, names)) == 1:
        return matches[0]
    if matches:
        listed = few_names([names[i] for i in matches])
        raise InputError(f"{flag}: {wanted!r} could be any of {listed}; give the whole name")
    raise InputError(f"{flag}: there is no column {wanted!r}; {offered_columns(wanted, names)}")


def _fitting(wanted: str, names: Sequence[str]) -> list[int]:
    key = fold(wanted)
    return (
        [i for i, name in enumerate(names) if name == wanted.strip()]
        or [i for i, name in enumerate(names) if fold(name) == key]
        or [i for i, n in enumerate(names) if re.match(rf"{re.escape(key)}\s*[ (\[]", fold(n))]
        or [i for i in range(len(names)) if key == str(i + 1)]
    )
