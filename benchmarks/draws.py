"""The approximate bands beside posterior draws, and the time that draws take.

Run `python -m benchmarks.draws`.
"""

import time

import numpy as np

import plq

SMOOTH = plq.Trend(2, 1e-5)


def cases(length, seed=0):
    """Yield a name, readings and settings."""
    rng, rows = np.random.default_rng(seed), np.arange(length)
    wave = np.sin(rows / 30)
    y = wave + 0.3 * rng.standard_normal(length)
    wild = y + 3.0 * rng.standard_normal(length) * (rng.random(length) < 0.1)
    season = plq.Seasonal(24, harmonics=6, amplitude=1.0)
    yield "Gaussian", y, {"measurement": "l2"}
    yield "Huber", wild, {}
    yield "Huber, fixed season", wild + np.sin(rows * np.pi / 12), {"model": SMOOTH + season}
    yield "l1", wild, {"measurement": "l1"}
    yield "Student's t", wild, {"measurement": plq.student_t(4)}
    yield "Huber process", wild, {"process": "huber"}
    steps = {"model": SMOOTH + plq.Steps(20.0), "measurement": "l2"}
    yield "`Steps`", y + 3.0 * (rows // 200 % 2), steps
    yield "counts", rng.poisson(np.exp(wave + 1)), {"measurement": "poisson", "sigma": 1.0}
    floor = y - wave + np.maximum(wave, 0.0)
    yield "a bound, met half the time", floor, {"measurement": "l2", "bounds": (0, None)}


def row(name, y, settings, size):
    """Compare the 95% band with the central 95% of the draws at each time."""
    fit = plq.smooth(y, **{"model": SMOOTH, "sigma": 0.3} | settings)
    fit.sample(1, 0)  # compiles
    start = time.process_time()
    draws = fit.sample(size, 0)
    seconds = time.process_time() - start
    (lower, upper), (low, high) = fit.interval(), np.quantile(draws, [0.025, 0.975], axis=0)
    inside = ((draws >= lower) & (draws <= upper)).mean(axis=0)
    return (
        f"| {name} | {np.median((upper - lower) / (high - low)):.2f} | {inside.mean():.1%} "
        f"| {inside.min():.0%} | {draws.effective_size:,.0f} | {seconds:.1f} |"
    )


def main(length=500, size=1000):
    print("| case | width | held | at worst | effective size | seconds |\n" + "|---" * 6 + "|")
    for case in cases(length):
        print(row(*case, size), flush=True)


if __name__ == "__main__":
    main()
