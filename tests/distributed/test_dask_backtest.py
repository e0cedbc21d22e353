"""`cross_validation` gives the local frame on Dask."""

import numpy as np
import pandas as pd
import pytest
import shop
from test_dask_inputs import model, on_dask

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def df():
    df = shop.sales(days=80, items=3).assign(y=lambda t: t["y"] * 0.37)
    df.loc[78, "y"] = np.nan
    return df


def assert_same(forecaster, df, X_df=None, **options):
    options = {"h": 8, "n_windows": 2, "step_size": 5} | options
    local = forecaster.cross_validation(df, X_df=X_df, **options)
    X_df = None if X_df is None else on_dask(X_df)
    remote = forecaster.cross_validation(on_dask(df), X_df=X_df, **options)
    pd.testing.assert_series_equal(remote.dtypes, local.dtypes)
    remote, local = (
        frame.sort_values(["unique_id", "cutoff", "ds"], ignore_index=True)
        for frame in (remote.compute(), local)
    )
    pd.testing.assert_frame_equal(remote, local, check_exact=True)


@pytest.mark.parametrize(
    "options",
    [
        {"level": [80], "cumulative": True},
        {"quantiles": [0.9], "ids": ["N/toys/toys2", "total", "food"], "period": "W-FRI"},
    ],
)
def test_the_questions(df, options):
    assert_same(model(), df, **options)


def test_covariates_that_become_the_series_own_between_cutoffs(df):
    rng, df = np.random.default_rng(0), df.copy()
    shared = df["ds"].dt.day % 5 == 0
    df["promo"] = np.where(df["ds"] < "2023-03-12", shared, rng.random(len(df)) < 0.3)
    df["event"] = np.where(df["ds"].dt.day == 16, "fair", "")
    df["y"] *= 1 + df["promo"]
    prices = df[["store", "item", "ds"]].assign(price=rng.uniform(1, 2, len(df)))
    assert_same(model(exog_vars={"promo": "mean", "price": "mean", "event": "sum"}), df, prices)


def test_a_changing_range_with_a_covariate_that_a_part_shares(df):
    launch = pd.Timestamp("2023-03-12")
    df = df[(df["item"] != "toys2") | (df["ds"] >= launch)]
    df = df.assign(ads=(df["ds"].dt.day % np.where(df["dept"] == "food", 4, 5) == 0) * 1.0)
    plan = pd.DataFrame([{"item": "toys2", "start": launch}, {"item": "food1", "end": launch}])
    assert_same(
        model(exog_vars={"ads": "sum"}), df.assign(y=df["y"] * (1 + df["ads"])), assortment_df=plan
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [({"refit": False}, "`refit` cannot be False"), ({"h": 79}, "need at least 82 dates")],
)
def test_what_is_refused(df, options, message):
    with pytest.raises(ValueError, match=message):
        model().cross_validation(on_dask(df), **{"h": 3, "n_windows": 2} | options)
