"""`Fit.sample`: draws in y's units and order, with a measure of their worth."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from plq.arrays import Array, as_count
from plq.errors import ConvergenceWarning
from plq.penalties.densities.laws import as_generator
from plq.results.columns import Columns
from plq.results.draws.markov import MarkovChain
from plq.results.draws.mixing import correlation_times, effective_share
from plq.results.draws.target import Target
from plq.results.readout import Readout
from plq.smoothing.estimate import Estimate
from plq.smoothing.job import Job

#: Transitions that set the spacing of the draws. Twice as many are the least that judge them.
_PILOT = 100
_WIDEST_SPACING = 5
_WATCHED_TIMES = 128
#: Draws are poor if they are worth less than this share of their number, and than so many, which
#: fix a mean to a twentieth of a deviation.
_POOR_SHARE, _ENOUGH = 0.2, 400


class Draws(np.ndarray):
    """An array of draws, which are worth `effective_size` independent ones."""

    effective_size = float("nan")  # a part of the draws has none

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        plain = np.asarray(array)
        return plain if plain.ndim else plain[()]


def sample(columns: Columns, size: Any, random_state: Any) -> Draws:
    """Draw the signal of each independent part. Those that failed are NaN."""
    size, rng, series = as_count(size, "size"), as_generator(random_state), columns.series
    shares = []

    def drawn(readout: Readout) -> Array:
        sampler, given = (
            _Sampler(readout.estimate, rng),
            Job(readout.series, readout.given, screening=readout.screening),
        )
        table = np.empty((size, *readout.signal().shape))
        for row, estimate in zip(table, sampler.estimates(), strict=False):
            row[:] = Readout(estimate, given).signal()
        shares.append(sampler.share())
        return table.transpose(1, 2, 0)

    table = series.timeline.unsort(columns.table(drawn)).transpose(2, 0, 1)
    draws = np.ascontiguousarray(table[:, :, 0] if series.container.is_column else table).view(
        Draws
    )
    draws.effective_size = max(size * min(shares), 1.0)
    if min(shares) < _POOR_SHARE and draws.effective_size < _ENOUGH:
        warnings.warn(
            f"the Markov chain mixes slowly: the effective sample size of these {size} draws is "
            f"about {draws.effective_size:.0f}, so they may understate the uncertainty. Ask for "
            "more draws, or fit a shorter stretch.",
            ConvergenceWarning,
            stacklevel=3,
        )
    return draws


class _Sampler:
    """Draws for one estimate. It watches the signal's total, and its value at some times."""

    def __init__(self, estimate: Estimate, rng: np.random.Generator) -> None:
        self._target, self._rng, self._spacing = Target(estimate), rng, 1
        self._trace: list[Array] = []
        self._chain = None if self._target.is_gaussian else MarkovChain(self._target, rng)
        last = len(estimate.states) - 1
        self._watched = np.unique(np.linspace(0, last, _WATCHED_TIMES).astype(int))

    def estimates(self) -> Iterator[Estimate]:
        """Yield draws without end."""
        target, rng = self._target, self._rng
        if (chain := self._chain) is None:
            gaussian = target.gaussian(np.zeros(target.size), rng)
            while True:
                yield target.estimate_at(gaussian.mean + gaussian.deviation(rng))
        self._run(chain, _PILOT)
        # The longest of many estimates from so short a run would be mostly noise.
        usual = np.quantile(correlation_times(np.array(self._trace)), 0.75)
        self._spacing = min(round(usual), _WIDEST_SPACING)
        while True:
            yield self._run(chain, self._spacing)

    def _run(self, chain: MarkovChain, count: int) -> Estimate:
        for _ in range(count):
            chain.advance()
            drawn = self._target.estimate_at(chain.point)
            self._trace.append(np.append(drawn.signal[self._watched], drawn.signal.sum(axis=0)))
        return drawn

    def share(self) -> float:
        """Return what each draw so far is worth, for the quantity that mixes worst."""
        if self._chain is None:
            return 1.0
        self._run(self._chain, max(2 * _PILOT - len(self._trace), 1))
        return effective_share(float(correlation_times(np.array(self._trace)).max()), self._spacing)
