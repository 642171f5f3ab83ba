"""Covariates and holidays on a simulated shop: the forecast's error and the fit's time.

A second table has what useless covariates cost, and how often a coefficient's interval is right.

Run with ``OMP_NUM_THREADS=1 python -m benchmarks.covariates``. Prophet joins in if the extra
``plq[prophet]`` is installed.
"""

import argparse
import logging
import time
from importlib.metadata import version
from importlib.util import find_spec

import holidays
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import plq
from benchmarks.report import print_header, print_row, processor

DAYS, AHEAD = 1461, 90


def shop(seed):
    """Return the truth, the sales and five covariates: one bends, and one has no effect."""
    rng, days = np.random.default_rng(seed), pd.date_range("2020-01-01", periods=DAYS + AHEAD)
    k, year = np.arange(len(days)), 2 * np.pi * np.arange(len(days)) / 365.25
    weather = np.convolve(rng.normal(0, 2, len(k)), 0.7 ** np.arange(20))[: len(k)]
    X = pd.DataFrame(index=days).assign(
        offer=1.0 * (rng.random(len(k)) < 0.2)[k // 5],
        price=rng.normal(10, 1, len(k))[k // 14],
        temp=12 - 9 * np.cos(year) + weather,
        rain=rng.exponential(4, len(k)) * (rng.random(len(k)) < 0.3),
        useless=rng.normal(size=len(k)),
    )
    calendar = holidays.country_holidays("US", years=set(days.year))
    sizes = {name: rng.normal(-50, 15) for name in sorted(set(calendar.values()))}
    truth = 300 + 0.03 * k + np.cumsum(rng.normal(0, 0.2, len(k))) + 20 * np.sin(year)
    truth += np.array([0, 2, 3, 5, 15, 30, -25])[days.day_of_week]
    truth += [sizes.get(calendar.get(day), 0.0) for day in days]
    truth += 40 * X.offer - 8 * X.price - X.rain + 2 * np.maximum(X.temp - 15, 0)
    return truth, truth + rng.normal(0, 5, len(k)), X


def fit_plq(y, X, country):
    """Fit, and return the function that forecasts."""
    has_any = not X.columns.empty
    fit = plq.smooth(y, regressors=X if has_any else None, holidays=country)
    return lambda later: fit.at(later.index, regressors=later if has_any else None)


def fit_prophet(y, X, country):
    from prophet import Prophet

    logging.getLogger("cmdstanpy").disabled = True
    model = Prophet(uncertainty_samples=0)
    for name in X:
        model.add_regressor(name)
    if country:
        model.add_country_holidays(country)
    model.fit(X.assign(y=y).reset_index(names="ds"))
    return lambda later: model.predict(later.reset_index(names="ds"))["yhat"]


def measure(method, seed, count, country):
    """Return the forecast's RMS error and the fit's seconds, by the clock: Stan is a process."""
    truth, y, X = shop(seed)
    X, start = X.iloc[:, :count], time.perf_counter()
    forecast = method(y[:DAYS], X[:DAYS], country)
    seconds = time.perf_counter() - start
    return np.sqrt(np.mean((np.asarray(forecast(X[DAYS:])) - truth[DAYS:]) ** 2)), seconds


def autoregression(rng, likeness, length):
    noise = rng.normal(0, np.sqrt(1 - likeness**2), length + 200)
    return lfilter([1], [1, -likeness], noise)[200:]


def cost_of_useless(seeds, likeness):
    """Return the error in gaps with ten covariates of noise, over that without them."""
    k, errors = np.arange(730), np.zeros(2)
    hidden, days = (k % 60 >= 50) & (k < 720), pd.date_range("2022-01-01", periods=730)
    for seed in seeds:
        rng = np.random.default_rng(seed)
        y = pd.Series(50 + np.cumsum(rng.normal(0, 0.3, 730)) + 3 * np.sin(2 * np.pi * k / 7), days)
        y += 2 * autoregression(rng, (0, 0.6, 0.9)[seed % 3], 730)
        X = np.column_stack([autoregression(rng, likeness, 730) for _ in range(10)])
        fills = (plq.smooth(y.mask(hidden), regressors=each).cleaned for each in (X, None))
        errors += [np.abs(fill - y)[hidden].mean() for fill in fills]
    return errors[0] / errors[1]


def coverage(seeds, likeness):
    """Return how often 95% intervals hold a large, a small and a zero coefficient."""
    truth, hits = np.array([2, 0.3, 0]), []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        X = np.column_stack([autoregression(rng, likeness, 400) for _ in truth])
        noise = autoregression(rng, (0.5, 0.8, 0.95)[seed % 3], 400) + rng.normal(0, 0.3, 400)
        table = plq.smooth(10 + X @ truth + noise, regressors=X).coefficients
        hits.append(np.abs(table.estimate - truth) < 1.96 * table.standard_error)
    return np.mean(hits, axis=0)


def report_errors(count):
    columns = ["covariates' correlation", "gaps, with ten useless", "large", "small", "zero"]
    print_header("The cost of useless covariates, and the cover of 95% intervals", columns)
    for likeness in 0.0, 0.9:
        cost = cost_of_useless(range(1000, 1000 + 3 * count), likeness)
        shares = coverage(range(1000, 1000 + 15 * count), likeness)
        print_row([likeness, f"{cost:.3f}", *(f"{share:.0%}" for share in shares)])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, methods = parser.parse_args().seeds, {"plq": fit_plq}
    if find_spec("prophet"):
        methods[f"Prophet {version('prophet')}"] = fit_prophet
    print(processor())
    columns = ["method", "covariates", "holidays", "RMS error", "seconds"]
    print_header(f"Forecasts of {AHEAD} days from {DAYS:,}: medians of {seeds} shops", columns)
    for name, method in methods.items():
        for count, country in (0, None), (5, None), (5, "US"):
            measure(method, 0, count, country)  # loads the compiled code
            results = [measure(method, seed, count, country) for seed in range(seeds)]
            error, seconds = np.median(results, axis=0)
            print_row([name, count, country or "none", f"{error:.1f}", f"{seconds:.2f}"])
    report_errors(seeds)


if __name__ == "__main__":
    main()
