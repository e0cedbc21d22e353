"""What a model does with its inputs over time."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shop
from pytest import approx

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.topdown.shares.tracking import shifted_dates

DAYS = pd.date_range("2023-01-02", periods=200)
PROMO, EVENT = {"promo": "mean"}, {"event": "mean"}
STEPS = [("h", 200), ("D", 60), ("D", 8), ("W", 30), ("MS", 30)]


def sales(dates, rate=lambda d: 20):
    index = pd.MultiIndex.from_product([["A", "B"], list("abc"), dates])
    df = index.to_frame(index=False, name=["store", "item", "ds"])
    return df.assign(y=1.0 * np.random.default_rng(0).poisson(rate(df), len(df)))


def forecaster(preset=E2ETopDown, **options):
    reconciler = preset(["total", "store"], num_samples=200)
    spec = [[], ["store"], ["store", "item"]]
    return E2EForecaster(spec, reconciler=reconciler, progress=False, **options)


def means(model, h=2, **options):
    forecast = shop.as_pandas(model.predict(h, **options))
    return forecast.pivot(index="ds", columns="unique_id", values="E2ETopDown")


def promoted(dates):
    df = sales(dates)
    df["promo"] = 1.0 * (np.random.default_rng(1).random(len(df)) < 0.3)
    return df.assign(y=np.random.default_rng(2).poisson(20 + 40 * df["promo"]))


def test_a_model_owns_what_it_keeps(tmp_path):
    df = promoted(DAYS[:44])
    X_df, past = df.drop(columns="y"), df[df["ds"] < DAYS[40]].drop(columns="promo")
    plans = [pd.DataFrame({"item": ["c"], "end": [DAYS[100]]}) for _ in range(2)]
    model = forecaster(exog_vars=PROMO)
    model.fit(past[past["ds"] < DAYS[39]], X_df=X_df, assortment_df=plans[0])
    model.update(past[past["ds"] == DAYS[39]], assortment_df=plans[1])
    before = means(model)
    X_df.loc[:, "promo"] = 1.0
    past.loc[:, "y"] = 0
    model.reconciler.upper_levels.clear()
    for plan in plans:
        plan.loc[0, "end"] = DAYS[30]
    model.save(tmp_path / "model")
    for own in (model, E2EForecaster.load(tmp_path / "model")):
        assert means(own).equals(before)


def test_polars_columns_that_an_array_lends_are_copied_too():
    promo = np.tile([0.0, 1.0, 0.0], 11)
    X_df = pl.DataFrame({"ds": DAYS[:33].to_numpy(), "promo": promo})
    df = sales(DAYS[:30], lambda d: 20 + 40 * ((d["ds"] - DAYS[0]).dt.days % 3 == 1))
    model = forecaster(exog_vars=PROMO).fit(pl.from_pandas(df), X_df=X_df)
    promo[:] = 1
    assert means(model)["total"].to_numpy() == approx([120, 360], rel=0.12)


@pytest.fixture(scope="module", params=STEPS, ids=str)
def life(request):
    """A function that fits a model, and the rows of the date so many steps after its history."""
    freq, length = request.param
    dates = pd.date_range("2021", periods=length + 100, freq=freq)
    df = sales(dates)

    def fitted():
        return forecaster(E2ETopDown.paper, freq=freq).fit(df[df["ds"] < dates[length]])

    return fitted, lambda ahead: df[df["ds"] == dates[length + ahead]]


@pytest.mark.parametrize(("n_wrong", "ahead"), [(1, 60), (1, 2), (3, 80)])
def test_rows_far_ahead_of_the_others_are_refused_and_shown(life, n_wrong, ahead):
    fitted, night = life
    wrong = night(ahead)[:n_wrong]
    for rows in (pd.concat([night(0)[n_wrong:], wrong]), wrong):
        with pytest.raises(ValueError, match=rf"(?s)only {n_wrong} from then on.*A +a +20"):
            fitted().update(rows)


def test_a_fit_refuses_them_too():
    df = sales(DAYS)
    with pytest.raises(ValueError, match=r"(?s)only 1 from then on.*A +a +2023-07-20"):
        forecaster().fit(pd.concat([df[df["ds"] < DAYS[140]], df[df["ds"] == DAYS[-1]][:1]]))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("ahead", "n_rows"), [(1, 6), (1, 3), (12, 6)])
def test_a_missed_night_and_a_real_gap_pass(life, ahead, n_rows):
    fitted, night = life
    forecast = means(fitted().update(night(ahead)[:n_rows]))
    assert forecast.index[0] == night(ahead + 1)["ds"].iloc[0]


def test_a_weekend_and_a_quiet_monday_pass():
    df = sales(DAYS[:64]).query("ds.dt.dayofweek < 5")
    with pytest.warns(UserWarning, match="dates have no rows"):
        model = forecaster(E2ETopDown.paper).fit(df[df["ds"] < DAYS[63]]).update(df[-1:])
    assert means(model).index[0] == DAYS[64]


@pytest.mark.parametrize("ahead", [2, 12])
def test_nulls_take_back_a_misdated_file(life, ahead, tmp_path):
    fitted, night = life
    with pytest.warns(UserWarning, match="dates have no rows"):
        model = fitted().update(night(ahead))
    with pytest.warns(UserWarning, match="taken back"):
        model.update(pd.concat([night(0), night(ahead).assign(y=np.nan)]))
    model.save(tmp_path / "model")
    got = means(E2EForecaster.load(tmp_path / "model"))
    assert got.index[0] == night(1)["ds"].iloc[0]
    assert got["total"].to_numpy() == approx(120, rel=0.2)


def test_one_row_a_step_ahead_is_shown_and_can_be_taken_back(life):
    fitted, night = life
    with pytest.warns(UserWarning, match=r"(?s)only 1 rows on its last date.*A +a +20"):
        model = fitted().update(pd.concat([night(0), night(1)[:1]]))
    with pytest.warns(UserWarning, match="taken back"):
        model.update(night(1)[:1].assign(y=np.nan))
    assert means(model).index[0] == night(1)["ds"].iloc[0]


def test_nulls_for_the_last_date_only_make_it_unknown(life):
    fitted, night = life
    with pytest.warns(UserWarning, match="unknown history"):
        model = fitted().update(night(0)).update(night(0).assign(y=np.nan))
    assert means(model).index[0] == night(1)["ds"].iloc[0]


@pytest.mark.parametrize(("freq", "length"), [("D", 60), ("W", 60), ("MS", 40)])
@pytest.mark.parametrize("at_fit", ["df", "X_df"])
def test_promotions_that_arrive_late_are_learned(freq, length, at_fit):
    dates = pd.date_range("2020", periods=length + 2, freq=freq)
    df = promoted(dates)
    past, X_df = df[df["ds"] < dates[length]], df.drop(columns="y")
    blank, model = past.assign(promo=0.0), forecaster(freq=freq, exog_vars=PROMO)
    if at_fit == "df":
        model.fit(blank)
    else:
        model.fit(past.drop(columns="promo"), X_df=blank.drop(columns="y"))
    got = means(model.update(past[:0], X_df=X_df))
    assert got.equals(means(forecaster(freq=freq, exog_vars=PROMO).fit(past, X_df=X_df)))
    assert "new or corrected values of ['promo']" in model.summary()


def test_rows_come_before_a_plan_that_is_sent_again():
    df = promoted(DAYS[:44])
    plan = df.drop(columns="y").assign(promo=lambda d: d["promo"].where(d["ds"] != DAYS[40], 7))
    model = forecaster(E2ETopDown.paper, exog_vars=PROMO).fit(df[df["ds"] < DAYS[40]], X_df=plan)
    for day in DAYS[40:42]:
        model.update(df[df["ds"] == day], X_df=plan)
    held = model._fitted()[0].covariates["promo"].values
    np.testing.assert_array_equal(held, df["promo"].to_numpy().reshape(6, -1)[:, :42])


@pytest.mark.parametrize("in_rows", [False, True])
def test_an_event_that_first_occurs_in_updates_is_learned(in_rows):
    names = dict.fromkeys(DAYS[[10, 30, 50]], "fair") | dict.fromkeys(DAYS[[72, 81, 90]], "gig")
    events = pd.Series(names, name="event").rename_axis("ds").reset_index()
    df = sales(DAYS[:90], lambda d: 20 * d["ds"].map(names).map({"fair": 2, "gig": 3}).fillna(1))
    df = df.assign(event=df["ds"].map(names)) if in_rows else df
    model = forecaster(exog_vars=EVENT).fit(
        df[df["ds"] < DAYS[70]], X_df=None if in_rows else events[:3]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for first in (70, 80):
            model.update(df[df["ds"].isin(DAYS[first : first + 10])], X_df=events[3:])
        assert means(model)["total"].to_numpy() == approx([360, 120], rel=0.12)


@pytest.mark.parametrize("event", ["fair", 1])
@pytest.mark.parametrize("in_rows", [False, True])
def test_a_list_of_events_may_be_empty(event, in_rows):
    fairs = pd.DataFrame({"ds": DAYS[[10, 30, 50]], "event": event})
    df = sales(DAYS[:61], lambda d: 20 + 20 * d["ds"].isin(fairs["ds"]))
    past, model = df[df["ds"] < DAYS[60]], forecaster(exog_vars=EVENT)
    if in_rows:
        model.fit(past.merge(fairs, how="left").fillna({"event": 0} if event == 1 else {}))
    else:
        model.fit(past, X_df=fairs)
    model.update(df[df["ds"] == DAYS[60]], X_df=fairs[:0])
    assert means(model, X_df=fairs[:0])["total"].to_numpy() == approx(120, rel=0.08)


@pytest.mark.filterwarnings("ignore:The times")
@pytest.mark.parametrize("pattern", [[4, 4, 5], [5, 4, 4], [4], [13]], ids=str)
def test_a_first_53rd_week_is_read_as_a_fit_reads_it(pattern, tmp_path):
    year = 52 * len(pattern) // sum(pattern)
    weeks = np.resize(pattern, 7 * year)
    weeks[6 * year - 1] += 1
    starts = pd.Timestamp("2018-02-04") + pd.to_timedelta(7 * (weeks.cumsum() - weeks), "D")
    df = sales(starts[: 6 * year + 2], lambda d: 50 * d["ds"].map(pd.Series(weeks, starts)))
    model = forecaster(freq=None).fit(df[df["ds"] < starts[6 * year - 2]])
    for _, rows in df[df["ds"] >= starts[6 * year - 2]].groupby("ds"):
        model.update(rows)
    model.save(tmp_path / "model")
    total, ahead = means(E2EForecaster.load(tmp_path / "model"))["total"], slice(6 * year + 2, None)
    assert list(total.index) == list(starts[ahead][:2])
    assert total.to_numpy() == approx(300 * weeks[ahead][:2], rel=0.05)


def test_what_stays_so_is_said_once_and_what_is_over_is_forgotten():
    df = sales(DAYS[:44])
    plan = pd.DataFrame({"item": ["gone"], "end": [DAYS[50]]})
    past = df[(df["ds"] < DAYS[40]) & (df["ds"] != DAYS[9])]
    with pytest.warns(UserWarning) as said:
        model = forecaster(E2ETopDown.paper).fit(past, assortment_df=plan)
    assert len(said) == 2
    for day in DAYS[40:42]:
        rows = df[df["ds"] == day]
        with pytest.warns(UserWarning) as said:
            model.update(pd.concat([rows, rows[:1]]))
        assert [str(own.message)[:27] for own in said] == ["1 rows of `new_rows` repeat"]
    assert "match no series" in model.summary()
    assert "have no rows" not in model.summary()


@pytest.mark.parametrize(("n_series", "rate"), [(2, 20), (3, 2), (12, 0.2), (12, 20)])
def test_steady_shares_raise_no_alarm(n_series, rate):
    cell, counted = np.zeros(n_series, int), np.ones(n_series, bool)
    histories = 1.0 * np.random.default_rng(0).poisson(rate, (20, n_series, 150))
    nights = [y[:, :stop] for y in histories for stop in range(141, 151)]
    assert not any(shifted_dates(y, cell, counted, 140, 28) for y in nights)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_days_of_zeros_are_no_gap():
    df = sales(DAYS[:71], lambda d: 20 * (d["ds"] < DAYS[60]))
    night = df[df["ds"] == DAYS[70]]
    for rows in (night.assign(y=[np.nan, 0, 0, 0, 0, 0]), night[:2].assign(y=20.0)):
        model = forecaster(E2ETopDown.paper).fit(df[df["ds"] < DAYS[60]])
        model.update(df[df["ds"].between(DAYS[60], DAYS[69])]).update(rows)
        assert means(model).index[0] == DAYS[71]


def test_an_export_on_the_morning_after_a_holiday_gets_a_warning():
    df = sales(DAYS[:62]).query("ds < @DAYS[60] or (ds == @DAYS[61] and store == 'A')")
    with pytest.warns(UserWarning, match="only 3 from then on"):
        assert means(forecaster(E2ETopDown.paper).fit(df)).index[0] == DAYS[62]
