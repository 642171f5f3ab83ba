"""The time zone of a stream, whose times are kept in UTC."""

import datetime
from typing import Any
from zoneinfo import ZoneInfo


def stored_zone(zone: Any) -> Any:
    """Return a zone's name, or its fixed offset in seconds, or else the zone itself."""
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return name
    offset = zone.utcoffset(None)
    return zone if offset is None else offset.total_seconds()


def restored_zone(stored: Any) -> datetime.tzinfo | None:
    """Undo `stored_zone`."""
    if stored is None or isinstance(stored, datetime.tzinfo):
        return stored
    if isinstance(stored, str):
        return ZoneInfo(stored)
    return datetime.timezone(datetime.timedelta(seconds=stored))
