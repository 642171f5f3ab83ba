"""The survey of random problems runs, and can tell a wrong answer from a right one."""

from fractions import Fraction

import numpy as np
import pytest

import plq
import precise
from benchmarks.reliability import __main__ as survey
from benchmarks.reliability import reference
from benchmarks.reliability.algebra import Vector
from benchmarks.reliability.components import Setting, trend_of
from benchmarks.reliability.program import Program
from benchmarks.reliability.verdicts import UNDECIDED, VERIFIED, WRONG, Case, judge, verdict

pytestmark = pytest.mark.slow


def exactly(vector):
    words = vector.data["m"]
    integers = (int.from_bytes(own.tobytes(), "little", signed=True) for own in words)
    return np.array(
        [m * Fraction(2) ** int(e) for m, e in zip(integers, vector.data["e"], strict=True)]
    )


def test_long_floats_agree_with_fractions_to_seventy_digits():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((2, 200)) * 10 ** rng.uniform(-40, 40, (2, 200))
    x, y = Vector.of(a, 256).inverse(), Vector.of(b, 256)
    p, q = np.array([1 / Fraction(v) for v in a]), np.array([*map(Fraction, b)])
    pairs = [(x, p), (x + y, p + q), (x - y, p - q), (x * y, p * q), ((x * x).root(), abs(p))]
    for found, exact in pairs:
        assert max(abs(exactly(found) / exact - 1)) < 1e-70
    assert not (x - x).rounded().any()


def test_the_reference_agrees_with_a_stiff_solve_in_decimals():
    rng, program = np.random.default_rng(0), Program()
    t, y = np.cumsum(10 ** rng.uniform(-4, 1, 30)), rng.standard_t(2, 30)
    model, signal = trend_of(Setting(program, t, "l2", 1.0, 1.0), 3, 5.0)
    program.add("huber", signal, y)
    found = reference.minimum(program.rows(), lambda _: 1e-20)
    exact = precise.trend_states(y, t, 3, model.intensity, 1.0, kappa=1.345)
    np.testing.assert_allclose(program.widened(signal) @ found.x, exact[:, 0], rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", ["trend", "minimize", "components", "state-space", "wide"])
def test_slightly_wrong_answers_are_rejected(kind):
    case = survey.KINDS[kind].case(4)
    result = case.solve()
    values, objective = case.read(result), result.objective
    assert judge(case, values, objective) == VERIFIED
    assert judge(case, values, objective * 1.00001 + 1e-5) == WRONG
    assert judge(case, values, objective * 0.99999 - 1e-5) == WRONG
    assert judge(case, values + 0.01 * np.eye(len(values))[3], objective) == WRONG


def median_of(readings):
    program = Program()
    x = program.unknowns(1)
    program.add("l1", np.ones((len(readings), 1)), np.array(readings))
    return Case(None, None, program, x, 1.0)


def test_a_sentinel_does_not_hide_an_error():
    case = median_of([0, 1, 1e16])
    assert judge(case, np.array([1.0]), 1e16) == VERIFIED
    assert judge(case, np.array([1.00001]), 1e16) == WRONG


@pytest.mark.parametrize(("x", "expected"), [(1, VERIFIED), (1.9, VERIFIED), (2.00001, WRONG)])
def test_any_of_many_minimisers_is_right(x, expected):
    assert judge(median_of([0, 1, 2, 3]), np.array([x]), 4.0) == expected


def test_a_reference_that_stops_early_decides_nothing(monkeypatch):
    monkeypatch.setattr(reference, "_ATTEMPTS", {256: 2})
    assert judge(median_of([0, 1, 5]), np.array([1.0]), 5.0) == UNDECIDED


def test_a_short_survey_finds_no_wrong_answer(capsys):
    assert survey.main(["--count", "20"]) == 0
    table = capsys.readouterr().out
    assert all(f"| {kind} | " in table for kind in survey.KINDS)
    assert "| all | 25 | 0 | 0 | 0 | 0 |" in table


def test_the_survey_fails_on_a_solver_that_stops_early(monkeypatch):
    smooth = plq.smooth
    monkeypatch.setattr(plq, "smooth", lambda *given, **named: smooth(*given, **named, tol=1.0))
    assert survey.main(["--count", "20", "--kinds", "trend"]) == 1


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        pytest.param("trend", 4485, id="tiny readings beside a dead zone"),
        pytest.param("trend", 4929, id="the same without a barrier"),
        pytest.param("trend", 1957, id="a bound that holds back sentinels"),
        pytest.param("trend", 7149, id="multipliers that start too small"),
        pytest.param("state-space", 457, id="a sentinel in one of several correlated channels"),
    ],
)
def test_hard_draws(kind, seed):
    assert verdict(survey.KINDS[kind].case(seed)) == VERIFIED
