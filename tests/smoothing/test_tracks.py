"""Tracks, against paths that are laid out on a sphere."""

import numpy as np
import pandas as pd
import pytest

import plq

RADIUS = 6_371_000.0
K = np.arange(150.0)
GIVEN = {"model": plq.Track(0.3, 20), "sigma": 5.0, "reject": 8}


def on_sphere(fixes):
    lat, lon = np.radians(np.asarray(fixes)).T
    return RADIUS * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def placed(metres, lat=50.0, lon=8.0):
    """Return the fixes at so many metres north and east of a place."""
    up, north, east = on_sphere([[lat, lon], [lat + 90, lon], [0, lon + 90]]) / RADIUS
    x, y, z = (RADIUS * up + metres @ np.array([north, east])).T
    return np.degrees(np.c_[np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])


def misses(fixes, truth):
    return np.linalg.norm(on_sphere(fixes) - on_sphere(truth), axis=1)


def noisy(metres):
    result = metres + 5 * np.random.default_rng(0).standard_normal(metres.shape)
    result[40, 0] += 3000
    return result


LINE = (K - 75)[:, None] * [8.0, 6.0]


@pytest.mark.parametrize("place", [(50, 8), (-17, 180), (90, 0), (-89.999, 77)])
def test_no_place_is_special(place):
    fit = plq.smooth(placed(noisy(LINE), *place), **GIVEN)
    truth = placed(LINE, *place)
    assert misses(fit.signal, truth).mean() < 2.5
    assert fit.outliers[40].all() and fit.outliers.sum() <= 4
    assert misses(fit.cleaned, truth)[40] < 5 and abs(np.median(fit.speed) - 10) < 0.2
    assert np.abs(fit.signal[:, 1]).max() <= 180


def test_course_slopes_and_bands_have_their_units():
    index = pd.date_range("2024", periods=len(K), freq="s")
    fit = plq.smooth(pd.DataFrame(placed(noisy(LINE)), index, ["lat", "lon"]), **GIVEN)
    truth = placed(LINE)
    assert fit.course.index.equals(index) and abs(fit.course.median() - 36.87) < 1
    assert np.allclose(fit.derivative().median(), truth[76] - truth[75], rtol=0.03)
    for kind, least, most in [("signal", 2, 6), ("reading", 9, 14)]:
        lower, upper = fit.interval(kind=kind)
        metres = (upper - lower).median().to_numpy() / 2 * [111_200, 71_700]
        assert least < metres[0] < most and np.isclose(*metres, rtol=0.01)
    assert "noise is about 5 m." in repr(fit) and fit.to_frame().shape == (150, 11)


def test_accuracy_weighs_each_fix_and_half_a_fix_is_none():
    metres, sigma = LINE.copy(), np.ones(len(K))
    metres[60:70, 1] += 40
    sigma[60:70] = 500
    fixes = placed(metres)
    fixes[[20, 90, 100]] = [np.nan, 9], [91, 181], [0, 0]
    fit = plq.smooth(fixes, plq.Track(0.3, 20), sigma=sigma)
    assert misses(fit.signal, placed(LINE))[10:-10].max() < 1 and fit.outliers[[90, 100]].all()


def test_a_vehicle_at_rest_stays_put():
    metres = np.cumsum(np.convolve(abs(K - 80) > 35, np.ones(8) / 8, "same"))[:, None] * [10, 0]
    fit = plq.smooth(placed(noisy(metres)), **GIVEN | {"model": plq.Track(1.0, 20)})
    assert misses(fit.signal[60:100], fit.signal[61:101]).sum() < 1
    assert misses(fit.signal, placed(metres))[60:100].max() < 2


def test_the_automatic_fit_does_not_shoot_off_in_a_gap_and_repeats():
    metres, t = np.abs(LINE), K + 7200 * (K >= 75)
    fixes = placed(noisy(metres))
    fit = plq.smooth(fixes, plq.Track(), t=t)
    assert misses(fit.signal, placed(metres)).mean() < 3 and 4 < fit.settings["sigma"] < 6
    assert misses(fit.at(np.arange(75, 7275, 10)), placed(np.zeros((1, 2)))).max() < 220
    assert np.array_equal(plq.smooth(fixes, t=t, **fit.settings).signal, fit.signal)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_few_fixes_are_followed(count):
    fixes = placed(LINE[:count])
    assert misses(plq.smooth(fixes, plq.Track()).signal, fixes).max() < 0.1


def test_a_stream_follows_the_batch_across_saving(tmp_path):
    fixes = placed(noisy(LINE), -17, 180)[30:100]
    fixes[0] = fixes[50] = np.nan
    stream, points = plq.Stream(lag=25, **GIVEN), []
    for k, fix in enumerate(fixes):
        points += filter(None, [stream.update(fix, sigma=5.0)])
        if k == 45:
            stream.save(tmp_path / "stream.json")
            stream = plq.Stream.load(tmp_path / "stream.json")
    points += stream.flush()
    assert misses([p.signal for p in points], plq.smooth(fixes, **GIVEN).signal).max() < 0.2
    assert points[10].outlier.all() and stream.interval()[0].shape == (26, 2)


@pytest.mark.parametrize(
    ("y", "more", "message"),
    [
        (K, {}, "two columns"),
        (placed(LINE, 0, 120)[:, ::-1], {}, "latitude and then longitude"),
        (pd.DataFrame(placed(LINE), columns=["lon", "lat"]), {}, "latitude first"),
        (placed(LINE), {"sigma": [1, 2]}, "one for each fix"),
        (placed(LINE), {"model": plq.Track() + plq.Steps()}, "no other terms"),
        (placed(LINE), {"bounds": (0, 90)}, "no bounds"),
        (np.full((5, 2), np.nan), {}, "no fix"),
    ],
)
def test_what_a_track_cannot_take(y, more, message):
    with pytest.raises(plq.InputError, match=message):
        plq.smooth(y, **{"model": plq.Track()} | more)


def test_only_a_track_has_a_speed():
    with pytest.raises(plq.InputError, match="Track"):
        _ = plq.smooth(K, plq.Trend(2, 1.0), sigma=1).speed
