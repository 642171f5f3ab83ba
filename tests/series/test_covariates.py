"""Covariates, holidays and the calendar in the automatic fit."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import plq

DAYS = pd.date_range("2021-01-01", periods=760)
PAST, FUTURE = DAYS[:730], DAYS[730:]
WEEK = np.array([0, 2, 3, 2, 8, 20, 12.0])[DAYS.day_of_week]


def wandering(rng, likeness, length=760):
    """A first-order autoregression of variance 1."""
    return lfilter([np.sqrt(1 - likeness**2)], [1, -likeness], rng.normal(size=length + 200))[200:]


def shop(seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"heat": 15 + 6 * wandering(rng, 0.8), "offer": rng.random(760) < 0.1}, DAYS)
    truth = 300 + WEEK + 2 * X.heat + 40 * X.offer
    return truth, (truth + rng.normal(0, 3, 760))[PAST], X


def error(guess, truth):
    return np.abs(np.asarray(guess) - np.asarray(truth)).mean()


@pytest.fixture(scope="module")
def fitted():
    truth, y, X = shop()
    y.iloc[[100, 400]] += 150
    return truth, y, X, plq.smooth(y, regressors=X.loc[PAST])


def test_the_season_and_the_spikes_are_still_found(fitted):
    truth, _, _, fit = fitted
    assert np.flatnonzero(fit.outliers).tolist() == [100, 400]
    assert error(fit.signal, truth[PAST]) < 0.6
    assert error(fit.components["seasonal"], WEEK[:730] - WEEK.mean()) < 0.6
    assert sum(fit.components.values()).to_numpy() == pytest.approx(fit.signal.to_numpy())


def test_coefficients_and_errors_are_those_of_a_regression_with_the_true_terms(fitted):
    import statsmodels.api as sm

    _, y, X, fit = fitted
    design = np.column_stack([X.loc[PAST].astype(float), pd.get_dummies(PAST.day_of_week) * 1.0])
    good = ~fit.outliers.to_numpy()
    peer = sm.OLS(y.to_numpy()[good], design[good]).fit()
    table = fit.coefficients.loc[["heat", "offer"]]
    assert np.all(np.abs(table.estimate - peer.params[:2]) < 0.5 * peer.bse[:2])
    assert table.standard_error.to_numpy() == pytest.approx(peer.bse[:2], rel=0.2)


def test_a_forecast_takes_the_covariates_and_refuses_to_go_without(fitted):
    truth, y, X, fit = fitted
    forecast = fit.at(FUTURE, regressors=X.loc[FUTURE])
    assert error(forecast, truth[FUTURE]) < 1.0
    assert error(fit.at(FUTURE, regressors=X[["offer", "heat"]]), forecast) < 1e-9
    extended = plq.smooth(y.reindex(DAYS), regressors=X, **fit.settings)
    assert error(extended.signal[FUTURE], forecast) < 1e-4
    low, high = fit.interval(times=FUTURE, regressors=X)
    assert np.all((low < forecast) & (forecast < high))
    with pytest.raises(plq.InputError, match=r"'heat', 'offer'.*give regressors"):
        fit.at(FUTURE)
    with pytest.raises(plq.InputError, match="lacks the column 'offer'"):
        fit.at(FUTURE, regressors=X[["heat"]])


def test_settings_repeat_the_fit_and_ask_for_its_covariates(fitted):
    _, y, X, fit = fitted
    assert error(plq.smooth(y, regressors=X, **fit.settings).signal, fit.signal) < 1e-6
    with pytest.raises(plq.InputError, match="effect of 'heat', so give that in regressors"):
        plq.smooth(y, **fit.settings)


def test_units_and_order_of_the_covariates_do_not_matter(fitted):
    _, y, X, fit = fitted
    other = plq.smooth(y, regressors=X.assign(heat=X.heat * 1.8e6 + 32e6).iloc[::-1, ::-1])
    assert error(other.signal, fit.signal) < 1e-3
    slope = other.coefficients.estimate["heat"] * 1.8e6
    assert slope == pytest.approx(fit.coefficients.estimate["heat"], rel=1e-4)


def test_an_effect_bends_and_goes_on_straight_beyond_what_was_seen():
    _, y, X = shop(1)
    fit = plq.smooth(y + 0.3 * (X.heat[PAST] - 15) ** 2, regressors=X, transform="none")
    heat = np.array([5.0, 15, 25, 50, 60, 70])
    at = [
        fit.at(FUTURE[:1], regressors={"heat": [each], "offer": [0]}).iloc[0].item()
        for each in heat
    ]
    assert np.diff(at[:3]) == pytest.approx([-10, 50], abs=2.5)
    assert np.diff(at[3:], 2) == pytest.approx(0, abs=1e-6)


def test_a_covariate_that_is_mostly_near_zero_is_fitted():
    _, y, X = shop(2)
    rain = np.random.default_rng(2).gamma(0.03, 30, 760)
    fit = plq.smooth(y - 2 * rain[:730], regressors=X.assign(rain=rain))
    assert fit.coefficients.estimate["rain"] == pytest.approx(-2, abs=0.1)


def test_noise_on_a_slow_covariate_does_not_hide_its_effect_from_a_forecast():
    rng = np.random.default_rng(0)
    slow = lfilter([1], np.poly([0.97, 0.97]), rng.normal(size=3000))
    slow /= slow.std()
    y = 3 * slow + 0.1 * wandering(rng, 0.99, 3000) + rng.normal(0, 0.02, 3000)
    x = slow + rng.normal(0, 0.1, 3000)
    fit = plq.smooth(y[:2800], regressors=x[:2800])
    later = np.arange(2800, 3000)
    alone = error(plq.smooth(y[:2800]).at(later), y[later])
    assert error(fit.at(later, regressors=x[later]), y[later]) < alone / 3
    assert (
        error(fit.at([50, 60, 2801], regressors=x[[50, 60, 2801]])[:2], fit.signal[[50, 60]]) < 1e-9
    )


def test_texts_become_indicators_and_stay_text():
    _, y, X = shop(3)
    sky = np.random.default_rng(3).choice(["fair", "fair", "rain, (hail)", "0'1"], 760)
    y += np.select([sky == "0'1", sky == "fair"], [10, 0], -20)[:730]
    fit = plq.smooth(y, regressors=X.assign(sky=sky))
    found = fit.coefficients.estimate[["sky[0'1]", "sky[rain, (hail)]"]]
    assert found.tolist() == pytest.approx([10, -20], abs=1)


def test_a_covariate_may_have_the_name_of_a_term():
    _, y, X = shop(3)
    parts = plq.smooth(y, regressors=X.rename(columns={"offer": "trend"})).components
    assert np.ptp(parts["trend (regressor)"]) == pytest.approx(40, abs=1.5)
    assert np.ptp(parts["trend"]) < 2


def test_a_missing_covariate_widens_the_band_and_loses_no_row():
    truth, y, X = shop(4)
    X.iloc[300:320, 0] = X.iloc[735:745, 0] = np.nan
    fit = plq.smooth(y, regressors=X)
    assert not fit.outliers.any()
    assert fit.coefficients.estimate["heat"] == pytest.approx(2, abs=0.06)
    low, high = fit.interval(times=FUTURE, regressors=X)
    width = np.asarray(high - low)
    assert width[5:15].min() > 5 * width[15:].max()
    assert np.mean((low < truth[FUTURE]) & (truth[FUTURE] < high)) > 0.8


def test_a_coefficient_that_the_data_cannot_tell_has_no_finite_error():
    _, y, X = shop(5)
    table = plq.smooth(y, regressors=X.assign(never=0.0, twin=X.heat)).coefficients
    assert np.isinf(table.standard_error["never"])
    assert table.standard_error[["heat", "twin"]].min() > 0.5
    assert table.estimate[["heat", "twin"]].sum() == pytest.approx(2, abs=0.06)


def test_useless_covariates_hardly_move_a_fill():
    rng = np.random.default_rng(6)
    y = pd.Series(50 + WEEK + 3 * wandering(rng, 0.7), DAYS)
    hidden = np.arange(760) % 60 > 50
    noise = rng.normal(size=(760, 10))
    errors = [
        error(plq.smooth(y.mask(hidden), regressors=X).cleaned[hidden], y[hidden])
        for X in (None, noise)
    ]
    assert errors[1] < 1.03 * errors[0]


def test_holidays_have_their_own_effects_and_the_day_after():
    import holidays

    rng = np.random.default_rng(7)
    calendar = holidays.country_holidays("US", years=range(2020, 2025))
    is_holiday = np.array([day in calendar for day in DAYS.date])
    christmas = (DAYS.month == 12) & (DAYS.day == 25)
    truth = 300 + WEEK - 50 * is_holiday - 60 * christmas + 20 * np.roll(is_holiday, 1)
    fit = plq.smooth(pd.Series(truth + rng.normal(0, 3, 760), DAYS)[PAST], holidays="US")
    assert fit.coefficients.estimate["holidays[Christmas Day]"] == pytest.approx(-110, abs=7)
    assert fit.coefficients.estimate["holidays +1"] == pytest.approx(20, abs=3)
    assert not fit.outliers.any()
    assert np.abs(fit.at(FUTURE) - truth[730:]).max() < 9


def test_a_day_of_the_month_is_found_unasked():
    truth = 100 + WEEK + 30 * (DAYS.day == 15)
    y = pd.Series(truth + np.random.default_rng(8).normal(0, 3, 760), DAYS)[PAST]
    assert np.abs(plq.smooth(y).at(FUTURE) - truth[730:]).max() < 3


def test_a_known_step_has_a_coefficient():
    _, y, X = shop(9)
    y[PAST >= "2022-03-01"] += 12
    table = plq.smooth(
        y, model=plq.Auto() + plq.Steps(at=["2022-03-01"]), regressors=X
    ).coefficients
    (step,) = table[table.index.str.startswith("step at 2022-03-01")].itertuples()
    assert abs(step.estimate - 12) < 3 * step.standard_error < 5


@pytest.mark.parametrize(
    "given", [{"transform": "log"}, {"measurement": "poisson"}, {"model": plq.Trend(1)}]
)
def test_covariates_join_given_settings(given):
    rng = np.random.default_rng(10)
    offer = rng.random(600) < 0.2
    fit = plq.smooth(rng.poisson(100 * np.exp(0.4 * offer)), regressors=offer, **given)
    expected = 100 * np.expm1(0.4) if "model" in given else 0.4
    assert fit.coefficients.estimate["x"] == pytest.approx(expected, rel=0.08)


def test_each_column_has_its_own_coefficients():
    _, y, X = shop(11)
    table = plq.smooth(pd.DataFrame({"a": y, "b": 900 - 2 * y}), regressors=X).coefficients
    assert table.estimate[[("a", "offer"), ("b", "offer")]].tolist() == pytest.approx(
        [40, -80], rel=0.04
    )


def test_the_regressors_term_is_matched_by_index():
    _, y, X = shop(12)
    X = X.loc[PAST].astype(float)
    fits = [
        plq.smooth(y, model=plq.Trend(1) + plq.Regressors(table)) for table in (X, X.iloc[::-1])
    ]
    assert error(fits[0].signal, fits[1].signal) < 1e-6
    with pytest.raises(plq.InputError, match="index"):
        plq.smooth(y, model=plq.Trend(1) + plq.Regressors(X.shift(800, "D")))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"regressors": np.zeros(5)}, "5 rows"),
        ({"regressors": np.full(730, np.inf)}, "infinite"),
        ({"regressors": {"id": [f"n{i}" for i in range(730)]}}, "730 different texts"),
        ({"regressors": {"holidays": np.arange(730)}}, "rename"),
        ({"regressors": pd.Series(1.0, FUTURE)}, "no label in common"),
        ({"holidays": "Atlantis"}, "Atlantis"),
    ],
)
def test_bad_covariates_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(plq.InputError, match=cause):
        plq.smooth(shop()[1], **arguments)
