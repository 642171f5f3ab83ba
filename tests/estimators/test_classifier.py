import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_svmlight_file, make_blobs
from sklearn.multiclass import OneVsRestClassifier
from sklearn.svm import SVC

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
