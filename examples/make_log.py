"""Write the walk-through's log.csv and decisions.csv in the current folder."""

from pathlib import Path

import numpy as np
import pandas as pd

FILE = Path("log.csv")
DAYS, DAILY = 12, 48  # a reading each half hour
DECISIONS = """\
column,start,end,action,amount,note
Temperature,2024-05-02 15:00,2024-05-02 15:00,keep,,a squall
Temperature,2024-05-08 00:00,2024-05-11 09:00,drift,-1.5,recalibrated
"""


def simulate(seed=0):
    """The true temperature at a weather station, and what its logger wrote."""
    rng, days = np.random.default_rng(seed), np.arange(DAYS * DAILY) / DAILY
    times = pd.date_range("2024-05-01", periods=len(days), freq="30min", name="Time")
    truth = pd.Series(19 + 4 * np.sin(2 * np.pi * (days - 0.35)) + 1.5 * np.sin(days / 2), times)
    truth["2024-05-02 15:00"] -= 5
    y = truth + 0.4 * rng.standard_normal(len(days))
    drifting = y["2024-05-08 00:00":"2024-05-11 09:00"].index
    y[drifting] += np.linspace(0, 1.5, len(drifting))
    y += (rng.random(len(days)) < 0.02) * rng.uniform(4, 9, len(days))
    y.iloc[130:154] = y.iloc[130]
    y.iloc[[3, 420, 421]] = -9999
    return truth, y.drop(times[270:320]).rename("Temperature")


def main():
    _, y = simulate()
    table = y.to_csv(sep=";", decimal=",", float_format="%.2f", date_format="%Y-%m-%d %H:%M")
    FILE.write_text("Weather station 7\n" + table, encoding="utf-8", newline="")
    Path("decisions.csv").write_text(DECISIONS, encoding="utf-8", newline="")
    print(f"Wrote {FILE} and decisions.csv")


if __name__ == "__main__":
    main()
