"""Sales that peak on every eleventh step, which only an added member is told of."""

import numpy as np
import pandas as pd

from nixtla_e2etd import E2EForecaster, E2ETopDown

CYCLE = 11
SPEC = [[], ["store"], ["store", "item"]]


def sales(freq="D", length=200, peaking="abc"):
    """The history, and the true rates of the next cycle with a column for each id."""
    dates = pd.date_range("2015", periods=length + CYCLE, freq=freq)
    index = pd.MultiIndex.from_product([["A", "B"], list("abc"), dates])
    df = index.to_frame(index=False, name=["store", "item", "ds"])
    rate = np.where(df["item"].isin([*peaking]) & df["ds"].isin(dates[::CYCLE]), 350, 200)
    df["y"] = np.random.default_rng(0).poisson(rate)
    truth = pd.DataFrame(rate.reshape(6, -1).T, dates, (df["store"] + "/" + df["item"]).unique())
    return df[df["ds"] < dates[length]], truth.assign(total=truth.sum(axis=1))[length:]


def forecaster(members=None, freq="D", **options):
    reconciler = E2ETopDown(num_samples=300)
    return E2EForecaster(SPEC, freq, reconciler=reconciler, members=members, n_jobs=1, **options)


def means(model, **options):
    forecast = model.predict(CYCLE, **options)
    return forecast.pivot(index="ds", columns="unique_id", values="E2ETopDown")
