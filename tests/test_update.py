import pickle

import numpy as np
import pandas as pd
import pytest
import shop
from pytest import approx
from statsforecast.models import AutoETS, SeasonalNaive

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.members.smoothing.series import SeriesModel
from nixtla_e2etd.pipeline import steps

pytestmark = pytest.mark.slow

SPEC = [[], ["store"], ["item"], ["store", "item"]]
DAYS = pd.date_range("2023-01-02", periods=240)


def sales(rate=lambda d: 20, dates=DAYS, stores="AB", items="abcdef"):
    index = pd.MultiIndex.from_product([list(stores), list(items), dates])
    df = index.to_frame(index=False, name=["store", "item", "ds"])
    return df.assign(y=np.random.default_rng(0).poisson(rate(df), len(df)))


def forecaster(preset=E2ETopDown, **options):
    reconciler = preset(["total", "store"], num_samples=400)
    return E2EForecaster(SPEC, reconciler=reconciler, progress=False, **options)


def means(model, h=7, **options):
    forecast = shop.as_pandas(model.predict(h, **options))
    return forecast.pivot(index="ds", columns="unique_id", values="E2ETopDown")


def parts(df, cutoff):
    return df[df["ds"] < cutoff], df[df["ds"] >= cutoff]


def test_the_week_and_the_dates_move_on_and_nothing_is_learned(backend, monkeypatch):
    past, later = parts(sales(lambda d: 30 * shop.WEEK[d["ds"].dt.dayofweek]), DAYS[-3])
    model = forecaster().fit(shop.as_backend(past, backend))
    monkeypatch.setattr(steps.Basis, "of", None)
    monkeypatch.setattr(SeriesModel, "_fit", None)
    for _, rows in later.groupby("ds"):
        assert model.update(shop.as_backend(rows, backend)) is model
    total = means(model)["total"]
    assert total.index[0] == DAYS[-1] + pd.Timedelta(days=1)
    assert total.to_numpy() == approx(360 * shop.WEEK[total.index.dayofweek], rel=0.04)


@pytest.mark.parametrize(
    ("freq", "periods", "n_new"),
    [("h", 600, 72), ("D", 240, 21), ("D", 12, 8), ("W", 120, 12), ("MS", 48, 8)],
)
@pytest.mark.filterwarnings("ignore:The model was fitted anew")
def test_a_new_level_and_new_shares_are_followed(freq, periods, n_new):
    dates = pd.date_range("2021", periods=periods + n_new, freq=freq)
    df = sales(lambda d: np.where((d["ds"] >= dates[periods]) & (d["item"] == "a"), 200, 50), dates)
    past, later = parts(df, dates[periods])
    model = forecaster(freq=freq).fit(past)
    for rows in np.array_split(dates[periods:], 4):
        model.update(later[later["ds"].isin(rows)])
    got, fresh = (means(own, 3).mean() for own in (model, forecaster(freq=freq).fit(df)))
    assert got["total"] == approx(900, abs=max(60, 1.3 * abs(fresh["total"] - 900)))
    assert got["A/a"] == approx(200, rel=0.3)


def test_a_new_level_alone_needs_no_new_fit_of_the_whole(monkeypatch):
    past, later = parts(sales(lambda d: np.where(d["ds"] >= DAYS[-21], 30, 20)), DAYS[-21])
    model = forecaster().fit(past)
    monkeypatch.setattr(steps.Basis, "of", None)
    for week in np.split(DAYS[-21:], 3):
        model.update(later[later["ds"].isin(week)])
    assert means(model)["total"].mean() == approx(360, rel=0.07)


def test_one_freak_day_moves_little():
    past, later = parts(sales(), DAYS[-1])
    model = forecaster().fit(past).update(later.assign(y=20 * later["y"]))
    assert means(model)["total"].mean() == approx(240, rel=0.05)  # the day sold 4,800


@pytest.mark.parametrize(
    "options", [{}, {"preset": E2ETopDown.paper}, {"model": AutoETS()}, {"model": SeasonalNaive(7)}]
)
def test_the_same_rows_twice_count_once(options):
    past, later = parts(sales(), DAYS[-5])
    model = forecaster(**options).fit(past).update(later)
    once = model.predict(7, level=[80])
    assert once.query("unique_id == 'total'")["E2ETopDown"].mean() == approx(240, rel=0.06)
    pd.testing.assert_frame_equal(
        model.update(later).predict(7, level=[80]), once, check_exact=True
    )


def test_a_seasonal_naive_model_repeats_the_new_week():
    past, later = parts(sales(), DAYS[-7])
    model = forecaster(model=SeasonalNaive(7)).fit(past).update(later.assign(y=3 * later["y"]))
    assert means(model)["total"].to_numpy() == approx(3 * later.groupby("ds")["y"].sum(), rel=0.02)


def test_a_correction_replaces_its_rows_only():
    df = sales()
    wrong = (df["store"] == "A") & (df["ds"] >= DAYS[-20])
    model = forecaster().fit(df.assign(y=df["y"].where(~wrong, 60)))
    assert means(model)["A"].mean() > 300
    assert means(model.update(df[wrong])).mean()[["A", "B"]].to_numpy() == approx(120, rel=0.04)


def test_a_missed_night_counts_as_closed_until_its_rows_come():
    past, later = parts(sales(), DAYS[-2])
    missed, last = parts(later, DAYS[-1])
    model = forecaster().fit(past)
    with pytest.warns(UserWarning, match="1 dates have no rows"):
        model.update(last)
    in_order = forecaster().fit(past).update(later)
    np.testing.assert_allclose(means(model.update(missed))["total"], means(in_order)["total"], 0.01)


def test_a_store_that_stops_is_noticed():
    past, later = parts(sales(), DAYS[-30])
    with pytest.warns(UserWarning, match="'B'.* sold steadily, then nothing"):
        mean = means(forecaster().fit(past).update(later[later["store"] == "A"])).mean()
    assert mean[["A", "B"]].to_numpy() == approx([120, 0], abs=12)


def test_a_new_item_joins_the_hierarchy():
    df = sales(items="0abcdef").query("item != '0' or ds >= @DAYS[-14]")
    past, later = parts(df, DAYS[-14])
    model = forecaster().fit(past)
    assert len(model.S_.col_labels) == 12
    mean = means(model.update(later)).mean()
    assert len(model.S_.col_labels) == 14
    assert mean[["0", "a", "total"]].to_numpy() == approx([40, 40, 280], rel=0.15)


def test_a_new_cell_needs_a_new_fit_and_says_so():
    df = sales(stores="ABC").query("store != 'C' or ds >= @DAYS[-20]")
    past, later = parts(df, DAYS[-20])
    with pytest.warns(UserWarning, match="fitted anew, because the levels"):
        model = forecaster().fit(past).update(later)
    assert model.predict(3).equals(forecaster().fit(df).predict(3))


def test_a_planned_launch_is_taken_over_by_its_sales_and_the_plan_can_change():
    df = sales(lambda d: np.where(d["item"] == "g", 60, 20), items="abcdefg")
    past, later = parts(df.query("item != 'g' or ds >= @DAYS[-10]"), DAYS[-10])
    plan = pd.DataFrame({"store": ["A", "B"], "item": "g", "start": DAYS[-10]})
    model = forecaster().fit(past, assortment_df=plan).update(later[later["ds"] < DAYS[-1]])
    assert means(model).mean()[["g", "total"]].to_numpy() == approx([120, 360], abs=15)
    plan = pd.concat([plan, pd.DataFrame([{"item": "a", "end": DAYS[-1]}])])
    model.update(later, assortment_df=plan)
    assert means(model).mean()[["a", "total"]].to_numpy() == approx([0, 320], rel=0.06)


@pytest.mark.parametrize("at_fit", ["df", "X_df"])
@pytest.mark.parametrize("at_update", ["rows", "X_df"])
def test_covariates_come_with_the_rows_or_beside_them(at_fit, at_update):
    df = sales()
    df["promo"] = np.random.default_rng(1).random(len(df)) < 0.2
    df["event"] = np.where(df["ds"].dt.day % 9 == 0, "fair", None)
    df.loc[df["ds"] == DAYS[-9], "event"] = "carnival"  # a new label, which sorts first
    rate = 20 * (1 + 2 * df["promo"]) * np.where(df["event"] == "fair", 2, 1)
    df["y"] = np.random.default_rng(2).poisson(rate)
    past, later = parts(df, DAYS[-12])
    later, future = parts(later, DAYS[-7])

    def given(rows, within):
        tables = [rows[["store", "item", "ds", "promo"]], rows[["ds", "event"]].drop_duplicates()]
        return (rows, None) if within else (rows.drop(columns=["promo", "event"]), tables)

    rows, X_df = given(past, at_fit == "df")
    model = forecaster(exog_vars={"promo": "mean", "event": "mean"}).fit(rows, X_df=X_df)
    rows, X_df = given(later, at_update == "rows")
    got = means(model.update(rows, X_df=X_df), X_df=future.drop(columns="y"))
    expected = (
        future.assign(y=rate).query("store == 'A'").pivot(index="ds", columns="item", values="y")
    )
    np.testing.assert_allclose(got.filter(like="A/"), expected, rtol=0.25)


def test_holidays_go_on_past_the_turn_of_the_year():
    dates = pd.date_range("2020-01-01", "2023-06-30")
    df = sales(lambda d: np.where((d["ds"].dt.month == 7) & (d["ds"].dt.day == 4), 60, 20), dates)
    past, later = parts(df, pd.Timestamp("2022-12-20"))
    total = means(forecaster(holidays="US").fit(past).update(later), 6)["total"]
    assert total.to_numpy() == approx([240, 240, 240, 720, 240, 240], rel=0.12)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.drop(columns="item"), "lacks the columns"),
        (lambda d: d.drop(columns="price"), "'price' is in neither"),
        (lambda d: d.assign(price=np.inf), "infinite"),
        (lambda d: d.assign(y=np.inf), "infinite"),
        (lambda d: d.assign(ds=d["ds"] + pd.Timedelta(hours=3)), "whole number of steps"),
        (lambda d: d.assign(ds=d["ds"] + pd.Timedelta(days=3650)), "no rows between"),
        (lambda d: d.assign(ds=d["ds"] - pd.Timedelta(days=400)), "before the model's history"),
    ],
)
def test_a_failed_update_leaves_the_model_as_it_was(spoil, message, priced):
    model, later = priced
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        model.update(spoil(later))
    assert pickle.dumps(model) == before


@pytest.fixture(scope="module")
def priced():
    past, later = parts(sales(dates=DAYS[:40]).assign(price=1.0), DAYS[38])
    return forecaster(exog_vars={"price": "mean"}).fit(past), later


@pytest.mark.parametrize(("refit", "fits"), [(True, [0, 1, 2, 3]), (False, [0]), (3, [0, 3])])
def test_cross_validation_refits_as_statsforecast_does(refit, fits):
    df, model = sales(dates=DAYS[:60]), forecaster(preset=E2ETopDown.paper)
    got = model.cross_validation(df, 2, n_windows=4, step_size=2, refit=refit)
    for window, (cutoff, rows) in enumerate(got.groupby("cutoff")):
        known = df[df["ds"] <= cutoff]
        model.fit(known) if window in fits else model.update(known)
        assert rows["E2ETopDown"].tolist() == model.predict(2)["E2ETopDown"].tolist()


@pytest.mark.parametrize(("event", "none"), [("fair", None), (1, 0)])
def test_an_event_of_a_list_is_moved_by_cancelling_it(event, none):
    ahead = DAYS[-1] + pd.to_timedelta([1, 2, 3], "D")
    fairs = pd.DataFrame({"ds": [*DAYS[5::23], ahead[0]], "event": event})
    past, later = parts(sales(lambda d: np.where(d["ds"].isin(fairs["ds"]), 40, 20)), DAYS[-1])
    model = forecaster(exog_vars={"event": "mean"}).fit(past, X_df=fairs)
    with pytest.warns(UserWarning, match=f"not those at .'{ahead[0].date()}'., which are kept"):
        model.update(later, X_df=fairs.replace({"ds": {ahead[0]: ahead[2]}}))
    assert means(model, 3)["total"].to_numpy() == approx([480, 240, 480], rel=0.1)
    model.update(later.assign(event=none), X_df=pd.DataFrame({"ds": ahead[:1], "event": none}))
    assert means(model, 3)["total"].to_numpy() == approx([240, 240, 480], rel=0.1)
