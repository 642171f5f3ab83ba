"""Shortcuts of the search, against the plain sums and medians for which they stand."""

import numpy as np
import pytest
from scipy.ndimage import median_filter
from scipy.special import logsumexp

from plq.data.pilot import high_medians
from plq.selection.seasons import shrinkage


@pytest.mark.parametrize("level", [-9.0, 0.0, 0.2, 9.0])
def test_high_medians_are_those_of_the_whole_filter(level):
    table = np.random.default_rng(1).standard_normal((2, 900))
    plain = median_filter(table, (1, 15), mode="mirror")
    places, medians = high_medians(table, 15, level)
    assert places.tolist() == np.flatnonzero(plain.min(axis=0) > level).tolist()
    assert np.array_equal(medians, plain[:, places])


@pytest.mark.parametrize("strength", [0.0, 20.0, 1e7])
def test_shrinkage_is_the_mean_over_the_priors(strength):
    rng, k = np.random.default_rng(2), np.arange(1, 31)
    power, noise = rng.exponential(1 + strength / k**2), rng.uniform(1, 2, 30)
    evidence, kept = [], []
    for shape in (k**-falling / noise for falling in (0.0, 1.0, 2.0, 4.0, 7.0)):
        for size in (np.maximum(power - 1, 1) / shape).max() * 0.3 ** np.arange(10):
            for chances in ([0.1, 0.85, 0.05], [0.75, 0.2, 0.05]):
                ratios = size * shape[:, None] * [0.3**3, 1, 0.3**-3]
                logs = power[:, None] * ratios / (1 + ratios) - np.log1p(ratios) + np.log(chances)
                each = logsumexp(logs, axis=1, keepdims=True)
                evidence.append(each.sum())
                kept.append((np.exp(logs - each) * ratios / (1 + ratios)).sum(axis=1))
    shares, total = shrinkage(power, noise, k)
    assert total == pytest.approx(logsumexp(evidence) - np.log(len(evidence)))
    assert shares == pytest.approx(np.exp(evidence - logsumexp(evidence)) @ kept)
