"""Poisson sales of some items in two stores, and what a fit makes of them."""

import warnings

import numpy as np
import pandas as pd

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.core.dates import Dates
from nixtla_e2etd.hierarchy.covariate import Covariate
from nixtla_e2etd.history.demand import Reading, read_demand
from nixtla_e2etd.history.panel import read_status
from nixtla_e2etd.history.records import Records

# The days in a step, the season, and the steps in a week if the season is the day.
STEPS = {"h": (1 / 24, 24, 168), "D": (1, 7), "W-MON": (7, 52), "MS": (30.4, 12)}


def dates(freq, count):
    times = pd.date_range(end="2024-07-01", periods=count, freq=freq)
    return Dates(times, np.arange(count), np.ones(count), *STEPS[freq])


def poisson(rate, count, series=12, seed=0):
    return np.random.default_rng(seed).poisson(rate, (series, count)).astype(np.float32)


def read(sales, freq="D", stockouts=None, covariate=None, incidents=()):
    """The panel of one cell."""
    count, covariates = len(sales), []
    if covariate is not None:
        covariates = [Covariate(np.arange(count), covariate.astype(np.float32))]
    cell, steps = np.zeros(count, np.int64), dates(freq, sales.shape[1])
    records = Records(sales, read_status(sales), cell, None, steps, STEPS[freq][1], 1, covariates)
    return read_demand(records, stockouts, Reading(incidents, True, True))


def found(panel, kind=None):
    """The (series, date) of its anomalies."""
    own = panel.anomalies
    entries = zip(own.rows.tolist(), own.positions.tolist(), own.kinds, strict=True)
    return {(row, date) for row, date, own_kind in entries if kind in (None, own_kind)}


def frame(sales, freq="D", **columns):
    """The first half of the series are in the store N, and the others in S."""
    items = [f"i{k}" for k in range(len(sales) // 2)]
    keys = pd.MultiIndex.from_product([["N", "S"], items, dates(freq, sales.shape[1]).times])
    values = {name: own.ravel() for name, own in {"y": sales, **columns}.items()}
    return keys.to_frame(index=False, name=["store", "item", "ds"]).assign(**values)


def fit(df, incidents_df=None, **options):
    """The model, and its warnings."""
    spec, reconciler = [[], ["store"], ["store", "item"]], E2ETopDown(num_samples=1000)
    model = E2EForecaster(spec, None, reconciler=reconciler, n_jobs=1, progress=False, **options)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model.fit(df, incidents_df=incidents_df)
    return model, [str(warning.message) for warning in said]


def bands(model, h):
    """By series: the 10% quantile, the mean and the 90% quantile, averaged over the steps."""
    forecast = model.predict(h, level=[80]).groupby("unique_id")
    return forecast[["E2ETopDown-lo-80", "E2ETopDown", "E2ETopDown-hi-80"]].mean()
