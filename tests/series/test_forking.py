"""Copies of the process are a shortcut that changes no result."""

import os
import sys
import time
import warnings

import numpy as np
import pytest

import plq
from plq.series import batches, forking

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
HERE = os.getpid()


@pytest.fixture(autouse=True)
def eager(monkeypatch):
    monkeypatch.setattr(forking, "_LEAST_SHARE", 1e-12)


def run(elsewhere):
    def task(i):
        time.sleep(0.01) if os.getpid() == HERE else elsewhere(i)
        return i, os.getpid() == HERE

    numbers, are_here = zip(*forking.run_forked(task, range(12), 2), strict=True)
    assert numbers == tuple(range(12))
    return sum(are_here)


def test_a_copy_takes_its_share(monkeypatch):
    monkeypatch.setattr(forking, "_PATIENCE", 1e3)
    assert run(lambda i: None) == 8


@pytest.mark.parametrize(
    "mishap",
    [
        lambda i: 1 / 0,
        lambda i: warnings.warn("odd", stacklevel=1),
        os._exit,
        lambda i: time.sleep(60),
    ],
    ids=["raises", "warns", "dies", "hangs"],
)
def test_what_a_copy_fails_at_is_done_here(mishap):
    assert run(mishap) == 12


def test_columns_get_the_fits_that_they_get_alone(monkeypatch):
    monkeypatch.setattr(batches, "may_fork", lambda: True)
    y = np.cumsum(np.random.default_rng(0).standard_t(3, (60, 8)), axis=0)
    alone, shared = (plq.smooth(y, workers=count) for count in (1, 2))
    np.testing.assert_array_equal(
        [shared.signal, *shared.interval()], [alone.signal, *alone.interval()]
    )
    assert repr(shared) == repr(alone)
