"""The models in `written_by_0.2.0/`, and the rows that they were made of.

Release 0.2.0 (commit e8b6667) ran this file once to write them. They are never written again.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from statsforecast.models import AutoETS

from nixtla_e2etd import E2EForecaster, E2ETopDown

FOLDER = Path(__file__).with_name("written_by_0.2.0")
DAYS = pd.date_range("2022-01-01", "2024-05-21")
WHIT_MONDAYS = pd.to_datetime(["2022-06-06", "2023-05-29", "2024-05-20"])
HELD_BACK = 3  # the last dates of each set of rows, which the saved model has not seen


def rows(dates, rate):
    """Four series, each of which sells `rate` give or take one."""
    index = pd.MultiIndex.from_product([["A", "B"], ["tea ", "rice"], dates])
    df = index.to_frame(index=False, name=["store", "item", "ds"])
    df["promo"] = 1.0 * ((df.index * 7 % 11) < 3)
    df["rate"] = rate(df)
    return df.assign(y=df["rate"] + df.index * 7 % 3 - 1)


CASES = {
    "holidays": (
        rows(DAYS, lambda d: np.where(d["ds"].isin(WHIT_MONDAYS), 60, 20)),
        {"holidays": "DE"},
    ),
    "hourly_paper": (
        rows(pd.date_range("2024-03-25", periods=200, freq="h", tz="Europe/Berlin"), lambda d: 20),
        {"freq": "h", "reconciler": E2ETopDown.paper(num_samples=400)},
    ),
    "weekly_promotions_polars": (
        rows(pd.date_range("2023", periods=60, freq="W-MON"), lambda d: 20 + 40 * d["promo"]),
        {"freq": "1w", "exog_vars": {"promo": "mean"}},
    ),
    "monthly_statsforecast": (
        rows(pd.date_range("2021", periods=40, freq="MS"), lambda d: 50),
        {"freq": "MS", "model": AutoETS()},
    ),
    "mistyped_date": (rows(DAYS[:70], lambda d: 20), {}),
}
MISTYPED = pd.DataFrame({"store": ["A"], "item": "rice", "ds": DAYS[130], "y": 20})


def write(name):
    df, options = CASES[name]
    dates = df["ds"].unique()
    first, later = df[df["ds"] < dates[-HELD_BACK - 2]], df[df["ds"].isin(dates[:-HELD_BACK][-2:])]
    if name.endswith("polars"):
        first, later = pl.from_pandas(first), pl.from_pandas(later)
    options = {"reconciler": E2ETopDown(num_samples=400)} | options
    model = E2EForecaster([[], ["store"], ["store", "item"]], **options).fit(first).update(later)
    if name == "mistyped_date":
        model.update(MISTYPED)
    model.save(FOLDER / f"{name}.e2etd")


if __name__ == "__main__":
    for name in CASES:
        write(name)
