from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import plq
from benchmarks.accuracy.synthetic import rms
from benchmarks.forecasting import errors, peers
from benchmarks.forecasting.__main__ import main
from benchmarks.forecasting.series import KINDS, draw

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_fixes_the_draw(kind):
    assert_array_equal(draw(kind, 3).y, draw(kind, 3).y)
    assert (draw(kind, 3).truth != draw(kind, 4).truth).all()


@pytest.mark.parametrize(("task", "hidden"), [("gaps", 36), ("ahead", 18)])
def test_the_hidden_readings_are_scored_and_seen_by_nobody(task, hidden, monkeypatch):
    case, measure = draw("monthly-additive", 0), errors.TASKS[task][0]
    rows, given = errors.gap_rows(case) if task == "gaps" else np.arange(126, 144), []

    def off_by_two(y):
        given.append(y)
        signal = 0 * case.y + case.truth + 2 * np.isin(np.arange(144), rows)
        return SimpleNamespace(signal=signal, at=lambda times: signal[times])

    monkeypatch.setattr(plq, "smooth", off_by_two)
    ours, theirs = measure(case)
    assert ours == pytest.approx(2) and given[0].count() == 144 - hidden
    case.y.iloc[rows] += 1000
    assert measure(case)[1] == theirs


def test_the_peers_make_use_of_the_periods():
    case = draw("hourly", 0)
    y, rows = case.y.to_numpy(), errors.gap_rows(case)
    fills = peers.fills(np.where(np.isin(np.arange(len(y)), rows), np.nan, y), case.periods)
    in_gaps = {name: rms(fill[rows], case.truth[rows]) for name, fill in fills.items()}
    assert in_gaps["line + pattern of 168"] < 0.3 * in_gaps["line"]
    forecasts = peers.theta_forecasts(y[:-72], case.periods, 72)
    ahead = {name: rms(forecast, case.truth[-72:]) for name, forecast in forecasts.items()}
    assert ahead["additive 168, spikes removed"] < 0.5 * ahead["no season"]


def test_the_flags_pick_the_seeds_and_the_peer_keeps_one_setting(monkeypatch, capsys):
    results = {7: (2, {"a": 1, "b": 2}), 8: (8, {"a": 9, "b": 2})}
    monkeypatch.setattr(errors, "draw", lambda kind, seed: seed)
    monkeypatch.setitem(errors.TASKS, "ahead", (results.get, "ahead", "peer"))
    main(["--parts", "ahead", "--kinds", "hourly", "--first-seed", "7", "--seeds", "2"])
    assert "| hourly | 4 | 2 | 2.00 | 4.00 | b |" in capsys.readouterr().out


def test_the_command_prints_its_tables(capsys):
    sizes = "--seeds 1 --hourly-weeks 3 --weeks 1 --repeats 1"
    main(f"--kinds monthly-additive {sizes}".split())
    printed = capsys.readouterr().out
    assert printed.count("\n| monthly-additive |") == 2 and "\n| 1 | 2,016 |" in printed
    assert printed.count("\n| robust MSTL") == len(peers.MSTL_SETTINGS)
    with pytest.raises(SystemExit):
        main(["--seeds", "0"])
