"""Which runs of one value are a sensor's faults."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq
from plq.data.faults import find_faults
from sensors import FLOW, KINDS, SOUND, TRUTH, broken

GIVEN = {"model": plq.Trend(2, 1e-6), "sigma": 0.2}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("start", "stop"), [(300, 315), (300, 420), (800, 900)])
def test_a_fault_is_named_flagged_and_bridged(kind, start, stop):
    y, is_bad = broken(kind, start, stop)
    assert find_faults(y) == [(start, stop, kind, y[start])]
    fit = plq.smooth(y, **GIVEN, faults="bridge")
    gappy = plq.smooth(np.where(is_bad, np.nan, y), **GIVEN)
    assert_allclose(fit.signal, gappy.signal)
    assert_array_equal(fit.outliers, gappy.outliers | is_bad)
    assert f"{kind} at {y[start]:.7g} ({stop - start} readings, rows {start} to" in str(fit)
    assert "faults='keep'" in str(fit)


@pytest.mark.parametrize("name", SOUND)
def test_signal_is_no_fault(name):
    assert find_faults(SOUND[name]) == []


def test_missing_readings_do_not_end_a_run():
    y, _ = broken("dropout")
    y[301:419:2] = np.nan
    assert find_faults(y) == [(300, 420, "dropout", 0.0)]


def test_a_slow_rounded_sensor_can_drop_out_too():
    y = np.round(np.linspace(10, 40, 900))
    y[300:420] = -40
    assert find_faults(y) == [(300, 420, "dropout", -40.0)]


def test_a_switch_that_reads_a_limit_is_no_code():
    assert find_faults(65535.0 * (np.arange(200) // 20 % 2)) == []


def test_with_a_model_faults_are_kept_unless_asked():
    y, _ = broken("dropout")
    assert abs(plq.smooth(y, plq.Trend(1, 1.0), sigma=0.2).signal[360]) < 0.1


def test_the_automatic_fit_bridges_and_can_be_told_not_to():
    y, _ = broken("dropout", 300, 350)
    assert np.abs(plq.smooth(y).signal - TRUTH).max() < 0.5
    assert abs(plq.smooth(y, faults="keep").signal[325]) < 0.5


def test_runs_that_were_kept_and_bounds_that_were_chosen_are_told():
    y = SOUND["solar nights"]
    assert "readings in a row are 0; taken for signal" in str(plq.smooth(y))
    y = FLOW
    assert "bounds=(None, None) frees it" in str(plq.smooth(y))
    assert "bounds" not in str(plq.smooth(y, bounds=(None, None)))
