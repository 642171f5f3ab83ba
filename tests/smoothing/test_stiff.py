"""Badly conditioned problems whose answers are known from 500-bit arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import plq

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
