"""The matrices of Matern and of a damped Trend, against their equations in many digits."""

import math
import tracemalloc
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq

# Each has its poles at -1, so that a step is counted in lifetimes.
TERMS = [plq.Matern(p, math.sqrt(2 * p - 1), 1) for p in (1, 2, 3, 5, 7)]
TERMS += [plq.Trend(p, 1, damping=1) for p in (2, 3, 5)]
STEPS = np.r_[np.geomspace(1e-9, 1e6, 16), np.geomspace(0.03, 127, 11), 128, 129]

each_term = pytest.mark.parametrize("term", TERMS, ids=lambda term: f"{term.name}{term.order}")


@pytest.fixture(autouse=True)
def many_digits():
    with localcontext(prec=120):
        yield


def equation(term):
    """F and the variance of the noise on the last state."""
    n, poles = term.order, term.order - term.degrees
    F = np.eye(n, k=1, dtype=int).astype(object)
    F[-1, -poles:] = [-math.comb(poles, k) for k in range(poles)]
    matern = Decimal(2 ** (2 * n - 1)) / math.comb(2 * n - 2, n - 1)
    return F, Decimal(1) if term.degrees else matern


def exact(term, step):
    """G and Q from their series over a very short step, which is then doubled."""
    (F, noise), doublings = equation(term), max(0, math.ceil(math.log2(step))) + 14
    h = Decimal(step) / 2**doublings
    G = G_term = np.eye(term.order, dtype=int).astype(object)
    Q = Q_term = np.outer(G[-1], G[-1]) * noise * h
    for k in range(1, 32):
        G_term, Q_term = F @ G_term * h / k, (F @ Q_term + Q_term @ F.T) * h / (k + 1)
        G, Q = G + G_term, Q + Q_term
    for _ in range(doublings):
        G, Q = G @ G, G @ Q @ G.T + Q
    return G, Q


def eliminated(joint, count):
    """The first rows of the upper Cholesky factor, and the covariance that they leave."""
    rows = []
    for j in range(count):
        rows.append(joint[j] / joint[j, j].sqrt())
        joint = joint - np.outer(rows[-1], rows[-1])
    return np.array(rows).astype(float), joint.astype(float)


@each_term
def test_each_state_is_accurate_to_its_own_size_at_any_step(term):
    for step, G, S in zip(STEPS, term.transition(STEPS), term.unit_factor(STEPS), strict=True):
        true_G, Q = exact(term, step)
        true_S, _ = eliminated(Q, term.order)
        assert_allclose(G, true_G.astype(float), rtol=1e-12, atol=1e-15 * (0.5 < step < 20))
        sizes = np.linalg.norm(true_S, axis=0)
        assert_allclose(S / sizes, true_S / sizes, rtol=0, atol=1e-14 * term.order)
        assert_allclose(np.diag(S), np.diag(true_S), rtol=1e-14 * 2**term.order)


@each_term
@pytest.mark.parametrize("step", [2.0**-30, 2.0**-4, 4.0, 2.0**20])
def test_the_bridge_is_the_law_given_both_ends(term, step):
    elapsed = step * np.array([2.0**-22, 0.25, 0.5, 1 - 2.0**-22])
    steps, (_, Q) = np.full(4, step), exact(term, step)
    rows, spreads = term.bridge(elapsed, steps, 0), term.bridge_spread(elapsed, steps)
    for time, row, spread in zip(elapsed, rows, spreads, strict=True):
        so_far = exact(term, time)[1][:, :1]
        shared = exact(term, step - time)[0] @ so_far
        factor, left = eliminated(np.block([[Q, shared], [shared.T, so_far[:1]]]), term.order)
        size = math.sqrt(so_far[0, 0])
        assert_allclose(row, factor[:, -1], rtol=0, atol=1e-14 * 5**term.order * size)
        assert spread == pytest.approx(left[-1, -1], rel=1e-14 * 8**term.order, abs=0)


@each_term
def test_a_repeated_time_changes_nothing_and_zeros_are_exact(term):
    assert_array_equal(term.transition(np.zeros(1))[0], np.eye(term.order))
    assert not term.unit_factor(np.zeros(1)).any()
    assert not np.tril(term.unit_factor(STEPS), -1).any()
    assert term.unit_factor(np.zeros(0)).shape == (0, term.order, term.order)


@each_term
def test_the_start_is_stationary_and_leaves_a_level_alone(term):
    start, level = term.unit_start(), term.degrees
    stationary = exact(term, 1e3)[1].astype(float)[level:, level:]
    sizes = np.sqrt(np.outer(np.diag(stationary), np.diag(stationary)))
    assert_allclose((start.T @ start)[level:, level:] / sizes, stationary / sizes, atol=1e-14)
    assert not start[:, :level].any() and not start[::2, level + 1 :: 2].any()


@each_term
def test_a_step_back_is_the_regression_on_the_later_state(term):
    start, rest = term.unit_start(), slice(term.degrees, None)
    P = (start.T @ start)[rest, rest]
    ahead, back = term.transition(np.array([0.7, -0.7]))[:, rest, rest]
    assert_allclose(back @ P, P @ ahead.T, rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize("order", [2, 3, 5])
def test_very_slow_damping_is_none(order):
    damped, plain = plq.Trend(order, 1, damping=1e18), plq.Trend(order, 1)
    steps = np.array([1e-3, 1.0, 50.0])
    assert_allclose(damped.unit_factor(steps), plain.unit_factor(steps), rtol=1e-12)
    assert_allclose(damped.transition(steps), plain.transition(steps), rtol=1e-12, atol=1e-30)


@pytest.mark.parametrize("term", [plq.Matern(3, 1, 1), plq.Trend(3, 1, 1)], ids=repr)
@pytest.mark.parametrize("method", ["transition", "unit_factor"])
def test_many_steps_take_little_more_memory_than_their_result(term, method):
    steps, function = np.geomspace(1e-3, 1e3, 200_001), getattr(term, method)
    expected = function(steps[::1000])
    tracemalloc.start()
    result = function(steps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * result.nbytes
    assert_allclose(result[::1000], expected, rtol=1e-13, atol=1e-15)
