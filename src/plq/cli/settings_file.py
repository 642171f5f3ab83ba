"""The JSON file behind --save-settings and --settings. Every version must stay readable."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from plq.cli.choices import NEVER_CHOSEN, Keywords, from_plain, to_plain
from plq.errors import InputError

_FORMAT, _VERSION = "plq-settings", 3
_MOST_BYTES = 256 * 2**20
_REMEDY = "make one with --save-settings"


class Key(NamedTuple):
    """Which series: a column, and the (name, value) of each --by column."""

    column: str
    group: tuple[tuple[str, str], ...] = ()

    def __str__(self) -> str:
        labels = ", ".join(f"{name}={value}" for name, value in self.group)
        return f"{self.column} [{labels}]" if labels else self.column

    def folded(self) -> "Key":
        """Return the key without what does not count in names: case, spaces and their order."""
        group = sorted((name.strip().casefold(), value) for name, value in self.group)
        return Key(self.column.strip().casefold(), tuple(group))


class Tuned(NamedTuple):
    """The arguments of `plq.smooth` for one series, and those of them that came from the user."""

    keywords: Keywords
    given: Keywords

    @classmethod
    def of(cls, keywords: Keywords, given: Keywords) -> "Tuned":
        """Count as given, too, whatever plq never chooses."""
        return cls(keywords, given | {k: keywords[k] for k in NEVER_CHOSEN if k in keywords})


@dataclass(frozen=True)
class SavedSettings:
    """The arguments of `plq.smooth` for each series, and what they take for granted."""

    series: dict[Key, Tuned]
    has_dates: bool
    sigma_column: str | None = None

    @cached_property
    def _by_folded_key(self) -> dict[Key, Tuned]:
        return {key.folded(): tuned for key, tuned in self.series.items()}

    def find(self, key: Key) -> Tuned | None:
        """Return a series' own settings, or else those saved for its column without groups."""
        folded, others = key.folded(), self._by_folded_key
        return self.series.get(key, others.get(folded, others.get(Key(folded.column))))

    def to_json(self) -> bytes:
        """Return the contents of the file."""
        document = {
            "format": _FORMAT,
            "version": _VERSION,
            "times": "dates" if self.has_dates else "numbers",
            "sigma_column": self.sigma_column,
            "series": [
                {"column": key.column, "group": dict(key.group)}
                | {"settings": to_plain(keywords), "given": to_plain(given)}
                for key, (keywords, given) in self.series.items()
            ],
        }
        return json.dumps(document, indent=2).encode() + b"\n"


def load_settings(path: Path) -> SavedSettings:
    """Read a settings file, and check all of it."""
    try:
        with path.open("rb") as file:
            document = json.loads(file.read(_MOST_BYTES))
    except OSError as error:
        raise InputError(f"--settings: {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"--settings: {path} is not valid JSON ({error}); {_REMEDY}") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise InputError(f"--settings: {path} is not a plq settings file; {_REMEDY}")
    version = document.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise InputError(
            f"--settings: {path} has version {version}, and this plq reads up to version "
            f"{_VERSION}; upgrade plq, or save the settings again"
        )
    try:
        return _from_document(document)
    except InputError as error:
        raise InputError(f"--settings: {path} is damaged: {error}; {_REMEDY}") from None


def _from_document(document: dict[str, Any]) -> SavedSettings:
    """Each version only adds entries. Before version 3, nothing is known to have been given."""
    if _entry(document, "version", int) < 1:
        raise InputError(f"'version' must be from 1 to {_VERSION}")
    if document.get("times") not in ("dates", "numbers"):
        raise InputError("'times' must be 'dates' or 'numbers'")
    series = {}
    for item in _entry(document, "series", list):
        group = _entry(item, "group", dict)
        labels = tuple((name, _entry(group, name, str)) for name in group)
        key = Key(_entry(item, "column", str), labels)
        settings = from_plain(_entry(item, "settings", dict))
        given = from_plain(_entry(item, "given", dict | None) or {})
        if document["version"] < 3 and "monotone" in settings:  # it was never chosen then
            given["monotone"] = settings["monotone"]
        # No bounds were chosen in version 1, beside a given monotone, or with a floor other than 0.
        is_given = document["version"] == 1 or "monotone" in given
        if "bounds" in settings and (is_given or settings["bounds"][0]):
            given["bounds"] = settings["bounds"]
        series[key] = Tuned.of(settings, given)
    sigma_column = _entry(document, "sigma_column", str | None)
    return SavedSettings(series, document["times"] == "dates", sigma_column)


def _entry(holder: Any, name: str, kind: Any) -> Any:
    if not isinstance(holder, dict) or not isinstance(holder.get(name), kind):
        raise InputError(f"{name!r} is missing or of the wrong type")
    return holder.get(name)
