"""A Gaussian stand-in for a smoothing problem, whose likelihood costs two sweeps."""

from dataclasses import replace

import numpy as np

from plq.arrays import Array, Indices, Mask
from plq.data.pilot import Pilot
from plq.data.series import Series
from plq.gaussian.chain import GaussianChain
from plq.gaussian.curvature import typical_weight
from plq.models.noise import Noise
from plq.penalties import l2
from plq.selection.search import minimise
from plq.smoothing.parts import Part
from plq.smoothing.problem import Problem
from plq.smoothing.settings import Settings

_FREE, _FIXED = 1e-12, 1e150
#: How far a log scale may exceed that at which one step moves the signal as much as the noise does.
HEADROOM = 4.0


class Surrogate:
    """The model with Gaussian noise and without its untrusted readings, as its scales vary.

    Attributes
    ----------
    point : ndarray
        The logarithms of the model's unknown scales. If the noise is unknown too, a factor on it is
        worked out in closed form where possible, and is the last coordinate otherwise.
    runs : list of lists of Part
        The inputs that each unknown scale multiplies.
    """

    def __init__(self, series: Series, settings: Settings, pilot: Pilot) -> None:
        model, noise = settings.model, settings.white_noise(series)
        assert model is not None
        self.settings, self._sigma = settings, pilot.sigma[None]
        scalar = settings.process is not None and settings.process.dimension == 1
        process = settings.process if scalar else l2()
        gaussian = replace(
            settings, measurement=l2(), process=process, prior=settings.prior or l2()
        )
        self.problem = problem = Problem(series, gaussian, noise or Noise(self._sigma))
        problem.check_has_readings()
        problem.determined(self._prepare)
        inputs, period = problem.parts[1:], len(model.terms) or 1
        self.runs = [
            [part for part in inputs[i::period] if part.argument == "process"]
            for i in model.open_scales()
        ]
        self._finds_noise = noise is None
        self._is_profiled = noise is None and sum(map(len, self.runs)) == len(inputs)
        self._floor = float((pilot.floor / pilot.sigma).max())
        self.ranges = self._ranges()
        self.point = self.ranges.mean(axis=1)
        self._shifts: tuple[int, Indices] = 0, np.empty(0, np.intp)
        self.present = np.broadcast_to(problem.noisy.scale != 0, problem.parts[0].shape)
        self.trust(pilot.inliers.T if pilot.inliers.T.shape == self.present.shape else self.present)

    def _prepare(self) -> None:
        problem = self.problem
        problem.backend.reset()
        self._base = problem.backend.residual.copy()
        self._weights = np.zeros_like(self._base)
        for part in problem.parts:
            part.view(self._weights)[:] = typical_weight(part.penalty, part.shape[0])
        self._weights[problem.equalities] = 1.0
        self._gradient, self.residual = np.empty((2, self._base.size))
        GaussianChain(problem.backend, self._weights)

    def _ranges(self) -> Array:
        """Return each coordinate's limits: from too stiff to see to as good as interpolating."""
        limits = [self._range(runs) for runs in self.runs]
        if self._finds_noise and not self._is_profiled:
            limits.append((max(np.log(self._floor), -9.0), 12.0))
        return np.array(limits).reshape(-1, 2)

    def _range(self, runs: list[Part]) -> tuple[float, float]:
        """Find the limits from how far the inputs alone spread the signal, at once and in all."""
        problem = self.problem
        weights = np.full_like(self._base, _FIXED)
        weights[: problem.equalities.stop] = 0.0
        for run in runs:
            run.view(weights)[:] = 1.0
        count = problem.parts[0].shape[0]
        spread = GaussianChain(problem.backend, weights).residual_variance(count)
        reached = spread.max(axis=0)
        reached = reached[np.isfinite(reached) & (reached > 1e-100)]
        if not reached.size:
            return 0.0, 0.0
        first, total = np.log(reached[0]), np.log(min(reached.sum(), 1e40 * reached[0]))
        return float(-0.5 * total), float(-0.5 * first + HEADROOM)

    def trust(self, trusted: Mask) -> None:
        """Use only these readings; the mask has the shape of v."""
        self.trusted = trusted & self.present
        self.count = int(np.count_nonzero(self.trusted))
        # A trace of weight keeps the start determined, however few readings are left.
        base = self.problem.parts[0].view(self._base)
        self.row_weights = np.where(self.trusted, 1.0, _FREE / (1.0 + base**2))

    def allow_shifts(self, unknown: int, steps: Indices) -> None:
        """Let the inputs of one unknown scale take any value at some time steps."""
        self._shifts = unknown, steps

    def tune(self, *, scan: bool = False) -> float:
        """Move to the most likely point, fit there, and return the deviance."""
        self.point = minimise(self.fit, self.point, self.ranges, scan=scan)
        return self.deviance if np.array_equal(self.point, self._fitted) else self.fit(self.point)

    def _weigh(self, point: Array) -> float:
        """Set the weights for a point, and return the logarithm of the product of the scales."""
        weights, (shifting, shifts) = self._weights, self._shifts
        log_noise = point[-1] if len(point) > len(self.runs) else 0.0
        np.multiply(
            self.row_weights, np.exp(-2 * log_noise), out=self.problem.parts[0].view(weights)
        )
        total = log_noise * self.count
        for unknown, runs in enumerate(self.runs):
            for run in runs:
                run.view(weights).fill(np.exp(-2 * point[unknown]))
                free = shifts if unknown == shifting else shifts[:0]
                run.view(weights)[:, free] = _FREE / self._sigma.max() ** 2
                total += point[unknown] * run.shape[0] * (run.shape[1] - free.size)
        self.noise_factor = float(np.exp(log_noise))
        return float(total)

    def fit(self, point: Array) -> float:
        """Fit at a point, and return -2 log of the likelihood of the trusted readings."""
        problem, weights, backend = self.problem, self._weights, self.problem.backend
        log_scales, self._fitted = self._weigh(point), point.copy()
        gradient = np.multiply(weights, self._base, out=self._gradient)
        self._chain = GaussianChain(backend, weights, gradient)
        residual = np.add(self._base, backend.step, out=self.residual)
        misfit = float(np.einsum("i,i,i->", weights, residual, residual))
        unconstrained = len(problem.system.S0) - problem.system.penalised + self._shifts[1].size
        freedom = max(self.count + len(weights[problem.equalities]) - unconstrained, 1)
        self._variance = max(misfit / freedom, self._floor**2) if self._is_profiled else 1.0
        self.noise_factor *= self._variance**0.5
        deviance = self._chain.log_determinant() + 2 * log_scales
        deviance += freedom * np.log(self._variance) + misfit / self._variance
        self.deviance = float(deviance) if np.isfinite(deviance) else np.inf
        return self.deviance

    @property
    def v(self) -> Array:
        """The last fit's measurement residuals, in units of the noise that it found."""
        return self.problem.parts[0].view(self.residual) / self.noise_factor

    def scales(self) -> Array:
        """Return the unknown scales of the last fit."""
        return np.exp(self._fitted[: len(self.runs)]) * self._variance**0.5

    def inputs(self, unknown: int) -> Array:
        """Return the last fit's inputs under one unknown scale, before they are divided by it."""
        return np.concatenate([run.view(self.residual) for run in self.runs[unknown]])

    def sigma(self) -> Array | None:
        """Return the noise that the last fit found, or else the one that was given."""
        return self._sigma * self.noise_factor if self._finds_noise else self.settings.sigma

    def leverage(self) -> Array:
        """Return the variance of the last fit at each reading, over that of the noise."""
        spread = self._chain.residual_variance(len(self.present))
        return spread * (self._variance / self.noise_factor**2)
