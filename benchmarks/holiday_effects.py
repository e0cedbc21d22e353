"""What `holidays="US"` is worth: on the demo data, and on M5 beside its own event columns."""

import argparse
import warnings
from pathlib import Path

import m5_data
import pandas as pd
from markdown_tables import loss_table
from public_data import DEFINITIONS, require

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.datasets import GROCERY_SPEC, load_grocery
from nixtla_e2etd.datasets.retail import bottom_rows
from nixtla_e2etd.evaluation import backtest

H = 28
_DAYS_AFTER = 13  # a window ends so long after its holiday, which is thus in the middle
_M5_HOLIDAYS = {"Easter": "Easter", "LaborDay": "Labor Day", "Thanksgiving": "Thanksgiving"}
_EVENT_COLUMNS = ["event_name_1", "event_name_2"]
_FIRST_YEAR = 2013  # two years of history come before it


def demo_losses() -> pd.DataFrame:
    """By level, in the demo's three windows, and in those from June to the end of the data."""
    sales, losses = load_grocery(), {}
    for name, last, n_windows in (("demo", "2017-12-10", 3), ("June on", "2017-12-31", 7)):
        for holidays in (None, "US"):
            model = E2EForecaster(GROCERY_SPEC, holidays=holidays, progress=False)
            found = backtest(model, sales[sales["ds"] <= last], H, n_windows, baselines=[])
            losses[f"{name}, {holidays or 'none'}"] = found.set_index("level")["E2ETopDown"]
    return pd.DataFrame(losses)


def m5_losses(folder: Path) -> pd.DataFrame:
    """The mean of levels 1 to 9 in each window. Every model has the SNAP days."""
    calendar = pd.read_csv(require(folder / "calendar.csv"), parse_dates=["date"], index_col="d")
    calendar = calendar.rename(columns={"date": "ds"})
    snap = calendar.melt("ds", ["snap_CA", "snap_TX", "snap_WI"], "state_id", "snap")
    snap["state_id"] = snap["state_id"].str.removeprefix("snap_")
    wide, spec = (
        pd.read_parquet(folder / "store_dept_sales.parquet"),
        DEFINITIONS["m5_december"].spec,
    )
    days = wide.filter(regex="^d_")
    dates = pd.DatetimeIndex(calendar["ds"][days.columns])
    sales = bottom_rows(wide[spec[-1]], dates, {"y": days.to_numpy()})
    models = {
        "none": ([], None),
        "M5's events": (_EVENT_COLUMNS, None),
        "holidays": ([], "US"),
    }
    events = calendar.melt("ds", _EVENT_COLUMNS).query("value in @_M5_HOLIDAYS").sort_values("ds")
    losses: dict[tuple[str, int], dict[str, float]] = {}
    for day, name in zip(events["ds"], events["value"], strict=True):
        last = day + pd.Timedelta(days=_DAYS_AFTER)
        if day.year < _FIRST_YEAR or last > dates[-1]:
            continue
        window = losses[_M5_HOLIDAYS[name], day.year] = {}
        for label, (columns, holidays) in models.items():
            exog_vars = dict.fromkeys(["snap", *columns], "mean")
            model = E2EForecaster(spec, exog_vars=exog_vars, holidays=holidays, progress=False)
            df = sales[sales["ds"] <= last]
            found = backtest(model, df, H, baselines=[], X_df=[calendar, snap])
            window[label] = found["E2ETopDown"].mean()
    return pd.DataFrame(losses).T.rename_axis(["window", "year"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    m5_data.add_data_flag(parser)
    parser.add_argument("--sets", nargs="+", choices=["demo", "m5"], default=["demo", "m5"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if "demo" in args.sets:
        print(loss_table(demo_losses(), bold=False), end="\n\n")
    if "m5" in args.sets:
        losses = m5_losses(args.data)
        print(loss_table(losses.groupby("window").mean()), end="\n\n")
        none, events, holidays = losses.groupby("window").mean().mean()
        print(f"`holidays` recovers {(none - holidays) / (none - events):.0%} of the events' gain.")


if __name__ == "__main__":
    main()
