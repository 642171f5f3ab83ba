"""A simulated shop with an offer, a temperature whose effect bends, the weather and holidays."""

import numpy as np
import pandas as pd

#: Names that would mean something in a model's text, in JSON, in HTML or to Matplotlib.
SKY, STORM = "type", "storm, <b>$x$</b> (+1)"
HOLIDAYS = [f"2023-{month:02}-{month + 9}" for month in range(1, 13)]


def simulate(length=400, seed=0):
    """Return the truth, the sales and the covariates."""
    rng, k = np.random.default_rng(seed), np.arange(length)
    days = pd.date_range("2023-01-01", periods=length, name="date")
    X = pd.DataFrame(index=days).assign(
        offer=1.0 * (rng.random(length) < 0.2)[k // 3], temp=rng.normal(15, 6, length).round(1)
    )
    X[SKY] = rng.choice(["sun", "cloud", STORM], length, p=[0.6, 0.25, 0.15])
    truth = 200 + 0.05 * k + 15 * (days.day_of_week == 5) + 40 * X.offer
    truth += 2 * np.maximum(X.temp - 15, 0) - 20 * (X[SKY] == STORM)
    truth -= 50 * days.isin(pd.to_datetime(HOLIDAYS))
    return truth, (truth + rng.normal(0, 3, length)).rename("sales"), X
