"""The bottom-up signal, on simulated sales whose true means are known."""

import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import AutoETSX, E2EForecaster, E2ETopDown
from nixtla_e2etd.core.spans import Spans
from nixtla_e2etd.drivers.bottom import screening
from nixtla_e2etd.drivers.bottom.responses import Observations, fit_slopes
from nixtla_e2etd.history.outliers import cap_outliers
from nixtla_e2etd.members.global_model import member as global_model
from nixtla_e2etd.members.global_model.levels import Levels

SPEC = [[], ["store"], ["store", "item"]]
ITEMS = list("abcde")


def grid(periods, freq):
    dates = pd.date_range("2021-01-04", periods=periods, freq=freq)
    index = pd.MultiIndex.from_product([["N", "S"], ITEMS, dates], names=["store", "item", "ds"])
    return index.to_frame(index=False).assign(t=np.tile(np.arange(periods), 2 * len(ITEMS)))


def forecast(df, rate, covariates, h, **options):
    """The last `h` dates' rows with their true `rate` and forecast `mean`, and their totals."""
    df = df.assign(rate=rate, y=np.random.default_rng(0).poisson(rate))
    past, exog_vars = df["t"] <= df["t"].max() - h, dict.fromkeys(covariates, "mean")
    model = E2EForecaster(SPEC, None, exog_vars=exog_vars, **options)
    out = model.forecast(df[past], h, X_df=df[~past].drop(columns="y"))
    ahead = df[~past].assign(mean=out["E2ETopDown"].to_numpy()[3 * h :])
    return ahead, ahead.groupby("t")[["rate", "mean"]].sum()


def one_deal_at_a_time(periods, freq):
    """The big seller `a` is on deal in the first and the third of the last four steps."""
    df = grid(periods, freq)
    on_deal = np.r_[np.random.default_rng(1).choice(ITEMS, periods - 4), list("abac")]
    df["deal"] = 1.0 * (df["item"] == on_deal[df["t"]])
    return df, np.where(df["item"] == "a", 300, 30) * (1 + 2 * df["deal"])


@pytest.mark.parametrize(("freq", "periods"), [("h", 400), ("D", 150), ("W", 100), ("MS", 40)])
def test_a_total_depends_on_which_item_is_on_deal(freq, periods):
    ahead, total = forecast(*one_deal_at_a_time(periods, freq), ["deal"], 4)
    np.testing.assert_allclose(total["mean"], total["rate"], rtol=0.1)
    np.testing.assert_allclose(ahead["mean"], ahead["rate"], rtol=0.25)


def test_the_users_model_is_not_blended():
    df, rate = one_deal_at_a_time(100, "W")
    _, chosen = forecast(df, rate, ["deal"], 4, model=AutoETSX())
    _, alone = forecast(df, rate, ["deal"], 4, model=AutoETSX(), reconciler=E2ETopDown(half_life=9))
    np.testing.assert_allclose(chosen["mean"], alone["mean"], rtol=1e-12)


def test_the_dip_after_a_deal_and_what_it_takes_from_the_neighbours():
    df = grid(156, "W")
    deals = np.random.default_rng(2).random((2 * len(ITEMS), 156)) < 0.15
    deals[:, -4:] = False
    deals[0, -3] = True
    df["deal"] = 1.0 * deals.ravel()
    others = df.groupby(["store", "t"])["deal"].transform("sum") - df["deal"]
    before = df.groupby(["store", "item"])["deal"].shift(fill_value=0)
    ahead, _ = forecast(df, 200 * 2 ** df["deal"] * 0.6**before * 0.85**others, ["deal"], 3)
    north = ahead.query("store == 'N'").pivot(index="item", columns="t", values="mean").to_numpy()
    np.testing.assert_allclose(north[:2], [[400, 120, 200], [170, 200, 200]], rtol=0.07)


@pytest.mark.parametrize("large", [False, True], ids=["small", "as if large"])
def test_heat_sells_ice_cream(large, monkeypatch):
    monkeypatch.setattr(screening, "_MOST_SERIES_TRIED", 0 if large else 100)
    df = grid(300, "D")
    df["heat"] = np.r_[np.random.default_rng(3).uniform(10, 30, 298), 12, 28][df["t"]]
    rate = 60 * np.exp(0.06 * (df["heat"] - 20) * (df["item"] == "a"))
    ahead, _ = forecast(df, rate, ["heat"], 2)
    np.testing.assert_allclose(ahead["mean"], ahead["rate"], rtol=0.12)


def test_a_covariates_unit_and_offset_do_not_matter():
    df = grid(90, "W")
    price = np.random.default_rng(4).choice([2.0, 2.0, 1.75, 1.5], len(df))
    rate = 800 * price**-3
    usual, _ = forecast(df.assign(price=price), rate, ["price"], 3)
    np.testing.assert_allclose(usual["mean"], usual["rate"], rtol=0.12)
    for other in (price / 1000, 100 * price - 500):
        ahead, _ = forecast(df.assign(price=other), rate, ["price"], 3)
        np.testing.assert_allclose(ahead["mean"], usual["mean"], rtol=0.005)


@pytest.mark.parametrize(("lift", "is_used"), [(0, False), (2, True)])
def test_a_large_hierarchy_uses_it_only_where_deals_move_cells(lift, is_used, monkeypatch):
    monkeypatch.setattr(screening, "_MOST_SERIES_TRIED", 0)
    df, _ = one_deal_at_a_time(100, "W")
    df["y"] = np.random.default_rng(0).poisson(50 * (1 + lift * df["deal"]))
    summary = E2EForecaster(SPEC, "W", exog_vars={"deal": "mean"}).fit(df).summary()
    assert ("Bottom-up model's weight\n  not used" not in summary) == is_used


def test_a_series_never_on_deal_responds_as_its_item_does_elsewhere():
    rng = np.random.default_rng(5)
    item = np.repeat(np.arange(4), 6)
    deal = (rng.random((24, 1, 200)) < 0.2).astype(np.float32)
    deal[[0, 6]] = 0
    true = np.array([1.2, 0.2, 0.7, 0.7])[item]
    sales = rng.poisson(50 * np.exp(true[:, None] * deal[:, 0])).astype(np.float32)
    data = Observations(sales, np.ones_like(sales), deal.__getitem__, 1, item)
    np.testing.assert_allclose(fit_slopes(data, 10)[0][:, 0], true, atol=0.07)


@pytest.mark.parametrize(
    "spans",
    [Spans(7, 7, 364, 28), Spans(6, 42, 42, 42, 42), Spans(52, 4, 52, 13), Spans(1, 3, 0, 12)],
)
def test_no_feature_sees_past_its_origin(spans):
    rng = np.random.default_rng(6)
    sales = rng.poisson(20, (1, 500)) * rng.gamma(2, 1, 500)
    changed = np.where(np.arange(500) < 450, sales, 7 * sales + 100)
    queries = np.zeros(spans.reach, int), np.full(spans.reach, 450), 450 + np.arange(spans.reach)
    before, after = (Levels(y, 0 * y + 1, spans).describe(*queries, True) for y in (sales, changed))
    for ours, theirs in zip(before, after, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_the_trees_give_the_same_bits_on_any_threads_and_in_any_row_order():
    df, rate = one_deal_at_a_time(600, "D")
    df["y"] = np.random.default_rng(0).poisson(rate)
    past, results = df["t"] < 596, []
    for n_jobs, rows in ((1, df[past]), (3, df[past].sample(frac=1, random_state=0))):
        model = E2EForecaster(SPEC, exog_vars={"deal": "mean"}, n_jobs=n_jobs)
        results.append(model.forecast(rows, 4, [80], X_df=df[~past]))
        assert model._fitted()[1].blending.bottom[0].learners[1].trees is not None
    pd.testing.assert_frame_equal(*results, check_exact=True)


@pytest.mark.parametrize(("freq", "periods", "gap"), [("D", 250, 100), ("W", 120, 60)])
def test_an_item_that_returns_after_a_long_absence_sells_as_before(freq, periods, gap):
    df = grid(periods, freq)
    away = (df["item"] == "a") & df["t"].between(periods - 2 - gap, periods - 3)
    ahead, _ = forecast(df.assign(price=2.0 * ~away), 200.0 * ~away, ["price"], 2)
    np.testing.assert_allclose(ahead["mean"], 200, rtol=0.15)


def test_discontinued_items_do_not_take_over_the_training(monkeypatch):
    weights = []
    monkeypatch.setattr(global_model, "train", lambda rows, _: weights.append(rows.weight))
    df = grid(400, "D")
    df["y"] = np.random.default_rng(0).poisson(1.0 * ((df["item"] == "a") | (df["t"] < 300)))
    E2EForecaster(SPEC).fit(df)
    effective_fractions = [w.mean() ** 2 / (w**2).mean() for w in weights]
    assert min(effective_fractions) > 0.4


def test_one_bulk_order_does_not_lift_the_forecast():
    df = grid(150, "D")
    bulk = (df["store"] == "N") & (df["item"] == "a") & (df["t"] == 142)
    _, total = forecast(df.assign(flat=1.0), np.where(bulk, 5000, 50), ["flat"], 2)
    np.testing.assert_allclose(total["mean"], 500, rtol=0.06)


def test_only_the_first_of_two_spikes_is_an_outlier_and_a_launch_is_none():
    sales = np.array([[3, 4, 2, 90, 3, 80], [0, 1, 50, 60, 0, 70], [3, 4, 2, 90, 3, 3]], np.float32)
    exposure = np.ones_like(sales)
    exposure[2, 3] = 20  # a known feast
    expected = sales.copy()
    expected[0, 3] = 4
    np.testing.assert_array_equal(cap_outliers(sales, exposure, 3), expected)


def test_a_cut_far_deeper_than_any_seen_is_reported():
    df = grid(60, "W")
    price = np.random.default_rng(4).choice([2.0, 2.0, 1.8], len(df))
    price[59] = 1.0
    with pytest.warns(UserWarning, match="'price' reaches 1 .* from 1.8 to 2"):
        forecast(df.assign(price=price), 200 / price**2, ["price"], 2)


def test_the_first_errors_do_not_pass_a_slow_sellers_noise_for_its_season():
    sales = np.random.default_rng(0).poisson(1, (200, 24 * 21 - 3)).astype(np.float32)
    spans = Spans(24, 168, 168, 168, 168)
    index = Levels(sales, np.ones(sales.shape), spans).index[:, sales.shape[1] :]
    assert np.abs(np.log(index)).max() < np.log(2.5)
