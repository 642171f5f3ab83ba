"""An estimate's posterior: a Gaussian, times other factors, within walls."""

import math
from dataclasses import replace

import numpy as np

from plq.arrays import Array, Indices
from plq.errors import InputError
from plq.gaussian.curvature import EXACT, quadratic_hessian
from plq.gaussian.simulation import SimulationSmoother, Tie
from plq.observations.families import POISSON
from plq.penalties import Interval, decompose
from plq.penalties.atoms import components_of
from plq.penalties.evaluation import subgradient
from plq.results.draws.factors import Counts, Curved, Kink, Mixture, Penalised, Student
from plq.smoothing.estimate import Estimate
from plq.smoothing.parts import Part
from plq.smoothing.reweighting import heavy_parts


class Target:
    """A point is a change from the estimate, laid out as the simulation smoother's are.

    Attributes
    ----------
    walls : slice
        The residuals that must not be positive.
    wall_values : ndarray
        Their values at the estimate.
    """

    def __init__(self, estimate: Estimate) -> None:
        if not estimate.model.is_linear:
            raise InputError(
                "sample needs a linear model: a nonlinear one's posterior may have modes that no "
                "draw would reach; interval() gives the band of its linearisation"
            )
        self.estimate, self._problem = estimate, replace(estimate, solved=None).problem()
        problem = self._problem
        self.residuals = len(estimate.residual)
        self.size = self.residuals + problem.backend.x.size
        self._weights, self._gradient, self._stiffness = np.zeros((3, self.residuals))
        self._ties: list[Tie] = []
        self.mixtures: list[Mixture] = []
        self.curved: list[Curved] = []
        heavy = heavy_parts(problem.parts, estimate.settings)
        for part in (part for part in problem.parts if all(part.shape)):
            where = part.start + np.arange(math.prod(part.shape)).reshape(part.shape)
            if part in heavy:
                self.mixtures.append(Student(heavy[part], where, estimate.residual[where]))
            elif part.argument == "measurement" and estimate.settings.family == POISSON:
                self.curved.append(self._counts(where))
            else:
                self._add_penalty(part, where)
        self._stiffness[problem.equalities] = EXACT
        self.walls = slice(problem.equalities.stop, problem.row_count * problem.length)
        self.wall_values = np.empty(0)
        if problem.row_count > problem.first_limit:
            self._add_limits()

    @property
    def is_gaussian(self) -> bool:
        return not (self.mixtures or self.curved or self.wall_values.size)

    def _add_penalty(self, part: Part, where: Indices) -> None:
        _check_density(part)
        if part.penalty.dimension == 1:  # elementwise, so one long run serves
            where = where.reshape(1, -1)
        residuals = self.estimate.residual[where]
        for atom in decompose(part.penalty, len(where)):
            read = components_of([atom])
            if (hessian := quadratic_hessian(atom)) is not None:
                self._gradient[where] += subgradient([atom], residuals.T).T
                if isinstance(atom, Interval) or len(hessian) == 1:
                    self._weights[where[read]] += hessian
                else:
                    runs = (slice(where[i, 0], where[i, -1] + 1) for i in atom.components)
                    self._ties.append(Tie(tuple(runs), hessian))
            elif isinstance(atom, Interval) and not atom.M:
                self.mixtures.append(Kink(atom, where[read], residuals[read]))
            else:
                self.curved.append(Penalised(atom, where[read], residuals[read]))

    def _counts(self, where: Indices) -> Counts:
        estimate, counts = self.estimate, self.estimate.job.used.values
        assert estimate.settings.sigma is not None
        if not np.nansum(counts, axis=0).all():
            raise InputError(
                f"sample needs a count above 0, but {estimate.series.label} has none, so nothing "
                "says how low its rate may be"
            )
        arrays = counts, estimate.expected, estimate.settings.sigma, self._problem.noisy.scale.T
        present = ~np.isnan(counts)
        rows = (np.broadcast_to(array, counts.shape)[present][None] for array in arrays)
        return Counts(where.T[present][None], *rows)

    def _add_limits(self) -> None:
        """Find the limits' rows afresh, since the solver had them in units of its own."""
        problem, estimate, backend = self._problem, self.estimate, self._problem.backend
        if not estimate.outcome.converged:
            raise InputError(
                "sample needs a fit that meets its bounds and constraints, but this one has not "
                f"converged ({estimate.outcome.status}); raise max_iter"
            )
        gaussian = problem.unit_gaussian()
        if problem.first_inequality > problem.first_limit:
            rows = backend.riccati.split(self._stiffness).rows
            variances = gaussian.residual_variance(problem.first_inequality)
            for row in range(problem.first_limit, problem.first_inequality):
                rows[row] /= variances[row].max() or 1.0
        size = estimate.states.shape[1]
        backend.residual[:], backend.x[:] = estimate.residual, 0.0
        backend.x[:, :size] = estimate.states - problem.state_origin()
        if problem.free is not None:
            _, inputs, start = backend.riccati.split(backend.residual)
            extra = problem.free.shape[2]
            backend.x[:, size : size + extra] = np.hstack([start[-extra:], inputs[-extra:]]).T
        backend.restore()
        self.wall_values = np.minimum(backend.residual[self.walls], 0.0)

    def gaussian(self, point: Array, rng: np.random.Generator) -> SimulationSmoother:
        """Draw the mixtures' variances at a point. Return the Gaussian, valid until the next."""
        weights, gradient = self._weights.copy(), self._gradient.copy()
        for mixture in self.mixtures:
            drawn, pull = mixture.draw(point[mixture.where], rng)
            weights[mixture.where] += drawn
            gradient[mixture.where] += pull
        for factor in self.curved:
            weights[factor.where] += factor.weights
            gradient[factor.where] += factor.gradient
        backend = self._problem.backend
        return SimulationSmoother(backend, weights, gradient, self._stiffness, self._ties)

    def excess(self, point: Array) -> float:
        """Return by how much the objective exceeds the Gaussian's, up to a constant."""
        return sum(float(factor.excess(point[factor.where]).sum()) for factor in self.curved)

    def excess_gradient(self, point: Array) -> Array:
        gradient = np.zeros(self.residuals)
        for factor in self.curved:
            gradient[factor.where] += factor.excess_slopes(point[factor.where])
        return gradient

    def estimate_at(self, point: Array) -> Estimate:
        """Return the estimate with the states and the pattern of a point."""
        estimate, system = self.estimate, self.estimate.system
        size = estimate.states.shape[1]
        moves = point[self.residuals :].reshape(self._problem.backend.x.shape)[:, :size]
        if system.coefficients is not None:
            change = point[self.residuals - len(system.coefficients) : self.residuals]
            system = replace(system, coefficients=system.coefficients + change)
        return replace(estimate, states=estimate.states + moves, system=system)


def _check_density(part: Part) -> None:
    size = part.shape[0] if part.penalty.dimension != 1 else 1
    if not part.penalty.is_finite():
        raise InputError(
            f"sample needs finite penalties, but {part.argument} is {part.penalty!r}, which is "
            "infinite in places; state such limits as bounds or constraints"
        )
    if not part.penalty.is_coercive(size):
        raise InputError(
            f"sample needs penalties that rise in every direction, but {part.argument} is "
            f"{part.penalty!r}, which has no density"
        )
