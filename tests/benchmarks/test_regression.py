from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.performance import regression
from benchmarks.performance.headline import regression as headline
from benchmarks.performance.headline import row

pytestmark = pytest.mark.slow

QUICK = SimpleNamespace(quick=True, data=None)


@pytest.fixture(autouse=True)
def one_round(monkeypatch):
    monkeypatch.setattr(row, "MOST_ROUNDS", 1)
    monkeypatch.setattr(regression, "timed", lambda solve: (1.0, solve()))


def test_the_headline_rows_agree():
    rows = list(headline.rows(QUICK))
    assert [r.agrees for r in rows] == [True] * 10
    assert sum("simulated" in r.work for r in rows) == 2


def test_the_svm_rows_use_a9a_where_it_is(shared):
    rows = list(headline.svm_rows(SimpleNamespace(quick=True, data=shared / "data")))
    assert [("a9a" in r.work, r.agrees) for r in rows] == [(True, True)] * 2


def test_a_slightly_wrong_answer_fails_each_headline_row(monkeypatch):
    def spoilt(ours, theirs):
        return (1.0, 1.001 * np.asarray(ours())), (1.0, theirs())

    monkeypatch.setattr(headline, "in_turn", spoilt)
    assert [r.agrees for r in headline.rows(QUICK)] == [False] * 10


def test_the_general_solvers_agree(capsys):
    assert regression.regression(QUICK)
    assert capsys.readouterr().out.count("| ok |") == 3


def test_a_wrong_answer_fails_the_check(capsys):
    *case, solve = regression.quantile(QUICK)
    assert not regression.compare(*case, lambda: 1.1 * solve())
    assert "DIFFERS" in capsys.readouterr().out
