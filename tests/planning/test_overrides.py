"""`overrides_df`, and `fixed_df` over stretches."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shop
from priced_shop import DAYS, MEAN, forecaster, rows, steady, steady_sales, sums

WEEK = "2024-03-01", "2024-03-07"


def overridden(*records, h=7, **asked):
    return steady().predict(h, overrides_df=rows(*records), **asked)


@pytest.mark.parametrize("total", [0, 35, 300, 5000])
def test_a_total_moves_its_series_and_their_sums_and_no_other_draw(total):
    model, ids = steady(), list(steady().S_.row_labels)
    before, after = model.sample(9), model.sample(9, overrides_df=rows(("N/a", *WEEK, total)))
    shop.assert_coherent(model.S_.to_csr(), after)
    moved = [ids[k] for k in np.flatnonzero((before != after).any(axis=(1, 2)))]
    assert moved == ["total", "N", "a", "N/a"]
    np.testing.assert_array_equal(after[:, 7:], before[:, 7:])
    week = after[ids.index("N/a"), :7].sum(axis=0)
    assert week.mean() == pytest.approx(total, rel=0.015)
    assert week.var() >= 0.9 * total  # a count's noise remains


def test_the_summaries_are_those_of_the_paths():
    plan = rows(("N/a", *WEEK, 300, None), ("S", *WEEK, None, 0.5))
    paths = steady().sample(7, overrides_df=plan).cumsum(axis=1)
    forecast = steady().predict(7, quantiles=[0.9], cumulative=True, overrides_df=plan)
    np.testing.assert_allclose(shop.column(forecast), paths.mean(axis=2))
    high = np.quantile(paths, 0.9, axis=2, method="inverted_cdf")
    np.testing.assert_array_equal(shop.column(forecast, f"{MEAN}-hi-80.0"), high)


def test_factors_multiply_and_a_wider_total_scales_what_narrower_ones_leave():
    before = sums(steady().predict(7))
    plan = [("N", *WEEK, 900, None), ("N/a", *WEEK, 100, None), ("b", *WEEK, None, 2)]
    plan.append(("total", *WEEK, None, 1.5))
    after = sums(overridden(*plan))
    np.testing.assert_allclose(after[["N", "N/a"]], [900, 100], rtol=0.01)
    np.testing.assert_allclose((after / before)[["S/a", "S/b"]], [1.5, 3], rtol=0.01)
    assert after["N/b"] / after["N/c"] == pytest.approx(2 * before["N/b"] / before["N/c"], rel=0.02)
    pd.testing.assert_frame_equal(overridden(*plan), overridden(*plan[::-1]))


def test_a_series_that_never_sold_takes_a_total_but_no_factor():
    weeks = steady().sample(7, ["S/d"], overrides_df=rows(("S/d", *WEEK, 700)))[0].sum(axis=0)
    assert weeks.mean() == pytest.approx(700, rel=0.01)
    assert weeks.std() == pytest.approx(np.hypot(0.3 * 700, np.sqrt(700)), rel=0.05)
    with pytest.warns(UserWarning, match="leaves it at zero"):
        overridden(("S/d", *WEEK, None, 2))


def test_a_running_stretch_counts_its_sales_and_a_long_one_its_part():
    df = steady_sales().query("store == 'N' and item == 'a'")
    after = sums(overridden(("N/a", DAYS[-3], WEEK[1], 400)))
    assert after["N/a"] == pytest.approx(400 - df["y"][-3:].sum(), rel=0.01)
    with pytest.warns(UserWarning, match="h=28 would hold them"):
        after = sums(overridden(("N/a", WEEK[0], "2024-03-28", 1000)))
    assert after["N/a"] == pytest.approx(250, rel=0.01)


@pytest.mark.parametrize(
    ("freq", "start", "end", "covered"),
    [
        ("MS", "2024-03-01", "2024-04-30", [1, 1, 0]),
        ("ME", "2024-04-01", "2024-04-15", [0, 0.5, 0]),
        ("W-SUN", "2024-03-04", "2024-03-10", [0, 1, 0]),
        ("h", "2024-02-29", "2024-02-29", [1, 1, 1]),
    ],
)
def test_a_factor_covers_its_part_of_each_step(freq, start, end, covered):
    dates = pd.date_range(end="2024-02-29", periods=30, freq=freq)
    model = forecaster(freq=freq).fit(steady_sales(dates))
    plan = rows(("N", start, end, None, 2))
    after, before = (model.predict(3, ids=["N"], overrides_df=own)[MEAN] for own in (plan, None))
    np.testing.assert_allclose(after / before, np.add(covered, 1), rtol=0.01)


def test_polars_and_key_columns_name_the_same_series():
    plan = pl.DataFrame({"store": ["N", None], "item": [None, "b"], "factor": [1.2, 0.5]})
    plan = plan.with_columns(start=pl.date(2024, 3, 1), end=pl.date(2024, 3, 7))
    by_id = overridden(("N", *WEEK, None, 1.2), ("b", *WEEK, None, 0.5))
    pd.testing.assert_frame_equal(steady().predict(7, overrides_df=plan), by_id)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (("N/z", *WEEK, 5, None), r"rows \[1\] name series that the hierarchy lacks"),
        (("N/b", *WEEK[::-1], 5, None), r"rows \[1\] end before their start"),
        (("N/b", *WEEK, -5, None), r"rows \[1\] are negative"),
        (("N/b", *WEEK, 5, 1.1), r"rows \[1\] need either 'y'"),
        (("N/b", *WEEK, "many", None), r"rows \[1\] have no number in 'y'"),
        (("N/b", DAYS[-9], WEEK[1], 5, None), r"rows \[1\] give a total below"),
        (("N", *WEEK, 50, None), "contradict each other"),
        (("N/a", *WEEK, 120, None), "contradict each other"),
    ],
)
def test_a_wrong_row_is_named(second, message):
    with pytest.raises(ValueError, match=message):
        overridden(("N/a", *WEEK, 100, None), second)


def test_a_fixed_stretch_is_met_by_every_path_and_moves_the_others_too():
    plan = rows(("N", "2024-03-02", "2024-03-08", 600))
    paths = steady().sample(9, ["N"], fixed_df=plan)[0]
    assert set(paths[1:8].sum(axis=0)) == {600}
    sold = steady_sales().query("store == 'N'").groupby("ds")["y"].sum()[-2:].sum()
    running = steady().sample(9, ["N"], fixed_df=plan.assign(start=DAYS[-2], y=800))[0]
    assert set(running[:8].sum(axis=0)) == {800 - sold}
    with pytest.raises(ValueError, match="pass h=8"):
        steady().predict(7, fixed_df=plan)
    with pytest.raises(ValueError, match="which would then not hold"):
        overridden(("N/a", *WEEK, 300), h=9, fixed_df=plan)


def test_a_month_that_is_dated_as_a_day_is_warned_of():
    plan = pd.DataFrame({"unique_id": ["N"], "ds": pd.Timestamp(WEEK[0]), "y": 2400})
    with pytest.warns(UserWarning, match="far outside.*give 'start' and 'end'"):
        steady().predict(31, fixed_df=plan)
