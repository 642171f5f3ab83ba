import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import plq
from benchmarks.accuracy import peers, real, synthetic
from benchmarks.accuracy.__main__ import main
from benchmarks.sensors import read_sensors

pytestmark = pytest.mark.slow


def test_no_intensity_beats_the_oracle():
    truth, y = synthetic.draw("exp sin", "mixture", seed=0, size=300)
    fits = (plq.smooth(y, plq.Trend(2, q), sigma=0.5) for q in np.geomspace(1e-6, 1e-2, 60))
    least = min(synthetic.rms(fit.signal, truth) for fit in fits)
    assert 0.99 * least < synthetic.oracle_error(y, truth) < 1.0001 * least


def test_the_oracle_of_the_derivative_is_tuned_for_it():
    y, slope = synthetic.draw("ringing", "mixture", 0, size=300)[1], synthetic.slope("ringing", 300)
    fits = (plq.smooth(y, plq.Trend(2, q), sigma=0.5) for q in np.geomspace(1e-5, 1e-1, 60))
    least = min(synthetic.rms(fit.derivative(), slope) for fit in fits)
    assert 0.99 * least < synthetic.oracle_error(y, slope, of_derivative=True) < 1.0001 * least


def test_the_true_slope_is_per_reading():
    t = np.arange(1, 501) / 500
    assert_allclose(synthetic.slope("decay", 500), (1 - 12 * np.exp(-3 * t)) / 500, atol=1e-10)


def test_the_flags_pick_the_shapes_and_the_seeds(monkeypatch, capsys):
    def ratios(shape, noise, seed, size, with_peers):
        is_worst = (shape, noise, seed) == ("ramps", "Cauchy", 8)
        return {"plq": {7: 1, 8: 4}[seed], "plq's derivative": 9 if is_worst else 3}

    monkeypatch.setattr(synthetic, "error_ratios", ratios)
    main(["--parts", "synthetic", "--shapes", "held-out", "--first-seed", "7", "--seeds", "2"])
    printed = capsys.readouterr().out
    assert "| plq | 2.000 | 4.00 |" in printed and "| 9.00 | ramps, Cauchy, seed 8 |" in printed
    assert all(printed.count(f"\n| {shape} |") == 2 for shape in synthetic.HELD_OUT)
    assert not any(f"| {shape} |" in printed for shape in synthetic.DEVELOPMENT)


def test_the_filters_skip_gaps_and_remove_a_spike():
    y = np.array([0, 1, np.nan, 0, 50, 1, 0, 1, 0])
    assert_array_equal(peers.hampel(y)[1:6], [1, np.nan, 0, 1, 1])
    assert_array_equal(peers.rolling_median(y)[1:5], [1, 0.75, 0.5, 1])


def test_a_quarter_of_the_readings_is_hidden():
    y = np.r_[np.full(20, np.nan), np.arange(80.0)]
    training, rows = real.hold_out(y, seed=0)
    assert np.isnan(training).sum() == 40 and np.isnan(training[rows]).all() and rows.min() >= 20


def test_every_public_sensor_is_read_and_no_label(shared):
    sensors = read_sensors(shared / "data" / "series")
    assert len(sensors) == 3 + 8 + 5
    assert len(sensors["tcpd_well_log"]) == 4050


def test_the_command_prints_its_tables(tmp_path, capsys):
    np.savetxt(tmp_path / "sensor.txt", synthetic.draw("decay", "Gaussian", 0, size=200)[1])
    main(f"--parts real timing --seeds 1 --sizes 200 --repeats 1 --data {tmp_path}".split())
    printed = capsys.readouterr().out
    assert "| sensor | 200 |" in printed and "| geometric mean |" in printed
    assert "\n| 200 |" in printed
    with pytest.raises(SystemExit):
        main(["--parts", "real"])
