"""Series with faults, series that only look so, and noise that is not white and of one size."""

import numpy as np

N = 900
K = np.arange(N)
TRUTH = 20 + 3 * np.sin(K / 60)
#: A twentyfold change of scale, and back.
SCALE = np.where((K >= 300) & (K < 600), 1.0, 0.05)
RATE = 3 * np.exp(np.sin(K / 60))


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal(N)


def counts(rate=RATE):
    return np.random.default_rng(0).poisson(rate, N).astype(float)


def broken(kind, start=300, stop=420):
    """Return readings with one fault, and its mask."""
    y, is_bad = TRUTH + 0.2 * noise(), (start <= K) & (stop > K)
    y[is_bad] = {"error code": -999.0, "dropout": 0.0, "stuck": y[start - 1]}[kind]
    return y, is_bad


#: Never negative, though its noise alone would make it so.
FLOW = np.maximum(1 + np.sin(K / 40) + 0.3 * noise(), 0)
KINDS = ["error code", "dropout", "stuck"]
SOUND = {
    "off half the time": np.where(K // 45 % 2, 0.0, 50 + noise()),
    "solar nights": np.maximum(np.sin(K * 2 * np.pi / 96), 0) * (500 + 20 * noise()),
    "slow and rounded": np.round(TRUTH + 0.02 * noise()),
    "finely rounded": np.round(TRUTH + 0.02 * noise(), 1),
    "clipped": np.minimum(95 + 8 * np.sin(K / 40) + noise(), 100),
    "rare counts": counts(0.2),
    "exact steps": np.repeat(np.random.default_rng(0).normal(size=30) ** 3, 30),
    "pressure": np.round(999 + 4 * np.sin(K / 50) + 0.5 * noise()),
}
