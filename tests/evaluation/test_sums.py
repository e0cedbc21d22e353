"""Scores and plots of periods and running totals, against data that pandas has summed."""

import io
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.evaluation import Scorer
from nixtla_e2etd.plotting import plot_forecast

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore:.*was dropped", "ignore:Some steps"
)
KEYS, CUTOFF = ["store", "dept", "item"], "2023-06-21"  # a Wednesday
DF = shop.sales(days=245, items=3).assign(price=lambda df: 1.0 + (df["dept"] == "toys"))
CASES = [("W", 25), ("W", 4), ("W-SAT", 10), ("MS", 40), ("MS", 9)]


def forecaster(spec=shop.SPEC, **options):
    return E2EForecaster(spec, reconciler=E2ETopDown(num_samples=100), **options)


@pytest.fixture(scope="module")
def model():
    return forecaster().fit(DF[DF["ds"] <= CUTOFF])


@pytest.fixture(scope="module")
def scorer():
    return Scorer(DF, shop.SPEC, price_col="price")


def summed(period):
    """To whole periods."""
    periods = DF["ds"].dt.to_period(period.replace("MS", "M"))
    df = DF.assign(ds=periods.dt.start_time).groupby([*KEYS, "ds"], as_index=False)
    df = df.agg(y=("y", "sum"), price=("price", "first"))
    return df[df["ds"] >= DF["ds"].min()]


def bare(forecast):
    """As it comes back from a file."""
    return pd.read_csv(io.StringIO(forecast.to_csv(index=False)))


@pytest.mark.parametrize(("period", "h"), CASES)
def test_periods_score_as_summed_data_does(model, scorer, period, h):
    forecast = model.predict(h, [80], period=period)
    of_sums = Scorer(summed(period), shop.SPEC, price_col="price")
    for name in ("wspl", "coverage", "exceedance"):
        expected = getattr(of_sums, name)(bare(forecast), ["level", "horizon"])
        score = getattr(scorer, name)
        pd.testing.assert_frame_equal(score(forecast, ["level", "horizon"]), expected)
        told = score(bare(forecast), ["level", "horizon"], period=period, cumulative=False)
        pd.testing.assert_frame_equal(told, expected)


@pytest.mark.parametrize(
    ("period", "h", "cumulative", "warning"),
    [
        (None, 1, False, None),
        (None, 7, False, None),
        (None, 2, True, "running totals of single steps"),
        (None, 14, True, "running totals of single steps"),
        ("W", 25, False, None),
        ("W", 25, True, "running totals of sums of periods 'W'"),
        ("W-SAT", 3, False, "as sums of periods 'W-SAT'"),
        ("MS", 9, False, "as sums of periods 'MS'"),
        ("MS", 71, False, None),
    ],
)
def test_a_frame_without_attrs_is_read_alike(model, scorer, period, h, cumulative, warning):
    forecast = model.predict(h, [80], period=period, cumulative=cumulative)
    expected = scorer.wspl(forecast)["E2ETopDown"]
    for other in (
        bare(forecast),
        pl.from_pandas(forecast),
        bare(forecast).drop(columns="E2ETopDown"),
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            np.testing.assert_allclose(scorer.wspl(other)["E2ETopDown"], expected)
        assert [warning in str(each.message) for each in caught] == [True] * bool(warning)


@pytest.mark.parametrize(("period", "cumulative"), [(None, True), ("W", False), ("W", True)])
def test_a_backtest_is_scored_against_its_own_observed_values(scorer, period, cumulative):
    frame = pl.from_pandas(DF)
    windows = forecaster().cross_validation(
        frame, 12, 2, 5, [50], period=period, cumulative=cumulative
    )
    rows = windows.to_pandas().query("unique_id in ['N', 'S']")
    rows["above"] = rows["y"] > rows["E2ETopDown-hi-50"]
    above = scorer.exceedance(windows, ["cutoff", "level", "quantile"]).to_pandas()
    above = above.query("level == 'store' and quantile == 0.75").set_index("cutoff")
    np.testing.assert_allclose(above["E2ETopDown"], rows.groupby("cutoff")["above"].mean())
    assert list(above.index) == sorted(set(rows["cutoff"]))


def test_running_totals_by_hand():
    df = pd.DataFrame({"item": "tea", "ds": range(6), "y": [1, 3, 1, 5, 2, 4]})
    forecast = pd.DataFrame({"unique_id": "tea", "ds": [3, 4, 5], "m-median": [4, 7, 15]})
    losses = Scorer(df, [["item"]]).wspl(forecast, "horizon", cumulative=True)
    assert losses["m"].tolist() == [0.25, 0, 1]


def test_running_totals_keep_their_start_when_rows_are_dropped(model, scorer):
    forecast = model.predict(7, [80], cumulative=True)
    last = scorer.wspl(forecast[forecast["ds"] == forecast["ds"].max()], "horizon")
    np.testing.assert_allclose(last, scorer.wspl(forecast, "horizon")[-1:])


def test_single_steps_stay_single_on_the_starts_of_periods(model, scorer):
    forecast = model.predict(21, [80])
    mondays = forecast[forecast["ds"].dt.dayofweek == 0]
    assert scorer.wspl(mondays, "horizon")["horizon"].tolist() == [1, 8, 15]
    with pytest.raises(ValueError, match="not all starts of periods 'W'"):
        scorer.wspl(forecast, period="W")


@pytest.mark.parametrize(
    ("freq", "period", "code", "h"),
    [("h", "D", "D", 60), ("W", "MS", "M", 12), (pd.offsets.MonthEnd(), "QS", "Q", 8)],
)
def test_other_steps(freq, period, code, h):
    dates = pd.date_range("2001-01-01", periods=200, freq=freq)
    df = pd.DataFrame({"item": "a", "ds": dates, "y": np.random.default_rng(0).gamma(20, size=200)})
    forecast = forecaster([["item"]], freq=freq).forecast(df[:-h], h, [80], period=period)
    sums = df.assign(ds=dates.to_period(code).start_time).groupby(["item", "ds"], as_index=False)
    expected = Scorer(sums.sum(), [["item"]]).wspl(bare(forecast))
    pd.testing.assert_frame_equal(Scorer(df, [["item"]]).wspl(bare(forecast)), expected)


def history(figure):
    line = figure.axes[0].lines[0]
    known = ~np.isnan(line.get_ydata())
    return list(pd.to_datetime(line.get_xdata()[known])), line.get_ydata()[known]


@pytest.mark.parametrize(("period", "h", "shown"), [("W", 25, 8), ("MS", 40, 4)])
def test_a_plot_sums_the_history_to_the_periods(model, backend, period, h, shown):
    forecast = shop.as_backend(model.predict(h, [80], period=period), backend)
    expected = summed(period).groupby("ds")["y"].sum()[: forecast["ds"].min()][-shown - 1 : -1]
    dates, values = history(plot_forecast(model, forecast))
    assert dates == list(expected.index)
    np.testing.assert_array_equal(values, expected)


def test_a_plot_of_running_totals_has_earlier_ones_as_its_history(model):
    forecast = model.predict(5, [80], cumulative=True, ids=["total", "N/food/food1", "S", "N"])
    figure = plot_forecast(model, forecast, history=8)
    assert [axes.get_title() for axes in figure.axes] == ["total", "N/food/food1", "S", "N"]
    daily = DF.groupby("ds")["y"].sum()[:CUTOFF].to_numpy()
    np.testing.assert_array_equal(
        history(figure)[1], daily[-10:].reshape(2, 5).cumsum(1).ravel()[2:]
    )


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_history_without_a_whole_period_is_left_out(cumulative):
    model = forecaster().fit(DF[DF["ds"] < "2023-01-25"])
    figure = plot_forecast(model, model.predict(70, [80], period="MS", cumulative=cumulative))
    assert history(figure)[0] == []
