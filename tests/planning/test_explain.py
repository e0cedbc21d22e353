"""`explain`, `effects` and `signs`, on sales whose causes are known."""

import contract
import numpy as np
import pandas as pd
import pytest
import shop
from priced_shop import (
    COVARIATES,
    DAYS,
    MARCH,
    MEAN,
    forecaster,
    grid,
    plan,
    promoted,
    promoted_sales,
    rows,
    steady,
    steady_sales,
    sums,
)


def assert_adds_up(model, parts, forecast):
    np.testing.assert_allclose(parts[MEAN], forecast[MEAN], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(parts.iloc[:, 3:].sum(axis=1), parts[MEAN], atol=1e-6)
    S = model.S_.to_csr()
    for name in parts.columns[3:]:
        values = shop.column(parts, name)
        np.testing.assert_allclose(S @ values[-S.shape[1] :], values, atol=1e-6)


def test_two_causes_share_what_they_bring_together():
    """Of 62.5 a day, 20 are usual. The leaflet's loss alone is 31.25, and the price's 22.5."""
    model, X_df = promoted(), plan(MARCH[:7], price=3.2, leaflet=1.0)
    parts = model.explain(7, X_df)
    assert_adds_up(model, parts, model.predict(7, X_df=X_df))
    found = parts.groupby("unique_id")[["baseline", "leaflet", "price"]].mean()
    expected = [20, *42.5 * np.array([31.25, 22.5]) / 53.75]
    np.testing.assert_allclose(found.loc["N/a"], expected, rtol=0.2)
    np.testing.assert_allclose(found.loc["S/b"], [20, 0, 0], atol=1.2)


def test_a_part_is_what_the_forecast_loses_without_its_cause():
    X_df, model = plan(MARCH[:7], leaflet=1.0), promoted()
    lost = sums(model.predict(7, X_df=X_df)) - sums(model.predict(7, X_df=plan(MARCH[:7])))
    np.testing.assert_allclose(sums(model.explain(7, X_df), "leaflet"), lost, atol=3)


def test_the_past_shows_what_a_promotion_brought():
    df = promoted_sales().query("ds >= @DAYS[-60]")
    parts = promoted().explain(0, past=60, ids=["total"])
    np.testing.assert_allclose(parts[MEAN], df.groupby("ds")["y"].sum())
    assert parts["leaflet"].sum() == pytest.approx((df["leaflet"] * df["y"]).sum() / 2, rel=0.15)
    assert parts["baseline"].mean() == pytest.approx(160, rel=0.03)


def test_overrides_value_and_a_running_period_have_their_parts():
    model, asked = steady(), {"period": "W", "value": True}
    asked["overrides_df"] = rows(("N/a", MARCH[0], MARCH[2], 200))
    parts = model.explain(10, **asked)
    assert_adds_up(model, parts, model.predict(10, **asked))
    first, sold = (
        parts.query("unique_id == 'N/a'").iloc[0],
        steady_sales().query("store == 'N' and item == 'a'"),
    )
    assert first["sold"] == 100 * sold["y"][-4:].sum()
    assert first["overrides"] == pytest.approx(100 * (200 - 60), rel=0.03)


def test_the_week_a_holiday_and_a_launch_are_told_apart():
    dates = pd.date_range("2021-01-04", "2023-12-17")
    df, week = grid(dates), np.array([0.6, 0.8, 1, 1, 1, 1.6, 1])
    is_christmas = df["ds"].dt.strftime("%m%d") == "1225"
    df["y"] = np.random.default_rng(0).poisson(
        20 * week[df["ds"].dt.day_of_week] * (1 + is_christmas)
    )
    launch = pd.DataFrame({"store": ["S"], "item": "new", "start": "2023-12-20", "like": "a"})
    model = forecaster(holidays="US").fit(df, assortment_df=launch)
    parts = model.explain(14)
    assert_adds_up(model, parts, model.predict(14))
    north, new = (parts[parts["unique_id"] == name].set_index("ds") for name in ("N", "S/new"))
    np.testing.assert_allclose(north["baseline"], 80, rtol=0.06)
    np.testing.assert_allclose(north["season"], np.tile(80 * (week - 1), 2), atol=6)
    assert north["holidays"].idxmax() == pd.Timestamp("2023-12-25")
    christmas = north.loc["2023-12-25"]  # a Monday, which usually sells 48
    assert christmas["holidays"] == pytest.approx(christmas[MEAN] - 48, abs=4)
    ordinary_days = (new[MEAN] - new["holidays"]).sum()  # a new item has its Christmas too
    assert new["launches"].sum() == pytest.approx(ordinary_days, rel=0.02)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.twin("saved")
def test_the_parts_of_any_forecast_add_up(case):
    model = case.forecaster().fit(**case.inputs())
    parts = model.explain(contract.H, past=3)
    assert np.isfinite(parts.iloc[:, 2:]).all(axis=None)
    ahead = parts[parts["ds"] >= contract.FIRST_STEP]
    assert_adds_up(model, ahead, model.predict(contract.H))


def test_effects_hold_the_truth_and_agree_with_predict():
    model = promoted()
    found = model.effects().set_index(["covariate", "unique_id"])
    for name, kind, truth in (("price", "elasticity", -2), ("leaflet", "uplift", 1)):
        own = found.loc[name]
        assert set(own["kind"]) == {kind}
        assert ((own["lo"] < truth) & (truth < own["hi"])).mean() >= 0.8
        assert (own["hi"] - own["lo"]).max() < 0.6 * abs(truth)
    usual, cheap, leaflet = (
        sums(model.predict(7, X_df=plan(MARCH[:7], **change)))["N/a"]
        for change in ({}, {"price": 3.6}, {"leaflet": 1.0})
    )
    moved = [np.log(cheap / usual) / np.log(0.9), leaflet / usual - 1]
    np.testing.assert_allclose(found.xs("N/a", level=1)["effect"], moved, rtol=0.06)


def test_a_label_has_an_uplift():
    df = grid(pd.date_range(end=DAYS[-1], periods=120, freq="W-THU"))
    fairs = pd.DataFrame({"ds": df["ds"].unique()[3::6], "event": "fair"})
    df["y"] = np.random.default_rng(0).poisson(50 * (1 + 0.5 * df["ds"].isin(fairs["ds"])))
    model = forecaster(freq="W-THU", exog_vars={"event": "mean"}).fit(df, X_df=fairs)
    (row,) = model.effects(["total"]).itertuples()
    assert (row.label, row.kind, row.effect) == ("fair", "uplift", pytest.approx(0.5, abs=0.06))


@pytest.mark.parametrize("freq", ["D", "MS"])
def test_a_stated_sign_holds_where_the_history_runs_against_it(freq):
    dates = pd.date_range("2015-01-01", periods=123, freq=freq)
    df, ahead = promoted_sales(dates[:-3], elasticity=1.5), dates[-3:]
    free, held = (
        forecaster(freq=freq, exog_vars=COVARIATES, signs=signs).fit(df)
        for signs in (None, {"price": -1})
    )
    for cheaper in (plan(ahead, price=3.2), plan(ahead).assign(price=3.2)):
        dear, cheap = (sums(held.predict(3, X_df=X_df))["N/a"] for X_df in (plan(ahead), cheaper))
        assert dear <= 1.005 * cheap
    assert held.effects().query("covariate == 'price'")["hi"].max() < 0.02
    with pytest.warns(UserWarning, match=r"moves with 'price'.*signs=\{'price': -1\}"):
        free.predict(3, X_df=plan(ahead).assign(price=3.2))


def test_a_sign_that_the_history_agrees_with_keeps_its_effect():
    model = forecaster(exog_vars=COVARIATES, signs={"price": -1, "leaflet": 1}).fit(
        promoted_sales()
    )
    np.testing.assert_allclose(model.effects(["N/a"])["effect"], [-2, 1], rtol=0.15)


@pytest.mark.parametrize(
    ("signs", "message"),
    [({"cost": -1}, "`exog_vars` has only"), ({"price": -2}, "must be -1"), (["price"], "a dict")],
)
def test_wrong_signs_are_refused(signs, message):
    with pytest.raises((ValueError, TypeError), match=message):
        forecaster(exog_vars=COVARIATES, signs=signs).fit(promoted_sales(DAYS[-20:]))
