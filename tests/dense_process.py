"""Gaussian process regression by dense matrices, from the textbook covariances."""

import numpy as np


def matern(order, length, amplitude):
    def kernel(s, t):
        r = np.sqrt(2 * order - 1) * np.abs(s[:, None] - t) / length
        return amplitude**2 * {1: 1, 2: 1 + r}[order] * np.exp(-r)

    return kernel


def season(period, amplitudes):
    def kernel(s, t):
        angle = 2 * np.pi * (s[:, None] - t) / period
        return sum(a**2 * np.cos(k * angle) for k, a in enumerate(amplitudes, 1))

    return kernel


def walk(intensity):
    """Where it starts does not matter beside a free level."""
    return lambda s, t: intensity * (np.minimum(s[:, None], t) + 100.0)


def total(kernels, s, t):
    return sum(kernel(s, t) for kernel in kernels)


def posterior(y, t, sigma, kernels, wanted, times):
    """Return the mean and variance of a free level plus the `wanted` among the kernels."""
    t, y = t[~np.isnan(y)], y[~np.isnan(y)]
    precision = np.linalg.inv(total(kernels, t, t) + sigma**2 * np.eye(len(t)))
    cross = total(wanted, times, t)
    gain, information = cross @ precision, precision.sum()
    level = (precision @ y).sum() / information
    variance = np.diag(total(wanted, times, times)) - (gain * cross).sum(axis=1)
    return level + gain @ (y - level), variance + (1 - gain.sum(axis=1)) ** 2 / information
