"""Forecasts on the wall clock, on fiscal periods, and with dates left out."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hierarchicalforecast.utils import aggregate

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.evaluation import Scorer, forecast_baseline

SPEC = [[], ["item"]]
pytestmark = pytest.mark.filterwarnings("ignore:.*dates have no rows")


def sales(times, rate, seed=0):
    df = pd.DataFrame({"item": list("abc")}).merge(pd.DataFrame({"ds": times}), "cross")
    return df.assign(y=np.random.default_rng(seed).poisson(rate(df), len(df)))


def forecaster(freq=None, **options):
    reconciler = E2ETopDown(["total"], num_samples=500)
    return E2EForecaster(SPEC, freq, reconciler=reconciler, **options)


def errors(forecast, rate, column="E2ETopDown"):
    """Each item's forecasts less its rates, and those rates."""
    items = forecast[forecast["unique_id"] != "total"].rename(columns={"unique_id": "item"})
    truth = np.asarray(rate(items), float)
    return items[column].to_numpy() - truth, truth


def opening_hours(df):
    """Closed at night and on Sundays. One item peaks at 10 on Saturdays, and else at 16."""
    hour, weekday = df["ds"].dt.hour, df["ds"].dt.dayofweek
    peak = (df["item"] == "a") & (hour == np.where(weekday == 5, 10, 16))
    return (30 + 60 * peak) * (hour.between(9, 17) & (weekday < 6))


@pytest.mark.parametrize(
    ("end", "freq"),
    [("2024-03-29", "h"), ("2024-04-09", "30min"), ("2024-10-25", "h"), ("2024-11-05", "h")],
)
def test_opening_hours_and_peaks_across_summer_time(end, freq):
    week = pd.Timedelta(weeks=1) // pd.tseries.frequencies.to_offset(freq)
    times = pd.date_range(end=end, periods=8 * week, freq=freq, tz="Europe/Berlin")
    forecast = forecaster(freq).forecast(sales(times, opening_hours), week)
    error, truth = errors(forecast, opening_hours)
    assert error[truth == 0].max() < 0.5
    assert np.abs(error[truth > 0] / truth[truth > 0]).max() < 0.3
    assert np.abs(error[truth > 0]).mean() < 2


@pytest.mark.parametrize("days", [6, 15, 20])
def test_a_short_history_shows_the_closed_nights(days):
    times = pd.date_range("2024-01-01", periods=24 * days, freq="h")
    forecast = forecaster().forecast(sales(times, opening_hours), 72)
    assert forecast["E2ETopDown"][~forecast["ds"].dt.hour.between(9, 17)].max() < 2


@pytest.mark.parametrize("baseline", ["S-empD", "WLS"])
def test_baselines_follow_the_wall_clock_and_the_week(baseline):
    times = pd.date_range(end="2024-03-29", periods=24 * 21, freq="h", tz="Europe/Berlin")
    df = sales(times, opening_hours).assign(y=opening_hours)
    forecast = forecast_baseline(forecaster(), baseline, df, 168)
    np.testing.assert_allclose(errors(forecast, opening_hours, baseline)[0], 0, atol=1e-3)


def in_zone(zone):
    return lambda df: df.assign(ds=df["ds"].dt.tz_localize(zone))


SAME = {
    "Tokyo": in_zone("Asia/Tokyo"),
    "Kathmandu": in_zone("Asia/Kathmandu"),
    "seconds": lambda df: df.astype({"ds": "datetime64[s]", "y": "float32"}),
    "text": lambda df: df.astype({"ds": str, "y": "Int16"}),
    "polars": pl.from_pandas,
    "closed hours left out": lambda df: df[opening_hours(df) > 0],
    "open hours across summer time": lambda df: in_zone("Europe/Berlin")(df[opening_hours(df) > 0]),
}


@pytest.fixture(
    scope="module",
)
def hourly():
    times = pd.date_range("2024-03-04 09:00", "2024-04-12 17:00", freq="h")
    df = sales(times, opening_hours, seed=1)
    return df, forecaster("h").forecast(df, 72, [80])


@pytest.mark.parametrize("form", SAME)
def test_another_form_of_the_same_hours_gives_the_same_forecast(hourly, form):
    df, expected = hourly
    forecast = forecaster("h").forecast(SAME[form](df), 72, [80])
    # The hour that summer time skips is unknown, where naive times have a zero.
    tolerance = 0.1 if "summer" in form else 0
    for column in expected.columns[2:]:
        np.testing.assert_allclose(forecast[column], expected[column], tolerance, tolerance)


@pytest.mark.filterwarnings("ignore:.*53rd week")
@pytest.mark.parametrize("n_periods", [8, 40])
@pytest.mark.parametrize("by_end", [False, True])
@pytest.mark.parametrize("first", ["2021-01-02", "2021-01-03"])
def test_fiscal_sales_scale_with_the_weeks_however_they_are_dated(first, by_end, n_periods):
    weeks = np.resize([4, 5, 4], n_periods + 3)
    times = pd.Timestamp(first) + pd.to_timedelta(7 * (weeks.cumsum() - weeks * (not by_end)), "D")

    def rate(df):
        return 500 * df["ds"].map(pd.Series(weeks, times))

    error, truth = errors(forecaster().forecast(sales(times[:-3], rate), 3), rate)
    assert np.abs(error / truth).max() < 0.04


def test_the_53rd_week_is_forecast():
    year = pd.offsets.FY5253Quarter(weekday=5, startingMonth=1, qtr_with_extra_week=4)
    ends = pd.date_range("2015-01-01", "2024-02-03", freq=year)
    weeks = ends.to_series().diff().dt.days // 7

    def rate(df):
        return 1000 * df["ds"].map(weeks)

    error, truth = errors(forecaster().forecast(sales(ends[1:-2], rate), 2), rate)
    assert truth[:2].tolist() == [13_000, 14_000]
    assert np.abs(error / truth).max() < 0.015


def fridays(df):
    return 20 + 60 * ((df["item"] == "a") & (df["ds"].dt.dayofweek == 4))


def test_holidays_of_business_days_shift_no_weekday():
    freq = pd.offsets.CustomBusinessDay(holidays=["2024-02-19", "2024-04-01", "2024-05-07"])
    df = sales(pd.date_range("2024-01-01", "2024-05-03", freq=freq), fridays)
    error, truth = errors(forecaster(freq).forecast(df, 10), fridays)
    assert np.abs(error / truth).max() < 0.2


def test_weekdays_alone_take_daily_covariates_and_score_daily_forecasts():
    days = pd.date_range("2024-01-01", "2024-03-31")
    df = sales(days[days.dayofweek < 5], fridays)
    past = df[df["ds"] < "2024-03-16"]
    X_df = pd.DataFrame({"ds": days, "heat": np.arange(len(days)) % 3})
    forecast = forecaster(exog_vars={"heat": "mean"}).forecast(past, 6, X_df=X_df)
    assert forecast["ds"][:6].dt.day.tolist() == [18, 19, 20, 21, 22, 25]
    daily = forecaster("D").forecast(past, 7, [80])
    pd.testing.assert_frame_equal(Scorer(df, SPEC).wspl(daily), Scorer(df, SPEC, "D").wspl(daily))


DAYS = pd.date_range("2024-01-01", periods=150)
HOURS = pd.date_range(end="2024-04-07", periods=24 * 63, freq="h", tz="Europe/Berlin")


@pytest.mark.filterwarnings("ignore:.*count as unknown")
@pytest.mark.parametrize(
    ("times", "h", "rate"),
    [
        (DAYS.delete([60, 131, 138]), 7, fridays),
        (DAYS[DAYS.dayofweek < 6].delete([50, 115]), 7, fridays),
        (DAYS.delete([145, 146]), 7, fridays),
        (HOURS[HOURS.hour.isin(range(9, 18)) & (HOURS.dayofweek < 6)], 63, opening_hours),
    ],
    ids=["absent dates", "closed weekday", "absent from the horizon", "opening hours"],
)
def test_reconcile_places_the_items_seasons_by_the_dates(times, h, rate):
    df = sales(times, rate).assign(all="total")
    Y_df, S_df, tags = aggregate(df[df["ds"] < times[-h]], [["all"], ["all", "item"]])
    total = df.assign(m=rate(df))[df["ds"] >= times[-h]].groupby("ds", as_index=False)["m"].sum()
    result = E2ETopDown().reconcile(total.assign(unique_id="total"), S_df, tags, Y_df)
    result["unique_id"] = result["unique_id"].str.removeprefix("total/")
    error, truth = errors(result, rate, "m/E2ETopDown")
    assert np.abs(error / truth).max() < 0.25
