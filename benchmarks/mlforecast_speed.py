"""Seconds on M5 of `mlforecast` with LightGBM, which gives the items' means alone, beside ours."""

import argparse
import warnings

import m5
import m5_data
import pandas as pd
from lightgbm import LGBMRegressor
from m5_data import HORIZON, KEYS, M5, QUANTILES
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean
from speed import seconds


def item_rows(rows: pd.DataFrame, data: M5) -> pd.DataFrame:
    """With an id, and with the covariates that our forecast gets."""
    events = data.calendar[["ds", "event_name_1", "event_name_2"]]
    events = events.assign(**{name: events[name].factorize()[0] for name in events.columns[1:]})
    snap = data.snap.astype({"state_id": rows["state_id"].dtype})
    rows = rows.merge(events, how="left").merge(snap, how="left")
    return rows.assign(unique_id=rows.groupby(["store_id", "item_id"], observed=True).ngroup())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    m5_data.add_data_flag(parser)
    data = m5_data.load(parser.parse_args().data, 1913)
    warnings.simplefilter("ignore", UserWarning)
    ours = m5.forecaster("default")
    found = {"ours, fit": seconds(lambda: m5.fit(ours, data))}
    found["ours, predict"] = seconds(lambda: ours.predict(HORIZON, quantiles=QUANTILES))

    past, future = item_rows(data.df, data), item_rows(data.prices, data).drop(columns=KEYS)
    rival = MLForecast(
        LGBMRegressor(objective="poisson", n_jobs=2, random_state=0, verbosity=-1),
        "D",
        lags=[1, 2, 3, 7, 14, 28],
        lag_transforms={1: [RollingMean(7), RollingMean(28)]},
        date_features=["dayofweek", "day"],
        num_threads=2,
    )
    found["mlforecast, fit"] = seconds(lambda: rival.fit(past, static_features=KEYS))
    found["mlforecast, predict"] = seconds(lambda: rival.predict(HORIZON, X_df=future))
    print(pd.Series(found).round(1).to_string())


if __name__ == "__main__":
    main()
