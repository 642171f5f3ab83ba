"""Runs of one value that a sensor gives when broken: an error code, zero, a stuck reading."""

from plq.errors import InputError

BRIDGE, KEEP = "bridge", "keep"


def as_fault_rule(value: object, argument: str) -> str:
    """Check a user's `faults`."""
    if not (isinstance(value, str) and value in (BRIDGE, KEEP)):
        raise InputError(f"{argument} must be {BRIDGE!r} or {KEEP!r}, got {value!r}")
    return value
