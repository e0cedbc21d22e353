import numpy as np
import pandas as pd
import pytest
from pytest import approx
from stores import DAYS, day, forecaster, means, sales

from nixtla_e2etd import E2ETopDown
from nixtla_e2etd.evaluation import backtest

pytestmark = pytest.mark.slow

NEW = {"store": ["A", "B"], "item": "new", "start": day(7)}
BEGAN = pd.Series(DAYS[[0, 0, 0, 0, 60, 120, 180, 240]], list("abcdefgh"))


def with_launches(rate):
    """`rate` gets the frame, with each row's age in days and whether its item was launched."""

    def of_rows(d):
        began = d["item"].map(BEGAN)
        d = d.assign(age=(d["ds"] - began).dt.days, launched=began > DAYS[0])
        return rate(d) * (d["age"] >= 0)

    return sales(of_rows, items=BEGAN.index)


@pytest.mark.parametrize("preset", [E2ETopDown, E2ETopDown.paper])
def test_without_precedent_a_new_item_is_like_its_neighbours_and_is_all_added(preset):
    df = sales(lambda d: np.where(d["store"] == "A", 10, 30))
    model = forecaster(preset=preset).fit(df, assortment_df=pd.DataFrame(NEW))
    paths = model.sample(14, ["A/new", "B/new", "A/a", "total"])
    assert not paths[:2, :7].any()
    assert paths[:, 7:].mean(axis=(1, 2)) == approx([10, 30, 10, 280], rel=0.15)
    assert paths[3, 7:].mean() - paths[3, :7].mean() == approx(40, abs=6)
    low, high = np.quantile(paths[1, 7:], [0.05, 0.95])
    assert high - low > 35  # a Poisson's is 18


def test_a_launch_follows_the_size_and_ramp_of_earlier_ones():
    df = with_launches(lambda d: np.where(d["launched"], 60 * (d["age"] / 28).clip(0.2, 1), 20))
    mean = means(df, NEW | {"start": day(0)}, h=42).loc["A/new"]
    assert mean[:4].mean() == approx(12, abs=4)
    assert mean[35:].mean() == approx(60, rel=0.2)


def test_the_late_first_sales_of_slow_sellers_are_no_launches():
    items = [*"abcdef", *(f"rare{number}" for number in range(12))]
    df = sales(lambda d: np.where(d["item"].str.len() == 1, 20, 0.005), items=items)
    assert 3 < means(df, NEW).loc["A/new", 7:].mean() < 20  # the average item sells 6.7


def test_what_launches_took_from_their_neighbours_is_taken_again():
    count = lambda d: np.searchsorted(BEGAN, d["ds"], "right")  # noqa: E731
    mean = means(with_launches(lambda d: 360 / count(d)), NEW).loc[:, 7:].mean(axis=1)
    assert mean["A"] == approx(360, abs=12)
    assert mean[["A/new", "A/a"]].to_numpy() == approx([42, 40], abs=6)


def test_a_new_store_has_the_others_mix_and_adds_to_the_total():
    rates = {"a": 5, "b": 20, "c": 80}
    df = sales(lambda d: d["item"].map(rates), stores="ABC", items=rates)
    mean = means(df, {"store": "D", "item": list(rates), "start": day(0)}).mean(axis=1)
    assert mean[["D/a", "D/b", "D/c"]].to_numpy() == approx([5, 20, 80], rel=0.15)
    assert mean[["A", "total"]].to_numpy() == approx([105, 420], rel=0.04)


def test_a_new_category_follows_its_store_and_the_week():
    df = sales(lambda d: np.where(d["ds"].dt.dayofweek == 6, 0, 20)).assign(
        category=lambda d: np.where(d["item"] < "d", "X", "Y")
    )
    model = forecaster([[], ["category"], ["category", "store", "item"]], ["total", "category"])
    mean = means(df, NEW | {"category": "Z", "start": day(0)}, 7, model)
    assert mean.loc["Z", :5].mean() == approx(40, rel=0.15)
    assert mean.loc["Z", 6] == 0


@pytest.mark.parametrize("like", ["a", ["A/a", "B/a"]])
def test_a_successor_sells_like_its_predecessor(like):
    df = sales(lambda d: np.where(d["item"] == "a", np.where(d["store"] == "A", 100, 50), 10))
    plan = pd.concat(
        [pd.DataFrame(NEW | {"like": like}), pd.DataFrame([{"item": "a", "end": day(6)}])]
    )
    mean = means(df, plan).loc[:, 7:].mean(axis=1)
    assert mean[["A/new", "B/new", "A/b"]].to_numpy() == approx([100, 50, 10], rel=0.1)
    assert mean["a"] == 0


@pytest.mark.parametrize("days", [30, 56, 200])
def test_a_predecessor_may_have_ended_long_ago(days):
    df = sales(lambda d: np.where(d["item"] == "a", 200 * (d["ds"] < day(-days)), 10))
    plan = pd.concat(
        [pd.DataFrame(NEW | {"like": "a"}), pd.DataFrame([{"item": "a", "end": day(-days - 1)}])]
    )
    assert means(df, plan).loc["new", 7:].mean() == approx(400, rel=0.12)


@pytest.mark.parametrize(("idle", "message"), [(10, "give them an `end`"), (365, "never sold")])
def test_a_predecessor_that_misleads_is_reported(idle, message):
    df = sales(lambda d: np.where(d["item"] == "a", 50 * (d["ds"] < day(-idle)), 20))
    with pytest.warns(UserWarning, match=message):
        means(df, NEW | {"like": "a"})


@pytest.mark.filterwarnings("ignore:.*sold outside their dates")
@pytest.mark.parametrize(
    ("freq", "last", "start", "in_season"),
    [
        ("MS", "2023-10-01", "2023-11-01", lambda t: t.month >= 11),
        ("W-MON", "2023-11-27", "2023-12-04", lambda t: t.month == 12),
        ("D", "2023-11-30", "2023-12-01", lambda t: (t.month == 12) & (t.day <= 10)),
        ("D", "2023-12-02", "2023-12-01", lambda t: (t.month == 12) & (t.day <= 10)),
    ],
)
def test_a_seasonal_item_returns_at_the_level_of_its_season(freq, last, start, in_season):
    df = sales(
        lambda d: np.where(d["item"] == "a", 100 * in_season(d["ds"].dt), 20),
        pd.date_range("2021", last, freq=freq),
    )
    mean = means(df, [{"item": "a", "start": start}], 2, forecaster(freq=freq)).mean(axis=1)
    assert mean["a"] == approx(200, rel=0.2)


def test_the_pauses_of_a_slow_predecessor_are_not_its_time_off_sale():
    slow = [f"slow{number}" for number in range(40)]
    df = sales(lambda d: np.where(d["item"].isin(slow), 0.1, 20), items=[*"abc", *slow])
    plan = {"store": "A", "item": [f"new {item}" for item in slow], "like": slow, "start": day(0)}
    mean = means(df, plan).filter(like="A/new", axis=0)
    assert mean.to_numpy().mean() == approx(0.1, rel=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_noise_in_a_first_fortnight_is_no_ramp(seed):
    df = sales()
    df["y"] = np.random.default_rng(seed).poisson(
        20 * ((df["store"] == "A") | (df["ds"] >= day(-14)))
    )
    mean = means(df, [{"store": "B", "start": day(-14)}], 7)
    assert mean.loc["B"].mean() == approx(df.query("store == 'B'")["y"].sum() / 14, rel=0.05)


@pytest.mark.parametrize("told_by", ["holidays", "like"])
def test_a_new_store_closes_with_the_stores_that_it_is_like(told_by):
    dates = pd.date_range("2020", "2023-10-01")
    closed = lambda d: (d["store"] == "B") & (d["ds"].dt.dayofweek == 6)  # noqa: E731
    plan = {"store": "C", "item": ["a"], "start": "2023-10-02"}
    if told_by == "like":
        model, plan = forecaster(), plan | {"like": "B"}
    else:
        model = forecaster(holidays={"store": {"A": "US", "B": "DE", "C": "DE"}})
    mean = means(sales(lambda d: 20 * ~closed(d), dates), plan, 7, model).loc["C"]
    assert mean[6] == 0
    assert mean[:5].mean() == approx(20, rel=0.2)


@pytest.mark.parametrize(("days", "tolerance"), [(3, 0.25), (14, 0.1), (45, 0.06), (90, 0.06)])
def test_first_sales_take_over(days, tolerance):
    df = sales(lambda d: np.where(d["item"] == "f", 70 * (d["ds"] >= day(-days)), 20))
    mean = means(df, [{"item": "f", "start": day(-days)}]).mean(axis=1)
    assert mean["f"] == approx(140, rel=tolerance)
    assert mean["a"] == approx(40, rel=0.07)


@pytest.mark.parametrize(
    ("freq", "periods"), [("h", 500), ("D", 10), ("W-SUN", 80), ("MS", 30), ("QS", 8)]
)
def test_any_step_and_a_short_history(freq, periods):
    dates = pd.date_range("2021-01-01", periods=periods + 6, freq=freq)
    plan = [{"store": "A", "item": "new", "start": dates[-3]}, {"store": "B", "end": dates[-5]}]
    mean = means(sales(lambda d: 50, dates[:-6]), plan, 6, forecaster(freq=freq))
    assert mean.loc["A/new"].to_numpy() == approx([0, 0, 0, 50, 50, 50], rel=0.2)
    assert mean.loc["B"].to_numpy() == approx([300, 300, 0, 0, 0, 0], rel=0.1)


def test_a_start_within_a_month_sells_for_the_rest_of_it():
    df = sales(lambda d: 300, pd.date_range("2021", "2023-10", freq="MS"))
    plan = [
        {"store": "A", "item": "new", "start": "2023-11-21"},
        {"item": "a", "end": "2023-11-15"},
    ]
    mean = means(df, plan, 2, forecaster(freq="MS"))
    assert mean.loc["A/new"].to_numpy() == approx([100, 300], rel=0.12)
    assert mean.loc["A/a"].to_numpy() == approx([150, 0], rel=0.06)


def test_amounts_that_are_no_counts():
    df = sales().assign(y=lambda d: d["y"] * 0.013)
    assert means(df, NEW).loc["A/new", 7:].mean() == approx(0.26, rel=0.15)


def test_a_new_item_needs_no_prices_and_its_own_move_no_neighbour():
    df = sales(dates=pd.date_range(DAYS[0], day(13)))
    df["price"] = np.random.default_rng(1).choice([1.0, 2.0], len(df))
    df["y"] = np.random.default_rng(2).poisson(30 / df["price"])
    prices = df.drop(columns="y").assign(price=df["price"].where(df["ds"] < day(0), 2.0))
    dear = prices[(prices["item"] == "a") & (prices["ds"] >= day(7))].assign(item="new", price=50.0)
    past, model = (
        df[df["ds"] < day(0)].drop(columns="price"),
        forecaster(exog_vars={"price": "mean"}),
    )
    assert means(past, NEW, 14, model, X_df=prices).loc["A/b", 7:].mean() == approx(15, rel=0.1)
    with pytest.warns(UserWarning, match="reaches 50"):
        mean = means(past, NEW, 14, model, X_df=pd.concat([prices, dear]))
    assert mean.loc["A/b", 7:].mean() == approx(15, rel=0.1)


def test_a_longer_upper_history_needs_no_rows_of_a_new_store():
    df = sales()
    upper_df = df.groupby(["store", "ds"], as_index=False)["y"].sum()
    plan = [{"store": "C", "item": "a", "start": day(0)}, {"store": "B", "end": day(-1)}]
    mean = means(df[df["ds"] >= day(-100)], plan, upper_df=upper_df).mean(axis=1)
    assert mean[["A", "B", "C", "total"]].to_numpy() == approx([120, 0, 20, 140], rel=0.15)


def test_a_backtest_knows_the_dates_but_not_the_later_sales():
    plan, model = pd.DataFrame([{"item": "f", "start": day(-5)}]), forecaster()

    def rows(rate):
        df = sales()
        return df.assign(y=df["y"].where(df["item"] != "f", rate * (df["ds"] >= day(-5))))

    low, high = (model.cross_validation(rows(r), 7, assortment_df=plan) for r in (20, 500))
    assert low["E2ETopDown"].equals(high["E2ETopDown"])
    assert low.query("unique_id == 'A/f'")["E2ETopDown"].to_numpy() == approx(
        [0, 0, *[20] * 5], 0.15
    )
    blind, told = (backtest(model, rows(20), 7, assortment_df=p) for p in (None, plan))
    assert told["E2ETopDown"][0] < 0.6 * blind["E2ETopDown"][0]
