"""The fit with no settings, beside whittaker-eilers' search for its one weight."""

from functools import partial

import numpy as np
import pandas as pd
from whittaker_eilers import WhittakerSmoother

import plq
from benchmarks.performance.headline.row import Row, in_turn
from benchmarks.problems import simulated_series

PEER = "whittaker-eilers' `smooth_optimal`"


def whittaker(columns):
    """Its input is lists, made beforehand."""
    searches = (WhittakerSmoother(1.0, 2, len(y)).smooth_optimal(y) for y in columns)
    return [search.get_optimal().get_smoothed() for search in searches]


def against_truth(work, y, truth):
    """The two choose different models, so plq's must be at least as close to the truth."""
    columns = y.reshape(len(y), -1).T.tolist()
    (seconds, fit), (peer_seconds, theirs) = in_turn(
        partial(plq.smooth, y), partial(whittaker, columns)
    )
    ratio = np.linalg.norm(fit.signal - truth) / np.linalg.norm(np.squeeze(theirs).T - truth)
    agrees = bool(fit.converged and ratio <= 1)
    return Row(work, PEER, seconds, peer_seconds, f"{ratio:.2f} of its error", agrees)


def logs(folder, quick):
    for path in sorted(folder.glob("*.csv.gz"))[: 2 if quick else None]:
        table = pd.read_csv(path, nrows=300 if quick else None)
        times = pd.to_datetime(table.iloc[:, 0], utc=True).dt.tz_localize(None)
        yield pd.Series(table["value"].to_numpy(float), times).dropna().groupby(level=0).median()


def monitoring(series):
    """There is no truth here. The accuracy page scores these fits on hidden readings."""
    columns = [y.tolist() for y in series]
    (seconds, fits), (peer_seconds, _) = in_turn(
        lambda: [plq.smooth(y) for y in series], partial(whittaker, columns)
    )
    count = sum(fit.converged for fit in fits)
    work = f"automatic, {len(series)} real monitoring series"
    return Row(work, PEER, seconds, peer_seconds, f"{count} converged", count == len(series))


def rows(options):
    if options.data and (series := list(logs(options.data / "monitoring", options.quick))):
        yield monitoring(series)
    size, count = (2_000, 3) if options.quick else (100_000, 200)
    t, y = simulated_series(size)
    yield against_truth(f"automatic, N = {size:,}", y, np.exp(np.sin(8 * t)))
    truth = np.sin(np.arange(size) / 300)
    y = truth + 0.3 * np.random.default_rng(2).standard_t(3, size)
    yield against_truth(f"automatic, a sine with Student's t noise, N = {size:,}", y, truth)
    rng, angles = np.random.default_rng(3), 2 * np.pi * np.arange(365)[:, None] / 365
    truth = rng.uniform(1, 3, count) * np.sin(angles + rng.uniform(0, 2 * np.pi, count))
    y = truth + 0.3 * rng.standard_t(3, truth.shape)
    yield against_truth(f"automatic, {count} columns of 365", y, truth)
