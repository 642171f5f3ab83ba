import numpy as np
import pytest
from scipy import stats

import plq
from plq.penalties import as_penalty


@pytest.mark.parametrize(
    "name",
    [
        "huber:1",
        "vapnik:1.5",
        "quantile:0.8",
        "elastic_net:1",
        "quantile_huber:0.3,2",
        "soft_insensitive:1,1",
    ],
)
@pytest.mark.slow
def test_known_parameters_are_recovered(name):
    truth = as_penalty(name, "name")
    model = plq.StateSpace(0, 1, 0, measurement_factor=3e-4)
    _, residuals = model.simulate(20000, measurement=truth, random_state=0)
    penalty, sigma = plq.fit_penalty(residuals, truth.name)
    assert dict(penalty.parameters) == pytest.approx(dict(truth.parameters), rel=0.15)
    assert sigma == pytest.approx(3e-4, rel=0.1)


def test_scales_match_their_closed_forms():
    r = np.random.default_rng(0).normal(size=500)
    assert plq.fit_penalty([*r, np.nan], "l2").sigma == pytest.approx(np.mean(r**2) ** 0.5, 1e-5)
    assert plq.fit_penalty(r, "l1").sigma == pytest.approx(np.abs(r).mean(), 1e-5)
    fixed = plq.quantile(0.9)
    assert plq.fit_penalty(r, fixed) == (fixed, pytest.approx(fixed(r).mean(), 1e-5))


def test_student_t_matches_scipy():
    r = 2 * np.random.default_rng(0).standard_t(3, 2000)
    penalty, sigma = plq.fit_penalty(r, "student_t")
    df, _, scale = stats.t.fit(r, floc=0)
    assert (penalty.df, sigma) == pytest.approx((df, scale), 1e-3)


@pytest.mark.parametrize(
    ("residuals", "family", "text"),
    [
        ([0, 0, np.nan], "huber", "not all zero"),
        ([1, np.inf], "huber", "residuals must be finite.*row 1"),
        ([1, 2], "hinge", "not coercive"),
        ([1, 2], "hubr", "Valid names"),
        ([1, 2], plq.stack("l1", "l2"), "scalar penalty"),
    ],
)
def test_errors(residuals, family, text):
    with pytest.raises(plq.InputError, match=text):
        plq.fit_penalty(residuals, family)
