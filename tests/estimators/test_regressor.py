import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.compose import TransformedTargetRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet, Lasso, QuantileRegressor, Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import cross_val_predict
from sklearn.preprocessing import RobustScaler
from sklearn.svm import SVR
from statsmodels.datasets import engel

import plq
from plq.estimators import PLQRegressor

ROWS = 60
TIGHT = {"tol": 1e-14, "max_iter": 100_000}


def data(rows=ROWS, columns=8):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, columns)) + 1
    return X, X[:, :3] @ [2.0, -1.0, 0.5] + 5 + 0.3 * rng.normal(size=rows)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array, sparse.csc_matrix])
@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("columns", [8, 100])
@pytest.mark.parametrize(
    ("loss", "penalty", "peer"),
    [
        ("l2", "l1", Lasso(6 / ROWS, **TIGHT)),
        ("l2", "elastic_net:1", ElasticNet(12 / ROWS, l1_ratio=0.5, **TIGHT)),
        ("l2", "l2", Ridge(6)),
        (plq.quantile(0.31), plq.l1(), QuantileRegressor(quantile=0.31, alpha=6 / ROWS)),
    ],
)
def test_linear_models_match_scikit_learn(loss, penalty, peer, columns, fit_intercept, container):
    X, y = data(columns=columns)
    model = PLQRegressor(loss, penalty, alpha=6, fit_intercept=fit_intercept).fit(container(X), y)
    peer.set_params(fit_intercept=fit_intercept).fit(X, y)
    assert_allclose(model.coef_, peer.coef_, atol=1e-5)
    assert model.intercept_ == pytest.approx(peer.intercept_, abs=1e-5)
    assert_array_equal(model.coef_ == 0, peer.coef_ == 0)


@pytest.mark.parametrize("kernel", [None, "rbf"])
def test_the_weighted_robust_lasso_matches_cvxpy(kernel):
    X, y = data()
    y[::9] += 30
    weights = np.random.default_rng(1).uniform(0.1, 3, ROWS)
    A = rbf_kernel(X, gamma=0.1) if kernel else X
    w, b = cp.Variable(A.shape[1]), cp.Variable()
    cost = weights @ cp.huber((y - A @ w - b) / 0.5, 1.345) / 2 + 2 * cp.norm1(w)
    best = cp.Problem(cp.Minimize(cost)).solve(cp.CLARABEL)
    model = PLQRegressor("huber", "l1", alpha=2, scale=0.5, kernel=kernel, gamma=0.1)
    assert model.fit(X, y, weights).objective_ == pytest.approx(best, rel=1e-7)
    assert_allclose(model.predict(X), A @ w.value + b.value, atol=1e-4)


@pytest.mark.parametrize("kernel", ["rbf", "poly", "linear", lambda X, Y: (X @ Y.T + 1) ** 2 / 50])
def test_support_vector_regression_matches_libsvm(kernel):
    X, y = data()
    model = PLQRegressor("vapnik:0.2", alpha=0.5, kernel=kernel).fit(X[:45], y[:45])
    peer = SVR(kernel=kernel, C=2, epsilon=0.2, tol=1e-6).fit(X[:45], y[:45])
    assert_allclose(model.predict(X), peer.predict(X), atol=1e-3)  # libsvm keeps K in float32


def test_a_precomputed_kernel_matches_kernel_ridge_in_cross_validation():
    X, y = data()
    K = rbf_kernel(X, gamma=0.1)
    model = PLQRegressor("l2", 3 * plq.l2(), alpha=0.1, fit_intercept=False, kernel="precomputed")
    peer = KernelRidge(0.3, kernel="precomputed")
    assert_allclose(cross_val_predict(model, K, y), cross_val_predict(peer, K, y), atol=1e-8)
    assert_allclose(model.fit(K, y).coef_, peer.fit(K, y).dual_coef_, atol=1e-8)


def test_many_rows():
    x = np.tile(np.repeat([0.0, 1.0, 2.0], 5), 20_000)
    y = 3 + 2 * x + np.tile(np.arange(-2, 3), 60_000)
    tracemalloc.start()
    model = PLQRegressor("quantile:0.7", None).fit(x[:, None], y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose([model.intercept_, *model.coef_], [4, 2], atol=1e-6)
    assert peak < 1000 * len(x)


@pytest.mark.parametrize("settings", [{"loss": "l1", "penalty": None}, {"scale": "auto"}])
def test_exact_fit_but_one(settings):
    x = np.arange(1.0, 8.0)
    model = PLQRegressor(**settings).fit(x[:, None], np.where(x == 4, 100, 2 * x + 1))
    assert_allclose([model.intercept_, *model.coef_], [1, 2], atol=1e-5)
    if "loss" in settings:
        assert model.objective_ == pytest.approx(91)


@pytest.mark.parametrize(
    ("tau", "slope", "intercept"), [(0.5, 0.5601805, 81.48233), (0.75, 0.6440143, 62.39648)]
)
def test_engel_matches_stata(tau, slope, intercept):
    table = engel.load_pandas().data
    model = PLQRegressor(plq.quantile(tau), None).fit(table[["income"]], table["foodexp"])
    assert_allclose([*model.coef_, model.intercept_], [slope, intercept], rtol=2e-6)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_the_automatic_scale_ignores_outliers_units_and_origin(unit):
    X, y = data(rows=400)
    y[::20] += 1e4
    plain, moved = (
        PLQRegressor(penalty=None, scale="auto").fit(X, each) for each in (y, unit * (y + 1e3))
    )
    assert plain.scale_ == pytest.approx(0.3, rel=0.2)
    assert moved.scale_ / unit == pytest.approx(plain.scale_, rel=1e-5)
    assert_allclose(moved.coef_ / unit, plain.coef_, atol=1e-6)


@pytest.mark.parametrize(
    ("columns", "settings"), [(100, {"penalty": "l1"}), (3, {"kernel": "rbf"})]
)
def test_the_automatic_scale_survives_a_model_that_could_interpolate(columns, settings):
    X, y = data(columns=columns)
    y[::15] += 1e4
    assert 0.1 < PLQRegressor(scale="auto", **settings).fit(X, y).scale_ < 1


@pytest.mark.parametrize("level", [0.0, 7.0])
def test_a_constant_target_has_a_usable_scale(level):
    X, _ = data()
    model = PLQRegressor(scale="auto").fit(X, np.full(ROWS, level))
    assert model.scale_ > 0
    assert_allclose(model.predict(X), level, atol=1e-6)


def test_far_constant_and_dependent_columns_leave_the_fit_alone():
    X, y = data()
    awkward = np.column_stack([X + 1e7, np.full(ROWS, 0.1), X[:, 0] + 1e7])
    fits = [PLQRegressor(penalty=None).fit(each, y).predict(each) for each in (X, awkward)]
    assert_allclose(*fits, atol=1e-6)


def line(unit):
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    y = x + 0.5 * rng.normal(size=200)
    y[np.argsort(x)[-8:]] -= 10
    return x[:, None], unit * y


@pytest.mark.parametrize(
    ("settings", "unit", "side"),
    [({}, 1e-3, "below"), ({}, 1e4, "above"), ({"loss": "l1"}, 1e4, "above")],
)
def test_residuals_far_from_the_scale_warn(settings, unit, side):
    with pytest.warns(UserWarning, match=f"far {side} the scale.*RobustScaler") as caught:
        model = PLQRegressor(**settings).fit(*line(unit))
    assert abs(model.coef_[0] / unit - 1) > 0.3
    assert caught[0].filename == __file__


def test_a_penalty_that_flattens_the_fit_warns_under_the_automatic_scale():
    X, y = data()
    with pytest.warns(UserWarning, match="far above the scale"):
        PLQRegressor(scale="auto").fit(X, 1e4 * (y + 30 * X[:, 0]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "model",
    [
        PLQRegressor(penalty=None, scale="auto"),
        TransformedTargetRegressor(PLQRegressor(scale="auto"), transformer=RobustScaler()),
        PLQRegressor("l1", "l1"),
        PLQRegressor("quantile:0.5", None),
    ],
)
def test_the_remedies_and_fits_that_are_free_of_units_are_silent(model):
    slopes = [
        np.diff(model.fit(*line(unit)).predict([[0], [1]]))[0] / unit for unit in (1e-3, 1, 1e4)
    ]
    assert_allclose(slopes, slopes[1], rtol=1e-6)
    assert slopes[1] == pytest.approx(1, abs=0.15)


@pytest.mark.filterwarnings("error")
def test_a_fitting_scale_ridge_and_exact_data_are_silent():
    X, y = line(1e4)
    assert PLQRegressor().fit(*line(1)).coef_[0] == pytest.approx(1, abs=0.25)
    assert_allclose(PLQRegressor("l2").fit(X, y).coef_, Ridge().fit(X, y).coef_)
    assert_allclose(PLQRegressor(penalty=None).fit(X, 3 * X[:, 0]).coef_, 3)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize("columns", [1, 8, 30])
@pytest.mark.parametrize("seed", range(4))
def test_weights_equal_repeated_rows_under_the_automatic_scale(seed, columns, container):
    rng = np.random.default_rng(seed)
    X, y, weights = (rng.integers(0, 4, shape) for shape in ((15, columns), 15, 15))
    weighted = PLQRegressor("l1", "l1", scale="auto").fit(container(X), y, weights)
    repeated = PLQRegressor("l1", "l1", scale="auto")
    repeated.fit(container(X.repeat(weights, axis=0)), y.repeat(weights))
    assert weighted.scale_ == pytest.approx(repeated.scale_, rel=1e-9)
    assert_allclose(weighted.predict(X), repeated.predict(X), atol=1e-9)
