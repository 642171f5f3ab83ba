"""The headline rows of the long solve, at a small size."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from benchmarks.performance.headline import long_solves, row

pytestmark = pytest.mark.slow

QUICK = SimpleNamespace(quick=True)


def test_each_loss_agrees_with_its_peers(monkeypatch):
    monkeypatch.setattr(row, "MOST_ROUNDS", 1)
    assert [found.agrees for found in long_solves.rows(QUICK)] == [True] * 7


def test_another_problem_does_not(monkeypatch):
    with_piqp = long_solves.with_piqp
    monkeypatch.setattr(row, "MOST_ROUNDS", 1)
    monkeypatch.setattr(long_solves, "with_piqp", lambda p: with_piqp(replace(p, y=p.y + 0.01)))
    assert not next(long_solves.rows(QUICK)).agrees
