"""Error against a known truth, relative to a Huber smoother that was tuned knowing it."""

from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.stats import gmean

import plq
from benchmarks.accuracy import peers
from benchmarks.problems import SIGMA, mixture_noise
from benchmarks.report import print_header, print_row

SHAPES = {
    "exp sin": lambda t: np.exp(np.sin(8 * t)),
    "two tones": lambda t: np.sin(2 * np.pi * t) + 0.6 * np.sin(18 * np.pi * t),
    "chirp": lambda t: 1.5 * np.sin(30 * t**2),
    "peaks": lambda t: 3 * np.exp(-(((t - 0.3) / 0.03) ** 2)) + 2 / (1 + ((t - 0.7) / 0.08) ** 2),
    "logistic": lambda t: 3 / (1 + np.exp(-25 * (t - 0.45))),
    "decay": lambda t: 4 * np.exp(-3 * t) + t,
}


def gaussian(truth, rng):
    return truth + SIGMA * rng.standard_normal(len(truth))


def mixture(truth, rng):
    return truth + mixture_noise(len(truth), rng)


def one_sided(truth, rng):
    """One reading in ten is too high, by 4 to 20 deviations."""
    spikes = (rng.random(len(truth)) < 0.1) * rng.uniform(4, 20, len(truth))
    return gaussian(truth, rng) + SIGMA * spikes


def bursts(truth, rng):
    """Runs of 3 to 10 readings share an offset of 6 to 20 deviations; about 6% of all."""
    offsets = np.zeros(len(truth))
    for start in rng.integers(len(truth), size=len(truth) // 100):
        offsets[start : start + rng.integers(3, 11)] = rng.choice([-1, 1]) * rng.uniform(6, 20)
    return gaussian(truth, rng) + SIGMA * offsets


def cauchy(truth, rng):
    return truth + SIGMA * rng.standard_cauchy(len(truth))


def student(truth, rng):
    return truth + SIGMA * rng.standard_t(3, len(truth))


def quantised(truth, rng):
    """Whole numbers, so that most neighbours are equal. The whole error has deviation SIGMA."""
    return np.round(truth + np.sqrt(SIGMA**2 - 1 / 12) * rng.standard_normal(len(truth)))


NOISES = {
    "Gaussian": gaussian,
    "mixture": mixture,
    "one-sided": one_sided,
    "bursts": bursts,
    "Cauchy": cauchy,
    "Student 3": student,
    "quantised": quantised,
}


def draw(shape, noise, seed, size=2000):
    """The truth and the readings of one case."""
    truth = SHAPES[shape](np.arange(1, size + 1) / size)
    rng = np.random.default_rng([seed, list(SHAPES).index(shape), list(NOISES).index(noise)])
    return truth, NOISES[noise](truth, rng)


def rms(signal, truth):
    return float(np.sqrt(np.mean((signal - truth) ** 2)))


def oracle_error(y, truth):
    """The least error of the order 2 Huber smoother at the true SIGMA, over all intensities."""

    def error(exponent):
        model = plq.Trend(2, intensity=10.0**exponent)
        return rms(plq.smooth(y, model, sigma=SIGMA, measurement="huber").signal, truth)

    exponents = np.arange(-13.0, 0.1, 0.5)
    errors = [error(exponent) for exponent in exponents]
    best = exponents[np.argmin(errors)]
    refined = minimize_scalar(error, bounds=(best - 0.5, best + 0.5), options={"xatol": 0.01})
    return min(refined.fun, *errors)


# Each gives its candidate signals, and is credited with the best.
METHODS = {
    "plq": lambda y: [plq.smooth(y).signal],
    "Hampel + whittaker-eilers": lambda y: peers.whittaker(peers.hampel(y)),
    "statsmodels": lambda y: [peers.maximum_likelihood(y)],
}


def error_ratios(methods, seeds, size):
    """An array with the axes shape, noise, seed and method."""
    ratios = []
    for shape, noise, seed in product(SHAPES, NOISES, range(seeds)):
        truth, y = draw(shape, noise, seed, size)
        errors = [min(rms(signal, truth) for signal in METHODS[name](y)) for name in methods]
        ratios.append(np.array(errors) / oracle_error(y, truth))
    return np.reshape(ratios, (len(SHAPES), len(NOISES), seeds, len(methods)))


def report(seeds, with_peers, size=2000):
    methods = list(METHODS) if with_peers else ["plq"]
    ratios = error_ratios(methods, seeds, size)
    title = f"RMS error of plq over the oracle's, N = {size:,}, geometric mean of {seeds} draws"
    print_header(title, ["shape", *NOISES, "all"])
    for shape, block in [*zip(SHAPES, ratios[..., 0], strict=True), ("all", ratios[..., 0])]:
        by_noise = [gmean(block[..., j, :], axis=None) for j in range(len(NOISES))]
        print_row([shape, *(f"{ratio:.2f}" for ratio in [*by_noise, gmean(by_noise)])])
    print_header("RMS error over the oracle's", ["method", "geometric mean", "worst draw", "where"])
    for name, own in zip(methods, np.moveaxis(ratios, -1, 0), strict=True):
        i, j, seed = np.unravel_index(own.argmax(), own.shape)
        where = f"{list(SHAPES)[i]}, {list(NOISES)[j]}, seed {seed}"
        print_row([name, f"{gmean(own, axis=None):.3f}", f"{own.max():.2f}", where])
