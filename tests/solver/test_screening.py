"""The screened solve of a long chain against the plain one, and its ways back to that."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq
from plq.solver import interior_point
from plq.solver.chain import screening
from plq.solver.chain.riccati import Riccati
from plq.solver.chain.skipping import visiting
from plq.solver.chain.sweeps import Chain

N = 5000
RNG = np.random.default_rng(0)
Y = 3 * np.sin(np.arange(N) / 600) + RNG.standard_t(3, N)
GAPPED = np.where((np.arange(N) // 300 == 4) | (RNG.random(N) < 0.1), np.nan, Y)
TREND = {"model": plq.Trend(2, 1e-9), "sigma": 1.0}
PAIR = plq.StateSpace(
    [[1, 1], [0, 1]], [[1, 0], [1, 5]], np.diag([0, 1e-9]), np.eye(2), initial_cov=np.eye(2)
)
CASES = {
    "l1": (Y, TREND | {"measurement": "l1"}),
    "vapnik, with gaps": (GAPPED, TREND | {"measurement": "vapnik:0.5"}),
    "uneven": (Y, TREND | {"measurement": "quantile:0.8", "t": np.sort(RNG.uniform(0, N, N))}),
    "sentinels": (np.where(np.arange(N) % 97 == 5, 1e12, Y), TREND | {"measurement": "l1"}),
    "two channels, singular noise and a prior": (
        np.column_stack([Y, GAPPED + RNG.standard_normal(N)]),
        {"model": PAIR, "measurement": "l1"},
    ),
}


@pytest.fixture
def short_solves(monkeypatch):
    calls, solve = [], interior_point._solve_short
    monkeypatch.setattr(interior_point, "_solve_short", lambda *a: calls.append(1) or solve(*a))
    return calls


def both(monkeypatch, name):
    y, given = CASES[name]
    fit = plq.smooth(y, **given)
    monkeypatch.setattr(interior_point, "_SCREENINGS", 0)
    plain = plq.smooth(y, **given)
    assert fit.converged
    assert_allclose(fit.signal, plain.signal, rtol=0, atol=1e-6)
    assert fit.objective == pytest.approx(plain.objective, rel=1e-11)
    return fit, plain


@pytest.mark.parametrize("name", CASES)
def test_the_plain_answer_comes_in_fewer_full_iterations(monkeypatch, name):
    fit, plain = both(monkeypatch, name)
    assert fit.iterations <= plain.iterations - 4


@pytest.mark.parametrize("name", ["l1", "uneven"])
def test_a_short_chain_is_screened_in_its_turn(monkeypatch, name):
    lengths, search = set(), screening.Screen.search
    monkeypatch.setattr(screening, "_LEAST_LENGTH", 100)
    monkeypatch.setattr(
        screening.Screen, "search", lambda *a: lengths.add(a[0]._rows.size) or search(*a)
    )
    fit, plain = both(monkeypatch, name)
    assert len(lengths) > 1 and fit.iterations <= plain.iterations - 4


def test_readings_that_change_sides_join_the_short_chain(monkeypatch, short_solves):
    monkeypatch.setattr(screening, "_REACH", 0.2)
    monkeypatch.setattr(screening, "_LEAST_SHARE", 0.02)
    both(monkeypatch, "l1")
    assert len(short_solves) > 1


def test_a_failed_short_solve_leaves_it_to_the_plain_method(monkeypatch, short_solves):
    monkeypatch.setattr(interior_point, "_SHORT_ITERATIONS", 2)
    both(monkeypatch, "l1")
    assert len(short_solves) == 2


def test_the_whole_problem_catches_a_wrong_short_one(monkeypatch, short_solves):
    merged = Riccati.merged
    monkeypatch.setattr(Riccati, "merged", lambda *a: merged(*a) * [[[1.0]], [[1.01]]])
    both(monkeypatch, "l1")
    assert short_solves


@pytest.mark.parametrize("given", [{"process": "l1"}, {"bounds": (-2, 2)}])
def test_other_problems_are_not_screened(short_solves, given):
    assert plq.smooth(Y, **TREND, measurement="l1", **given).converged
    assert not short_solves


@pytest.mark.parametrize("unrolls", [True, False])
def test_merged_steps_match_matrix_products(unrolls):
    rng, length = np.random.default_rng(1), 2000
    G, S = 0.5 * rng.standard_normal((length - 1, 2, 2)), rng.standard_normal((length - 1, 1, 2))
    chain = Chain(G, S, np.eye(2)[None], np.ones((1, 1, 2)), np.ones((1, 1)))
    kept, weights = rng.random(length) < 0.3, rng.uniform(0.5, 2, (1, length - 1))
    kept[[0, -1]] = True
    short = visiting(chain, kept, Riccati(chain, length, unrolls=unrolls).merged(kept, weights))
    times = np.flatnonzero(kept)
    for place in [*range(20), len(times) - 2]:
        transition, Q = np.eye(2), np.zeros((2, 2))
        for k in range(times[place], times[place + 1]):
            transition, Q = G[k] @ transition, G[k] @ Q @ G[k].T + S[k].T @ S[k] / weights[0, k]
        assert_allclose(short.G[place], transition, atol=1e-12)
        assert_allclose(short.S[place].T @ short.S[place], Q, atol=1e-12)
