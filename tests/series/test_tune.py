import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_smoothing_spline

import plq

N = 120
T = np.arange(N, dtype=float)
Y = np.sin(T / 9) + 0.2 * np.random.default_rng(0).standard_normal(N)
ROWS = np.arange(2, N - 2, 4)
INTENSITIES = [1e-7, 1e-4, 1e-1]
TREND = plq.Trend(2, 1e-4)


def held_out_error(y=Y, **arguments):
    training = y.copy()
    training[ROWS] = np.nan
    return np.abs(plq.smooth(training, **arguments).signal - y)[ROWS].mean()


def spline_residuals(y, rows, intensity):
    kept = np.setdiff1d(np.arange(len(y)), rows)
    spline = make_smoothing_spline(T[kept], y[kept], lam=0.2**2 / intensity)
    return y[rows] - spline(T[rows])


@pytest.mark.parametrize(
    ("score", "summary"),
    [
        ("absolute", lambda r: np.abs(r).mean()),
        ("squared", lambda r: np.square(r).mean()),
        (lambda readings, predictions: (readings - predictions).max(), np.max),
    ],
)
def test_holdout_errors_are_those_of_scipys_spline(score, summary):
    grid = {"intensity": INTENSITIES}
    tuning = plq.tune(Y, plq.Trend(), grid, holdout=ROWS, score=score, sigma=0.2, measurement="l2")
    expected = [summary(spline_residuals(Y, ROWS, intensity)) for intensity in INTENSITIES]
    assert_allclose(tuning.errors, expected, rtol=1e-6)
    assert tuning.best == {"intensity": INTENSITIES[np.argmin(expected)]}
    refit = make_smoothing_spline(T, Y, lam=0.2**2 / tuning.best["intensity"])
    assert_allclose(tuning.fit.signal, refit(T), atol=1e-6)


def test_a_fold_for_each_row_is_leave_one_out():
    y = Y[:15]
    grid = {"intensity": [0.0]}
    tuning = plq.tune(y, plq.Trend(1), grid, folds=15, sigma=1, measurement="l2")
    assert_allclose(tuning.errors, np.abs(y - (y.sum() - y) / 14).mean())


@pytest.mark.parametrize(("options", "count"), [({}, 100), ({"holdout": 0.35}, 35)])
def test_only_readings_are_held_out_and_each_once(options, count):
    y, seen = np.where(T < 20, np.nan, Y), []
    plq.tune(y, TREND, {"sigma": [1]}, score=lambda r, p: seen.extend(r) or 0.0, **options)
    assert len(seen) == len(set(seen)) == count and set(seen) <= set(Y[20:])


def test_rows_masks_and_negative_positions_agree():
    forms = [ROWS, ROWS - N, np.isin(np.arange(N), ROWS), [*ROWS, *ROWS[:3]]]
    errors = [plq.tune(Y, TREND, {"sigma": [0.2]}, holdout=form).errors[0] for form in forms]
    assert_allclose(errors, held_out_error(model=TREND, sigma=0.2))


def test_the_split_depends_on_the_seed_and_not_on_the_order_of_rows():
    grid, order = {"sigma": [0.1, 1]}, np.random.default_rng(1).permutation(N)
    errors = plq.tune(Y, TREND, grid).errors
    assert_allclose(plq.tune(Y[order], TREND, grid, t=T[order]).errors, errors)
    assert (plq.tune(Y, TREND, grid, seed=1).errors != errors).all()


def walk(**arguments):
    return plq.StateSpace(**{"transition": 1, "observation": 1} | arguments)


SEASON = plq.Seasonal(56, 1, 1e-4)
NAMES = [
    ("order", 3, {}, {"model": plq.Trend(3, 1e-4)}),
    ("model", plq.Kinks(9), {}, {"model": plq.Kinks(9)}),
    ("sigma", 3, {}, {"sigma": 3}),
    ("process", "l1", {}, {"process": "l1"}),
    ("kappa", 0.3, {}, {"measurement": "huber:0.3"}),
    ("epsilon", 0.7, {"measurement": "vapnik"}, {"measurement": "vapnik:0.7"}),
    ("tau", 0.8, {"measurement": "quantile_huber:0.5,2"}, {"measurement": "quantile_huber:0.8,2"}),
    ("kappa", 0.3, {"measurement": 2 * plq.huber()}, {"measurement": 2 * plq.huber(0.3)}),
    ("process.kappa", 0.1, {"process": "huber"}, {"process": "huber:0.1"}),
    ("weight", 2, {"model": TREND + plq.Steps()}, {"model": TREND + plq.Steps(2)}),
    ("Trend.intensity", 1, {"model": SEASON + TREND}, {"model": SEASON + plq.Trend(2, 1)}),
    ("model[1].order", 1, {"model": TREND + TREND}, {"model": TREND + plq.Trend(1, 1e-4)}),
    (
        "transition",
        0.5,
        {"model": walk(process_cov=1)},
        {"model": walk(transition=0.5, process_cov=1)},
    ),
    ("process_cov", 0.1, {"model": walk(process_factor=1)}, {"model": walk(process_cov=0.1)}),
    ("intensity", 0.01, {"model": walk()}, {"model": walk(process_cov=0.01)}),
    ("intensity", 0.01, {"model": walk(process_cov=4)}, {"model": walk(process_cov=0.04)}),
    ("intensity", 0.01, {"model": walk(process_factor=2)}, {"model": walk(process_cov=0.04)}),
]


@pytest.mark.parametrize(("name", "value", "given", "meant"), NAMES)
def test_a_name_sets_its_parameter(name, value, given, meant):
    base = {"model": TREND, "sigma": 0.2}
    tuning = plq.tune(Y, grid={name: [value]}, holdout=ROWS, **base | given)
    assert_allclose(tuning.errors, [held_out_error(**base | meant)], rtol=1e-6)


def test_errors_have_an_axis_for_each_name_and_a_name_need_not_apply_everywhere():
    grid = {"measurement": ["l2", "huber"], "kappa": np.array([0.1, 0.5, 1])}
    tuning = plq.tune(Y, TREND, grid, holdout=ROWS, sigma=0.2)
    penalties = [["l2"] * 3, [plq.huber(kappa) for kappa in grid["kappa"]]]
    expected = [
        [held_out_error(model=TREND, sigma=0.2, measurement=p) for p in row] for row in penalties
    ]
    assert_allclose(tuning.errors, expected)
    assert tuning.axes == {"measurement": ["l2", "huber"], "kappa": [0.1, 0.5, 1]}


def test_what_is_left_out_is_chosen_once_and_without_the_held_out_readings():
    spoilt = Y.copy()
    spoilt[ROWS] += np.random.default_rng(2).standard_normal(len(ROWS))
    grid = {"intensity": INTENSITIES}
    tuning, other = (plq.tune(y, plq.Trend(), grid, holdout=ROWS) for y in (Y, spoilt))
    sigma = tuning.settings["sigma"]
    assert sigma == other.settings["sigma"] == pytest.approx(0.2, rel=0.3)
    expected = [held_out_error(model=plq.Trend(2, q), sigma=sigma) for q in INTENSITIES]
    assert_allclose(tuning.errors, expected)


def test_each_order_gets_an_intensity_of_its_own():
    tuning = plq.tune(Y, plq.Trend(), {"order": [1, 2, 3]}, t=1000 * T)
    assert tuning.errors.max() < 1.25 * tuning.errors.min()


@pytest.mark.parametrize(
    ("model", "grid"),
    [
        (None, {"measurement": ["l1", "huber"]}),
        (None, {"model": [plq.Trend(1), plq.Steps(), walk()]}),
        (walk(), {"measurement_cov": [0.04, 1]}),
        (walk(), {"intensity": [0.01, 1]}),
        (plq.Trend() + plq.Seasonal(56), {"Trend.intensity": [0, 1e-6]}),
    ],
)
def test_the_settings_repeat_the_fit(model, grid):
    tuning = plq.tune(Y, model, grid, folds=3)
    assert_array_equal(plq.smooth(Y, **tuning.settings).signal, tuning.fit.signal)
    assert tuning.errors.min() < 0.25


def test_a_frame_with_dates_keeps_its_container_and_its_values():
    frame = pd.DataFrame({"a": Y, "b": 5 * Y[::-1]}, pd.date_range("2020", periods=N, freq="2s"))
    before = frame.copy()
    tuning = plq.tune(frame, plq.Trend(), {"kappa": [0.5, 2]})
    plain = plq.tune(frame.to_numpy(), plq.Trend(), {"kappa": [0.5, 2]}, t=2 * T)
    assert_allclose(tuning.errors, plain.errors)
    assert tuning.fit.signal.index.equals(frame.index) and frame.equals(before)


@pytest.mark.parametrize("rows", [[6], [6, 7, 50, 51, 90]])
def test_sentinels_do_not_swamp_the_score(rows):
    y, grid = Y.copy(), {"intensity": INTENSITIES}
    y[rows] = 1e16
    dirty, clean = (plq.tune(each, plq.Trend(), grid, sigma=0.2) for each in (y, Y))
    assert dirty.best == clean.best == {"intensity": 1e-4}
    assert dirty.errors[1] == pytest.approx(clean.errors[1], rel=0.15)


def test_large_readings_among_zeros_are_no_sentinels():
    y = np.where(T % 10 == 2, 5e12 + 1e11 * T, 0.0)
    arguments = {"sigma": 1e12, "measurement": "l2"}
    tuning = plq.tune(y, TREND, {"order": [2]}, holdout=ROWS, **arguments)
    assert_allclose(tuning.errors, held_out_error(y, model=TREND, **arguments))


def test_a_point_with_no_fit_gets_nan():
    tuning = plq.tune(Y[:4], TREND, {"order": [5, 1]}, folds=2, sigma=1)
    assert np.isnan(tuning.errors[0]) and tuning.best == {"order": 1}
    with pytest.raises(plq.UnobservableError, match="No point of the grid"):
        plq.tune(Y[:4], TREND, {"order": [5]}, folds=2, sigma=1)


def test_unconverged_training_fits_give_one_warning():
    with pytest.warns(plq.ConvergenceWarning) as caught:
        plq.tune(Y, TREND, {"sigma": [0.1, 0.2]}, measurement="l1", max_iter=1)
    assert len(caught) == 2 and "10 fits to training sets" in str(caught[0].message)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": {}}, "grid must map names to values"),
        ({"grid": {"sigma": 1}}, r"grid\['sigma'\] must be a list"),
        ({"grid": {"sigma": []}}, "one or more values"),
        ({"grid": {"measurement": "l1"}}, "must be a list"),
        ({"grid": {"intesity": [1]}}, "Did you mean 'intensity'"),
        ({"grid": {"epsilon": [1]}}, "'epsilon', which is no parameter.*Valid names: .*kappa"),
        ({"grid": {"intensity": [1, -1]}}, "intensity must be one non-negative"),
        ({"grid": {"order": [1], "Trend.order": [2]}}, "one parameter twice"),
        ({"grid": {"kappa": [1]}, "process": "huber"}, "'measurement.kappa' or 'process.kappa'"),
        ({"grid": {"intensity": [1]}, "model": TREND + SEASON}, "'Trend.intensity' or 'Seasonal"),
        ({"grid": {"order": [1]}, "model": TREND + TREND}, r"'model\[0\].order' or 'model\[1\]"),
        ({"model": "trend"}, "model must be a component"),
        ({"folds": 1}, "folds must be a whole number of at least 2"),
        ({"folds": N + 1}, f"folds must be at most {N}"),
        ({"holdout": 30}, "holdout must be a fraction"),
        ({"holdout": 1.0}, "holdout must be a fraction"),
        ({"holdout": [True, False]}, f"mask of the {N} rows"),
        ({"holdout": [N]}, f"holdout names row {N}"),
        ({"holdout": range(N)}, "leave some to fit to"),
        ({"holdout": [0], "y": [np.nan, 1, 2, 3]}, "holdout has no usable readings"),
        ({"y": [1, np.nan]}, "at least 2 rows"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"score": "mae"}, "score must be 'absolute', 'squared' or a function"),
        ({"score": np.subtract}, "score must return one number"),
        ({"score": lambda r, p: np.nan}, "NaN at every point"),
        ({"sigmas": 1}, "sigmas is an argument of neither"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(plq.InputError, match=message):
        plq.tune(**{"y": Y, "model": TREND, "grid": {"sigma": [1]}} | arguments)


def tuned(grid):
    return plq.tune(Y, TREND, grid, holdout=ROWS, sigma=0.2)


def test_one_varying_name_gives_a_curve():
    tuning = tuned({"order": [2], "intensity": INTENSITIES[::-1]})
    ax = tuning.plot(Figure().subplots())
    curve, best = ax.lines
    assert_array_equal(curve.get_data(), [INTENSITIES, tuning.errors[0, ::-1]])
    assert_array_equal(best.get_xydata(), [[tuning.best["intensity"], tuning.errors.min()]])
    assert (ax.get_xlabel(), ax.get_xscale()) == ("intensity", "log")
    assert "intensity=0.0001" in repr(tuning)


def test_two_names_give_a_heat_map():
    tuning = tuned({"intensity": INTENSITIES, "measurement": ["l1", "l2"]})
    ax = tuning.plot(Figure().subplots())
    assert_array_equal(ax.images[0].get_array(), tuning.errors.T)
    assert tuning.errors[tuple(ax.lines[0].get_xydata()[0].astype(int))] == tuning.errors.min()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["l1", "l2"]


def test_more_names_give_profiles():
    tuning = tuned({"intensity": INTENSITIES, "order": [1, 2], "kappa": [0.5, 2.0]})
    panels = tuning.plot(Figure().subplots(1, 3))
    assert_array_equal(panels[1].lines[0].get_ydata(), tuning.errors.min(axis=(0, 2)))
    with pytest.raises(plq.InputError, match="ax must hold 3 axes"):
        tuning.plot(panels[0])


def test_a_nonlinear_model_is_tuned_like_its_linear_twin():
    y = np.cumsum(np.random.default_rng(0).standard_normal(40))
    grid = {"intensity": [0.01, 1.0]}
    twins = [plq.NonlinearStateSpace(lambda x: x, lambda x: x, 1, 1), plq.StateSpace(1, 1, 1, 1)]
    errors = [plq.tune(y, model, grid, folds=2).errors for model in twins]
    np.testing.assert_allclose(*errors, rtol=1e-5)


def test_a_local_clock_keeps_its_zone_on_the_training_sets():
    t = pd.date_range("2024-03-29", periods=N, freq="h", tz="Europe/Paris")
    y = Y + 3.0 * (t.hour > 8)
    model = plq.Trend(1, 1e-5) + plq.Seasonal("1d", 12, clock="local", amplitude=1.0)
    tuning = plq.tune(y, model, {"clock": [None, "local"]}, t=t, holdout=ROWS, sigma=0.2)
    assert tuning.errors[1] == pytest.approx(held_out_error(y, model=model, t=t, sigma=0.2))
    assert tuning.best == {"clock": "local"}


SEASON = plq.Seasonal(12, 2, amplitude=0.5)


@pytest.mark.parametrize(
    ("model", "name", "value", "meant"),
    [
        (TREND, "damping", 9.0, plq.Trend(2, 1e-4, damping=9.0)),
        (plq.Matern(2, 5.0, 1.0), "length_scale", 20.0, plq.Matern(2, 20.0, 1.0)),
        (TREND + SEASON, "amplitude", 0.1, TREND + plq.Seasonal(12, 2, amplitude=0.1)),
        (TREND + SEASON, "harmonics", 4, TREND + plq.Seasonal(12, 4, amplitude=0.5)),
    ],
)
def test_the_parameters_of_settling_terms_and_fixed_seasons(model, name, value, meant):
    tuning = plq.tune(Y, model, {name: [value]}, holdout=ROWS, sigma=0.2)
    assert tuning.errors[0] == pytest.approx(held_out_error(model=meant, sigma=0.2))


def test_a_seasons_amplitude_is_not_taken_for_that_of_a_matern():
    model = plq.Matern(2, 15.0) + plq.Seasonal(12, 2)
    tuning = plq.tune(Y + np.sin(np.pi * T / 6), model, {"Seasonal.amplitude": [1e-3, 1.0]})
    assert tuning.best == {"Seasonal.amplitude": 1.0}


def test_a_sharp_season_drifts_if_the_grid_says_so():
    y, model = Y + 3.0 * (T % 20 < 3), plq.Trend(2, 1e-3) + plq.Seasonal(20, 7)
    tuning = plq.tune(y, model, {"Seasonal.intensity": [1e-4]}, holdout=ROWS)
    assert tuning.settings["model"].terms[1] == plq.Seasonal(20, 7, intensity=1e-4)


def test_counts_get_a_model_of_their_own_scale_under_each_penalty():
    y = np.random.default_rng(0).poisson(5 * np.exp(np.sin(np.arange(400) / 30)))
    errors = plq.tune(y, None, {"measurement": ["poisson", "l2", "huber"]}, folds=2).errors
    assert errors.max() < 1.1 * errors.min()
    grid = {"intensity": [1e-9, 1e-5, 10]}
    assert plq.tune(y, plq.Trend(), grid, measurement="poisson").best == {"intensity": 1e-5}


def test_a_local_scale_is_a_point_of_a_grid_and_faults_are_not_scored():
    rng, k = np.random.default_rng(0), np.arange(400)
    y = 20 + np.sin(k / 30) + np.where(k < 200, 0.02, 0.3) * rng.normal(size=400)
    y[100:106] = 0
    tuning = plq.tune(y, plq.Trend(2, 1e-5), {"sigma": ["local", 100.0]}, faults="bridge")
    assert tuning.best == {"sigma": "local"} and tuning.errors[0] < 0.15
