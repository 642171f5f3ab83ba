"""Known inputs, given to a stream with each reading."""

import json

import numpy as np
import pytest

import plq
from plq.streaming.steady import SteadyWindow

DT, LENGTH = 0.5, 70
G, B = np.array([[1, DT], [0, 1]]), np.array([DT**2 / 2, DT])


def drive():
    """Return GPS fixes with gaps, the pushes that an accelerometer reports, and the true path."""
    rng, states = np.random.default_rng(0), np.zeros((LENGTH, 2))
    acceleration = 3 * np.sin(np.arange(LENGTH) / 3)
    for k in range(1, LENGTH):
        states[k] = G @ states[k - 1] + B * acceleration[k]
    gps = states[:, 0] + rng.normal(0, 2, LENGTH)
    gps[2::3] = np.nan
    return gps, np.outer(acceleration + rng.normal(0, 0.05, LENGTH), B), states


GPS, PUSHES, TRUTH = drive()


def vehicle(offset=(0.0, 0.01)):
    return plq.StateSpace(
        G, [1, 0], process_factor=0.05 * B[:, None], measurement_cov=4, transition_offset=offset
    )


def fed(stream, y, pushes, t=None):
    times = [None] * len(y) if t is None else t
    for value, push, time in zip(y, pushes, times, strict=True):
        stream.update(value, time, transition_offset=push)
    return stream


@pytest.mark.parametrize("is_quick", [True, False])
@pytest.mark.parametrize("rows", [range(LENGTH), range(45, 50)])
def test_gps_and_an_accelerometer_fuse_as_in_a_batch(rows, is_quick, monkeypatch):
    if not is_quick:
        monkeypatch.setattr(SteadyWindow, "of", lambda *_: None)
    given = [PUSHES[k] if k in rows else None for k in range(LENGTH)]
    offsets = np.where(np.isin(np.arange(LENGTH), rows)[:, None], PUSHES, 0) + np.array([0, 0.01])
    stream, done = plq.Stream(vehicle(), lag=10, measurement="l2"), 0
    for end in (12, 48, LENGTH):
        fed(stream, GPS[done:end], given[done:end])
        fit, done = plq.smooth(GPS[:end], vehicle(offsets[1:end]), measurement="l2"), end
        assert stream._is_behind == (is_quick and end > 12)
        np.testing.assert_allclose(stream.states, fit.states[-11:], atol=1e-7)
        np.testing.assert_allclose(stream.interval()[0], fit.interval()[0][-11:], atol=1e-7)


def test_a_robust_stream_resists_a_bad_fix():
    y = np.where(np.arange(LENGTH) == 60, 500.0, GPS)
    stream = fed(plq.Stream(vehicle(None), lag=15), y, PUSHES)
    assert np.abs(stream.signal - TRUTH[-16:, 0]).max() < 2
    assert [point.t for point in stream.flush() if point.outlier] == [60]


@pytest.mark.parametrize(
    "settings",
    [
        {"model": plq.Trend(1, 0.1)},
        {"model": plq.Trend(1, 0.1), "reject": 4.0, "measurement": "huber"},
        {"model": plq.Trend(2, 0.1), "noise": plq.Matern(1, 3.0, 0.5)},
        {"model": plq.Trend(1, 0.1) + plq.Seasonal(7.0, 2, 0.0)},
    ],
)
def test_pushing_a_level_is_shifting_the_readings(settings):
    rng, settings = np.random.default_rng(1), {"sigma": 1.0, "measurement": "l2"} | settings
    t = np.cumsum(rng.choice([0.0, 0.5, 1.0], LENGTH))
    y, steps = rng.normal(size=LENGTH), rng.normal(0, 0.5, LENGTH)
    plain = fed(plq.Stream(lag=8, **settings), y, [None] * LENGTH, t)
    pushes, shift = np.outer(steps, np.eye(plain.states.shape[1])[0]), np.cumsum(steps)
    pushed = fed(plq.Stream(lag=8, **settings), y + shift, pushes, t)
    np.testing.assert_allclose(pushed.signal, plain.signal + shift[-9:], atol=1e-6)


def test_each_channel_gets_its_own_states_inputs():
    models, y = [plq.Trend(1, 0.1), plq.Trend(2, 0.1)], np.c_[GPS, -GPS][:40]
    pushes = np.c_[PUSHES[:, 1], -PUSHES][:40]
    both = fed(plq.Stream(models, sigma=2.0), y, pushes)
    for j, own in enumerate(np.split(pushes, [1], axis=1)):
        alone = fed(plq.Stream(models[j], sigma=2.0), y[:, j], own)
        np.testing.assert_allclose(both.signal[:, j], alone.signal, atol=1e-6)


def test_a_gyroscope_tells_the_turns_of_an_angle():
    turns = np.random.default_rng(2).uniform(-300, 300, 50)
    heading = np.cumsum(turns) % 360
    stream = fed(plq.Stream(plq.Trend(1, 0.01), sigma=1.0, wrap=360), heading, turns)
    np.testing.assert_allclose(stream.signal, heading, atol=1e-6)


@pytest.mark.parametrize("cut", [1, 10, 50])
def test_a_saved_stream_keeps_its_inputs(cut, tmp_path):
    stream, path = fed(plq.Stream(vehicle(), lag=5), GPS[:cut], PUSHES[:cut]), tmp_path / "s.json"
    stream.save(path)
    rest = GPS[cut : cut + 4], [None, *PUSHES[cut + 1 : cut + 4]]
    np.testing.assert_array_equal(
        fed(plq.Stream.load(path), *rest).states, fed(stream, *rest).states
    )
    document = json.loads(path.read_text())
    document["rows"]["offsets"]["of"][1:] = [cut, 3], [0.0] * 3 * cut
    path.write_text(json.dumps(document))
    with pytest.raises(plq.InputError, match="damaged"):
        plq.Stream.load(path)


@pytest.mark.parametrize("count", [0, 5, 50])
def test_a_refused_update_leaves_no_input_behind(count):
    given = GPS[:count], [None] * count, range(count)
    stream, other = (fed(plq.Stream(vehicle(), lag=3), *given) for _ in range(2))
    if count:
        with pytest.raises(plq.InputError, match="goes back"):
            stream.update(1.0, -1, transition_offset=[5.0, 5.0])
    for bad in (1.0, [1, 2, 3], [[1, 2]], [np.nan, 0], "fast"):
        with pytest.raises(plq.InputError, match="transition_offset must"):
            stream.update(1.0, count, transition_offset=bad)
    for each in (stream, other):
        each.update(GPS[count + 1], count)
    np.testing.assert_array_equal(stream.states, other.states)
