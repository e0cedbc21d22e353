"""The default split laws, on simulated sales whose true shares are known."""

import numpy as np
import pandas as pd
import pytest
import shop
from scipy import stats

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.topdown.shares import features as columns
from nixtla_e2etd.topdown.shares.features import compute_features, time_scales
from nixtla_e2etd.topdown.shares.network import Features, train

pytestmark = pytest.mark.slow

ITEMS, DAYS, H = 30, 210, 14


def forecast_items(rates, freq="D", h=H, covariates=None, reconciler=None, rng=None):
    """Sell at `rates`, (items, dates + h), and forecast the last h dates. Returns the columns."""
    count, dates = rates.shape
    rows = pd.DataFrame(
        {
            "item": np.repeat([f"i{i:03}" for i in range(count)], dates),
            "ds": np.tile(pd.date_range("2020-01-06", periods=dates, freq=freq), count),
            "y": (rng or np.random.default_rng(0)).poisson(rates).ravel(),
            **{name: values.ravel() for name, values in (covariates or {}).items()},
        }
    )
    past = rows["ds"] < rows["ds"].unique()[-h]
    model = E2EForecaster(
        [[], ["item"]],
        freq,
        reconciler=reconciler,
        exog_vars=dict.fromkeys(covariates or [], "mean"),
    )
    forecast = model.forecast(
        rows[past], h, [90], X_df=rows[~past].drop(columns="y") if covariates else None
    )
    return [shop.column(forecast, f"E2ETopDown{end}")[1:] for end in ("", "-lo-90", "-hi-90")]


def flat():
    return np.full((ITEMS, DAYS + H), 10.0)


def test_a_weekend_item_gets_its_share_at_weekends():
    rates = flat()
    rates[0] = np.where(np.arange(DAYS + H) % 7 >= 5, 30, 3)
    np.testing.assert_allclose(forecast_items(rates)[0][0], rates[0, -H:], rtol=0.25)


@pytest.mark.parametrize(
    ("freq", "season", "dates"), [("MS", 12, 84), ("QS", 4, 48), ("W-MON", 52, 208)]
)
def test_seasons_of_longer_steps(freq, season, dates):
    phase = 2 * np.pi * np.arange(dates + season) / season
    rates = 200 * np.exp(
        0.6 * np.sin(phase + np.linspace(0, 2 * np.pi, ITEMS, endpoint=False)[:, None])
    )
    mean = forecast_items(rates, freq, season)[0]
    assert np.abs(np.log(mean / rates[:, -season:])).mean() < 0.08


def test_zeros_before_launch_are_left_out():
    rates = flat()
    rates[0, : DAYS - 10] = 0
    assert forecast_items(rates)[0][0].mean() == pytest.approx(10, rel=0.25)


def test_a_delisted_item_fades_and_one_that_is_back_recovers():
    rates = flat()
    rates[:3, DAYS - 100 :] = 0
    rates[3:6, DAYS - 40 : DAYS - 6] = 0
    for item in range(10, 20):  # others show that pauses end
        rates[item, 8 * item - 40 : 8 * item - 15] = 0
    mean = forecast_items(rates)[0].mean(axis=1)
    assert mean[:3].max() < 2
    np.testing.assert_allclose(mean[3:6], 10, rtol=0.35)


def test_an_item_that_never_sold_gets_nothing():
    rates = flat()
    rates[0] = 0
    assert not forecast_items(rates)[0][0].any()


def test_promotions_and_prices_move_an_items_share():
    rng = np.random.default_rng(1)
    promo = rng.random((ITEMS, DAYS + H)) < 0.1
    price = np.repeat(rng.choice([1.5, 2.0, 2.5], (ITEMS, (DAYS + H) // 7)), 7, axis=1)
    rates = flat() * np.where(promo, 3, 1) * (price / 2) ** -2
    mean = forecast_items(rates, covariates={"promo": promo, "price": price})[0]
    assert np.abs(np.log(mean / rates[:, -H:])).mean() < 0.1


@pytest.mark.parametrize("first_known", [DAYS // 2, DAYS])
def test_an_item_may_sell_before_its_price_is_known(first_known):
    price = np.random.default_rng(1).uniform(1, 2, (ITEMS, DAYS + H))
    price[0, :first_known] = np.nan
    mean = forecast_items(flat(), covariates={"price": price})[0]
    assert mean[0].mean() == pytest.approx(10, rel=0.1)


def test_a_text_covariate_moves_an_items_share():
    shelf = np.random.default_rng(1).choice(
        np.array(["aisle", "window"], object), (ITEMS, DAYS + H)
    )
    rates = flat() * np.where(shelf == "window", 2, 1)
    mean = forecast_items(rates, covariates={"shelf": shelf})[0]
    assert np.abs(np.log(mean / rates[:, -H:])).mean() < 0.1


@pytest.mark.parametrize("off", [0.0, np.nan])
def test_an_on_sale_flag_stops_and_restarts_an_item(off):
    on_sale = np.ones((ITEMS, DAYS + H), bool)
    on_sale[0, DAYS - 60 : DAYS] = on_sale[1, DAYS + 7 :] = False
    mean = forecast_items(flat() * on_sale, covariates={"listed": np.where(on_sale, 1.0, off)})[0]
    assert not mean[1, 7:].any()
    np.testing.assert_allclose([mean[0].mean(), mean[1, :7].mean()], 10, rtol=0.2)


def test_drifting_shares_widen_with_the_horizon_and_stay_calibrated():
    rng = np.random.default_rng(2)
    rates = 40 * np.exp(rng.normal(0, 0.04, (150, DAYS + 28)).cumsum(axis=1))
    _, low, high = forecast_items(rates, h=28)
    actual = rng.poisson(rates[:, -28:])
    assert (high - low)[:, -1].sum() > 1.2 * (high - low)[:, 0].sum()
    assert 0.86 < ((low <= actual) & (actual <= high)).mean() < 0.96


def test_an_item_that_moves_in_all_stores_at_once_has_a_wide_total():
    rng = np.random.default_rng(0)
    keys = pd.MultiIndex.from_product(
        [list("ABCDEF"), [f"i{i}" for i in range(40)], pd.date_range("2024", periods=150)]
    )
    rates = np.tile(30 * rng.gamma(10, 0.1, 40 * 150), 6)
    df = pd.DataFrame({"y": rng.poisson(rates)}, keys).reset_index(names=["store", "item", "ds"])
    model = E2EForecaster(
        [[], ["store"], ["item"], ["store", "item"]], reconciler=E2ETopDown(["total", "store"])
    )
    variance = model.fit(df).sample(3, model.tags_["item"]).var(axis=2).mean()
    assert variance == pytest.approx(180 + 180**2 / 10, rel=0.25)


def test_bottom_forecasts_count_only_when_asked_for():
    S = np.vstack([np.ones(4), np.eye(4)])
    history = S @ np.random.default_rng(0).poisson(50, (4, 100))
    y_hat = S @ np.array([[110.0], [30], [30], [30]])
    for weight, expected in [(0, 50), (0.5, 80), (1, 110)]:
        mean = E2ETopDown(bottom_weight=weight).fit_predict(S, y_hat, history)["mean"]
        assert mean[1, 0] == pytest.approx(expected, rel=0.06)


def scanned(sales, exposure, origin, target, season=7):
    out = np.empty((1, columns.N_COLUMNS), np.float32)
    nothing = np.empty((1, 0, 0), np.float32)
    compute_features(
        sales[None],
        exposure[None],
        nothing,
        time_scales(100, season),
        np.array([[0, origin, target]]),
        out,
    )
    return out[0]


def test_the_scan_gives_weighted_shares_since_the_first_sale():
    rng = np.random.default_rng(0)
    exposure = rng.poisson(80, 100).astype(np.float32)
    sales = rng.poisson(exposure / 20).astype(np.float32)
    sales[:20], sales[50], exposure[60] = 0, np.nan, 0
    counted = np.flatnonzero(
        (np.arange(100) >= (sales > 0).argmax()) & ~np.isnan(sales) & (exposure > 0)
    )
    weights = time_scales(100, 1).decay[:, None] ** np.arange(len(counted))[::-1]
    sold, exposed = weights @ sales[counted], weights @ exposure[counted]
    share = (sold[3] + 0.1) / exposed[3]
    row = scanned(sales, exposure, 100, 100, season=1)
    assert np.exp(row[columns.SHARE]) == pytest.approx(share, rel=1e-5)
    log_ratios = row[columns.FIRST_RATIO : columns.SEASON]
    np.testing.assert_allclose(
        np.delete(log_ratios - np.log((sold + 0.5) / (share * exposed + 0.5)), 3), 0, atol=1e-5
    )


def test_the_scan_reads_nothing_after_the_origin():
    sales, other = np.random.default_rng(0).poisson(5, (2, 500)).astype(np.float32)
    changed = np.r_[sales[:400], other[400:]]
    for target in (400, 430, 800):
        np.testing.assert_array_equal(
            scanned(sales, sales + 50, 400, target), scanned(changed, changed + 50, 400, target)
        )


def test_the_gradient_is_that_of_the_zero_inflated_likelihood():
    rng = np.random.default_rng(0)
    design = Features(
        rng.normal(size=(200, 3)),
        rng.normal(0, 0.2, (200, 2)),
        np.full(200, -2.0),
        np.full(200, -1.0),
        np.zeros(200),
        np.full(200, 9.0),
    )
    sold, exposure, weight = (
        rng.poisson(2, 200).astype(float),
        np.full(200, 15.0),
        rng.uniform(size=200),
    )
    network = train(
        design, sold, exposure, weight, (np.array([0.3, 0.3, -1, 0]), np.full(4, 2.0)), 1e6
    )
    network.layers[:] = [layer.astype(float) for layer in network.layers]

    def loss():
        share, spread, out = network.predict(design)[0]
        pmf = stats.nbinom.pmf(sold, 1 / spread, 1 / (1 + share * exposure * spread))
        return -np.mean(weight * np.log(out * (sold == 0) + (1 - out) * pmf))

    for layer, gradient in zip(
        network.layers, network.gradients(design, sold, exposure, weight), strict=True
    ):
        place, before = np.unravel_index(np.abs(gradient).argmax(), layer.shape), loss()
        layer[place] += 1e-6
        assert (loss() - before) / 1e-6 == pytest.approx(gradient[place], rel=0.01)
        layer[place] -= 1e-6
