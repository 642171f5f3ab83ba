"""What a user's decisions added to the readings."""

import numpy as np

from plq.arrays import Array
from plq.results.columns import Columns


def corrections_of(fit: Columns, index: int = 0) -> Array:
    """Return the amounts for one of the readouts, with 0 where nothing was added."""
    readout = fit.readouts[index]
    values = readout.series.values
    if fit.raw is fit.series:
        return np.zeros(values.shape)
    first = [i for i, estimate in enumerate(fit.estimates) if estimate][index]
    raw = fit.raw.values[:, first : first + values.shape[1]]
    return np.where(values == raw, 0.0, np.nan_to_num(readout.mapping.difference(values, raw)))
