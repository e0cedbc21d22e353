"""Each kind of step is read, inferred and continued as its calendar has it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pandas import offsets

from nixtla_e2etd.frames.calendars.timeline import read_timeline
from nixtla_e2etd.frames.columns import as_frame

HOLIDAYS = ["2019-01-21", "2019-03-28", "2019-04-02"]


def timeline_of(times, freq=None, backend=pd):
    return read_timeline(as_frame(backend.DataFrame({"ds": times}), "df"), "ds", freq)[0]


def assert_continued(times, freq, first, stop):
    """From `times[first:stop]`, both forwards and backwards."""
    timeline = timeline_of(times[first:stop], freq)
    assert timeline.times(-first, len(times) - first).tolist() == list(times)
    assert timeline.positions(times, "df").tolist() == list(range(-first, len(times) - first))


INFERRED = [
    *("B", "BME", "BMS", "2BME", "SMS", "SME", "SMS-16", "BQE-NOV", "BQS", "BYE-JUN", "BYS"),
    *("WOM-3FRI", "2W-TUE", "QE-JAN", "30min", "6h"),
    offsets.CustomBusinessDay(weekmask="Tue Thu Sat"),
    offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"),
    offsets.FY5253Quarter(weekday=5, startingMonth=1, qtr_with_extra_week=4),
    offsets.FY5253(weekday=5, startingMonth=8, variation="last"),
    offsets.LastWeekOfMonth(weekday=3),
    pd.DateOffset(months=2),
    pd.DateOffset(weeks=1, days=3),
]
GIVEN = [
    *("bh", "2B", "C"),
    offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat", holidays=HOLIDAYS),
    offsets.CustomBusinessMonthBegin(holidays=["2020-01-01", "2025-01-01"]),
    offsets.CustomBusinessHour(start="08:30", end="12:30", holidays=HOLIDAYS),
    offsets.Easter(),
]


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("freq", INFERRED + GIVEN, ids=str)
def test_pandas_offsets(freq, zone):
    times = pd.date_range("1950-01-01" if "Y" in str(freq) else "2019-01-01", periods=80, freq=freq)
    times = times.tz_localize(zone)
    assert_continued(times, freq, 9, 60)
    if freq in INFERRED:
        assert_continued(times, None, 9, 60)
        assert timeline_of(times[:60].delete(20)).times(0, 80).tolist() == list(times)


@pytest.mark.parametrize(
    ("freq", "season", "week"),
    [("BME", 12, None), ("SMS", 24, None), ("BQS", 4, None), ("bh", 8, 40), ("15min", 96, 672)],
)
def test_the_season_of_an_offset(freq, season, week):
    dates = timeline_of(pd.date_range("2019-01-01", periods=30, freq=freq), freq).dates(0, 30)
    assert (dates.season_length, dates.week_length) == (season, week)


def test_a_holiday_shifts_no_weekday():
    freq = offsets.CustomBusinessDay(holidays=HOLIDAYS)
    dates = timeline_of(pd.date_range("2019-01-07", periods=50, freq=freq), freq).dates(0, 90)
    np.testing.assert_array_equal(dates.positions % 5, dates.times.dayofweek)


def test_a_shop_that_opens_on_six_days_has_daily_data():
    days = pd.date_range("2024-01-01", "2024-03-30")
    assert str(timeline_of(days[days.dayofweek < 6]).step) == "D"
    assert str(timeline_of(days[days.dayofweek.isin([1, 3, 5])], "D").step) == "D"


def fiscal_ends(pattern, year, long_period):
    """The last day of each period of thirty years."""
    years = pd.date_range("2003-01-01", periods=31, freq=year)
    weeks = np.tile(pattern, (30, 52 // sum(pattern)))
    weeks[:, long_period] += np.diff(years) // np.timedelta64(7, "D") - 52
    return years[0] + pd.to_timedelta(7 * weeks.cumsum(), "D"), weeks.ravel()


@pytest.mark.parametrize("by_start", [False, True])
@pytest.mark.parametrize("pattern", [(4, 4, 5), (4, 5, 4), (5, 4, 4), (4,)])
@pytest.mark.parametrize(
    ("year", "long_period"),
    [
        (offsets.FY5253(weekday=5, startingMonth=1, variation="nearest"), -1),
        (offsets.FY5253(weekday=5, startingMonth=9, variation="last"), 0),
        (offsets.FY5253(weekday=4, startingMonth=12, variation="nearest"), -1),
    ],
)
def test_fiscal_periods_keep_their_53rd_weeks(pattern, year, long_period, by_start):
    times, weeks = fiscal_ends(pattern, year, long_period)
    if by_start:
        times = times - pd.to_timedelta(7 * weeks - 1, "D")
    assert_continued(times, None, 101, 310)
    dates = timeline_of(times[101:310]).dates(0, len(times) - 101)
    assert dates.season_length == (13 if pattern == (4,) else 12)
    as_ends = times[0].dayofweek in (4, 5)  # until the sales say otherwise
    lengths = dates.other_lengths if by_start and as_ends else dates.lengths
    np.testing.assert_allclose(lengths, weeks[101:] / np.mean(pattern))


def test_fiscal_periods_without_a_53rd_week_get_none():
    times = pd.Timestamp("2019-02-03") + pd.to_timedelta(7 * np.tile([4, 5, 4], 30).cumsum(), "D")
    with pytest.warns(UserWarning, match="no rule for the 53rd week"):
        assert_continued(times, None, 2, 12)
    with pytest.raises(ValueError, match="Pass None to infer"):
        timeline_of(times, "D")


@pytest.mark.parametrize(
    ("times", "following"),
    [
        ([202309, 202310, 202311], [202312, 202401]),
        ([202211, 202212, 202301], [202302, 202303]),
        ([202304, 202307, 202310], [202401, 202404]),
        ([202349, 202350, 202351], [202352, 202401]),
        ([202050, 202051, 202052], [202053, 202101]),
        ([20240226, 20240227, 20240228], [20240229, 20240301]),
        ([20231031, 20231130, 20231231], [20240131, 20240229]),
        ([20224, 20231, 20232, 20233], [20234, 20241]),
    ],
)
def test_integers_that_stand_for_dates(times, following):
    with pytest.warns(UserWarning, match=f"followed by {following[0]}"):
        timeline = timeline_of(times)
    assert timeline.column(len(times), len(times) + 2).to_list() == following


def test_other_integers_are_counted():
    assert timeline_of([202311, 202312], 1).times(2, 4).tolist() == [202313, 202314]
    assert timeline_of([2021, 2022, 2023]).times(3, 5).tolist() == [2024, 2025]
    with pytest.raises(ValueError, match=r"\[202253\] are no ISO weeks"):
        timeline_of([202252, 202253, 202301])


@pytest.mark.parametrize("backend", [pd, pl])
@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int16])
def test_a_narrow_integer_is_widened_only_if_it_must_be(dtype, backend):
    top = int(np.iinfo(dtype).max)
    timeline = timeline_of(np.arange(top - 5, top).astype(dtype), backend=backend)
    assert timeline.column(5, 6).to_numpy().dtype == dtype
    assert timeline.column(5, 8).to_list() == [top, top + 1, top + 2]


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize(
    ("zone", "day", "freq"),
    [
        ("America/Santiago", "2023-09-03", "D"),
        ("America/Santiago", "2023-09-03", "W"),
        ("America/Asuncion", "2023-10-01", "MS"),
        ("Africa/Cairo", "2023-04-28", "B"),
    ],
)
def test_a_midnight_that_does_not_exist(zone, day, freq, given):
    times = pd.date_range(end=day, periods=31, freq=freq).union(
        pd.date_range(day, periods=40, freq=freq)
    )
    times = times.tz_localize(zone, nonexistent="shift_forward")
    assert times[30].hour == 1
    for first, stop in ((0, 50), (0, 31), (30, 60)):
        assert_continued(times, freq if given else None, first, stop)


@pytest.mark.parametrize(("freq", "stop"), [("6h", 400), ("D", 100)])
def test_days_in_another_zone_and_shifts_in_their_own(freq, stop):
    times = pd.date_range("2023-01-02", periods=1500, freq=freq, tz="UTC")
    assert_continued(times.tz_convert("Europe/Berlin"), freq, 5, stop)
    assert_continued(times.tz_localize(None).tz_localize("Europe/Berlin"), None, 5, stop)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe"])
def test_positions_follow_the_wall_clock(zone):
    times = pd.date_range("2023-01-02", "2024-01-01", freq="30min", tz=zone)
    dates = timeline_of(times[:100]).dates(0, len(times))
    expected = times.dayofweek * 48 + times.hour * 2 + times.minute // 30
    np.testing.assert_array_equal(dates.positions % dates.week_length, expected)
