import pickle

import numpy as np
import pandas as pd
import pytest

import plq
import shop


@pytest.fixture(scope="module")
def tuned():
    _, y, X = shop.simulate()
    return y, X, plq.smooth(y, regressors=X, holidays={"type": shop.HOLIDAYS})


def fed(stream, y, X):
    return [p for t in y.index if (p := stream.update(y[t], t, regressors=X.loc[t]))]


def test_a_long_lag_gives_the_batch_fit(tuned):
    y, X, fit = tuned
    settings = fit.settings | {"measurement": "l2", "reject": None, "faults": "keep"}
    stream, y = plq.Stream(lag=40, **settings), y[:120]
    fed(stream, y, X)
    batch = plq.smooth(y, regressors=X, **settings)
    assert np.allclose(stream.signal, batch.signal[-41:], atol=1e-4)
    assert np.allclose(stream.interval()[1], batch.interval()[1][-41:], atol=0.3)


def test_a_moving_mean_reaches_back_before_the_window(tmp_path):
    rng, days = np.random.default_rng(0), pd.date_range("2023", periods=400)
    x = pd.Series(np.cumsum(rng.normal(0, 0.3, 400)), days)
    y, X = 3 * x + rng.normal(0, 0.2, 400), pd.DataFrame({"x": x + rng.normal(0, 0.5, 400)})
    fit = plq.smooth(y, regressors=X)
    assert any(getattr(term, "window", 0) for term in fit.settings["model"].terms)
    assert repr(fit).count("'x'") == 1
    settings = fit.settings | {"measurement": "l2", "reject": None, "faults": "keep"}
    fed(stream := plq.Stream(**settings), y[:190], X)
    stream.save(tmp_path / "stream.json")
    fed(stream := plq.Stream.load(tmp_path / "stream.json"), y[190:200], X)
    batch = plq.smooth(y[:200], regressors=X, **settings)
    assert np.allclose(stream.signal, batch.signal[-51:], atol=1e-4)


def test_what_covariates_explain_is_no_fault(tuned):
    y, X, fit = tuned
    stream = plq.Stream(**fit.settings | {"faults": "screen"})
    points = fed(stream, y, X) + stream.flush()
    assert sum(point.outlier for point in points) <= 2
    assert np.abs([point.signal for point in points] - fit.signal)[200:].mean() < 0.6


def test_the_first_of_the_month_needs_no_regressors():
    days = pd.date_range("2022", periods=400)
    y = pd.Series(100 + 70 * (days.day == 1) + np.random.default_rng(0).normal(0, 2, 400), days)
    stream = plq.Stream(lag=5, **plq.smooth(y).settings)
    points = [*filter(None, map(stream.update, y[:130], days)), *stream.flush()]
    assert abs(points[120].signal - 170) < 4 and not points[120].outlier


def test_a_saved_stream_goes_on_alike(tuned, tmp_path):
    y, X, fit = tuned
    X = X.mask(np.arange(len(X))[:, None] % 7 == np.arange(3))
    stream = plq.Stream(lag=5, **fit.settings)
    fed(stream, y[:45], X)
    stream.save(tmp_path / "stream.json")
    copies = plq.Stream.load(tmp_path / "stream.json"), pickle.loads(pickle.dumps(stream))
    first, *others = ([p.signal for p in fed(each, y[45:55], X)] for each in (stream, *copies))
    assert np.isfinite(first).all() and others == [first, first]


def test_the_forms_of_a_row_and_bad_ones(tuned):
    y, X, fit = tuned
    stream, t = plq.Stream(lag=0, **fit.settings), y.index[40]
    fed(stream, y[:40], X)
    for row, message in [
        (None, "depends on 'offer', 'temp', 'type'"),
        ({"offer": 1}, "lacks 'temp'"),
        ([1, 2], "has 2 values"),
        ([1, "warm", "sun"], "'temp' must be a finite number"),
        ([np.inf, 2, "sun"], "'offer' must be a finite number"),
    ]:
        with pytest.raises(plq.InputError, match=message):
            stream.update(200, t, regressors=row)
    widths = []
    for row in X.loc[t], X.loc[[t]], dict(X.loc[t]), list(X.loc[t]), [np.nan, None, None]:
        stream.update(None, t, regressors=row)
        widths.append(np.ptp(np.array(stream.interval())))
    assert np.allclose(widths[:4], widths[0]) and widths[4] > 3 * widths[0]


def test_what_the_model_lacks_is_refused():
    stream = plq.Stream(plq.Trend(1, 1.0), sigma=1.0, lag=0)
    for value in np.sin(np.arange(60)):
        stream.update(value)
    with pytest.raises(plq.InputError, match="no use"):
        stream.update(0.0, regressors=[1])
    with pytest.raises(plq.InputError, match="cannot choose the sizes of holidays"):
        plq.Stream(plq.Trend(1, 1.0), sigma=1.0, holidays="US")
