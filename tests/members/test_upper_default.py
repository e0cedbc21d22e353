"""The default upper model, on simulated series whose law is known."""

import numpy as np
import pandas as pd
import pytest
import shop
from scipy import stats
from scipy.signal import lfilter

from nixtla_e2etd import AutoETSX, E2EForecaster
from nixtla_e2etd.frames.inputs import Frames, read_inputs
from nixtla_e2etd.members.smoothing.filter import impulse_response, one_step_errors
from nixtla_e2etd.pipeline.upper_series import fit_upper_alone

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]


def times(count, freq="D"):
    return np.arange(count) if freq == 1 else pd.date_range("2019-01-07", periods=count, freq=freq)


def noise(count, sd=1.0):
    return np.random.default_rng(0).normal(0, sd, count)


def base(y, h, freq="D", X=None, backend="pandas", **options):
    """The upper model's forecast of one series. `X` holds covariates, past and future."""
    ds = times(len(y) + h, freq)
    df = pd.DataFrame({"item": "tea", "ds": ds[: len(y)], "y": np.asarray(y, float)})
    X_df = shop.as_backend(pd.DataFrame({"ds": ds, **X}), backend) if X else None
    model = E2EForecaster([[], ["item"]], freq, exog_vars=dict.fromkeys(X or (), "mean"), **options)
    return upper_forecast(model, shop.as_backend(df, backend), h, X_df)


def upper_forecast(model, df, h, X_df=None):
    layout, settings, options = model._configure({})
    inputs = read_inputs(Frames(df, X_df=X_df), layout)
    history, future = inputs.history(), inputs.future(h)
    fit = fit_upper_alone(history, settings, options)[1]
    return fit.predict(future.dates, future.covariates, future.beyond)


def test_the_filter_undoes_its_impulse_response():
    rates, shocks = np.array([0.2, 0.03, 0.1, 0.3, 0.7, 0.95]), noise(60)
    y = lfilter(impulse_response(rates, 7, 60), 1, shocks)
    errors = one_step_errors(y[:, None], np.ones(60), rates, 7)
    np.testing.assert_allclose(errors[:, 0], shocks, atol=1e-9)


def test_the_week_the_month_and_the_year_are_learned():
    ds = times(1528)
    truth = 200 * shop.WEEK[ds.dayofweek] + 30 * (ds.day == 15)
    truth += 40 * np.sin(4 * np.pi * ds.dayofyear.to_numpy() / 365.25)
    forecast = base((truth + noise(1528, 4))[:1500], 28)
    np.testing.assert_allclose(forecast.mean[0], truth[1500:], rtol=0.04)
    assert 3.5 < forecast.sd.mean() < 6.5


@pytest.mark.parametrize(("freq", "season"), [("W", 52.18), ("MS", 12), ("QS", 4), (1, 12)])
def test_a_season_that_grows_with_the_level(freq, season):
    t = np.arange(int(7 * season))
    truth = 500 * 1.1 ** (t / season) * (1 + 0.3 * np.sin(2 * np.pi * t / season))
    h = int(season)
    forecast = base((truth * (1 + noise(len(t), 0.01)))[:-h], h, freq, season_length=h)
    np.testing.assert_allclose(forecast.mean[0], truth[-h:], rtol=0.06)


@pytest.mark.parametrize("model", [None, AutoETSX(1, "ANN")], ids=str)
def test_psi_weights_are_those_of_the_process_and_of_the_sd(model):
    y = 1000 + lfilter([1, -0.6], [1, -1], noise(1500, 2))  # psi = 0.4
    forecast = base(y, 10, 1, model=model, season_length=1)
    assert forecast.impulse[0, 0] == 1
    np.testing.assert_allclose(forecast.impulse[0, 1:], 0.4, atol=0.11)
    growth = np.sqrt(np.cumsum(forecast.impulse[0] ** 2))
    np.testing.assert_allclose(forecast.sd[0], forecast.sd[0, 0] * growth, rtol=0.01)


def test_the_spread_follows_the_level():
    level = np.geomspace(1000, 100, 600)
    assert 8 < base(level * (1 + noise(600, 0.1)), 1).sd[0, 0] < 14


@pytest.mark.parametrize("place", [100, 198, 199])
def test_one_spike_changes_little(place):
    y = 100 + noise(200, 5)
    y[place] = 80_000
    forecast = base(y, 7)
    np.testing.assert_allclose(forecast.mean, 100, rtol=0.06)
    assert forecast.sd.max() < 13


def test_closed_weekdays_and_anniversaries_are_forecast_as_zero():
    closed = times(1095).dayofweek == 5
    y = np.where(closed, 0, 100 + noise(1095, 5))
    y[[500, 1079, 1080]] = 0
    forecast = base(y[:1081], 14)
    np.testing.assert_allclose(forecast.mean[0], 100 * ~closed[1081:], rtol=0.04)
    assert not forecast.sd[0, closed[1081:]].any()
    ds = times(1460)
    closed = (ds.month == 12) & (ds.day == 25)
    forecast = base(np.where(closed, 0, 100 + noise(1460, 5))[:1440], 20)
    np.testing.assert_allclose(forecast.expected[0], 100 * ~closed[1440:], rtol=0.04, atol=0.2)


@pytest.mark.parametrize(
    "holidays",
    [
        ["2019-04-21", "2020-04-12", "2021-04-04", "2022-04-17", "2023-04-09"],
        ["2019-11-28", "2020-11-26", "2021-11-25", "2022-11-24"],
        ["2019-05-27", "2020-05-25", "2021-05-31", "2022-05-30", "2023-05-29", "2024-05-27"],
    ],
    ids=["Easter", "fourth Thursday", "last Monday"],
)
def test_a_closed_day_that_moves_between_dates_is_foreseen(holidays):
    ds = times(2000)
    closed = ds.isin(pd.to_datetime(holidays))
    cutoff = np.flatnonzero(closed)[-1] - 5
    forecast = base(np.where(closed, 0, 100 + noise(2000, 5))[:cutoff], 14)
    np.testing.assert_allclose(forecast.expected[0], 100 * ~closed[cutoff:][:14], rtol=0.05, atol=2)


def test_a_fourth_thursday_that_was_always_the_last_does_not_close_the_fifth():
    closed = times(1780).isin(
        pd.to_datetime(["2019-11-28", "2020-11-26", "2021-11-25", "2022-11-24"])
    )
    forecast = base(np.where(closed, 0, 100 + noise(1780, 5)), 14)
    assert times(1794)[1788] == pd.Timestamp("2023-11-30")
    assert forecast.expected[0, 8] == pytest.approx(100, abs=5)


@pytest.mark.parametrize("named", [True, False])
def test_a_covariate_can_mean_closed(named):
    closed = np.isin(np.arange(210), [40, 123, 204])
    X = {"open": np.where(closed, "stocktake", None) if named else ~closed}
    forecast = base(np.where(closed, 0, 100 + noise(210, 5))[:200], 10, X=X)
    np.testing.assert_allclose(forecast.expected[0], 100 * ~closed[200:], rtol=0.04, atol=2)


@pytest.mark.parametrize("model", [None, AutoETSX(7)], ids=str)
def test_each_event_has_its_effect_and_so_has_its_eve(model, backend):
    fair, storm = np.arange(20, 420, 43), np.arange(30, 420, 43)
    event, truth = np.full(420, None), np.full(420, 100.0)
    event[fair], event[storm] = "fair", "storm"
    truth[fair] += 60
    truth[fair - 1] += 30
    truth[storm] -= 40
    y = (truth + noise(420, 3))[:400]
    forecast = base(y, 20, X={"event": event}, backend=backend, model=model)
    np.testing.assert_allclose(forecast.mean[0], truth[400:], rtol=0.06)


def test_useless_and_partly_unknown_covariates_do_no_harm():
    y, price = 100 + noise(600, 5), np.linspace(3, 3.3, 614)
    price[:400] = price[610:] = np.nan
    rng = np.random.default_rng(1)
    X = {"price": price, "dice": rng.normal(size=614), "none": np.full(614, np.nan)}
    np.testing.assert_allclose(base(y, 14, X=X).mean, base(y, 14).mean, rtol=0.015)


def test_zeros_before_the_start_are_left_out():
    y = 100 + noise(21, 5)
    late = base(np.r_[np.zeros(700), y], 7)
    np.testing.assert_allclose(late.mean, base(y, 7).mean)


@pytest.mark.parametrize(
    ("y", "mean"),
    [
        ([0] * 50, 0),
        ([7] * 50, 7),
        ([7] * 20 + [np.nan] * 5 + [7] * 5, 7),
        ([0] * 40 + [7] * 30, 7),
        ([*(100 + noise(60))] + [0] * 400, 0),
    ],
)
@pytest.mark.filterwarnings("ignore:.*sold steadily")
def test_flat_series_stay_flat(y, mean):
    forecast = base(y, 9)
    assert (forecast.mean == mean).all()
    assert forecast.sd.max() < 1e-3


def test_three_equal_values_are_no_certainty():
    assert 1 < base([7] * 3, 1).sd[0, 0] < np.sqrt(7)


@pytest.mark.parametrize("length", [1, 2, 5, 6, 7, 8, 9, 13, 30])
def test_a_huge_series_gets_the_same_forecast_in_its_own_units(length):
    small, huge = (base(unit * (100 + noise(length, 10)), 400) for unit in (1, 1e10))
    np.testing.assert_allclose([huge.mean, huge.sd], [1e10 * small.mean, 1e10 * small.sd], 1e-3)


@pytest.mark.parametrize("length", [1, 2, 5, 6, 7, 8, 9, 13, 30])
def test_short_series_have_honest_intervals_and_do_not_drift(length):
    truth = stats.norm(100, 10)
    forecasts = [base(y, 400) for y in truth.rvs((20, length), random_state=length)]
    mean, sd = np.array([(each.mean[0], each.sd[0]) for each in forecasts]).swapaxes(0, 1)
    low, high = stats.norm.interval(0.8, mean[:, 0], sd[:, 0])
    # Around one week, a season and a trend can be neither learned nor ruled out.
    widest = 0.96 if length in (6, 7) else 0.88
    assert 0.72 < np.mean(truth.cdf(high) - truth.cdf(low)) < widest
    assert np.median(np.abs(mean[:, -7:].mean(axis=1) - 100)) < truth.std()


@pytest.mark.parametrize("rate", [0.04, 0.3])
def test_an_intermittent_series_keeps_its_mean_and_its_spread(rate):
    forecasts = [base(y, 28) for y in np.random.default_rng(0).poisson(rate, (10, 1000))]
    assert np.mean([each.mean for each in forecasts]) == pytest.approx(rate, rel=0.2)
    assert np.mean([each.sd for each in forecasts]) == pytest.approx(np.sqrt(rate), rel=0.2)


def test_any_mix_of_zeros_gaps_and_spikes_gives_finite_forecasts():
    rng = np.random.default_rng(0)
    for _ in range(30):
        y = rng.choice([0, 1, 2, 1e6, np.nan], rng.integers(2, 60), p=rng.dirichlet([0.5] * 5))
        forecast = base(np.r_[0, y], 5, rng.choice(["D", "h", "W", "MS", "YS", "B"]))
        assert np.isfinite([forecast.mean, forecast.sd, forecast.impulse]).all()
        assert forecast.mean.max() < 1e7
