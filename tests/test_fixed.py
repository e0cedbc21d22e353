"""`fixed_df`: the plan holds in every sample, and all else adds up to it."""

import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The horizon does not finish")
DAYS = pd.date_range("2023-05-02", periods=13)  # from a Tuesday, with some 60 sales a day
FAR = "far outside the forecast"


def fit(df, preset=E2ETopDown, assortment_df=None, **options):
    reconciler = preset(upper_levels=shop.UPPER, num_samples=200)
    return E2EForecaster(shop.SPEC, reconciler=reconciler, **options).fit(
        df, assortment_df=assortment_df
    )


def plan(*rows):
    """Each row is an id, a step or a date, and a value."""
    rows = [(name, DAYS[when] if isinstance(when, int) else when, y) for name, when, y in rows]
    return pd.DataFrame(rows, columns=["unique_id", "ds", "y"]).astype({"ds": "datetime64[ns]"})


def paths(model, fixed_df, h=7):
    samples = model.sample(h, fixed_df=fixed_df)
    shop.assert_coherent(model.S_.to_csr(), samples)
    return dict(zip(np.concatenate(list(model.tags_.values())), samples, strict=True))


@pytest.fixture(scope="module")
def model():
    return fit(shop.sales())


@pytest.mark.parametrize("preset", [E2ETopDown, E2ETopDown.paper])
def test_nested_and_crossing_values_hold_in_every_sample(df, preset, backend):
    rows = [("total", 0, 60), ("total", 1, 55), ("N", 1, 30), ("N/food", 1, 12)]
    rows += [("N", 2, 33), ("S", 2, 30), ("food", 2, 28), ("toys", 2, 35), ("total", 2, 63)]
    drawn = paths(fit(df, preset), shop.as_backend(plan(*rows), backend))
    for name, step, value in [*rows, ("S", 1, 25), ("N/toys", 1, 18)]:
        assert (drawn[name][step] == value).all()
    assert drawn["N/food"][2].std() > 1
    assert drawn["N/food"][2].mean() == pytest.approx(33 * 28 / 63, abs=1.5)


def test_predict_summarises_those_paths_whatever_the_ids_threads_and_order(model):
    fixed_df = plan(("N", 0, 33), ("food", 0, 28), ("total", 3, 70))
    whole = model.predict(7, [80], fixed_df=fixed_df).set_index("unique_id")
    np.testing.assert_allclose(whole.loc["S", "E2ETopDown"], paths(model, fixed_df)["S"].mean(1))
    ids = ["S/toys/toys1", "N"]
    some = fit(shop.sales(), n_jobs=2).predict(7, [80], ids=ids, fixed_df=fixed_df[::-1])
    pd.testing.assert_frame_equal(some.set_index("unique_id"), whole.loc[ids], check_exact=True)


def test_a_higher_start_lifts_and_narrows_the_later_steps_of_a_random_walk():
    rng = np.random.default_rng(0)
    y = np.rint(5000 + rng.normal(0, 50, 200).cumsum())
    df = pd.DataFrame({"item": "a", "ds": np.arange(200), "y": y})
    model = E2EForecaster([[], ["item"]], 1).fit(df)
    fixed_df = pd.DataFrame({"unique_id": ["total"], "ds": [202], "y": [y[-1] + 150]})
    free, given = (model.sample(4, ["a"], fixed_df=each)[0] for each in (None, fixed_df))
    np.testing.assert_allclose(given.mean(axis=1) - y[-1], [50, 100, 150, 150], atol=20)
    bridge = np.sqrt([2 / 3, 2 / 3, 0, 1])
    np.testing.assert_allclose(given.std(axis=1) / free[0].std(), bridge, atol=0.15)


def test_a_zero_is_a_closure_that_moves_no_other_date(model):
    with pytest.warns(UserWarning, match=FAR):
        given = paths(model, plan(("total", 2, 0)))["total"]
    np.testing.assert_array_equal(given, paths(model, None)["total"] * (np.arange(7) != 2)[:, None])


def test_a_closed_store_stays_closed_unless_the_plan_opens_it(df):
    df.loc[(df["store"] == "N") & (df["ds"].dt.dayofweek == 6), "y"] = 0
    model = fit(df)
    assert (paths(model, plan(("total", 5, 40)))["S"][5] == 40).all()
    with pytest.warns(UserWarning, match=FAR):
        drawn = paths(model, plan(("N", 5, 40)))
    assert (drawn["N"][5] == 40).all()
    np.testing.assert_allclose(drawn["N/food/food0"][5].mean(), 40 * 0.36, rtol=0.2)
    np.testing.assert_array_equal(drawn["S"], paths(model, None)["S"])


def test_a_plan_of_the_range_is_kept(df):
    launch = {"store": "E", "dept": "food", "item": "food0", "start": DAYS[1]}
    model = fit(df, assortment_df=pd.DataFrame([{"store": "N", "end": DAYS[2]}, launch]))
    drawn = paths(model, plan(("total", 0, 60), ("total", 4, 60), ("N", 4, 0), ("E", 5, 15)))
    assert (drawn["total"][[0, 4]] == 60).all() and (drawn["E"][5] == 15).all()
    assert not drawn["N"][3:].any() and not drawn["E"][0].any() and drawn["E"][4].mean() > 5
    with pytest.raises(ValueError, match="every series is off sale: 'N' on 2023-05-06 = 9"):
        model.predict(7, fixed_df=plan(("N", 4, 9)))


def test_amounts_are_met_to_the_unit(df):
    model = fit(df.assign(y=df["y"] * 37.37))
    drawn = paths(model, plan(("total", 0, 2222.22), ("N", 0, 1111.11), ("S", 0, 1111.11)))
    np.testing.assert_allclose(drawn["total"][0], 2222.22, atol=1)  # the unit is 2
    np.testing.assert_allclose([drawn["N"][0], drawn["S"][0]], 1111.11, atol=2)


def test_rounding_and_distance_are_reported(model):
    with pytest.warns(UserWarning, match=r"'N/food' on 2023-05-02 = 12.4 \(now 12\)"):
        model.predict(7, fixed_df=plan(("N/food", 0, 12.4)))
    with pytest.warns(UserWarning, match=f"{FAR}.*'total' on 2023-05-02 = 6,000,000,000 "):
        assert (paths(model, plan(("total", 0, 6e9)))["total"][0] == 6e9).all()


def test_values_at_the_starts_of_periods_are_their_totals(model):
    budget = plan(("total", "2023-05-01", 480), ("total", "2023-05-08", 460), ("N", 6, 240))
    options = {"period": "W", "fixed_df": budget, "ids": ["total", "S"]}
    forecast = model.predict(13, [99], **options).to_numpy()[:, 2:]
    np.testing.assert_array_equal(forecast[[0, 1, 3]].T, [[480, 460, 220]] * 3)
    running = model.predict(13, cumulative=True, **options)["E2ETopDown"]
    assert running[:2].tolist() == [480, 940]
    later = model.predict(13, period="W", fixed_df=plan(("total", 6, 460)))
    assert later["E2ETopDown"][1] == 460


def test_single_steps_are_summed_to_periods(model):
    week = plan(*[("total", step, 68) for step in range(6, 13)])
    assert model.predict(13, period="W", fixed_df=week)["E2ETopDown"][1] == 7 * 68
    with pytest.warns(UserWarning, match="read as single steps"):
        forecast = model.predict(13, period="W", fixed_df=week[:1])
    assert forecast["E2ETopDown"][1] == paths(model, week[:1], 13)["total"][6:].sum(axis=0).mean()


@pytest.mark.parametrize(
    ("rows", "period", "message"),
    [
        ([("food/food1", 0, 1)], None, r"not a sum of cells.*\['total', 'store', 'dept', 'store/"),
        ([("E", 0, 1)], None, "`fixed_df` has ids that are not in the hierarchy"),
        ([("N", 7, 1)], None, "'2023-05-09'.* outside the horizon"),
        ([("N", "2023-05-01", 1)], None, "outside the horizon"),
        ([("N", 0, np.nan)], None, "null, infinite or negative"),
        ([("N", 0, -1)], None, "null, infinite or negative"),
        ([("N", 0, 1e30)], None, "above the limit"),
        ([("N", 0, 30), ("N", 0, 31)], None, "'N' on 2023-05-02 is both 30 and 31"),
        ([("N", 0, 61), ("total", 0, 60)], None, "in 'N' .* = 61 is also in 'total' .* = 60"),
        (
            [("N", 0, 30), ("S", 0, 29), ("total", 0, 60), ("total", 1, 60)],
            None,
            r"in 'total' on 2023-05-02 = 60 is also in 'N' .*, 'S' .* \(together 59\)",
        ),
        ([("total", "2023-05-01", 10)], "W", "below what their period has sold so far"),
        ([("total", 6, 460)], "W", "periods that are not in the forecast"),
    ],
)
def test_a_plan_that_cannot_hold_says_why(model, rows, period, message):
    with pytest.raises(ValueError, match=message):
        model.predict(7, fixed_df=plan(*rows), period=period)
