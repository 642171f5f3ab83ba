import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.paper import admm, table1

pytestmark = pytest.mark.slow

TIGHT = admm.Settings(eta=2.0, absolute=1e-7, relative=1e-7, max_iter=50_000)
KAPPA = 0.3
BASELINES = {
    "lasso": (admm.lasso, [], lambda r: cp.sum_squares(r) / 2),
    "nested l1": (admm.nested, [None], cp.norm1),
    "nested huber": (admm.nested, [KAPPA], lambda r: cp.sum(cp.huber(r, KAPPA)) / 2),
    "quasi-Newton": (admm.quasi_newton, [KAPPA], lambda r: cp.sum(cp.huber(r, KAPPA)) / 2),
}


def assert_minimises(result, objective, x):
    best = cp.Problem(cp.Minimize(objective)).solve(solver=cp.CLARABEL)
    x.value = result.x
    assert result.converged
    assert_allclose(objective.value, best, rtol=1e-5)


@pytest.mark.parametrize("shape", [(8, 14), (14, 6)])
@pytest.mark.parametrize("name", BASELINES)
def test_each_lasso_baseline_matches_cvxpy(name, shape):
    method, arguments, loss = BASELINES[name]
    A, b = table1.sparse_regression(shape, 3.0, outliers=0.3)
    x = cp.Variable(shape[1])
    result = method(A, b, 0.2, *arguments, settings=TIGHT)
    assert_minimises(result, loss(A @ x - b) + 0.2 * cp.norm1(x), x)


def test_the_svm_baseline_matches_cvxpy():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40, 4))
    labels, x = np.sign(A[:, 0] + rng.normal(0.5, 1, 40)), cp.Variable(5)
    hinge = cp.sum(cp.pos(1 - cp.multiply(labels, A @ x[:4] - x[4])))
    assert_minimises(admm.svm(A, labels, 0.7, TIGHT), cp.sum_squares(x[:4]) / 2 + 0.7 * hinge, x)


def test_admm_says_when_it_runs_out_of_iterations():
    result = admm.lasso(*table1.sparse_regression((8, 14)), 0.01, admm.Settings(max_iter=2))
    assert (result.iterations, result.converged) == (2, False)


def test_a_design_has_the_condition_number_asked_for():
    A = table1.design((20, 50), 1330, np.random.default_rng(0))
    assert_allclose(np.linalg.cond(A), 1330)


def test_the_command_prints_every_row_beside_the_papers(shared, capsys):
    assert table1.main(["--adult", str(shared / "data/svm/a9a"), "--scale", "0.02"]) == 0
    lines = capsys.readouterr().out.splitlines()[-len(table1.ROWS) :]
    for row, line in zip(table1.ROWS, lines, strict=True):
        assert line.startswith(f"| {row.name} |") and f"({row.published.split()[3]})" in line


def test_the_svm_row_is_left_out_without_its_data(capsys):
    assert table1.main(["--scale", "0.01"]) == 0
    output = capsys.readouterr().out
    assert "| SVM" not in output and "needs --adult" in output
