import subprocess
import sys

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import plq
from plq.estimators import PLQClassifier, PLQRegressor


@pytest.mark.filterwarnings("ignore:the residuals are about")
@parametrize_with_checks(
    [
        PLQRegressor(),
        PLQRegressor(scale="auto"),
        PLQRegressor("l1", "l1", scale="auto"),
        PLQRegressor(kernel="rbf"),
        PLQClassifier(),
        PLQClassifier(plq.logistic(), "l1"),
        PLQClassifier(kernel="rbf"),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_without_scikit_learn_only_the_estimators_are_missing():
    code = "import sys; sys.modules['sklearn'] = None; import plq; plq.l1(); plq.estimators"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install scikit-learn" in result.stderr


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"loss": "hubre"}, "loss='hubre'.*Valid names"),
        ({"loss": plq.stack("l1", "l2")}, "loss must be a scalar penalty"),
        ({"penalty": 3}, "penalty must be a penalty or its name"),
        ({"alpha": -1}, "alpha must be one non-negative number"),
        ({"scale": "mad"}, "scale must be 'auto' or a positive number"),
        ({"scale": 0}, "scale must be one positive number"),
        ({"fit_intercept": "no"}, "fit_intercept must be True or False"),
        ({"kernel": "gauss"}, "kernel must be None, a function or one of.*rbf"),
        ({"kernel": "rbf", "gamma": "wide"}, "gamma must be 'scale', 'auto' or"),
        ({"kernel": "precomputed"}, "X must be a square matrix"),
        ({"kernel": lambda X, Y: 1.0}, r"must return a matrix of shape \(3, 3\)"),
        ({"kernel": lambda X, Y: -X @ Y.T}, "positive semidefinite"),
        ({"max_iter": 0}, "max_iter must be a whole number"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(plq.InputError, match=message):
        PLQRegressor(**settings).fit([[0.0], [1.0], [2.0]], [1.0, 2.0, 4.0])


@pytest.mark.parametrize(
    ("y", "weights", "message"),
    [
        ([0, 1, 1], [1, -1, 1], "sample_weight is negative in row 1"),
        ([0, 1, 1], [0, 0, 0], "zero in every row"),
        ([0, 1, 1], [1, 1], r"sample_weight must have shape \(3,\)"),
        ([0, 1, 1], [0, 1, 1], "only one class"),
        ([0.5, 1, 1], None, "y must hold classes"),
        ([np.nan, 1, 1], None, "y contains NaN"),
    ],
)
def test_bad_data_are_named(y, weights, message):
    with pytest.raises(plq.InputError, match=message):
        PLQClassifier().fit([[0.0], [1.0], [2.0]], y, weights)


def test_the_iteration_limit_warns():
    with pytest.warns(plq.ConvergenceWarning):
        model = PLQClassifier(max_iter=1).fit([[0.0], [1.0], [2.0], [3.0]], [0, 1, 0, 1])
    assert model.n_iter_ == 1
