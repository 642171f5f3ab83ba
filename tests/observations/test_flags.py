"""Each reading has one flag, whose reason survives every way of solving."""

import numpy as np
import pytest

import plq
from plq.observations.flags import Flag, Sifting, screened
from plq.series.fit import only_readout

WALK = plq.Trend(1, intensity=1e-3)
BENT = plq.NonlinearStateSpace(lambda x: x, lambda x: x + 1e-3 * x**2, 1e-3, initial_mean=[10.0])


def damaged():
    y = 10 + np.random.default_rng(0).uniform(-0.1, 0.1, 120)
    y[[20, 50, 80]] = np.nan, 14.0, -9999.0
    return y


@pytest.mark.parametrize(
    "given",
    [
        {"model": WALK},
        {"model": WALK, "reject": 3.0},
        {"model": WALK, "sigma": "local", "reject": 3.0},
        {"model": WALK, "transform": "log", "sigma": 0.01},
        {"model": WALK, "wrap": 360},
        {"model": WALK, "measurement": plq.student_t(4)},
        {"model": BENT},
    ],
    ids=["plain", "reject", "local", "log", "angles", "student", "nonlinear"],
)
def test_each_reading_is_flagged_with_its_reason(given):
    fit = plq.smooth(damaged(), **{"sigma": 0.1, "faults": "bridge"} | given)
    expected = np.full(120, Flag.GOOD)
    expected[[20, 50, 80]] = Flag.MISSING, Flag.OUTLIER, Flag.FAULT
    assert only_readout(fit).flags[:, 0].tolist() == expected.tolist()
    assert np.flatnonzero(fit.outliers).tolist() == [50, 80]


def test_a_reading_off_the_scale_is_an_outlier():
    fit = plq.smooth(damaged(), WALK, sigma=0.01, transform="log", reject=3.0)
    assert only_readout(fit).flags[80, 0] == Flag.OUTLIER


def test_rejection_takes_back_outliers_but_never_faults():
    flags = screened(np.array([1.0, 2.0, 3.0, np.nan]), np.array([False, False, True, False]))
    sifting = Sifting(flags, np.array([False, True, True, True]), level=3.0)
    assert sifting.revise(np.array([9.0, 0.0, 0.0, np.nan]))
    assert sifting.flags.tolist() == [Flag.OUTLIER, Flag.GOOD, Flag.FAULT, Flag.MISSING]
    assert not sifting.revise(np.array([9.0, 0.0, 0.0, np.nan]))
