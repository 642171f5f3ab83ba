import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_svmlight_file, make_blobs
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier
from sklearn.svm import SVC

import plq
from plq.estimators import PLQClassifier


@pytest.mark.parametrize("kernel", [None, "rbf", "poly"])
@pytest.mark.parametrize("classes", [2, 3])
def test_the_svm_matches_libsvm(kernel, classes):
    # Each class has a side of its own: one amid the others would get f = -1, and labels would tie.
    X, y = make_blobs(120, centers=2 * np.eye(3)[:classes], random_state=0)
    y = np.array(["a", "b", "c"])[y]
    model = PLQClassifier(alpha=0.5, kernel=kernel).fit(X[:90], y[:90])
    peer = OneVsRestClassifier(SVC(C=2, kernel=kernel or "linear", tol=1e-6)).fit(X[:90], y[:90])
    # libsvm keeps its kernel in float32.
    assert_allclose(model.decision_function(X), peer.decision_function(X), atol=1e-3)
    assert_array_equal(model.predict(X), peer.predict(X))


def test_free_intercept():
    model = PLQClassifier().fit([[98], [99], [101], [102]], [-1, -1, 1, 1], sample_weight=10)
    assert_allclose(
        [model.coef_[0, 0], model.intercept_[0], model.objective_], [1, -100, 0.5], 1e-6
    )


def test_adult(shared):
    train, test = (load_svmlight_file(shared / "data/svm" / name) for name in ("a9a", "a9a.t"))
    model = PLQClassifier("hinge", "l2", alpha=1).fit(*train)
    assert model.objective_ == pytest.approx(11433.387237, abs=1e-4)
    assert 100 * (1 - model.score(*test)) == pytest.approx(15.02, abs=0.005)


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    ("penalty", "l1_share"), [("l2", 0), ("l1", 1), (0.5 * plq.elastic_net(1), 0.5)]
)
def test_logistic_regression_matches_scikit_learn(penalty, l1_share, classes):
    X, y = make_blobs(90, centers=np.eye(6)[:classes], random_state=0)
    model = PLQClassifier(plq.logistic(), penalty, alpha=4).fit(X, y)
    settings = {"solver": "saga", "tol": 1e-12, "max_iter": 100_000, "random_state": 0}
    if LogisticRegression().penalty == "l2":  # before 1.8, l1_ratio alone does not choose it
        settings["penalty"] = "elasticnet"
    peer = OneVsRestClassifier(LogisticRegression(C=1 / 4, l1_ratio=l1_share, **settings)).fit(X, y)
    coef = np.vstack([each.coef_ for each in peer.estimators_])
    assert_allclose(model.coef_, coef, atol=1e-6)
    assert_array_equal(model.coef_ == 0, coef == 0)
    assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-6)


def test_probabilities_survive_a_point_far_from_every_class():
    X, y = make_blobs(90, centers=2 * np.eye(3), random_state=0)
    model = PLQClassifier("logistic").fit(X, y)
    far = np.linalg.solve(model.coef_, [-2000, -1000, -3000])
    assert_allclose(model.predict_proba([far]), [[0, 1, 0]], atol=1e-12)


def test_only_the_logistic_loss_has_probabilities():
    assert not hasattr(PLQClassifier(), "predict_proba")
    assert hasattr(PLQClassifier("logistic"), "predict_proba")
