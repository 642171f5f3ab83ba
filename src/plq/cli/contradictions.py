"""Readings that saved settings have no room for, through a choice that plq made on others."""

import numpy as np

from plq.arrays import Array
from plq.cli.choices import Keywords
from plq.limits import as_bounds
from plq.smoothing.arguments import POISSON


def contradiction(keywords: Keywords, given: Keywords, readings: Array | float) -> str | None:
    """Say how some readings contradict a scale or a bound that the user did not give."""
    chosen = {name: value for name, value in keywords.items() if name not in given}
    low, high = np.fmin.reduce(readings, None), np.fmax.reduce(readings, None)
    if chosen.get("transform") == "log" and low <= 0:
        return f"a reading of {low:.7g} has no place on the log scale that was chosen before"
    if chosen.get("measurement") == POISSON and low < 0:
        return f"a reading of {low:.7g} is no count, as the earlier ones were taken to be"
    if "bounds" in chosen:
        least, most = as_bounds(chosen["bounds"])
        if low < least or high > most:
            return f"a reading of {low if low < least else high:.7g} passes a bound chosen before"
    return None
