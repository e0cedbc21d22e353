"""Frames of `X_df` that stay on the workers give the local numbers, notices and errors."""

import numpy as np
import pandas as pd
import pytest
import shop
from test_dask_inputs import model, on_dask, outcome

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.distributed.dask_table import DaskTable

KEYS, END = ["store", "dept", "item"], pd.Timestamp("2023-03-13")
EXOG = {"price": "mean", "promo": ["sum", "mean"]}


@pytest.fixture(scope="module")
def rows():
    rng, rows = np.random.default_rng(0), shop.sales(days=73, items=3)
    rows["price"], rows["promo"] = rng.uniform(1, 2, len(rows)), rng.random(len(rows)) < 0.2
    return rows.assign(y=rng.poisson((1 + rows["y"]) * (1 + rows["promo"]) / rows["price"]))


def past(rows, *columns):
    return rows.loc[rows["ds"] < END, [*KEYS, "ds", "y", *columns]]


def assert_same(forecaster, df, X_df, **options):
    """Returns the notices."""
    remote = outcome(forecaster, on_dask(df), X_df=list(map(on_dask, X_df)), **options)
    local = outcome(forecaster, df, X_df=X_df, **options)
    pd.testing.assert_frame_equal(remote[0], local[0], check_exact=True)
    assert remote[1] == local[1]
    return remote[1]


def test_the_history_and_the_future_are_not_collected(rows, monkeypatch):
    collected, to_pandas = set(), DaskTable.to_pandas

    def noted(table):
        collected.update(table.columns)
        return to_pandas(table)

    monkeypatch.setattr(DaskTable, "to_pandas", noted)
    X_df = pd.concat([rows, rows[:2].assign(item="new")]).drop(columns="y")
    X_df.loc[72, "price"] = 40
    fairs = pd.DataFrame({"ds": pd.to_datetime(["2023-01-20", "2023-03-14"]), "event": "fair"})
    forecaster = model(exog_vars=EXOG | {"event": "mean"})
    unmatched, unseen = assert_same(forecaster, past(rows), [X_df, fairs])
    assert "2 rows of `X_df`" in unmatched and "reaches 40" in unseen
    assert "event" in collected and not collected & {"price", "promo"}


def test_the_future_by_id_and_a_list_of_promotions_of_which_one_part_has_none(rows):
    rows = rows.assign(unique_id=rows[KEYS].agg("/".join, axis=1))
    prices = rows.loc[rows["ds"] >= END, ["unique_id", "ds", "price"]]
    promos = rows.loc[rows["promo"] & (rows["dept"] == "food"), [*KEYS, "ds", "promo"]]
    assert_same(model(exog_vars=EXOG), past(rows, "price"), [prices, promos])


def test_a_list_continues_flags_that_are_null_when_off(rows):
    df = past(rows, "promo").assign(promo=lambda t: np.where(t["promo"], 1, np.nan))
    promos = rows.loc[rows["promo"] & (rows["ds"] >= END), [*KEYS, "ds", "promo"]]
    for X_df in (promos, on_dask(promos)):
        forecaster = model(exog_vars={"promo": "mean"})
        remote, local = (
            outcome(forecaster, on_dask(df), X_df=X_df),
            outcome(forecaster, df, X_df=promos),
        )
        pd.testing.assert_frame_equal(remote[0], local[0], check_exact=True)


def test_earlier_dates_serve_upper_df(rows):
    df = past(rows)
    upper_df = df.groupby(["store", "dept", "ds"], as_index=False)["y"].sum()
    recent = df[df["ds"] > "2023-01-20"]
    assert_same(model(exog_vars=EXOG), recent, [rows.drop(columns="y")], upper_df=upper_df)


def test_daily_prices_for_weekly_sales():
    rng, days = np.random.default_rng(1), shop.sales(days=7 * 33 - 2, items=2)
    days["price"] = rng.uniform(1, 2, len(days))
    df = days[days["ds"].dt.dayofweek == 0].drop(columns="price")
    forecaster = model(freq="W-MON", exog_vars={"price": "mean"})
    notices = assert_same(forecaster, df[df["ds"] < "2023-07-31"], [days.drop(columns="y")])
    assert any("only some days" in notice for notice in notices)


def test_cells_that_are_single_series(rows):
    reconciler = E2ETopDown(["total", "/".join(KEYS)], num_samples=100)
    forecaster = E2EForecaster(shop.SPEC, reconciler=reconciler, exog_vars=EXOG)
    assert_same(forecaster, past(rows, "promo"), [rows.drop(columns="y")])


def test_text_beside_the_prices_is_collected_with_a_notice(rows):
    X_df = rows.drop(columns="y").assign(promo=np.where(rows["promo"], "flyer", None))
    remote, notices = outcome(model(exog_vars=EXOG), on_dask(past(rows)), X_df=on_dask(X_df))
    pd.testing.assert_frame_equal(remote, outcome(model(exog_vars=EXOG), past(rows), X_df=X_df)[0])
    assert "text covariates ['promo']" in notices[0]


REFUSED = {
    "a past row": (
        lambda t: [t.drop(index=3)],
        r"no row of 'price' at \['2023-01-05'\].*N/food/food0",
    ),
    "a whole part": (lambda t: [t[t["dept"] == "food"]], r"no row of 'price'.*N/toys/toys0"),
    "the last date": (
        lambda t: [t[t["ds"] < "2023-03-15"]],
        r"no row of 'price' at \['2023-03-15'",
    ),
    "two values": (lambda t: [pd.concat([t, t[:1].assign(price=9)])], "different values"),
    "infinity": (lambda t: [t.assign(price=np.inf)], "infinite"),
    "two frames": (lambda t: [t, t], "It is in 2 frames"),
    "no time": (lambda t: [t.drop(columns="ds")], "lacks the columns"),
    "no rows": (lambda t: [t[:0]], "no rows"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_bad_covariates_get_the_same_error(rows, case):
    change, message = REFUSED[case]
    X_df = change(rows.drop(columns="y"))
    for convert in (pd.DataFrame, on_dask):
        with pytest.raises(ValueError, match=message):
            model(exog_vars=EXOG).forecast(convert(past(rows)), 3, X_df=list(map(convert, X_df)))
