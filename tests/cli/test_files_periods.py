import numpy as np
import pandas as pd
import pytest
from saving import reader

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def summed(tmp_path):
    def summed(times, freq, y=1):
        rows = pd.DataFrame({"item": "a", "ds": times, "y": y})
        frame = reader(tmp_path)(rows.to_parquet(), freq=freq)
        return frame.set_index("ds")["y"].sort_index()

    return summed


def receipts(days, per_day, seed):
    rng = np.random.default_rng(seed)
    days = days.repeat(rng.poisson(per_day, len(days)))
    return (days + pd.to_timedelta(rng.integers(9 * 3600, 18 * 3600, len(days)), "s")).sort_values()


@pytest.mark.parametrize("freq", ["W", "W-WED", "MS", "ME", "QS", "QE-JAN", "YS", "SMS", "BME"])
def test_days_are_summed_as_pandas_does_without_the_partial_ends(summed, freq):
    days = pd.date_range("2021-01-05", "2024-02-27")
    y = np.random.default_rng(0).poisson(9, len(days))
    assert (
        summed(days, freq, y).to_dict() == pd.Series(y, days).resample(freq).sum()[1:-1].to_dict()
    )


@pytest.mark.parametrize(
    ("start", "end", "step", "freq", "first", "sums"),
    [
        ("2024-01-01", "2024-01-21", "D", "W", "2024-01-07", [7, 7, 7]),
        ("2024-01-01", "2024-01-20", "D", "W", "2024-01-07", [7, 7]),
        ("2024-01-01", "2024-01-21", "D", "1w", "2024-01-01", [7, 7, 7]),
        ("2024-01-01", "2024-02-04", "D", "2W", "2024-01-14", [14, 14]),
        ("2024-01-03", "2024-01-18", "D", "7D", "2024-01-03", [7, 7]),
        ("2024-01-01", "2024-01-19", "B", "W", "2024-01-07", [5, 5, 5]),
        ("2024-01-02", "2024-01-18", "B", "W", "2024-01-14", [5]),
        ("2024-06-03", "2024-08-30", "B", "1mo", "2024-06-01", [20, 23, 22]),
        ("2023-02-01", "2023-12-01", "MS", "QS", "2023-04-01", [3, 3, 3]),
        ("2023-01-31", "2023-11-30", "ME", "QE", "2023-03-31", [3, 3, 3]),
        ("2021-01-01", "2023-07-01", "QS", "YS", "2021-01-01", [4, 4]),
        ("2024-01-01", "2024-03-18", "W-MON", "MS", "2024-01-01", [5, 4]),
        ("2024-01-01", "2024-01-04 22:00", "h", "D", "2024-01-01", [24, 24, 24]),
        ("2024-01-01 05:00", "2024-01-03 23:00", "h", "D", "2024-01-02", [24, 24]),
        ("2024-01-01", "2024-01-14 11:00", "h", "W", "2024-01-07", [168]),
        ("2024-01-01 00:15", "2024-01-01 03:30", "15min", "h", "2024-01-01 01:00", [4, 4]),
        ("2024-01-01", "2024-01-02 23:30", "15min", "12h", "2024-01-01", [48, 48, 48]),
        ("2024-01-03", "2024-01-17", "W-WED", "W", "2024-01-03", [1, 1, 1]),
        ("2024-01-01", "2024-02-26", "28D", "MS", "2024-01-01", [1, 1, 1]),
    ],
)
def test_only_whole_periods_are_kept(summed, start, end, step, freq, first, sums):
    found = summed(pd.date_range(start, end, freq=step), freq)
    assert (found.index[0], list(found)) == (pd.Timestamp(first), sums)


@pytest.mark.parametrize("per_day", [4, 30, 600])
@pytest.mark.parametrize("seed", range(4))
def test_receipts_of_whole_weeks_are_all_kept(summed, per_day, seed):
    times = receipts(pd.bdate_range("2024-01-01", "2024-02-23"), per_day, seed)
    for freq in ("D", "W"):
        assert summed(times, freq).sum() == len(times)


@pytest.mark.parametrize(("freq", "last"), [("h", "02-23 11:00"), ("D", "02-22"), ("W", "02-18")])
def test_receipts_that_stop_at_noon(summed, freq, last):
    times = receipts(pd.bdate_range("2024-01-01", "2024-02-23"), 200, 0)
    with pytest.warns(UserWarning, match="last period.*partial"):
        assert summed(times[times < "2024-02-23 12:20"], freq).index[-1] == pd.Timestamp(
            f"2024-{last}"
        )


def test_a_saturday_that_always_closes_early_is_whole(summed):
    hours = pd.date_range("2024-01-01", "2024-02-03 23:00", freq="h")
    hours = hours[(hours.hour >= 9) & (hours.hour < np.where(hours.dayofweek == 5, 13, 18))]
    assert summed(hours, "D")["2024-02-03"] == 4


def test_days_follow_the_wall_clock_and_hours_do_not(summed):
    times = pd.date_range("2024-10-26", "2024-10-28 23:30", freq="30min", tz="Europe/Rome")
    assert list(summed(times, "D")) == [48, 50, 48]
    assert list(summed(times, "h")) == [2] * 73


def test_an_unknown_day_makes_its_week_unknown(summed):
    y = np.where(np.arange(14) == 3, np.nan, 1)
    np.testing.assert_array_equal(
        summed(pd.date_range("2024-01-01", periods=14), "W", y), [np.nan, 7]
    )


def test_steps_are_summed_from_the_first(summed):
    assert summed(np.arange(1, 17), 7).to_dict() == {1: 7, 8: 7}
    assert summed(np.arange(1, 17, 7), 7).to_dict() == {1: 1, 8: 1, 15: 1}


@pytest.mark.parametrize(("weeks", "freq"), [([1], "MS"), ([4, 4, 5], "QS")])
def test_weeks_in_months_get_a_warning(summed, weeks, freq):
    starts = pd.Timestamp("2021-02-01") + pd.to_timedelta(np.tile(weeks, 20).cumsum(), "W")
    with pytest.warns(UserWarning, match="do not fit evenly"):
        summed(starts, freq)


def test_no_whole_period_is_an_error(summed):
    with pytest.raises(ValueError, match="no whole period"):
        summed(pd.date_range("2024-01-10", "2024-02-10"), "MS")


def test_covariates_give_their_mean_or_commonest_label(tmp_path):
    days = pd.date_range("2024-01-01", periods=21)
    event = [None, "fair", "sale", "sale", *[None] * 17]
    rows = pd.DataFrame({"item": "a", "ds": days, "y": 1, "price": range(21), "event": event})
    frame = reader(tmp_path)(rows.to_csv(index=False), covariates=["price", "event"], freq="W")
    assert list(frame["price"]) == [3, 10, 17]
    assert frame["event"].dropna().to_dict() == {0: "sale"}
