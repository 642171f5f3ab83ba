"""More readings must not make the answer worse."""

import numpy as np
import pandas as pd
import pytest

import plq
from benchmarks.performance import growth
from plq.selection import automatic


def fitted(simulate, size, unit=1.0):
    truth, y = simulate(np.random.default_rng(1), np.arange(size))
    fit = plq.smooth(pd.Series(unit * y, pd.date_range("2024", periods=size, freq="min")))
    return fit, np.sqrt(np.mean((fit.signal / unit - truth) ** 2))


@pytest.mark.slow
def test_a_slow_term_stays_signal_however_often_it_returns():
    (_, short), (fit, long) = (fitted(growth.drifting, size) for size in (30_000, 600_000))
    assert long < 1.1 * short and not fit.jumps.size


@pytest.mark.parametrize("simulate", [growth.drifting, growth.stepping])
def test_a_search_from_a_part_does_as_well_as_one_from_scratch(simulate, monkeypatch):
    _, whole = fitted(simulate, 12_000)
    monkeypatch.setattr(automatic, "_LONG", 8000)
    monkeypatch.setattr(automatic, "_PART", 4000)
    (_, error), (_, in_other_units) = (fitted(simulate, 12_000, unit) for unit in (1.0, 1e3))
    assert error < 1.1 * whole and in_other_units == pytest.approx(error, rel=1e-3)


def test_readings_by_day_alone_show_no_false_yearly_season():
    rng, times = np.random.default_rng(0), pd.date_range("2020", periods=70_000, freq="15min")
    y = pd.Series(growth.lfilter([1], [1, -0.86], rng.normal(size=len(times))), times)
    assert "seasonal" not in plq.smooth(y[(times.hour >= 8) & (times.hour < 16)]).components


@pytest.mark.slow
def test_clouds_that_come_by_day_alone_make_no_weekly_season():
    fit, _ = fitted(growth.solar, 200_000)
    assert {getattr(term, "period", 86400) for term in fit.settings["model"].terms} == {86400}
