"""The cases of the contract: each history with each feature, and the twin that it is run beside.

A twin is another way to the same forecast. `test_contract.py` has the local ones, and
`distributed/test_dask_contract.py` the one on Dask. A new feature is a row of `FEATURES`.
"""

from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd
import shop
from statsforecast.models import AutoETS, WindowAverage

from nixtla_e2etd import E2EForecaster, E2ETopDown

H, LEVEL = 4, [80]
FIRST_STEP = pd.Timestamp("2024-01-01")  # begins a week and a month, and is a holiday
TWINS = ["polars", "threads", "saved", "updated", "dask"]
HISTORIES = {  # the frequency, the season and the length
    "hourly": ("h", 24, 24 * 21),
    "daily": ("D", 7, 380),
    "weekly": ("W-MON", 52, 120),
    "monthly": ("MS", 12, 48),
    "short": ("D", 7, 12),
}


@dataclass(frozen=True)
class Case:
    rows: pd.DataFrame  # of the history and the horizon; "y" is the expected amount
    options: dict  # for `E2EForecaster`
    frames: dict = field(default_factory=dict)  # for `fit`, beside `df`

    @property
    def dates(self):
        return pd.DatetimeIndex(self.rows["ds"].unique()).sort_values()

    @property
    def df(self):
        past = self.rows[self.rows["ds"] < FIRST_STEP]
        drawn = np.random.default_rng(0).poisson(past["y"].fillna(0).abs())
        drawn = np.where(past["y"] < 0, -drawn, drawn)
        return past.assign(y=past["y"].where(past["y"].isna(), drawn))

    def but(self, rows=None, frames=None, **options):
        rows = self.rows if rows is None else rows
        return replace(
            self, rows=rows, frames=self.frames | (frames or {}), options=self.options | options
        )

    def forecaster(self, n_jobs=1):
        return E2EForecaster(shop.SPEC, n_jobs=n_jobs, progress=False, **self.options)

    def inputs(self, convert=lambda frame: frame):
        return {name: convert(frame) for name, frame in {"df": self.df, **self.frames}.items()}

    def forecast(self, convert=lambda frame: frame, n_jobs=1):
        return self.forecaster(n_jobs).forecast(h=H, level=LEVEL, **self.inputs(convert))


def plain(freq, season, length):
    """Two stores of two departments, each with a fast, a middling and a slow seller."""
    first = pd.date_range(end=FIRST_STEP, periods=length + 1, freq=freq)[0]
    dates = pd.date_range(first, periods=length + H, freq=freq)
    wave = 1 + 0.3 * np.sin(2 * np.pi * np.arange(len(dates)) / season)
    rows = pd.concat(
        pd.DataFrame({"store": store, "dept": dept, "item": f"{dept}{i}", "ds": dates, "y": y})
        for store, dept in product("NS", ["food", "toys"])
        for i, y in enumerate([40 * wave, 8 * wave, wave])
    )
    options = {"freq": freq, "reconciler": E2ETopDown(num_samples=500)}
    return Case(rows.reset_index(drop=True), options)


def with_prices(case):
    price = np.random.default_rng(1).choice([1.0, 0.9, 0.7], len(case.rows))
    rows = case.rows.assign(price=price, y=case.rows["y"] / price)
    X_df = rows[rows["ds"] >= FIRST_STEP].drop(columns="y")
    return case.but(rows, {"X_df": X_df}, exog_vars={"price": "mean"})


def with_events(case):
    fairs = pd.DataFrame({"ds": case.dates[-2::-5], "event": "fair"})
    rows = case.rows.assign(y=case.rows["y"] * (1 + case.rows["ds"].isin(fairs["ds"])))
    return case.but(rows, {"X_df": fairs}, exog_vars={"event": "mean"})


def with_holidays(case):
    quiet = case.rows["ds"].dt.strftime("%m-%d").isin(["01-01", "12-25"])
    rows = case.rows.assign(y=case.rows["y"] * (1 - quiet / 2))
    return case.but(rows, holidays={"store": {"N": "US", "S": "DE-BY"}})


def with_a_plan(case):
    """An earlier launch, and in the horizon another launch and a delisting."""
    launch = case.dates[len(case.dates) // 3]
    plan = [
        {"item": "toys1", "start": launch},
        {"store": "N", "dept": "food", "item": "food9", "start": case.dates[-3], "like": "food1"},
        {"item": "food0", "end": case.dates[-2]},
    ]
    rows = case.rows[(case.rows["item"] != "toys1") | (case.rows["ds"] >= launch)]
    return case.but(rows, {"assortment_df": pd.DataFrame(plan)})


def with_upper_df(case):
    """The items are known for the last two thirds only."""
    start = case.dates[len(case.dates) // 3]
    rows = case.rows[case.rows["ds"] >= start]
    drawn = pd.concat([case.df[case.df["ds"] < start], case.but(rows).df])
    upper_df = drawn.groupby(["store", "dept", "ds"], as_index=False)["y"].sum()
    return case.but(rows, {"upper_df": upper_df})


def with_nulls(case):
    unknown = np.random.default_rng(1).random(len(case.rows)) < 0.04
    return case.but(case.rows.assign(y=case.rows["y"].mask(unknown)))


def with_disturbances(case):
    """Flagged stock-outs, a bulk order, and a declared one-off and break."""
    rows, dates = case.rows, case.dates[:-H]
    drawn = np.random.default_rng(1).choice([0, 0, 0, 0, 0, 0.5, 1], len(rows))
    out = drawn * (rows["item"] == "food0")
    order = (rows["store"] == "N") & (rows["item"] == "toys1") & (rows["ds"] == dates[-6])
    rush, change = dates[len(dates) // 3], dates[len(dates) // 2]
    lift = np.where(rows["store"] == "N", rows["ds"] == rush, rows["ds"] >= change)
    incidents = {"store": ["N", "S"], "start": [rush, change], "kind": ["one-off", "break"]}
    rows = rows.assign(out=out, y=rows["y"] * (1 - out) * (1 + lift) + 500 * order)
    return case.but(rows, {"incidents_df": pd.DataFrame(incidents)}, stockout_col="out")


def with_large_orders(case):
    """Both stores' fast sellers of food get them, at random but not on the last dates."""
    rows, is_drawn = case.rows, np.random.default_rng(1).random(len(case.rows)) < 0.04
    is_order = is_drawn & (rows["item"] == "food0") & (rows["ds"] < case.dates[-H - 7])
    return case.but(rows.assign(y=rows["y"] + 900 * is_order))


def with_returns(case):
    """An order that is credited on the last date, and another that is credited in part."""
    rows, dates = case.rows, case.dates[:-H]
    booked = rows["ds"].map({dates[-12]: 900, dates[-1]: -900}).fillna(0) * (rows["store"] == "N")
    in_part = rows["ds"].map({dates[-9]: 900, dates[-7]: -500}).fillna(0) * (rows["store"] == "S")
    return case.but(rows.assign(y=rows["y"] + (booked + in_part) * (rows["item"] == "food0")))


def with_a_winter_item(case):
    is_off = (case.rows["item"] == "toys0") & ~case.rows["ds"].dt.month.isin([12, 1, 2])
    return case.but(case.rows.assign(y=case.rows["y"].mask(is_off, 0)))


def with_other_forecasts(case):
    """Of one store's food items and of the total: for the horizon, and for the one before."""
    dates, rows = case.dates, case.rows.query("store == 'N' and dept == 'food'")
    items = rows.assign(unique_id="N/food/" + rows["item"])[["unique_id", "ds", "y"]]
    total = case.rows.groupby("ds", as_index=False)["y"].sum().assign(unique_id="total")
    cutoffs = pd.Series(dates[-2 * H - 1 : -1 : H].repeat(H), dates[-2 * H :])
    given = pd.concat([items, total], ignore_index=True).rename(columns={"y": "erp"})
    given = given.assign(cutoff=given["ds"].map(cutoffs)).dropna()
    return case.but(frames={"forecasts_df": given})


FEATURES = {
    "plain": lambda case: case,
    "prices": with_prices,
    "events": with_events,
    "holidays": with_holidays,
    "plan": with_a_plan,
    "upper_df": with_upper_df,
    "nulls": with_nulls,
    "paper": lambda case: case.but(reconciler=E2ETopDown.paper(num_samples=500)),
    "statsforecast": lambda case: case.but(model=AutoETS(model="ANN")),
    "disturbed": with_disturbances,
    "large orders": with_large_orders,
    "returns": with_returns,
    "season": with_a_winter_item,
    "members": lambda case: with_prices(case).but(members=[WindowAverage(4)]),
    "forecasts": with_other_forecasts,
    "signs": lambda case: with_prices(case).but(signs={"price": -1}, value_col="price"),
}


def case_of(history, feature):
    return FEATURES[feature](plain(*HISTORIES[history]))


def pairs_for(twin, every=False):
    """The (history, feature) pairs that `twin` runs on, unless it is to run on `every` one.

    The twins take turns, as in a Latin square. Each pair gets one twin, and each twin meets every
    history and every feature.
    """
    assert len(TWINS) <= min(len(HISTORIES), len(FEATURES))
    return [
        (history, feature)
        for (i, history), (j, feature) in product(enumerate(HISTORIES), enumerate(FEATURES))
        if every or TWINS[(i + j) % len(TWINS)] == twin
    ]
