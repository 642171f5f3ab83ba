import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.paper import industrial, simulated

pytestmark = pytest.mark.slow


def test_the_quadratic_smoother_is_the_posterior_mean_of_an_integrated_wiener_process():
    experiment = simulated.Experiment.draw(0)
    _, fit = experiment.run("l2", {"intensity": [500.0]})
    t, seen = experiment.t, ~np.isnan(fit.residuals)
    early, late = np.minimum.outer(t, t[seen]), np.maximum.outer(t, t[seen])
    kernel = 500 * early**2 * (3 * late - early) / 6
    weights = np.linalg.solve(kernel[seen] + np.eye(1300), experiment.y[seen] - 1)
    assert_allclose(fit.signal, 1 + kernel @ weights, atol=1e-7)


def test_vapnik_is_sparse_and_nearer_the_truth():
    experiment = simulated.Experiment.draw(0)
    *_, l2_error, l2_support = experiment.measures(*experiment.run("l2", simulated.GRIDS["l2"]))
    *_, error, support = experiment.measures(*experiment.run("vapnik", simulated.PUBLISHED))
    # The noise exceeds 0.45 with probability 0.424, so 551 ± 18 times in 1,300.
    assert l2_support == 1300 and abs(support - 551) < 3 * 18
    assert error < l2_error


def spiky_series():
    rng, rows = np.random.default_rng(0), np.arange(industrial.LENGTH)
    return 50 + 5 * np.sin(rows / 40) + rng.normal(0, 0.3, len(rows)) + 20 * (rows % 15 == 0)


def test_l1_predicts_a_spiky_series_better_in_any_units():
    errors = industrial.monte_carlo(spiky_series(), runs=1, seed=0)
    assert errors.shape == (2, 1, 236) and errors[1].mean() < errors[0].mean()
    assert_allclose(industrial.monte_carlo(1e4 * spiky_series(), 1, 0), errors, atol=1e-3)


def test_the_commands_write_their_figures(tmp_path):
    np.savetxt(tmp_path / "sensor.txt", spiky_series())
    industrial.main([str(tmp_path), "--runs", "1", "--figures", str(tmp_path)])
    simulated.main(["--draws", "1", "--figures", str(tmp_path)])
    written = {path.stem for path in tmp_path.glob("*.png")}
    assert written == {"industrial", "simulated_estimates", "simulated_surface"}
