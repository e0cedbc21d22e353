"""Large orders that recur at random lie in the upper tails of their item and of its parents."""

import numba
import numpy as np
import pandas as pd
import pytest
import twins_sampling as twins

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.sampling.large_orders import N_SIZES, LargeOrders, add_large_orders
from nixtla_e2etd.sampling.uniforms import BITS, fill_uniforms, stream_keys

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

H, BASE, SIZE, CHANCE = 14, 20, 300, 0.03
DATES = pd.date_range(end="2023-12-31", periods=700)  # to a Sunday
AHEAD = pd.date_range("2024-01-01", periods=H)
SPEC = [[], ["store"], ["store", "item"]]
WITH_ORDERS = ["A/a", "B/a", "B/b", "B/c"]


def history():
    """B is closed on Sundays. B/c has no price, and no sales, for a third of the dates."""
    rng, frames = np.random.default_rng(0), []
    for name in ["A/a", "A/b", "A/c", "B/a", "B/b", "B/c", "B/d"]:
        is_open = (DATES.dayofweek < 6) | name.startswith("A")
        is_listed = (np.arange(len(DATES)) // 50 % 3 != 2) | (name != "B/c")
        y = rng.poisson(BASE, len(DATES)) * is_open * is_listed
        if name in WITH_ORDERS:  # one in each run of dates, so that their rate is known
            selling, gap = np.flatnonzero(y), round(1 / CHANCE)
            firsts = np.arange(len(selling) % gap, len(selling), gap)
            days = selling[firsts + rng.integers(gap, size=len(firsts))]
            y[days] += rng.integers(SIZE - 40, SIZE + 41, len(days))
        columns = {"ds": DATES, "y": y, "price": np.where(is_listed, 1.0, np.nan)}
        frames.append(pd.DataFrame({"store": name[0], "item": name[2], **columns}))
    return pd.concat(frames)


@pytest.fixture(scope="module")
def model():
    """B/b is delisted after a week."""
    reconciler = E2ETopDown(upper_levels=["total", "store"])
    model = E2EForecaster(SPEC, reconciler=reconciler, exog_vars={"price": "mean"}, n_jobs=1)
    plan = pd.DataFrame({"store": ["B"], "item": "b", "end": AHEAD[6]})
    return model.fit(history(), assortment_df=plan)


@pytest.fixture(scope="module")
def X_df():
    """B/c has no price in the second week."""
    rows = history()[["store", "item"]].drop_duplicates().merge(AHEAD.to_frame(name="ds"), "cross")
    is_unlisted = rows.eval("store == 'B' and item == 'c'") & (rows["ds"] > AHEAD[6])
    return rows.assign(price=np.where(is_unlisted, np.nan, 1.0))


@pytest.fixture(scope="module")
def paths(model, X_df):
    return draw(model, X_df)


def draw(model, X_df, **options):
    ids = options.pop("ids", ["total", "A", "B", "A/b", "A/c", "B/d", *WITH_ORDERS])
    return dict(zip(ids, model.sample(H, X_df=X_df, ids=ids, **options), strict=True))


def test_orders_lie_in_the_upper_tails_and_leave_the_rest(paths):
    def quantiles(name, *levels):
        return np.quantile(paths[name], levels, axis=1).mean(axis=1)

    assert quantiles("A/a", 0.1, 0.5, 0.9) == pytest.approx([14, 20, 27], abs=1.5)
    assert quantiles("A/b", 0.1, 0.5, 0.9) == pytest.approx([14, 20, 26], abs=1.5)
    assert paths["A/b"].max() < 3 * BASE
    assert quantiles("A/a", 0.99) == pytest.approx(BASE + SIZE + 12, abs=20)
    assert quantiles("A", 0.99) == pytest.approx(3 * BASE + SIZE + 12, abs=20)
    assert paths["A/a"].mean() == pytest.approx(BASE + CHANCE * SIZE, rel=0.04)
    assert paths["A/a"].max() > history().query("store == 'A'")["y"].max()


def test_samples_add_up(paths):
    for parent in "AB":
        items = [paths[name] for name in paths if name.startswith(f"{parent}/")]
        np.testing.assert_array_equal(sum(items), paths[parent])
    np.testing.assert_array_equal(paths["A"] + paths["B"], paths["total"])


def test_orders_are_independent_across_steps_and_series(paths):
    ordered = np.concatenate([paths["A/a"], paths["B/a"][:6]]) > SIZE / 2
    assert np.abs(np.corrcoef(ordered) - np.eye(len(ordered))).max() < 0.11


def test_only_steps_that_are_open_and_on_sale_count_and_get_orders(paths):
    for name in WITH_ORDERS:
        assert (paths[name][:6] > SIZE / 2).mean() == pytest.approx(CHANCE, rel=0.07)
    assert not paths["B"][[6, 13]].any()
    assert max(paths["B/b"][7:].max(), paths["B/c"][7:].max()) < BASE / 2


def test_no_order_breaks_a_fixed_value(model, X_df):
    fixed_df = pd.DataFrame({"unique_id": ["A"], "ds": AHEAD[1], "y": 65})
    paths = draw(model, X_df, fixed_df=fixed_df)
    assert (paths["A"][1] == 65).all()
    assert min(paths["A"][2].max(), paths["B"][1].max()) > SIZE


def test_a_part_of_the_samples_is_that_of_the_whole(model, X_df, paths):
    for name, some in draw(model, X_df, ids=["A/a", "total"], num_samples=123).items():
        np.testing.assert_array_equal(some, paths[name][:, :123])


@pytest.mark.parametrize(
    ("options", "summed"),
    [
        ({}, lambda values: values),
        ({"cumulative": True}, lambda values: values.cumsum(axis=0)),
        ({"period": "W"}, lambda values: values.reshape(2, 7, -1).sum(axis=1)),
    ],
)
def test_forecasts_summarise_those_samples(model, X_df, paths, options, summed):
    forecast = model.predict(H, X_df=X_df, quantiles=[0.99], **options)
    for name, rows in forecast.groupby("unique_id"):
        expected = twins.summarise(summed(paths[name]), np.array([0.99]))
        np.testing.assert_allclose(rows.iloc[:, 2:].T, expected, rtol=1e-6)


@numba.njit
def uniforms_of(key, steps, count):
    out = np.empty((steps, count), np.uint32)
    for step in range(steps):
        fill_uniforms(key, step, out[step])
    return out


def test_the_kernel_against_its_twin():
    chance, may_close = np.array([[0, 1 / 64, 0.375, 0.375, 1]]), np.arange(5)[None] == 3
    sizes, keys = np.arange(N_SIZES)[None] + 1, stream_keys(7)
    orders = LargeOrders(np.array([4]), np.array([1]), keys, chance, may_close, sizes)
    draws = np.random.default_rng(0).poisson(1, (2, 5, 100)).astype(np.int32)
    paths, closed = np.zeros((5, 100), np.int32), may_close.T & (draws[1] == 0)
    add_large_orders(paths, orders, 0, draws)
    integers = uniforms_of(keys[0], 5, 200)
    where, size = integers[:, ::2] / 2**BITS, sizes[0, integers[:, 1::2] % N_SIZES]
    np.testing.assert_array_equal(paths, twins.add_large_orders(chance[0], where, size, closed))
