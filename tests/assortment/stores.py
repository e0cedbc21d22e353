"""Poisson sales whose rates the tests know."""

import numpy as np
import pandas as pd

from nixtla_e2etd import E2EForecaster, E2ETopDown

SPEC = [[], ["store"], ["item"], ["store", "item"]]
DAYS = pd.date_range("2023-01-01", "2023-12-31")
NEXT = pd.Timestamp("2024-01-01")


def sales(rate=lambda d: 20, dates=DAYS, stores="AB", items="abcdef"):
    index = pd.MultiIndex.from_product([list(stores), list(items), dates])
    df = index.to_frame(index=False, name=["store", "item", "ds"])
    return df.assign(y=np.random.default_rng(0).poisson(rate(df), len(df)))


def day(offset):
    """Counted from the first date of the forecast."""
    return NEXT + pd.Timedelta(days=offset)


def forecaster(spec=SPEC, upper=("total", "store"), preset=E2ETopDown, **options):
    reconciler = preset(upper_levels=upper and list(upper), num_samples=400)
    return E2EForecaster(spec, reconciler=reconciler, progress=False, **options)


def means(df, plan, h=14, model=None, **frames):
    """(ids, steps)."""
    plan = pd.DataFrame(plan) if isinstance(plan, dict | list) else plan
    forecast = (model or forecaster()).forecast(df, h, assortment_df=plan, **frames)
    ids = np.asarray(forecast["unique_id"])[::h]
    return pd.DataFrame(np.asarray(forecast["E2ETopDown"]).reshape(-1, h), ids)
