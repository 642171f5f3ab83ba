"""The Gaussian law that a quadratic penalty stands for. Any other counts as `l2`."""

import numpy as np

from plq.arrays import Array
from plq.errors import InputError
from plq.gaussian.curvature import is_quadratic, quadratic_hessian
from plq.models.covariance import lower_factor
from plq.models.noise import Noise
from plq.penalties import Interval, Penalty, StudentT, decompose
from plq.penalties.evaluation import subgradient


def law_of(penalty: Penalty | StudentT | None, size: int) -> tuple[Array, Array]:
    """Return the precision and the mean of a quadratic penalty, and standard ones for any other."""
    if not (isinstance(penalty, Penalty) and is_quadratic(penalty, size)):
        return np.eye(size), np.zeros(size)
    precision, atoms = np.zeros((size, size)), decompose(penalty, size)
    for atom in atoms:
        read = [atom.component] if isinstance(atom, Interval) else atom.components
        hessian = quadratic_hessian(atom)
        precision[np.ix_(read, read)] += 0.0 if hessian is None else hessian
    if np.linalg.matrix_rank(precision) < size:
        raise InputError(f"a likelihood needs penalties with a density, but {penalty!r} has none")
    return precision, -np.linalg.solve(precision, subgradient(atoms, np.zeros((1, size)))[0])


def standard_noise(
    noise: Noise, penalty: Penalty | StudentT | None, channels: int
) -> tuple[Noise, Array]:
    """Return the noise that does under l2 what this one does under a penalty, and its mean."""
    size = channels if noise.factor is None else noise.factor.shape[2]
    precision, mean = law_of(penalty, size)
    if noise.factor is None and np.array_equal(precision, np.eye(size)) and not mean.any():
        return noise, np.zeros(channels)
    if (T := noise.factor if noise.cov is None else lower_factor(noise.cov)) is None:
        T = noise.deviations()[:, :, None] * np.eye(channels)
    return Noise(cov=T @ np.linalg.inv(precision) @ T.transpose(0, 2, 1)), T @ mean
