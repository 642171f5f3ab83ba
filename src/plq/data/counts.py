"""The law of counts: Poisson's, or the negative binomial with so many times its deviation."""

import numpy as np

from plq.arrays import Array

#: Below this variance over Poisson's, the negative binomial's formulas lose their digits.
_AS_POISSON = 1.001
#: Where nothing is ever counted the log rate has no least value, so it stops at this.
LEAST_LOG_RATE = -25.0
#: With a wider deviation the moments come from a far tail, and the law that matches them is all 0.
_VAGUEST_LOG_RATE = 1.5


def are_counts(values: Array) -> bool:
    """Say whether readings are whole numbers from zero up that a float still tells apart."""
    return bool(
        values.min() >= 0 and values.max() < 2**53 and np.array_equal(values, values.round())
    )


def are_amounts(values: Array) -> bool:
    """Say whether readings are mostly zero, and otherwise come and go, as rain does.

    They then vary by over half of their total. Solar power, or a machine that is switched on for a
    while, has far less of that.
    """
    if not values.size or values.min() < 0 or not 0 < np.count_nonzero(values) < len(values) / 2:
        return False
    return bool(np.abs(np.diff(values)).sum() > values.sum() / 2)


def rough_log_rate(counts: Array) -> Array:
    """Return a start for Newton's method, between each count and the mean of its column."""
    mean = np.nansum(counts, axis=0) / np.maximum(np.count_nonzero(~np.isnan(counts), axis=0), 1)
    return np.log(np.where(np.isnan(counts), mean, counts) + np.clip(mean, 1e-3, 0.5))


def working_values(counts: Array, log_rate: Array) -> Array:
    """Return the readings whose squares, weighed by the rate, match the likelihood near a rate."""
    return np.asarray(log_rate + counts * np.exp(-log_rate) - 1)


def poisson_deviances(counts: Array, rate: Array) -> Array:
    """Return -2 log of each count's probability over that at its own rate."""
    from scipy.special import kl_div

    return np.asarray(2 * np.maximum(kl_div(counts, rate), 0.0))


def count_scores(counts: Array, rate: Array, sigma: Array | float) -> Array:
    """Return how far each count is from its rate, in deviations of a Gaussian with like tails."""
    return np.asarray(np.sign(counts - rate) * np.sqrt(poisson_deviances(counts, rate)) / sigma)


def count_band(log_rate: Array, variance: Array, sigma: Array, level: float) -> list[Array]:
    """Return the quantiles of a negative binomial with a new count's mean and variance."""
    from scipy.stats import nbinom

    variance = np.minimum(variance, _VAGUEST_LOG_RATE**2)
    mean = np.exp(log_rate + variance / 2)
    excess = np.maximum(np.median(sigma, axis=0) ** 2 - 1 + mean * np.expm1(variance), 1e-6)
    return [nbinom.ppf((1 + side * level) / 2, mean / excess, 1 / (1 + excess)) for side in (-1, 1)]


def count_costs(counts: Array, rate: Array, sigma: float) -> Array:
    """Return -2 log of each count's probability."""
    from scipy.special import gammaln, xlogy

    if (spread := sigma**2) < _AS_POISSON:
        return np.asarray(2 * (rate - xlogy(counts, rate) + gammaln(counts + 1)))
    size = rate / (spread - 1)
    ways = gammaln(counts + size) - gammaln(size) - gammaln(counts + 1)
    return np.asarray(-2 * (ways - size * np.log(spread) + counts * np.log1p(-1 / spread)))
