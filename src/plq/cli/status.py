"""How the command ends."""

from enum import IntEnum


class Status(IntEnum):
    """The exit statuses. Of several series, the highest counts."""

    DONE = 0
    NOT_CONVERGED = 1
    BAD_INPUT = 2
    INTERRUPTED = 130
