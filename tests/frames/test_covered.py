"""The stretch of time that a user's date covers."""

from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest

from nixtla_e2etd.frames.calendars.timeline import read_timeline
from nixtla_e2etd.frames.columns import Names, as_frame
from nixtla_e2etd.frames.sales.rows import read_sales
from nixtla_e2etd.frames.tables.x_df import from_tables, locate_tables

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FISCAL = pd.Timestamp("2023-01-01") + pd.to_timedelta(7 * np.cumsum([0, *[4, 4, 5] * 5]), "D")


def timeline(times):
    return read_timeline(as_frame(pd.DataFrame({"ds": times}), "df"), "ds", None)[0]


def grid(start, freq, **options):
    return pd.date_range(start, periods=40, freq=freq, **options)


@pytest.mark.parametrize(
    ("times", "value", "begin", "stop"),
    [
        (grid("2024-01-01", "D"), "2024-01-03", 2, 3),
        (grid("2024-01-01", "D"), "2023-12-30 15:00", -2, -1),
        (grid("2024-01-01 23:00", "D"), date(2024, 3, 1), 60, 61),
        (grid("2024-01-01", "B"), "2024-01-06", 5, 5),
        (grid("2024-01-01", "B"), "2024-01-05", 4, 5),
        (grid("2024-01-01", "W-MON"), "2024-01-08", 1, 2),
        (grid("2024-01-01", "W-MON"), "2024-01-10", 1 + 2 / 7, 1 + 3 / 7),
        (grid("2024-01-07", "W-SUN"), "2024-01-10", 1 + 2 / 7, 1 + 3 / 7),
        (grid("2024-01-06", "W-SAT"), "2024-01-13", 1, 2),
        (grid("2024-01-07", "W-SUN").to_period("W-SAT"), "2024-01-10", 3 / 7, 4 / 7),
        (grid("2024-01-01", "MS"), "2024-02-10", 1 + 9 / 29, 1 + 10 / 29),
        (grid("2024-01-31", "ME"), "2024-02-10", 1 + 9 / 29, 1 + 10 / 29),
        (grid("2024-01-31", "ME"), "2024-02-29", 1, 2),
        (grid("2024-01-31", "BME"), "2024-03-31", 2 + 30 / 31, 3),
        (grid("2024-03-31", "QE"), "2024-04-01", 1, 1 + 1 / 91),
        (grid("2024-01-01", "D"), pd.Period("2024-02"), 31, 60),
        (FISCAL, "2023-03-05", 2 + 7 / 35, 2 + 8 / 35),
        (FISCAL - pd.Timedelta(days=1), "2023-03-05", 3 + 7 / 35, 3 + 8 / 35),
        (grid("2024-01-01 06:00", "h"), "2024-01-02", 18, 42),
        (grid("2024-01-01", "h"), pd.Timestamp("2024-01-02"), 24, 48),
        (grid("2024-01-01", "h"), "2024-01-02 10:30", 34, 35),
        (grid("2024-03-30", "h", tz="Europe/Berlin"), "2024-03-31", 24, 47),
        (grid("2024-03-30", "h", tz="Europe/Berlin"), "2024-03-30 10:00Z", 11, 12),
        (np.arange(10, 50, 2), 15, 2, 3),
        (grid("2024-01-01", "MS").strftime("%Y%m").astype(int), 202503, 14, 15),
        (grid("2024-01-01", "MS").strftime("%Y%m").astype(int), "2024-04-16", 3.5, 3 + 16 / 30),
    ],
)
def test_a_value_covers_its_stretch_and_a_null_none(times, value, begin, stop):
    found = timeline(times).covered(pd.Series([None, value, value], name="start"), "plan")
    np.testing.assert_allclose(found, [[np.nan, begin, begin], [np.nan, stop, stop]], atol=1e-9)


@pytest.mark.parametrize("freq", ["h", "D", "B", "W", "MS", "BME"])
def test_a_date_that_means_never_lies_far_ahead(freq):
    begin, stop = timeline(grid("2024-01-01", freq)).covered(pd.Series(["9999-12-31"]), "plan")
    assert 90_000 < begin[0] <= stop[0]


def test_polars_dates_and_empty_columns_are_read():
    days = timeline(grid("2024-01-01", "D"))
    found = days.covered(pl.Series([date(2024, 1, 5), None]), "plan")
    np.testing.assert_array_equal(found, [[4, np.nan], [5, np.nan]])
    assert np.isnan(days.covered(pl.Series([None, None]), "plan")).all()


@pytest.mark.parametrize(
    ("times", "value"), [(grid("2024-01-01", "D"), "03/04/2024"), (np.arange(9), "2024-01-01")]
)
def test_another_kind_of_time_is_refused(times, value):
    with pytest.raises(TypeError, match="Column 'end' of `plan` must hold"):
        timeline(times).covered(pd.Series([value], name="end"), "plan")


def test_prices_need_no_rows_where_a_series_is_off_sale():
    df = pd.DataFrame({"item": list("aabb"), "ds": [0, 1, 0, 1], "y": 1})
    sales = read_sales(as_frame(df, "df"), [["item"]], 1, Names())[0]
    prices = pd.DataFrame({"item": list("aab"), "ds": [2, 3, 2], "price": [1.0, 2.0, 3.0]})
    tables = locate_tables([as_frame(prices, "X_df")], sales, ["price"])
    read = partial(from_tables, tables, "price", sales, 2, 4, 2)
    found = read(excused=lambda series, step: (series == 1) & (step >= 3))
    np.testing.assert_array_equal(found.values[found.group], [[1, 2], [3, np.nan]])
    with pytest.raises(ValueError, match="no row of 'price'"):
        read(excused=lambda series, step: series == 0)
