"""Which stretches of a series are taken for faults, before any model is fitted."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter

from plq.data.faults import SCREEN, faulty, find_faults
from plq.data.stretches import faulty_readings, habitual_readings

K = np.arange(3000.0)


def sensor(seed=0):
    """A daily swing and some weather, read with little noise."""
    rng = np.random.default_rng(seed)
    weather = lfilter([0.01], [1, -0.99], rng.standard_normal(3000))
    return 12 + np.sin(K / 16) + weather + 0.01 * rng.standard_normal(3000)


def rows(y, **more):
    return np.flatnonzero(faulty_readings(K[: len(y)], y, **more))


@pytest.mark.parametrize("length", [1, 2, 7, 100, 600])
@pytest.mark.parametrize("scatter", [0, 1], ids=["smooth", "wild"])
def test_nonsense_of_any_length_goes_and_its_neighbours_stay(length, scatter):
    y = sensor()
    y[1000 : 1000 + length] = 60 + 20 * np.sin(K[:length] / 30)
    y[1000 : 1000 + length] += scatter * np.random.default_rng(1).uniform(-25, 25, length)
    assert_array_equal(rows(y), np.arange(1000, 1000 + length))


def test_units_and_the_direction_of_time_change_nothing():
    y = sensor()
    y[[40, 700, 702]] += [3, -2, -4]
    y[1500:1530] -= 9
    assert_array_equal(found := rows(y), [40, 700, 702, *range(1500, 1530)])
    assert_array_equal(np.flatnonzero(faulty_readings(1e9 + 900 * K, 273 - 1e-3 * y)), found)
    assert_array_equal(2999 - rows(y[::-1])[::-1], found)


REAL = {
    "a storm": 40 * np.exp(-(K - 900) / 15) * (K >= 900),
    "a storm on a storm": sum(
        30 * np.exp(-np.abs(K - k) / 6) * (k <= K) for k in (900, 903, 1400, 1402)
    ),
    "a narrow peak": 200 * np.exp(-(((K - 900) / 2.5) ** 2)),
    "a shift": 20.0 * (K >= 900),
    "a level that lasts": 3.0 * ((K >= 900) & (K < 1700)),
    "fronts": 5 * np.tanh(9 * np.sin(K / 11)),
}


@pytest.mark.parametrize("name", REAL)
def test_real_events_stay(name):
    assert not rows(sensor() + REAL[name]).size


@pytest.mark.parametrize("dof", [2, 4, 30])
def test_heavy_tails_make_few_faults(dof):
    changes = np.random.default_rng(dof).standard_t(dof, 3000)
    assert rows(np.cumsum(changes)).size <= 3 and rows(changes).size <= 15


def test_a_change_across_a_long_gap_is_no_leap():
    kept = (K % 300 < 4) | (K < 1000) | (K > 2000)
    assert not faulty_readings(K[kept], sensor()[kept]).any()


@pytest.mark.parametrize(
    "starts", [np.arange(50, 2900, 131), [90, 410, 520, 1700, 2222]], ids=["regular", "one level"]
)
def test_a_machine_that_keeps_running_is_a_habit(starts):
    is_on = np.isin(K, np.add.outer(starts, np.arange(6)))
    y = 9 * is_on + 0.1 * np.random.default_rng(0).standard_normal(3000)
    assert not rows(y).size
    assert_array_equal(habitual_readings(K, y), is_on)


def test_what_is_within_the_least_size_stays():
    y = sensor()
    y[[500, 900]] += [2, 6]
    assert list(rows(y)) == [500, 900] and list(rows(y, least=3)) == [900]


def test_only_screening_seeks_stretches():
    y = sensor()
    y[500], y[900:950] = 40, 70 + y[:50]
    assert [(f.start, f.stop, f.kind) for f in find_faults(y, SCREEN)] == [
        (500, 501, "spike"),
        (900, 950, "excursion"),
    ]
    assert find_faults(y) == []


@pytest.mark.parametrize("code", [7999, -7999, -6999])
def test_a_loggers_overflow_is_a_code_even_amid_nonsense_that_reaches_it(code):
    y = sensor()
    y[1000:1200] = np.where(K[:200] % 2, code, code * np.random.default_rng(0).random(200))
    assert faulty(y[:, None])[y == code].all()
