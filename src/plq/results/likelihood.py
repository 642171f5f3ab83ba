"""The log likelihood of a fit's readings, with its noises taken as Gaussian."""

import math
from dataclasses import replace

import numpy as np

from plq.arrays import Array, Mask
from plq.gaussian.chain import GaussianChain
from plq.gaussian.curvature import EXACT
from plq.gaussian.simulation import Tie
from plq.gaussian.stand_in import law_of, standard_noise
from plq.models.covariance import lower_factor
from plq.models.noise import Noise
from plq.penalties import l2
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
    noise, bias = standard_noise(estimate.noise, settings.measurement, present.shape[1])
    plain = replace(settings, measurement=l2(), restrictions=Restrictions())
    problem = Problem(replace(used, values=readings - bias), plain, noise, estimate.system)
    # The density is that of y itself, so that fits on different scales compare.
    stretch = settings.mapping.derivative(lambda n: np.ones_like(readings) if n else readings, 1)
    units = np.log(stretch[present]).sum() + _log_deviations(noise, present)
    return float(_log_integral(problem) - units - present.sum() * _LOG_ROOT_TWO_PI)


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
        precision, mean = law_of(part.penalty, size)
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
