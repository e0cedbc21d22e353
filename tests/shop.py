"""Simulated sales for the tests."""

import itertools

import numpy as np
import pandas as pd
import polars as pl

SPEC = [[], ["store"], ["dept"], ["store", "dept"], ["dept", "item"], ["store", "dept", "item"]]
UPPER = ["total", "store", "dept", "store/dept"]
HOST_SPEC = [["all", *level] for level in SPEC]
HOST_UPPER = ["all", "all/store", "all/dept", "all/store/dept"]
WEEK = np.array([0.8, 0.8, 0.9, 1.0, 1.1, 1.3, 1.1])


def sales(days=120, items=8, seed=0):
    """Two stores and two departments of slow sellers, from a Monday on."""
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2023-01-02", periods=days)
    footfall = WEEK[np.arange(days) % 7] * rng.gamma(100, 0.01, days)
    rates = rng.uniform(0.2, 1.2, (2, items))
    rates[:, 0] = 12
    parts = [
        pd.DataFrame({"store": store, "dept": dept, "item": f"{dept}{i}", "ds": dates}).assign(
            y=rng.poisson(rates[d, i] * footfall)
        )
        for store, (d, dept), i in itertools.product(
            "NS", enumerate(["food", "toys"]), range(items)
        )
    ]
    return pd.concat(parts, ignore_index=True)


def as_backend(frame, backend):
    return pl.from_pandas(frame) if backend == "polars" else frame


def as_pandas(frame):
    return frame.to_pandas() if isinstance(frame, pl.DataFrame) else frame


def column(forecast, name="E2ETopDown"):
    """One column of a forecast as (series, steps)."""
    forecast = as_pandas(forecast)
    return forecast[name].to_numpy().reshape(forecast.iloc[:, 0].nunique(), -1)


def assert_coherent(S, values):
    """Sums agree to rounding, which for counts means exactly, and nothing is negative."""
    flat = values.reshape(len(values), -1)
    np.testing.assert_allclose(S @ flat[-S.shape[1] :], flat, rtol=1e-13, atol=0)
    assert flat.min() >= 0
