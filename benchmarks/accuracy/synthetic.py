"""Error against a known truth, relative to a Huber smoother that was tuned knowing it."""

from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.stats import gmean

import plq
from benchmarks.accuracy import peers
from benchmarks.problems import SIGMA, mixture_noise
from benchmarks.report import print_header, print_row

DEVELOPMENT = {
    "exp sin": lambda t: np.exp(np.sin(8 * t)),
    "two tones": lambda t: np.sin(2 * np.pi * t) + 0.6 * np.sin(18 * np.pi * t),
    "chirp": lambda t: 1.5 * np.sin(30 * t**2),
    "peaks": lambda t: 3 * np.exp(-(((t - 0.3) / 0.03) ** 2)) + 2 / (1 + ((t - 0.7) / 0.08) ** 2),
    "logistic": lambda t: 3 / (1 + np.exp(-25 * (t - 0.45))),
    "decay": lambda t: 4 * np.exp(-3 * t) + t,
}
# For measuring alone: a shape that has guided an automatic choice belongs above.
HELD_OUT = {
    "ringing": lambda t: 3 * np.exp(-4 * t) * np.cos(14 * np.pi * t),
    "daylight": lambda t: 3 * np.maximum(np.sin(6 * np.pi * t - 1), 0),
    "ramps": lambda t: np.interp(t, [0, 0.15, 0.3, 0.55, 0.6, 0.8, 1], [0, 0, 3, 3, 1, 2, 0.5]),
    "charging": lambda t: 3 * (_charge(t - 0.2) - _charge(t - 0.65)),
    "wander": lambda t: sum(np.sin(5.3 * k * t + k**2) / k for k in range(1, 25)),
    "drift": lambda t: 2 * np.log1p(4 * t) - 1.5 * t**3,
}
SETS = {"development": DEVELOPMENT, "held-out": HELD_OUT}
SHAPES = DEVELOPMENT | HELD_OUT


def _charge(elapsed):
    return -np.expm1(-np.maximum(elapsed, 0) / 0.05)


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


def slope(shape, size=2000):
    """The derivative of the truth, per reading. At a corner it is the mean of the two sides."""
    rows, step = np.arange(1, size + 1), 1e-3
    return (SHAPES[shape]((rows + step) / size) - SHAPES[shape]((rows - step) / size)) / (2 * step)


def rms(signal, truth):
    return float(np.sqrt(np.mean((signal - truth) ** 2)))


def oracle_error(y, truth, of_derivative=False):
    """The least error of the order 2 Huber smoother at the true SIGMA, over all intensities."""

    def error(exponent):
        model = plq.Trend(2, intensity=10.0**exponent)
        fit = plq.smooth(y, model, sigma=SIGMA, measurement="huber")
        return rms(fit.derivative() if of_derivative else fit.signal, truth)

    exponents = np.arange(-13.0, 0.1, 0.5)
    errors = [error(exponent) for exponent in exponents]
    best = exponents[np.argmin(errors)]
    refined = minimize_scalar(error, bounds=(best - 0.5, best + 0.5), options={"xatol": 0.01})
    return min(refined.fun, *errors)


# Each gives its candidate signals, and is credited with the best.
PEERS = {
    "Hampel + whittaker-eilers": lambda y: peers.whittaker(peers.hampel(y)),
    "statsmodels": lambda y: [peers.maximum_likelihood(y)],
}


def error_ratios(shape, noise, seed, size, with_peers):
    """The errors in one case, each over that of the oracle which is tuned for the same quantity."""
    (truth, y), true_slope = draw(shape, noise, seed, size), slope(shape, size)
    fit, least = plq.smooth(y), oracle_error(y, truth)
    least_in_slope = oracle_error(y, true_slope, of_derivative=True)
    ratios = {
        "plq": rms(fit.signal, truth) / least,
        "plq's derivative": rms(fit.derivative(), true_slope) / least_in_slope,
    }
    for name, method in PEERS.items() if with_peers else ():
        ratios[name] = min(rms(signal, truth) for signal in method(y)) / least
    return ratios


def print_by_shape_and_noise(title, shapes, ratios):
    print_header(title, ["shape", *NOISES, "all"])
    for shape, block in [*zip(shapes, ratios, strict=True), ("all", ratios)]:
        by_noise = [gmean(block[..., j, :], axis=None) for j in range(len(NOISES))]
        print_row([shape, *(f"{ratio:.2f}" for ratio in [*by_noise, gmean(by_noise)])])


def report(shapes, seeds, with_peers, size=2000):
    """Print the tables for some names of shapes and a range of seeds."""
    cases = [error_ratios(*case, size, with_peers) for case in product(shapes, NOISES, seeds)]
    axes = len(shapes), len(NOISES), len(seeds)
    ratios = {name: np.reshape([case[name] for case in cases], axes) for name in cases[0]}
    draws = f"N = {size:,}, geometric mean of seeds {seeds[0]} to {seeds[-1]}"
    for name in ("plq", "plq's derivative"):
        title = f"RMS error of {name} over the oracle's, {draws}"
        print_by_shape_and_noise(title, shapes, ratios[name])
    print_header("RMS error over the oracle's", ["method", "geometric mean", "worst draw", "where"])
    for name, own in ratios.items():
        i, j, k = np.unravel_index(own.argmax(), axes)
        where = f"{shapes[i]}, {list(NOISES)[j]}, seed {seeds[k]}"
        print_row([name, f"{gmean(own, axis=None):.3f}", f"{own.max():.2f}", where])
