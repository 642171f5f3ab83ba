import numpy as np
import pandas as pd
import pytest

import plq
from plq.report.assumptions import IN_PYTHON
from plq.report.related import suggestion

T = np.arange(400.0)


def network(seed=0):
    """Three gauges on one river, of which the first has a long gap, and one on another."""
    rng = np.random.default_rng(seed)
    river, other = rng.standard_normal((2, len(T))).cumsum(axis=1)
    table = pd.DataFrame({"up": river, "mid": 5 - 2 * river, "down": river + 9, "far": other})
    table += 0.2 * rng.standard_normal(table.shape)
    table.loc[150:199, "up"] = np.nan
    return table


def suggested(table):
    return suggestion(((str(name), T, y.to_numpy()) for name, y in table.items()), IN_PYTHON)


def test_the_summary_offers_together_and_then_names_the_neighbours():
    table = network()
    assert "'mid' moves with 'up' and has readings in its long gaps" in repr(plq.smooth(table))
    text = repr(plq.smooth(table, together=True))
    drawn = next(line for line in text.splitlines() if "It drew on" in line)
    assert "'mid'" in drawn or "'down'" in drawn
    assert "together=True" not in text and "'neighbours'" not in text


def test_spikes_hide_no_neighbour():
    table = network()[["up", "mid"]]
    table.loc[[40, 300], "mid"] = 900.0
    assert "give together=True" in suggested(table)[0]


def test_nothing_is_offered_where_nothing_would_be_filled():
    table = network()
    assert not suggested(table[["up", "far"]])
    assert not suggested(table[["mid", "down"]])
    assert not suggested(table.assign(mid=1.0)[["up", "mid"]])
    table.loc[150:199] = np.nan
    assert not suggested(table)


@pytest.mark.parametrize("sums", [1, 2, 3])
def test_unrelated_trends_are_not_taken_for_neighbours(sums):
    values = np.random.default_rng(sums).standard_normal((len(T), 200))
    for _ in range(sums):
        values = values.cumsum(axis=0)
    values[150:200, :8] = np.nan
    assert not suggested(pd.DataFrame(values + T[:, None]))


def test_a_stream_refuses_together():
    with pytest.raises(plq.InputError, match="cannot take together=True"):
        plq.Stream(plq.Trend(1, 1.0), sigma=1.0, together=True)
