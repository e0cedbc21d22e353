"""Two stores of four items that each sell 20 a step, and models of them that tests share."""

from functools import cache

import numpy as np
import pandas as pd

from nixtla_e2etd import E2EForecaster

SPEC = [[], ["store"], ["item"], ["store", "item"]]
DAYS = pd.date_range(end="2024-02-29", periods=240)
MARCH = pd.date_range("2024-03-01", "2024-03-31")
COVARIATES = {"price": "mean", "leaflet": "mean"}
MEAN = "E2ETopDown"


def forecaster(**options):
    from nixtla_e2etd import E2ETopDown

    reconciler = E2ETopDown(upper_levels=["total", "store"])
    return E2EForecaster(SPEC, n_jobs=1, progress=False, **{"reconciler": reconciler} | options)


def grid(dates):
    index = pd.MultiIndex.from_product([list("NS"), list("abcd"), dates])
    return index.to_frame(index=False, name=["store", "item", "ds"])


def steady_sales(dates=DAYS):
    """The item a costs 100, and the others 1. S/d has never sold."""
    df = grid(dates)
    sold = np.random.default_rng(0).poisson(20, len(df)) * ((df["store"] + df["item"]) != "Sd")
    return df.assign(y=sold, price=np.where(df["item"] == "a", 100.0, 1.0))


def promoted_sales(dates=DAYS, elasticity=-2.0):
    """A leaflet doubles the sales, and the regular price is 4."""
    df, rng = grid(dates), np.random.default_rng(1)
    df["price"] = rng.choice([4.0, 4.0, 4.0, 3.6, 3.2], len(df))
    df["leaflet"] = 1.0 * (rng.random(len(df)) < 0.15)
    return df.assign(y=rng.poisson(20 * (df["price"] / 4) ** elasticity * (1 + df["leaflet"])))


def plan(dates=MARCH, **of_first):
    """The covariates at their usual values, but for those of N/a."""
    X_df = grid(dates).assign(price=4.0, leaflet=0.0)
    for name, value in of_first.items():
        X_df.loc[(X_df["store"] == "N") & (X_df["item"] == "a"), name] = value
    return X_df


@cache
def steady():
    return forecaster(value_col="price").fit(steady_sales())


@cache
def promoted():
    return forecaster(exog_vars=COVARIATES, value_col="price").fit(promoted_sales())


def sums(forecast, column=MEAN):
    return forecast.groupby("unique_id")[column].sum()


def rows(*records, columns=("unique_id", "start", "end", "y", "factor")):
    return pd.DataFrame(records, columns=columns[: len(records[0])])
