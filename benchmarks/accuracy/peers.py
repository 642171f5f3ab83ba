"""What users do today. Each takes evenly spaced readings with NaN for gaps, and fills them."""

import warnings

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.structural import UnobservedComponents
from whittaker_eilers import WhittakerSmoother

WINDOW = 7
MAD_TO_SIGMA = 1.4826


def interpolated(y):
    rows, present = np.arange(len(y)), ~np.isnan(y)
    return np.interp(rows, rows[present], y[present])


def _on_readings(y, transform):
    """Apply a filter to the readings that are present, as if they were neighbours."""
    result, present = y.copy(), ~np.isnan(y)
    result[present] = transform(y[present])
    return result


def _running_median(readings):
    return pd.Series(readings).rolling(WINDOW, center=True, min_periods=1).median().to_numpy()


def rolling_median(y):
    return interpolated(_on_readings(y, _running_median))


def hampel(y):
    """Replace each reading that is three robust deviations from its window's median by that."""

    def clean(readings):
        padded = np.pad(readings, WINDOW // 2, constant_values=np.nan)
        windows = np.lib.stride_tricks.sliding_window_view(padded, WINDOW)
        centre = _running_median(readings)
        spread = MAD_TO_SIGMA * np.nanmedian(np.abs(windows - centre[:, None]), axis=1)
        return np.where(np.abs(readings - centre) > 3 * spread, centre, readings)

    return _on_readings(y, clean)


def whittaker(y):
    """Cross-validated fits of order 2, with and without the package's thinning of the series.

    Neither setting suits every series, so callers credit this peer with the better fit.
    """
    weights = (~np.isnan(y)).astype(float).tolist()
    smoother = WhittakerSmoother(1.0, 2, len(y), weights=weights)
    filled = interpolated(y).tolist()
    searches = (smoother.smooth_optimal(filled, thinned) for thinned in (True, False))
    return [np.array(search.get_optimal().get_smoothed()) for search in searches]


def maximum_likelihood(y, level="smooth trend"):
    """statsmodels' fit; its "smooth trend" is the discrete counterpart of the order 2 trend."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its optimiser, on heavy tails
        return UnobservedComponents(y, level).fit(disp=False).smoothed_state[0]
