"""What the automatic fit chooses can be repeated, read and streamed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq
from cyclic import CASES, case

every_case = pytest.mark.parametrize("name", CASES)


@every_case
def test_the_settings_repeat_the_fit(name):
    y, _, _, fit = case(name)
    assert " season" in str(fit) and ("log scale" in str(fit)) == (name == "monthly")
    again = plq.smooth(y.to_numpy(), t=y.index, **fit.settings)
    assert_array_equal(again.signal, fit.signal)
    assert_allclose(sum(fit.components.values()), fit.signal, atol=1e-9)


@every_case
def test_the_derivative_is_that_of_the_curve(name):
    y, _, _, fit = case(name)
    inner, step = y.index[1:-1], (y.index[1] - y.index[0]) / 3600
    seconds = step if name == "undated" else step.total_seconds()
    slopes = (fit.at(inner + step).to_numpy() - fit.at(inner - step).to_numpy()) / (2 * seconds)
    errors = np.abs(fit.derivative()[1:-1] - slopes) / slopes.std()
    assert np.sort(errors)[-2] < 0.01  # a local clock jumps once, and takes the pattern along


@every_case
def test_a_stream_is_near_the_truth_from_its_first_reading_and_resumes(name, tmp_path):
    y, truth, noise, fit = case(name)
    stream, start = plq.Stream(lag=3, **fit.settings), max(len(y) - 380, 0)
    readings, points = list(y.iloc[start : start + 90].items()), []
    for t, value in readings[:80]:
        points.append(stream.update(value, t))
    stream.save(tmp_path / "stream.json")
    loaded = plq.Stream.load(tmp_path / "stream.json")
    for t, value in readings[80:]:
        points.append(loaded.update(value, t))
        stream.update(value, t)
    assert_array_equal(loaded.interval(), stream.interval())
    signal = [point.signal for point in [*points, *loaded.flush()] if point]
    errors = (signal - truth[start : start + 90]) / np.broadcast_to(noise, len(y))[:90]
    assert np.sqrt(np.mean(errors**2)) < 1 and np.abs(errors).max() < 3.5


def test_columns_with_their_own_scales_and_seasons_share_a_stream(tmp_path):
    y = case("monthly")[0]
    plain = np.random.default_rng(0).standard_normal(len(y)) + 8.0 * (np.arange(len(y)) >= 30)
    table = pd.DataFrame({"growing": y, "plain": plain})
    fit = plq.smooth(table)
    assert_array_equal(plq.smooth(table, **fit.settings).signal, fit.signal)
    stream = plq.Stream(lag=3, **fit.settings)
    for t, row in table[:45].iterrows():
        stream.update(row, t)
    stream.save(tmp_path / "stream.json")
    batch = plq.smooth(table[:45], **fit.settings).signal[-4:]
    assert_allclose(plq.Stream.load(tmp_path / "stream.json").signal, batch, rtol=0.01)
