"""A Gaussian stand-in for a smoothing problem, whose likelihood costs two sweeps."""

from dataclasses import replace

import numpy as np

from plq.arrays import Array, Mask
from plq.penalties import l2
from plq.smoothing import uncertainty
from plq.smoothing.problem import Problem
from plq.smoothing.series import Series
from plq.smoothing.settings import Settings
from plq.smoothing.whitening import Noise
from plq.solver.interfaces import LocalModel


class Surrogate:
    """The model with Gaussian noise and without its untrusted readings, as its scales vary.

    A point holds the logarithms of the model's unknown scales. If the noise is unknown too, a
    factor on it is worked out in closed form where possible, and is the last coordinate otherwise.
    """

    def __init__(self, series: Series, settings: Settings, noise: Noise, *, free: bool) -> None:
        model = settings.model
        assert model is not None
        scalar = settings.process is not None and settings.process.dimension == 1
        settings = replace(settings, measurement=l2(), process=settings.process if scalar else l2())
        self.problem = problem = Problem(series, settings, noise)
        problem.determined(self._prepare)
        unknowns, runs = model._unknowns(), problem.parts[1:]
        period = len(getattr(model, "terms", [None]))
        self._runs = [[r for r in runs[i::period] if r.argument == "process"] for i in unknowns]
        self._noise_is_free = free
        self._is_profiled = free and sum(map(len, self._runs)) == len(runs)
        self._floor = 0.0
        self.present = np.broadcast_to(problem.noisy.scale != 0, problem.parts[0].shape)
        self.trust(self.present)

    def _prepare(self) -> None:
        problem = self.problem
        problem.backend.reset()
        self._base = problem.backend.residual.copy()
        nowhere = np.zeros_like(problem.series.values, dtype=bool)
        self._unit_weights = uncertainty.gaussian_weights(problem, 0 * self._base, nowhere)
        self._unit_weights[problem.equalities] = 1.0
        self._weights = self._unit_weights.copy()
        self.residual = np.empty_like(self._base)
        uncertainty.factored(problem, self._weights)

    def trust(self, trusted: Mask) -> None:
        """Use only these readings; the mask has the shape of v."""
        self.trusted = trusted & self.present
        # A trace of weight keeps the start determined, however few readings are left.
        base = self.problem.parts[0].view(self._base)
        self._row_weights = np.where(self.trusted, 1.0, 1e-12 / (1.0 + base**2))
        system = self.problem.system
        exact = self.problem.equalities
        self._count = np.count_nonzero(self.trusted)
        self._freedom = max(
            self._count + exact.stop - exact.start - system.diffuse * len(system.S0), 1
        )

    def limit_noise(self, floor: float) -> None:
        """Keep the factor on the noise at or above `floor`."""
        self._floor = floor

    def ranges(self) -> Array:
        """Return each coordinate's limits: from too stiff to see to as good as interpolating."""
        limits = [self._range(runs) for runs in self._runs]
        if self._noise_is_free and not self._is_profiled:
            limits.append((max(np.log(self._floor), -9.0), 12.0))
        return np.array(limits).reshape(-1, 2)

    def _range(self, runs: list) -> tuple[float, float]:  # type: ignore[type-arg]
        problem = self.problem
        weights = np.full_like(self._base, 1e150)
        weights[: problem.equalities.stop] = 0.0
        for run in runs:
            run.view(weights)[:] = run.view(self._unit_weights)
        riccati = uncertainty.factored(problem, weights)
        variance = riccati.variance(riccati.chain.C) * riccati.chain.scale**2
        reached = variance[: len(self.present)].max(axis=0)
        reached = reached[np.isfinite(reached) & (reached > 1e-100)]
        if not reached.size:
            return 0.0, 0.0
        first, total = np.log(reached[0]), np.log(min(reached.sum(), 1e40 * reached[0]))
        return float(-0.5 * total), float(-0.5 * first + 5.0)

    def deviance(self, point: Array) -> float:
        """Fit at a point, and return -2 log of the likelihood of the trusted readings."""
        problem, weights, backend = self.problem, self._weights, self.problem.backend
        log_scales = 0.0
        for runs, value in zip(self._runs, point, strict=False):
            for run in runs:
                np.multiply(run.view(self._unit_weights), np.exp(-2 * value), out=run.view(weights))
                log_scales += value * run.shape[0] * run.shape[1]
        log_noise = point[-1] if len(point) > len(self._runs) else 0.0
        np.multiply(self._row_weights, np.exp(-2 * log_noise), out=problem.parts[0].view(weights))
        gradient = weights * self._base
        backend.factor(LocalModel(weights, gradient))
        backend.solve(gradient)
        residual = np.add(self._base, backend.step, out=self.residual)
        misfit = float(np.einsum("i,i,i->", weights, residual, residual))
        deviance = backend.riccati.log_determinant() + 2 * (log_scales + log_noise * self._count)
        self._variance = max(misfit / self._freedom, self._floor**2) if self._is_profiled else 1.0
        self.noise_factor = float(np.sqrt(self._variance) * np.exp(log_noise))
        deviance += self._freedom * np.log(self._variance) + misfit / self._variance
        return float(deviance) if np.isfinite(deviance) else np.inf

    def scales(self, point: Array) -> Array:
        """Return the model's unknown scales at the point last fitted."""
        return np.asarray(np.exp(point[: len(self._runs)]) * np.sqrt(self._variance))

    def studentized(self) -> Array:
        """Return the last fit's v, each over its deviation when that reading is left out."""
        riccati, rows = self.problem.backend.riccati, self.problem.parts[0]
        chain, count = riccati.chain, rows.shape[0]
        spread = riccati.variance(chain.C)[:count] * chain.scale[:count] ** 2
        spread *= self._variance / self.noise_factor**2
        variance = np.where(self.trusted, np.maximum(1.0 - spread, 1e-12), 1.0 + spread)
        return np.asarray(rows.view(self.residual) / (self.noise_factor * np.sqrt(variance)))
