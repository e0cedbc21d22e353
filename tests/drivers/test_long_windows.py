"""The weeks that lead up to a movable holiday, or follow it."""

import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster

DAYS = pd.date_range("2018-01-01", "2024-12-31")
EASTERS = [pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in range(2018, 2025)]
EIDS = ["2018-06-15", "2019-06-04", "2020-05-24", "2021-05-13", "2022-05-02", "2023-04-21"]
EIDS += ["2024-04-10"]


def around(days, first, last):
    return np.any(
        [DAYS.isin(pd.DatetimeIndex(days).shift(k, "D")) for k in range(first, last + 1)], 0
    )


def forecast_over_rate(code, factor, freq, first, cutoff, h):
    rate = pd.Series(400 * factor * (1 + 0.2 * np.sin(DAYS.day_of_year.to_numpy() / 58.1)), DAYS)
    rate = rate.resample(freq, label="left", closed="left").sum()
    past = rate[first:cutoff]
    y = np.random.default_rng(0).poisson(past)
    model = E2EForecaster([[], ["item"]], None, holidays=code)
    found = model.forecast(pd.DataFrame({"item": "tea", "ds": past.index, "y": y}), h)[:h]
    return found["E2ETopDown"].to_numpy() / rate[found["ds"]].to_numpy()


@pytest.mark.parametrize(
    ("freq", "first", "h"), [("D", "2021", 60), ("W-MON", "2020", 9), ("MS", "2018", 4)]
)
def test_ramadan_is_found_from_the_country(freq, first, h):
    factor = 1 + 0.6 * around(EIDS, -29, -1)
    np.testing.assert_allclose(
        forecast_over_rate("TR", factor, freq, first, "2024-02-25", h), 1, atol=0.12
    )


@pytest.mark.parametrize(("freq", "h"), [("D", 90), ("W-MON", 13)])
def test_lent_and_the_weeks_after_easter(freq, h):
    factor = 1 - 0.3 * around(EASTERS, -46, -1) + 0.4 * around(EASTERS, 1, 21)
    np.testing.assert_allclose(
        forecast_over_rate("DE", factor, freq, "2020", "2024-01-31", h), 1, atol=0.12
    )


def test_one_odd_spring_is_not_put_down_to_easter():
    factor = 1 - 0.7 * (around(EASTERS, -25, -1) & (DAYS.year == 2020))
    found = forecast_over_rate("DE", factor, "D", "2018", "2024-02-25", 40)
    assert found.mean() == pytest.approx(1, abs=0.06)
