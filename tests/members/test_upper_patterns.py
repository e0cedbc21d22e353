"""What the default upper model learns beyond its season, on series whose law is known."""

import numpy as np
import pandas as pd
import pytest
import shop
from test_upper_default import base, noise, times

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
EASTERS = pd.date_range("2019", "2040", freq=pd.offsets.Easter())


def test_a_week_that_shifts_is_followed():
    truth = 200 * shop.WEEK[(np.arange(307) + np.arange(307) // 70) % 7]
    np.testing.assert_allclose(base((truth + noise(307, 2))[:300], 7).mean[0], truth[300:], 0.06)


def test_a_trend_that_began_of_late_goes_on():
    truth = 1000 + 8 * (np.arange(132) - 90).clip(0)
    forecast = base((truth + noise(132, 3))[:120], 12, "MS")
    np.testing.assert_allclose(forecast.mean[0], truth[120:], atol=20)


@pytest.mark.parametrize(("day", "length"), [("12-24", 1075), ("12-24", 710), ("06-21", 1255)])
def test_a_peak_on_a_fixed_date_is_learned(day, length):
    lift = 1 + 0.5 * (times(length + 14).strftime("%m-%d") == day)
    forecast = base((200 * lift + noise(length + 14, 4))[:length], 14)
    assert lift[length:].max() == 1.5
    np.testing.assert_allclose(forecast.mean[0], 200 * lift[length:], rtol=0.06)
    np.testing.assert_allclose(forecast.day_effects[0], lift[length:], rtol=0.06)


def test_one_odd_day_makes_no_peak():
    y = 200 + noise(1255, 4)
    y[times(1255) == "2021-06-21"] = 400
    np.testing.assert_allclose(base(y, 14).mean, 200, rtol=0.02)


@pytest.mark.parametrize(("freq", "length", "h"), [("D", 1185, 14), ("W", 218, 8)])
def test_easter_is_followed_as_it_moves(freq, length, h):
    truth = 200 + 80 * times(length + h, freq).isin(EASTERS)
    assert truth[length:].max() == 280
    forecast = base((truth + noise(length + h, 3))[:length], h, freq)
    np.testing.assert_allclose(forecast.mean[0], truth[length:], rtol=0.05)


@pytest.mark.parametrize(("freq", "period"), [("MS", "M"), ("ME", "M"), ("QS", "Q"), ("QE", "Q")])
def test_working_days_are_counted(freq, period):
    periods = times(72, freq).to_period(period)
    truth = np.array([50 * len(pd.bdate_range(p.start_time, p.end_time)) for p in periods])
    forecast = base((truth + noise(72, 4))[:60], 12, freq)
    np.testing.assert_allclose(forecast.mean[0], truth[60:], atol=15)


def test_pay_every_other_friday_is_learned():
    truth = 200 + 30 * (np.arange(414) % 14 == 4)
    np.testing.assert_allclose(base((truth + noise(414, 3))[:400], 14).mean[0], truth[400:], atol=6)


def paydays(day, roll):
    days = pd.date_range("2019", "2023", freq="MS") + pd.Timedelta(day - 1, "D")
    return np.busday_offset(days.to_numpy().astype("datetime64[D]"), 0, roll)


@pytest.mark.parametrize(
    ("freq", "length", "h", "days"),
    [
        ("D", 150, 30, pd.date_range("2019", "2023", freq="MS") + pd.Timedelta(24, "D")),
        ("D", 400, 90, paydays(20, "backward")),
        ("B", 300, 66, pd.date_range("2019", "2023", freq="BME")),
        ("D", 400, 90, paydays(1, "forward")),
    ],
    ids=["the 25th", "the 20th or the Friday before", "last working day", "first working day"],
)
def test_a_day_of_the_month_that_stands_out_is_learned(freq, length, h, days):
    truth = 200 + 300 * times(length + h, freq).isin(pd.DatetimeIndex(days))
    forecast = base((truth + noise(length + h, 5))[:length], h, freq)
    np.testing.assert_allclose(forecast.mean[0], truth[length:], rtol=0.05)


def test_the_week_that_holds_a_payday_is_learned():
    last_days = times(130, "W").day  # weeks are dated by their Sunday
    truth = 1400 + 700 * ((last_days >= 10) & (last_days < 17))
    forecast = base((truth + noise(130, 20))[:117], 13, "W")
    np.testing.assert_allclose(forecast.mean[0], truth[117:], rtol=0.05)


def spring_rush(ds):
    """It builds up through March, and ends overnight."""
    return 200 * np.where(ds.month == 3, 1 + ds.day / 15, 1)


@pytest.mark.parametrize(
    ("freq", "length", "h"), [("D", 450, 35), ("D", 436, 35), ("W", 64, 5), ("D", 1160, 42)]
)
def test_a_season_that_has_come_again_ends_as_it_did_before(freq, length, h):
    truth = spring_rush(times(length + h, freq))
    forecast = base((truth + noise(length + h, 5))[:length], h, freq)
    np.testing.assert_allclose(
        forecast.mean[0], truth[length:], rtol=0.15
    )  # a ramp is fitted by steps


def test_last_years_shape_is_not_followed_if_the_latest_weeks_did_not_repeat_it():
    ds = times(436)
    y = np.where(ds.year == 2019, spring_rush(ds), 200) + noise(436, 5)
    np.testing.assert_allclose(base(y, 35).mean, 200, rtol=0.05)


def test_a_promotion_may_act_on_weekends_only():
    promo = np.arange(614) // 9 % 2
    truth = 200 + 60 * promo * (times(614).dayofweek >= 5)
    forecast = base((truth + noise(614, 3))[:600], 14, X={"promo": promo})
    np.testing.assert_allclose(forecast.mean[0], truth[600:], atol=6)


def test_the_spread_follows_the_time_of_year():
    ds = times(1760 + 60)
    forecast = base(500 + noise(1760) * np.where(ds.month == 12, 30, 10)[:1760], 60)
    assert forecast.sd[0, 35:50].mean() > 1.5 * forecast.sd[0, :14].mean()


@pytest.mark.parametrize("length", [6, 9, 13])
def test_a_few_values_of_noise_do_not_run_away(length):
    for seed in range(5):
        forecast = base(np.random.default_rng(seed).normal(100, 10, length), 400)
        assert abs(forecast.mean[0, -1] - 100) < 30
        assert 8 < forecast.sd[0, -1] < 150


@pytest.mark.parametrize(("shape", "skew"), [("normal", 0), ("lognormal", 1)])
def test_the_skew_is_that_of_the_errors(shape, skew):
    y = 100 * np.exp(noise(2000, 0.3)) if shape == "lognormal" else 100 + noise(2000, 25)
    assert base(y, 7).skew[0] == pytest.approx(skew, abs=0.2)
