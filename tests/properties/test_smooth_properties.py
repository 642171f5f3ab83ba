"""What holds of `smooth` on any series."""

import warnings

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import oracle
import plq
from generated import check_forms, dirty_series, magnitudes, seeded, seeds
from random_models import random_case

pytestmark = pytest.mark.slow

#: Models for y and t in units that are `a` and `b` times as small.
MODELS = {
    "walk": lambda a=1, b=1: plq.Trend(1, 0.2 * a**2 / b),
    "spline": lambda a=1, b=1: plq.Trend(2, 0.05 * a**2 / b**3),
    "steps": lambda a=1, b=1: plq.Trend(2, 0.01 * a**2 / b**3) + plq.Steps(3 / a),
    "kinks": lambda a=1, b=1: plq.Kinks(2 * b / a),
}
models = st.sampled_from(sorted(MODELS))
origins = st.sampled_from([0, -40, 1e4])
# Strictly convex, so that there is one minimiser to compare.
losses = st.sampled_from(["l2", "elastic_net:1"])


@seeded
@given(seeds, models, losses, magnitudes, magnitudes, origins, origins)
def test_a_given_model_follows_units_and_origins(seed, name, loss, a, b, y0, t0):
    y, t = dirty_series(seed)
    plain = plq.smooth(y, MODELS[name](), t=t, sigma=0.3, measurement=loss)
    moved = plq.smooth(
        a * (y + y0), MODELS[name](a, b), t=b * (t + t0), sigma=0.3 * a, measurement=loss
    )
    assert moved.objective == pytest.approx(plain.objective, rel=1e-6)
    assert_allclose(moved.signal / a - y0, plain.signal, atol=1e-3)


@seeded
@given(seeds, magnitudes, magnitudes, origins, origins)
@example(seed=35, a=0.0012108547782218055, b=0.17902760832721903, y0=1e4, t0=0)
@example(seed=328852, a=3.0541717056149697e-07, b=1.0, y0=1e4, t0=0)
@example(seed=29543, a=2.2, b=2.3e7, y0=0, t0=0)  # takes logarithms
def test_the_automatic_fit_follows_units_and_origins(seed, a, b, y0, t0):
    y, t = dirty_series(seed)
    transform = "none" if y0 else None  # whether logarithms suit does depend on where zero is
    plain = plq.smooth(y, t=t, transform=transform)
    moved = plq.smooth(a * (y + y0), t=b * (t + t0), transform=transform)
    assert_allclose(moved.signal / a - y0, plain.signal, atol=1e-3)
    assert_allclose(moved.interval()[1] / a - y0, plain.interval()[1], atol=1e-3)
    assert_allclose(moved.derivative() * b / a, plain.derivative(), atol=1e-3)
    assert list(moved.outliers) == list(plain.outliers)
    assert list(moved.jumps) == list(plain.jumps)


@seeded
@given(seeds, st.none() | models, st.booleans())
def test_shuffled_rows_give_shuffled_results(seed, name, has_ties):
    y, t = dirty_series(seed)
    order = np.random.default_rng(seed).permutation(len(y))
    # The automatic choices take readings at one time to have come in the order given.
    t = t.round() if has_ties and name else t

    def fit(rows):
        if name is None:
            return plq.smooth(y[rows], t=t[rows])
        sigma = np.linspace(0.2, 0.5, len(y))[rows]
        return plq.smooth(y[rows], MODELS[name](), t=t[rows], sigma=sigma, measurement="l2")

    plain, shuffled = fit(slice(None)), fit(order)
    assert_allclose(shuffled.signal, plain.signal[order], atol=1e-3)
    assert_allclose(shuffled.interval()[0], plain.interval()[0][order], atol=1e-3)
    assert list(shuffled.outliers) == list(plain.outliers[order])
    if len(set(t)) == len(t):  # a jump is judged by the rows beside it, and ties have no order
        assert sorted(t[order][shuffled.jumps]) == list(t[plain.jumps])


@seeded
@given(seeds, st.sampled_from(["walk", "spline"]), st.lists(st.floats(-20, 90), min_size=1))
def test_missing_rows_change_nothing_elsewhere_in_the_gaussian_case(seed, name, extra):
    y, t = dirty_series(seed)
    gaussian = {"model": MODELS[name](), "sigma": 0.3, "measurement": "l2"}
    plain = plq.smooth(y, t=t, **gaussian)
    padded = plq.smooth(np.r_[y, np.full(len(extra), np.nan)], t=np.r_[t, extra], **gaussian)
    assert_allclose(padded.states[: len(y)], plain.states, atol=1e-7)
    assert_allclose(padded.state_cov[: len(y)], plain.state_cov, atol=1e-7)
    assert_allclose(padded.signal[len(y) :], plain.at(extra), atol=1e-6)


def test_any_form_of_array_serves_for_a_series():
    def solve(y, t, sigma, X, high):
        model = MODELS["walk"]() + plq.Regressors(X, 0.1)
        fit = plq.smooth(y, model, t=t, sigma=sigma, bounds=(None, high))
        return np.r_[fit.signal, fit.interval()[0], fit.at(t), plq.smooth(y, t=t).signal]

    y, t, sigma, X, high = np.random.default_rng(0).integers(1, 200, (5, 30))
    check_forms(solve, {"y": y, "t": t, "sigma": sigma, "X": X[:, None], "high": high})


def test_any_form_of_array_serves_for_a_state_space_model():
    def solve(y, **matrices):
        fit = plq.smooth(y, plq.StateSpace(**matrices))
        return np.c_[fit.states, fit.interval()[0]]

    rng, cov = np.random.default_rng(0), np.array([[200, 30], [30, 100]])
    arrays = {
        "y": rng.integers(0, 200, (12, 2)),
        "transition": np.array([[1, 1], [0, 1]]),
        "observation": rng.integers(0, 4, (12, 2, 2)),
    }
    arrays |= dict.fromkeys(["process_cov", "measurement_cov", "initial_cov"], cov)
    arrays |= dict.fromkeys(["transition_offset", "observation_offset", "initial_mean"], cov[0])
    check_forms(solve, arrays)


penalties = st.sampled_from([("l2",), ("l1",), ("huber", 0.8), ("vapnik", 0.3), ("quantile", 0.8)])


@seeded
@given(seeds, st.integers(4, 20), penalties, penalties, st.booleans())
def test_a_converged_fit_is_optimal(seed, length, measurement, process, varying):
    y, model = random_case(seed, n=2, N=length, proper=True, varying=varying, missing=0.1)
    ours, theirs = (
        [getattr(library, name)(*shape) for name, *shape in (measurement, process)]
        for library in (plq, oracle)
    )
    fit = plq.smooth(y, plq.StateSpace(**model), measurement=ours[0], process=ours[1])
    least = pytest.approx(oracle.minimum(y, model, *theirs), rel=1e-6, abs=1e-6)
    assert fit.objective == least
    assert oracle.minimum(y, model, *theirs, states=fit.states) == least


@st.composite
def awkward_series(draw):
    """Tiny, flat, spiky or mostly missing readings, at times that may pile up."""
    rng, size = np.random.default_rng(draw(seeds)), draw(st.sampled_from([1, 2, 3, 4, 6, 12, 40]))
    rows, noise = np.arange(size, dtype=float), rng.standard_normal(size)
    spike = rows == size // 2
    shapes = [noise, 0 * rows, 1 + 0 * rows, rows, rows % 2, rows > size / 2, noise + 1e9 * spike]
    y = draw(magnitudes) * rng.permutation([*shapes, spike, 1e9 + noise])[0]
    y[rng.random(size) < rng.choice([0, 0, 0.3, 0.8])] = np.nan
    clocks = [
        rows,
        rows,
        0 * rows,
        rows // 3,
        1e9 + rows,
        np.cumsum(10 ** rng.uniform(-6, 3, size)),
    ]
    return y, draw(magnitudes) * rng.permutation(clocks)[0]


awkward_settings = st.just({}) | st.fixed_dictionaries(
    {
        "model": st.builds(plq.Trend, st.integers(1, 3), st.none() | magnitudes)
        | st.builds(plq.Steps, st.none() | magnitudes)
        | st.builds(plq.Kinks, st.none() | magnitudes)
        | st.just(plq.Trend() + plq.Steps())
    },
    optional={
        "sigma": magnitudes,
        "measurement": st.sampled_from(["l2", "l1", "vapnik:0.5", plq.student_t(4)]),
        "monotone": st.just("increasing"),
    },
)


@seeded
@given(awkward_series(), awkward_settings)
@example((np.repeat([0, 0.00069278], [21, 19]), np.zeros(40)), {})
@example(
    (np.r_[1e9 * np.sin(np.arange(6)), 1e18], np.zeros(7)), {"model": plq.Steps(), "sigma": 1e-6}
)
def test_an_awkward_series_gives_finite_results_or_a_named_error(series, keywords):
    y, t = series
    with warnings.catch_warnings(record=True, action="error") as caught:
        warnings.simplefilter("always", plq.ConvergenceWarning)
        try:
            fit = plq.smooth(y, t=t, **keywords)
        except plq.PLQError:
            return
        assert fit.converged == (not caught)
        warnings.filterwarnings("ignore", "The forecast reaches far")  # as `elsewhere` does
        elsewhere = np.r_[t[0] - np.ptp(t), t.mean(), t[-1] + np.ptp(t)]
        lower, upper = fit.interval()
        results = [fit.objective, fit.states, lower, upper, fit.derivative(), fit.at(elsewhere)]
        assert [np.isfinite(result).all() for result in results] == [True] * len(results)
        assert (lower <= upper).all()
        assert not fit.outliers[np.isnan(y)].any()
        assert set(fit.jumps) <= set(range(len(y)))
        assert len(fit.to_frame()) == len(y)
        assert "nan" not in repr(fit).split()


@pytest.mark.parametrize("step", [1e-8, 6e-8, 1e-7, 1.0])
def test_kinks_follow_a_line_that_leaves_only_rounding_errors_to_tune_on(step):
    keywords = {"t": step * np.arange(3), "sigma": 1e-7, "measurement": "vapnik:0.5"}
    fit = plq.smooth([np.nan, 0.0008, 0.0016], plq.Kinks(), **keywords)
    assert_allclose(fit.signal, [0, 0.0008, 0.0016], atol=2e-7)
    assert np.isfinite(fit.interval()).all()
