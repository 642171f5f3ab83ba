"""The log likelihood of a fit's readings, with its noises taken as Gaussian."""

import math
from dataclasses import replace

import numpy as np

from plq.arrays import Array, Mask
from plq.errors import InputError
from plq.gaussian.chain import GaussianChain
from plq.gaussian.curvature import EXACT, is_quadratic, quadratic_hessian
from plq.gaussian.simulation import Tie
from plq.models.covariance import lower_factor
from plq.models.noise import Noise
from plq.penalties import Interval, Penalty, StudentT, decompose, l2
from plq.penalties.evaluation import subgradient
from plq.results.columns import Columns
from plq.smoothing.estimate import Estimate
from plq.smoothing.problem import Problem
from plq.smoothing.restrictions import Restrictions
from plq.solver.interfaces import Group

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
#: The second removes what rounding left of the first, which an exact reading's weight magnifies.
_NEWTON_STEPS = 2


def loglikelihood(columns: Columns) -> float:
    """Return the sum over the independent parts, or NaN if one of them failed."""
    return math.nan if columns.errors else sum(map(_of_estimate, columns.solved))


def _of_estimate(estimate: Estimate) -> float:
    settings, used = estimate.settings, estimate.job.used
    settings.family.check_loglikelihood()
    present = ~np.isnan(used.values)
    readings = np.where(present, estimate.readings, np.nan)
    noise, bias = _standard_noise(estimate)
    plain = replace(settings, measurement=l2(), restrictions=Restrictions())
    problem = Problem(replace(used, values=readings - bias), plain, noise, estimate.system)
    # The density is that of y itself, so that fits on different scales compare.
    stretch = settings.mapping.derivative(lambda n: np.ones_like(readings) if n else readings, 1)
    units = np.log(stretch[present]).sum() + _log_deviations(noise, present)
    return float(_log_integral(problem) - units - present.sum() * _LOG_ROOT_TWO_PI)


def _law(penalty: Penalty | StudentT | None, size: int) -> tuple[Array, Array]:
    """Return the precision and the mean of a quadratic penalty, and standard ones for any other."""
    if not (isinstance(penalty, Penalty) and is_quadratic(penalty, size)):
        return np.eye(size), np.zeros(size)
    precision, atoms = np.zeros((size, size)), decompose(penalty, size)
    for atom in atoms:
        read = [atom.component] if isinstance(atom, Interval) else atom.components
        hessian = quadratic_hessian(atom)
        precision[np.ix_(read, read)] += 0.0 if hessian is None else hessian
    if np.linalg.matrix_rank(precision) < size:
        raise InputError(f"loglikelihood needs penalties with a density, but {penalty!r} has none")
    return precision, -np.linalg.solve(precision, subgradient(atoms, np.zeros((1, size)))[0])


def _standard_noise(estimate: Estimate) -> tuple[Noise, Array]:
    """Return the measurement noise that does under l2 what the fit's does, and its mean."""
    noise, channels = estimate.noise, estimate.series.values.shape[1]
    size = channels if noise.factor is None else noise.factor.shape[2]
    precision, mean = _law(estimate.settings.measurement, size)
    if noise.factor is None and np.array_equal(precision, np.eye(size)) and not mean.any():
        return noise, np.zeros(channels)
    if (T := noise.factor if noise.cov is None else lower_factor(noise.cov)) is None:
        T = noise.deviations()[:, :, None] * np.eye(channels)
    return Noise(cov=T @ np.linalg.inv(precision) @ T.transpose(0, 2, 1)), T @ mean


def _log_deviations(noise: Noise, present: Mask) -> float:
    """Add up the logarithms of what whitening divides the noisy readings by."""
    deviations = noise.deviations()
    if noise.cov is not None:
        lower = lower_factor(noise.cov * present[:, :, None] * present[:, None, :])
        deviations = np.diagonal(lower, axis1=1, axis2=2)
    deviations = np.broadcast_to(deviations, present.shape)
    return float(np.log(deviations[present & (deviations > 0)]).sum())


def _log_integral(problem: Problem) -> float:
    """Integrate exp(-misfit) over the inputs' laws, and over a diffuse start with density 1."""
    backend, system = problem.backend, problem.system
    weights, centre = np.zeros((2, backend.residual.size))
    weights[problem.equalities] = EXACT
    exact = np.abs(problem.chain.scale[len(problem.noisy.offset) :])
    exact = np.broadcast_to(exact, (len(exact), problem.length))
    total = np.log(exact[exact > 0] * EXACT**0.5).sum()
    total += (len(system.S0) - system.penalised) * _LOG_ROOT_TWO_PI
    ties = []
    for part in (part for part in problem.parts if all(part.shape)):
        size, count = part.shape
        precision, mean = _law(part.penalty, size)
        diagonal = np.diagonal(precision)
        part.view(weights)[:], part.view(centre)[:] = diagonal[:, None], mean[:, None]
        total += count * np.linalg.slogdet(precision)[1] / 2
        if (cross := precision - np.diag(diagonal)).any():
            ties.append(Tie(tuple(map(Group((), part.start, count).component, range(size))), cross))

    def gradient() -> Array:
        departure = backend.residual - centre
        pull = weights * departure
        for components, cross in ties:
            for where, row in zip(components, cross, strict=True):
                pull[where] += row @ [departure[each] for each in components]
        return np.asarray(pull)

    backend.start_is_checked = True  # by the fit
    backend.reset()
    chain = GaussianChain(backend, weights, None, [tie.coupling() for tie in ties])
    for _ in range(_NEWTON_STEPS):
        backend.solve(gradient())
        backend.advance(1.0)
    return float(total - (gradient() @ (backend.residual - centre) + chain.log_determinant()) / 2)
