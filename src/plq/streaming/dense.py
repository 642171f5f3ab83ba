"""A steady window as a Gaussian on its few readings, for fixed seasons and for sharp penalties.

A penalty with slope clip(r / compliance, ±limit) makes r a Gaussian of that variance plus a leap
that costs limit * |leap|. The Gaussians, the arrival cost and the seasons add up to one covariance
of the readings. What is left is a lasso in the leaps, nearly all of which are 0.
"""

import math
from bisect import bisect
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from plq.arrays import Array, Mask, robust_scale
from plq.data.clocks import since_zero
from plq.data.timeline import Timeline
from plq.gaussian.arrival import Arrival
from plq.gaussian.curvature import LEAST_SHARE, TYPICAL
from plq.models.waves import Waves
from plq.observations.decisions import as_seconds
from plq.penalties import Interval, decompose
from plq.results.posterior import FARTHEST_FROM_REFIT
from plq.smoothing.parts import Part
from plq.smoothing.settings import Settings
from plq.solver.binding import bound
from plq.solver.chain.sliding import MEAN, Constants
from plq.solver.chain.trajectory import roll_out
from plq.streaming.leaps import AGREEMENT, SLOPES, TARGET, VECTORS, Lasso, find_leaps
from plq.streaming.position import EXPECTED, SIGNAL, Position
from plq.streaming.steps import StepMatrices

#: The work grows with the cube of the window, and from here on the chain's sweeps are as quick.
LONGEST = 300
_CENTRING_STEPS = 40  # enough to halve a size from any start, and then converge


def laws_of(parts: list[Part]) -> Array | None:
    """Return the compliances and limits of the reading and each input, if all have that form."""
    laws: list[tuple[float, float]] = []
    for argument, penalty, _, (size, _) in parts:
        if size and argument in ("measurement", "process"):
            atom, *others = decompose(penalty, 1) if penalty.dimension == 1 else [None]
            if others or not isinstance(atom, Interval) or atom.b or atom.low != -atom.high:
                return None
            if not (atom.B * atom.high and (atom.M or (laws and atom.high < math.inf))):
                return None
            laws += [(atom.M / atom.B**2, abs(atom.B) * atom.high)] * size
    return np.array(laws).T


def _centre(columns: Array, sizes: Array) -> Array | None:
    """Return the positive sizes with the same effect and the greatest product, if there are any.

    Where the minimum is not one point, as for a step across a gap, a barrier aims there too.
    """
    effect, sizes = columns @ sizes, np.where(sizes, sizes, sizes.mean())
    for _ in range(_CENTRING_STEPS):
        scaled = columns * sizes
        growth = 1 + np.linalg.lstsq(scaled, effect - 2 * scaled.sum(axis=1), AGREEMENT**1.5)[0]
        sizes = sizes * (1 + growth / max(-2 * growth.min(), 1.0))
        if np.abs(growth).max() < AGREEMENT:
            return sizes if sizes.all() else None
    return None


class DensePosition(Position):
    """Its maps have a first axis for `EXPECTED` and `SIGNAL`, and then one for the readings."""

    def __init__(
        self, steps: StepMatrices, fixed: Constants, length: int, laws: Array, settings: Settings
    ) -> None:
        super().__init__(steps, fixed, length)
        self._steps, self._known = steps, (b"", b"")
        (self._compliance, self._limit), self._laws = laws[:, 0].tolist(), laws[:, 1:]
        self._compliances, limits = np.tile(self._laws, length - 1)
        self._may_leap = np.flatnonzero(limits < math.inf)
        self._limits, count = limits[self._may_leap], len(self._may_leap) + length
        systems = [steps.system] + [steps.system.without_noise()] * bool(settings.noise_terms)
        self._rows = np.array([each.H[0, 0] for each in systems])
        terms: Any = settings.whole_model.terms
        found = getattr(steps.system.pattern, "waves", {})
        self._seasons = [
            (terms[i], Waves(np.zeros(1), np.array(terms[i].amplitude), 1)) for i in found
        ]
        self._signal_waves = sum(w.size for i, w in found.items() if i < len(settings.own_terms))
        square = length, length
        shapes: Any = square, length, (count, length), (VECTORS, length), (2, count), square
        basis, active = np.zeros((3, length + 1, length + 1)), np.zeros(length + 1, np.intp)
        self._lasso = Lasso._make([*map(np.zeros, shapes), basis, active])
        self._find_leaps = bound(find_leaps, self._lasso)

    def start_from(self, arrival: Arrival) -> None:
        self._arrival, self._is_ready, self._waves = arrival, False, np.empty((0, 0))
        if arrival.pattern is not None:  # as LAPACK leaves it
            self._arrival = arrival._replace(pattern=np.asfortranarray(arrival.pattern))

    def arrival(self) -> Arrival:
        return self._arrival

    def _waves_at(self, row: int) -> Array:
        """Take one time alone, so that its rounding does not depend on the window."""
        time, rows = since_zero(self.times[row]), []
        for term, waves in self._seasons:
            if term.clock:
                waves.phase = term.phase(Timeline(1, self.times[[row]], zone=self.zone))
            else:
                waves.phase[0] = float(time % Fraction(term.period)) / term.period
            has_begun = term.start is None or time >= term.start - math.ulp(term.start)
            rows.append(waves.matrix() * has_begun)
        return np.concatenate(rows, axis=1)

    def _respond(self) -> None:
        """Find how the first state and the inputs move the readings, unless the steps are alike."""
        G, S = self.frame.G, self.frame.S
        if self._known == (steps := (G.tobytes(), S.tobytes())):
            return
        rows = np.repeat(self._rows[:, None], len(G) + 1, axis=1)
        inputs = np.zeros((*rows.shape[:2], *S.shape[:2]))
        for k in range(len(G) - 1, -1, -1):
            later = rows[:, k + 1 :]
            inputs[:, k + 1 :, k], later[:] = later @ S[k].T, later @ G[k]
        self._known, self._of_start = steps, rows
        self._of_inputs = inputs.reshape(*rows.shape[:2], -1)
        spread = self._of_inputs[EXPECTED] * np.sqrt(self._compliances)
        self._input_cov = spread @ spread.T
        self._leap_columns = (self._of_inputs[EXPECTED][:, self._may_leap] / self._limits).T.copy()

    def _prepare(self) -> None:
        """Do what does not depend on the readings."""
        self._respond()
        arrival, frame = self._arrival, self.frame
        if self._seasons:
            new = [self._waves_at(row) for row in range(len(self._waves), len(self.times))]
            self._waves = np.concatenate([self._waves, *new] if len(self._waves) else new)
        self._gain, columns = np.ones(frame.S.shape[:2]), self._leap_columns
        for term, _, inputs in self._steps.blocks:
            if known := getattr(term, "at", None):
                first, last = as_seconds(self.times[[0, -1]])
                if bisect(known, first - 1) < bisect(known, last + 1):
                    factor = term.factor_on(Timeline(len(self.times), self.times))
                    self._gain[:, inputs] = np.maximum(factor[:, 0], 1.0)
                    columns = self._leap_columns * self._gain.ravel()[self._may_leap, None]
        self._spread, self._pattern_mean = self._spread_of(EXPECTED)
        self._lasso.columns[: len(columns)] = columns
        np.add(self._input_cov, self._spread @ self._spread.T, out=self._lasso.cov)
        frame.vectors[MEAN], self._is_ready = arrival.mean, True

    def _spread_of(self, which: int) -> tuple[Array, Array | float]:
        """Return the map from the arrival cost's standard normal numbers, and the seasons' mean."""
        arrival, of_start = self._arrival, self._of_start[which]
        spread = of_start @ arrival.factor.T
        if arrival.pattern is None:
            return spread, 0.0
        waves = self._waves
        if which != EXPECTED:
            waves = waves * (np.arange(waves.shape[1]) < self._signal_waves)
        seen = waves + of_start @ arrival.loadings[:-1].T
        own = dtrtrs(arrival.pattern[:, :-1], seen.T, trans=1, overwrite_b=1)[0].T
        return np.concatenate([spread, own], axis=1), -(own @ arrival.pattern[:-1, -1])

    def solve(self, tol: float, max_iter: int) -> bool:
        if not self._is_ready:
            self._prepare()
        self.set_up()
        frame, arrival, lasso, sigma = self.frame, self._arrival, self._lasso, self.sigma
        scores, scale, first = frame.residual[: len(sigma)], frame.scale[0], len(self._limits)
        lasso.noise[:] = self._compliance * sigma**2 * (scale != 0)
        lasso.vectors[TARGET] = scores * sigma - self._pattern_mean
        lasso.columns[first:].ravel()[:: len(sigma) + 1] = sigma / self._limit
        count, (leaps, pulls), pull = self._find_leaps(), lasso.leaps, lasso.vectors[SLOPES]
        if count != len(tied := (np.abs(pulls) > 1 - AGREEMENT).nonzero()[0]):
            own = (lasso.columns[tied] * scale).T * np.sign(pulls[tied])
            if not 0 < count < len(tied) or (sizes := _centre(own, np.abs(leaps[tied]))) is None:
                return False
            leaps[tied] = sizes * np.sign(pulls[tied])
        self._slopes, normal = pull @ self._of_inputs[EXPECTED], pull @ self._spread
        inputs, size = self._slopes * self._compliances, len(arrival.factor)
        inputs[self._may_leap] += leaps[:first] / self._limits
        self._inputs, path = inputs.reshape(self._gain.shape), np.empty_like(frame.x)
        path[0] = normal[:size] @ arrival.factor
        if (triangle := arrival.pattern) is not None:
            coefficients = dtrtrs(triangle[:, :-1], normal[size:] - triangle[:-1, -1])[0]
            path[0] += coefficients @ arrival.loadings[:-1]
            end = self._signal_waves
            self.pattern = self._waves @ coefficients, self._waves[:, :end] @ coefficients[:end]
            scores += scale * self.pattern[EXPECTED]
        roll_out(frame.G, ((self._inputs * self._gain)[:, None] @ frame.S)[:, 0], path)
        frame.x[:] += path
        scores += scale * (path @ self.fixed.H)
        return bool(np.abs(self._slope(scores) - pull * sigma).max() < AGREEMENT)

    def _slope(self, scores: Any) -> Any:
        return np.minimum(np.maximum(scores / self._compliance, -self._limit), self._limit)

    def _input_variance(self, inputs: Array, least_reach: float) -> Array:
        """Return 1 over the mean curvature between the input, or so far, and its opposite."""
        return np.maximum(self._laws[0], np.maximum(np.abs(inputs), least_reach) / self._laws[1])

    def slide_to(self, other: Any) -> None:
        """The rules are those of `departure.py`."""
        frame, fixed, arrival = self.frame, self.fixed, self._arrival
        loadings = arrival.loadings.copy()
        loadings[-1] -= frame.x[0] + self.origin
        arrival = arrival._replace(loadings=loadings)
        if scale := frame.scale.item(0):
            score, reach = frame.residual.item(0), fixed.reading_reach
            rise = self._slope(score + reach) - self._slope(score - reach)
            root, row = math.sqrt(max(rise / (2 * reach), fixed.least_weights[0])), fixed.H
            if self.pattern is not None:
                row = np.concatenate([row, self._waves[0], -self.pattern[EXPECTED][:1]])
            arrival = arrival.observed(root * scale * row, -self._slope(score) / root)
        variance = self._input_variance(self._inputs[0], fixed.input_reach)
        roots = np.sqrt(np.minimum(variance, 1 / fixed.least_weights[1 : len(variance) + 1]))
        noise = (roots * self._gain[0])[:, None] * frame.S[0]
        shift = (
            frame.x[1] + self.origin - (roots * self._gain[0] * self._slopes[: len(roots)]) @ noise
        )
        other.start_from(arrival.moved(frame.G[0], shift, noise))
        other._waves, new = self._waves[1:], other.frame
        new.G[:-1], new.G[-1], new.S[:-1], new.S[-1] = (
            frame.G[1:],
            frame.G[-1],
            frame.S[1:],
            frame.S[-1],
        )
        new.ticks[:-1], new.readings[:, :-1] = frame.ticks[1:], frame.readings[:, 1:]

    def variance(self, outliers: Mask) -> Array:
        """Return that of the signal, by the rules of `Posterior`."""
        rows = np.flatnonzero(self.frame.scale[0])
        scores, sigma, far = self.frame.residual[rows], self.sigma[rows], outliers[rows]
        share, steepest = np.where(far, LEAST_SHARE, 1.0), 1 / self._compliance
        steepest, has_tails = min(steepest, self._limit), self._limit < math.inf
        if is_refit := has_tails and not self._may_leap.size:
            weights = share * min(steepest, 1.0) / max(robust_scale(scores[~far]), 1.0) ** 2
        elif has_tails:
            reach = max(robust_scale(scores), 1.0) / 2
            gain = (self._slope(scores + reach) - self._slope(scores - reach)).mean() / (2 * reach)
            gain = min(max(gain, LEAST_SHARE * steepest), steepest)
            weights = gain**2 / max((self._slope(scores) ** 2).mean(), gain) * share
            weights *= len(rows) / max(share.sum(), 1)
        else:
            weights = np.full(len(rows), steepest)
        sizes = (np.sqrt(self._input_variance(self._inputs, TYPICAL)) * self._gain).ravel()
        starts = [self._spread] + [self._spread_of(SIGNAL)[0] for _ in self._rows[1:]]
        spread = np.concatenate([starts, self._of_inputs * sizes], axis=2)
        cov = spread @ spread[EXPECTED, rows].T
        own = cov[EXPECTED, rows]
        root = dpotrf(own + np.diag(sigma**2 / weights), lower=1)[0]
        explained = np.array([dtrtrs(root, each.T, lower=1)[0] for each in cov])
        variance = np.maximum((spread**2).sum(axis=2) - (explained**2).sum(axis=1), 0.0)
        if not is_refit:
            return np.asarray(variance[SIGNAL])
        slope, seen = (
            self._lasso.vectors[SLOPES, rows] - ~far * weights * scores / sigma,
            explained[EXPECTED][:, rows],
        )
        step, left = own @ slope - seen @ slope @ seen, variance[EXPECTED, rows]
        squares = np.minimum(step[left > 0] ** 2 / left[left > 0], FARTHEST_FROM_REFIT**2)
        return np.asarray((1 + squares.sum() / max(squares.size, 1)) * variance[SIGNAL])
