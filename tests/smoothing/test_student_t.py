"""Student's t, against a general optimiser on the same objective."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import plq

RNG = np.random.default_rng(0)
TRUTH = np.sin(np.arange(120) / 12)
Y = TRUTH + 0.2 * RNG.standard_normal(120) + 4 * (RNG.random(120) < 0.2)


def test_the_value_is_the_negative_log_density():
    y = np.array([-30.0, 0.5, 2.0])
    assert_allclose(plq.student_t(3)(y), stats.t(3).logpdf(0) - stats.t(3).logpdf(y))


@pytest.mark.parametrize("process", ["l2", "student_t:2"])
def test_the_result_is_a_local_minimum(process):
    fit = plq.smooth(Y, plq.Trend(1, 0.01), sigma=0.2, measurement="student_t:3", process=process)

    def objective(x):
        w = np.diff(x) / 0.1
        moves = w**2 / 2 if process == "l2" else 1.5 * np.log1p(w**2 / 2)
        return 2 * np.log1p(((Y - x) / 0.2) ** 2 / 3).sum() + moves.sum()

    polished = optimize.minimize(objective, fit.signal + 0.01, method="BFGS")
    assert (fit.status, fit.converged) == ("local minimum", True)
    assert fit.objective == pytest.approx(objective(fit.signal), rel=1e-10)
    assert_allclose(fit.signal, polished.x, atol=1e-4)


def test_one_sided_outliers_pull_less_than_under_huber():
    fits = [plq.smooth(Y, plq.Trend(), measurement=m) for m in (plq.student_t(3), "huber")]
    heavy, convex = (abs(np.mean(fit.signal - TRUTH)) for fit in fits)
    assert heavy < convex / 2
    assert_allclose(plq.smooth(Y, **fits[0].settings).signal, fits[0].signal)


def test_it_combines_with_steps_bounds_gaps_and_sentinels():
    y = np.where(np.arange(120) % 10 == 3, np.nan, Y + 3.0 * (np.arange(120) >= 60))
    model, given = plq.Trend(2, 1e-4) + plq.Steps(20), {"sigma": 0.2, "measurement": "student_t"}
    fit = plq.smooth(np.where(y > 6.5, 9.99e15, y), model, bounds=(-0.5, None), **given)
    without = plq.smooth(np.where(y > 6.5, np.nan, y), model, bounds=(-0.5, None), **given)
    assert_allclose(fit.signal, without.signal, atol=1e-4)
    assert sum(fit.components.values()).min() == pytest.approx(-0.5)  # `signal` is rounded
    assert fit.jumps.tolist() == [60]


def test_it_is_refused_where_convexity_is_needed():
    with pytest.raises(plq.InputError, match="prior must be convex"):
        plq.smooth(Y, plq.Trend(), prior=plq.student_t(3))
    with pytest.raises(plq.InputError, match="df must be one positive"):
        plq.student_t(0)
