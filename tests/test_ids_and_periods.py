"""`ids` and `period`, against the sample paths summed by pandas."""

import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.core.notices import notify
from nixtla_e2etd.pipeline import steps

pytestmark = pytest.mark.slow

IDS = ["S/toys/toys3", "total", "food/food1", "N/food", "N/food/food0"]
ENDS = {"E2ETopDown-lo-80": 0.1, "E2ETopDown-hi-80": 0.9}


def forecaster(spec=shop.SPEC, preset=E2ETopDown, num_samples=200, **options):
    return E2EForecaster(spec, reconciler=preset(num_samples=num_samples), **options)


def two_items(dates, scale=1):
    y = np.random.default_rng(0).poisson(20, 2 * len(dates)) * scale
    return pd.DataFrame({"item": np.repeat(["a", "b"], len(dates)), "ds": [*dates] * 2, "y": y})


def fitted(dates, freq, scale=1, **options):
    df = two_items(dates, scale)
    return df, forecaster([[], ["item"]], freq=freq, **options).fit(df)


def assert_sums(forecast, model, df, h, edges, starts, cumulative=False):
    """The total's columns are those of its history and paths, summed between the `edges`."""
    paths = model.sample(h, ["total"])[0]
    past = df.groupby("ds")["y"].sum().to_numpy()
    whole = np.vstack([np.repeat(past[:, None], paths.shape[1], axis=1), paths])
    edges = len(past) + np.array(edges)
    sums = np.add.reduceat(whole[: edges[-1]], edges[:-1])
    sums = sums.cumsum(axis=0) if cumulative else sums
    total = shop.as_pandas(forecast).query("unique_id == 'total'")
    assert [str(pd.Timestamp(time))[: len(starts[0])] for time in total["ds"]] == starts
    np.testing.assert_allclose(total["E2ETopDown"], sums.mean(axis=1), rtol=1e-12)
    for name, quantile in ENDS.items():
        expected = np.quantile(sums, quantile, axis=1, method="inverted_cdf")
        np.testing.assert_allclose(total[name], expected, rtol=1e-12)


@pytest.fixture(scope="module")
def model():
    """Its history ends on Monday, 1 May 2023."""
    return forecaster().fit(shop.sales())


@pytest.mark.parametrize("preset", [E2ETopDown, E2ETopDown.paper])
def test_ids_give_their_rows_of_the_whole_forecast(df, preset):
    model = forecaster(preset=preset).fit(df)
    for options in ({}, {"cumulative": True}, {"period": "W"}):
        whole = model.predict(13, [80], **options).set_index("unique_id")
        for ids in (IDS, IDS[:1]):
            some = model.predict(13, [80], ids=ids, **options).set_index("unique_id")
            pd.testing.assert_frame_equal(some, whole.loc[ids], check_exact=True)


def test_ids_reuse_the_last_distribution_only_if_nothing_has_changed(df, monkeypatch):
    df["promo"] = (df["ds"].dt.day % 4 == 0) * 1.0
    df["y"] *= 1 + df["promo"]
    last, made, predict = df["ds"].max(), [], steps.predict
    model = forecaster(exog_vars={"promo": "mean"}).fit(df[df["ds"] < last])
    monkeypatch.setattr(steps, "predict", lambda *given: made.append(1) or predict(*given))

    def ask(h, promo):
        X_df = pd.DataFrame({"ds": pd.date_range(last, periods=9), "promo": promo})
        before = len(made)
        some = model.predict(h, X_df=X_df, ids=IDS).set_index("unique_id")
        is_new = len(made) > before
        pd.testing.assert_frame_equal(
            some, model.predict(h, X_df=X_df).set_index("unique_id").loc[IDS]
        )
        return is_new

    assert [ask(3, 0.0), ask(3, 0.0), ask(3, 1.0), ask(4, 1.0)] == [True, False, True, True]
    model.update(df[df["ds"] == last - pd.Timedelta(days=1)].assign(y=9))
    assert ask(4, 1.0)


def test_a_reused_distribution_warns_again(df, monkeypatch):
    model, predict = forecaster().fit(df), steps.predict
    monkeypatch.setattr(steps, "predict", lambda *given: notify("Beware.") or predict(*given))
    for _ in range(2):
        with pytest.warns(UserWarning, match="Beware"):
            model.predict(2, ids=["N"])


def test_an_id_that_is_asked_for_twice_comes_once(model):
    assert model.predict(1, ids=iter(["N", "S", "N"]))["unique_id"].tolist() == ["N", "S"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ids": []}, "`ids` is empty"),
        ({"ids": "total"}, r"as in \['total'\]"),
        ({"ids": ["E"]}, r"not in the hierarchy: \['E'\]"),
        ({"period": "2W"}, "no period of the calendar"),
        ({"period": 7}, "must be text"),
        ({"period": "h"}, "shorter than the data's step"),
        ({"period": "MS"}, "Pass h=30 or more"),
        ({"period": "YS"}, "from 2023-01-01 began before `df` does. Pass h=610 or more"),
    ],
)
def test_a_question_without_an_answer_is_refused(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.predict(7, **options)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize(
    ("spellings", "edges", "starts"),
    [
        (["W", "1w", "W-SUN"], [-1, 6, 13], ["2023-05-01", "2023-05-08"]),
        (["W-SAT"], [-2, 5, 12], ["2023-04-30", "2023-05-07"]),
        (["W-MON"], [0, 7], ["2023-05-02"]),
        (["MS", "1mo", "ME"], [-1, 30, 60], ["2023-05-01", "2023-06-01"]),
        (["QS", "1q"], [-31, 60], ["2023-04-01"]),
        (["QS-MAR", "QE-FEB"], [-62, 30], ["2023-03-01"]),
        (["D"], [0, 1, 2], ["2023-05-02", "2023-05-03"]),
    ],
)
def test_periods_sum_the_sales_so_far_and_the_paths(model, spellings, edges, starts, cumulative):
    for period in spellings:
        forecast = model.predict(edges[-1], [80], period=period, cumulative=cumulative)
        assert_sums(forecast, model, shop.sales(), edges[-1], edges, starts, cumulative)
        shop.assert_coherent(model.S_.to_csr(), shop.column(forecast))


def test_an_unfinished_period_is_dropped(df, backend):
    model = forecaster().fit(shop.as_backend(df, backend))
    with pytest.warns(UserWarning, match="from 2023-05-15, which was dropped. h=20 would"):
        forecast = model.predict(14, [80], period="W")
    assert_sums(forecast, model, df, 14, [-1, 6, 13], ["2023-05-01", "2023-05-08"])


def test_periods_are_whole_when_the_steps_take_several_passes():
    df, model = fitted(pd.date_range("2024-01-01", periods=59), "D", num_samples=20_000)
    forecast = model.predict(18, [80], period="W")
    starts = ["2024-02-26", "2024-03-04", "2024-03-11"]
    assert_sums(forecast, model, df, 18, [-3, 4, 11, 18], starts)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("last", "freq", "period", "edges", "starts"),
    [
        ("2024-03-30 09:00", "h", "D", [-10, 14, 37], ["2024-03-30", "2024-03-31"]),
        ("2024-03-29 09:15", "15min", "h", [-2, 2, 6], ["2024-03-29 09", "2024-03-29 10"]),
        ("2024-05-29", "B", "W", [-3, 2, 7], ["2024-05-27", "2024-06-03"]),
        ("2024-05-26", "W", "W", [0, 1, 2], ["2024-05-27", "2024-06-03"]),
        ("2024-05-01", "MS", "QS", [-2, 1, 4], ["2024-04-01", "2024-07-01"]),
        ("2024-05-01", "MS", "YS-APR", [-2, 10], ["2024-04-01"]),
        ("2024-10-31", pd.offsets.MonthEnd(), "1y", [-10, 2, 14], ["2024-01-01", "2025-01-01"]),
    ],
)  # fmt: skip
def test_other_steps_and_amounts(last, freq, period, edges, starts):
    dates = pd.date_range(end=last, periods=80, freq=freq, tz="Europe/Berlin")
    df, model = fitted(dates, freq, scale=0.37)
    assert_sums(model.predict(edges[-1], [80], period=period), model, df, edges[-1], edges, starts)


def test_weeks_count_in_the_month_of_their_date():
    df, model = fitted(pd.date_range(end="2024-05-12", periods=60, freq="W"), "W")
    with pytest.warns(UserWarning, match="lie in two periods"):
        forecast = model.predict(7, [80], period="MS")
    assert_sums(forecast, model, df, 7, [-2, 2, 7], ["2024-05-01", "2024-06-01"])


def test_a_period_that_began_before_the_history_is_dropped():
    df, model = fitted(pd.date_range("2024-01-10", "2024-01-29"), "D")
    with pytest.warns(UserWarning, match="from 2024-01-01 began before"):
        forecast = model.predict(31, [80], period="MS", cumulative=True)
    assert_sums(forecast, model, df, 31, [2, 31], ["2024-02-01"])


def test_a_null_so_far_counts_as_its_series_level():
    df = two_items(pd.date_range("2024-01-01", periods=59)).astype({"y": float})
    df.loc[57, "y"] = np.nan
    model = forecaster([[], ["item"]]).fit(df)
    with pytest.warns(UserWarning, match="1 values of the running period"):
        forecast = model.predict(4, [80], period="W")
    known = df[:59].dropna()
    level = np.average(known["y"], weights=0.5 ** (abs(known.index - 57) / 7))
    assert_sums(forecast, model, df.fillna({"y": level}), 4, [-3, 4], ["2024-02-26"])


def test_integer_times_have_no_periods():
    with pytest.raises(ValueError, match="`period` needs dates"):
        fitted(range(40), 1)[1].predict(7, period="W")


@pytest.mark.filterwarnings("ignore:The horizon does not finish")
def test_a_backtest_observes_the_same_periods(df, backend):
    options = {"ids": ["S", "total"], "period": "W"}
    windows = forecaster().cross_validation(shop.as_backend(df, backend), 10, 2, 4, **options)
    windows = shop.as_pandas(windows)
    assert windows["unique_id"].tolist() == ["S"] * 3 + ["total"] * 3
    total = windows[3:]
    assert total["cutoff"].dt.day.tolist() == [17, 21, 21]
    assert total["ds"].dt.day.tolist() == [17, 17, 24]
    weekly = df.groupby(df["ds"].dt.to_period("W").dt.start_time)["y"].sum()
    np.testing.assert_array_equal(total["y"], weekly[total["ds"]])
    alone = forecaster().forecast(df[df["ds"] <= "2023-04-21"], 10, **options)
    np.testing.assert_array_equal(total["E2ETopDown"][1:], alone["E2ETopDown"][2:])
