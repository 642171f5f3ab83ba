"""Badly conditioned problems whose answers are known from 500-bit or 200-digit arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq
import precise

CASES = [
    "almost_a_line",
    "almost_interpolating",
    "huge_offset",
    "huge_outliers",
    "long_gaps",
    "order2_huber",
    "order3_sparse_process",
    "order4_gaussian",
    "order4_l1",
    "wild_steps",
]


@pytest.fixture(params=CASES)
def case(request, shared):
    with np.load(shared / "cases" / "stiff" / f"{request.param}.npz") as arrays:
        return {key: array if array.ndim else array.item() for key, array in arrays.items()}


def check(case, model, **options):
    fit = plq.smooth(
        case["z"], model, measurement=case["measurement"], process=case["process"], **options
    )
    assert fit.converged
    assert_allclose(fit.states[:, 0], case["states"][:, 0], rtol=0, atol=1e-5)


def test_as_a_state_space(case):
    model = plq.StateSpace(
        transition=case["transition"],
        observation=np.eye(1, case["order"]),
        process_factor=case["process_factor"],
        measurement_cov=case["sigma"] ** 2,
    )
    check(case, model)


def test_as_a_trend(case):
    check(case, plq.Trend(case["order"], case["intensity"]), t=case["t"], sigma=case["sigma"])


SIZE, SIGMA, KAPPA = 80, 0.1, 1.5
EVEN = np.arange(float(SIZE))
WILD = np.cumsum(10 ** np.random.default_rng(1).uniform(-7, 1, SIZE))
GAPPED = EVEN + 1e6 * (EVEN // 30)
SPIKES = np.where(EVEN % 13 == 6, (-1) ** EVEN, 0)
# The order, the intensity, the times, and what is added to a noisy wave.
COMPUTED = {
    "almost_a_line": (2, 1e-24, EVEN, 0),
    "almost_a_cubic": (4, 1e-22, EVEN, 0),
    "almost_interpolating": (3, 1e12, EVEN, 0),
    "wild_steps": (3, 1e-2, WILD, 3 * SPIKES),
    "long_gaps": (3, 1e-5, GAPPED, 3 * SPIKES),
    "tiny_steps": (4, 1e35, 1e-6 * EVEN, 3 * SPIKES),
    "huge_offset": (2, 1e-4, EVEN, 1e8 + 3 * SPIKES),
    "huge_outliers": (3, 1e-6, EVEN, 1e6 * SPIKES),
}


def test_the_reference_solves_cases_that_are_known_in_closed_form():
    walk = precise.trend_states(np.array([0.0, 9, 0]), np.arange(3.0), 1, 1, 1, kappa=1)
    assert_allclose(walk[:, 0], [0.5, 1, 0.5], rtol=1e-15)
    y = np.sin(EVEN / 9)
    cubic = precise.trend_states(y, EVEN, 4, 1e-60, 1)
    assert_allclose(cubic[:, 0], np.polynomial.Polynomial.fit(EVEN, y, 3)(EVEN), atol=1e-13)


@pytest.mark.parametrize(("measurement", "kappa"), [("l2", np.inf), (f"huber:{KAPPA}", KAPPA)])
@pytest.mark.parametrize("name", COMPUTED)
def test_against_an_answer_computed_here(name, measurement, kappa):
    order, intensity, t, added = COMPUTED[name]
    y = np.sin(EVEN / 9) + SIGMA * np.random.default_rng(0).standard_normal(SIZE) + added
    y[[20, 21, 50]] = np.nan
    given = {"t": t, "sigma": SIGMA, "measurement": measurement, "process": "l2"}
    fit = plq.smooth(y, plq.Trend(order, intensity), **given)
    exact = precise.trend_states(y, t, order, intensity, SIGMA, kappa)
    assert fit.converged
    assert_allclose(fit.states[:, 0], exact[:, 0], rtol=0, atol=1e-6)
