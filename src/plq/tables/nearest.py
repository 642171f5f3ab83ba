"""Short lists of names for messages, however many and long the names of a file are."""

import difflib
from collections.abc import Sequence

from plq.tables.cells import fold

_MOST_SHOWN, _NEAREST, _LONGEST = 12, 5, 60  # what fits in a few lines of a terminal


def few_names(names: Sequence[str]) -> str:
    """Return the first names in quotes, and count the others."""
    more = f" and {len(names) - _MOST_SHOWN:,} more" if len(names) > _MOST_SHOWN else ""
    return ", ".join(map(_quoted, names[:_MOST_SHOWN])) + more


def offered_columns(wanted: str, names: Sequence[str]) -> str:
    """Name all the columns if they are few, and otherwise those most like the one wanted."""
    if len(names) <= _MOST_SHOWN:
        return f"the columns are {few_names(names)}"
    key = fold(wanted)[: 4 * _LONGEST]
    matcher = difflib.SequenceMatcher(b=key, autojunk=False)

    def likeness(name: str) -> tuple[bool, float]:
        matcher.set_seq1(folded := fold(name)[: 4 * _LONGEST])
        return key in folded, matcher.ratio()

    nearest = sorted(names, key=likeness, reverse=True)[:_NEAREST]
    return f"the nearest of the {len(names):,} columns are {few_names(nearest)}"


def _quoted(name: str) -> str:
    """Cut out the middle of a long name, since names differ most at their ends."""
    half = _LONGEST // 2
    return repr(name if len(name) <= _LONGEST else f"{name[:half]}...{name[-half:]}")
