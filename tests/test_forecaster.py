import pickle

import numpy as np
import pandas as pd
import pytest
import shop
from hierarchicalforecast.utils import aggregate, quantiles_to_outputs
from statsforecast.models import ARIMA, AutoETS, SeasonalNaive, WindowAverage

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.frames.output.forecasts import read_wanted


@pytest.fixture(scope="module")
def fitted():
    return E2EForecaster(shop.SPEC).fit(shop.sales())


def test_ids_tags_and_S_are_those_of_aggregate(df):
    df = df.assign(all="all")
    _, S_df, tags = aggregate(df, shop.HOST_SPEC)
    model = E2EForecaster(shop.HOST_SPEC).fit(df)
    pd.testing.assert_frame_equal(model.S_.to_frame(), S_df)
    assert {k: list(v) for k, v in model.tags_.items()} == {k: list(v) for k, v in tags.items()}
    assert model.upper_levels_ == shop.HOST_UPPER


def test_the_frame_that_comes_back(df, backend):
    given = shop.as_backend(df, backend)
    model = E2EForecaster(shop.SPEC)
    forecast = model.forecast(given, 14, level=[95, 80])
    assert type(forecast) is type(given)
    ends = [f"E2ETopDown-{end}" for end in ("lo-95", "lo-80", "hi-80", "hi-95")]
    assert list(forecast.columns) == ["unique_id", "ds", "E2ETopDown", *ends]
    total = shop.as_pandas(forecast).query("unique_id == 'total'")
    assert total["ds"].tolist() == pd.date_range("2023-05-02", periods=14).tolist()
    expected = df["y"].sum() / 120 * shop.WEEK[total["ds"].dt.dayofweek]
    np.testing.assert_allclose(total["E2ETopDown"], expected, rtol=0.15)
    assert model.predict(14, level=[80, 95]).equals(forecast)


def test_quantiles_take_the_hosts_names(fitted):
    forecast = fitted.predict(2, quantiles=[0.995, 0.5, 0.165])
    assert list(forecast.columns[3:]) == [
        "E2ETopDown-lo-67.0",
        "E2ETopDown-median",
        "E2ETopDown-hi-99.0",
    ]


def test_samples_of_chosen_series(fitted):
    ids = ["S/toys/toys3", "total", "food/food1"]
    rows = [list(fitted.S_.row_labels).index(i) for i in ids]
    np.testing.assert_array_equal(fitted.sample(4, ids, 100), fitted.sample(4)[rows, :, :100])
    with pytest.raises(ValueError, match="nowhere"):
        fitted.sample(4, ["nowhere"])


@pytest.mark.parametrize(
    "model", [AutoETS(7, "ANA"), SeasonalNaive(7), WindowAverage(14), ARIMA((1, 0, 0))], ids=str
)
def test_any_statsforecast_model(df, model):
    forecast = E2EForecaster(shop.SPEC, model=model).forecast(df, 7, level=[80])
    assert shop.column(forecast)[0].mean() == pytest.approx(df["y"].sum() / 120, rel=0.15)
    assert (shop.column(forecast, "E2ETopDown-hi-80")[0] > shop.column(forecast)[0] + 5).all()


@pytest.mark.parametrize(
    "option",
    [
        {"copula": "independent"},
        {"reconcile_upper": False},
        {"upper_levels": ["total"]},
        {"half_life": 3},
    ],
)
def test_each_ablation_changes_the_forecast(df, option):
    paper, changed = (
        E2EForecaster(shop.SPEC, reconciler=E2ETopDown.paper(**o)).forecast(df, 3)
        for o in ({}, option)
    )
    assert not paper.equals(changed)
    np.testing.assert_allclose(shop.column(changed)[0], shop.column(paper)[0], rtol=0.05)


def test_upper_df_lengthens_the_upper_history_and_is_cut_at_the_last_date():
    full = shop.sales(days=214)
    upper = full.groupby(["store", "dept", "ds"], as_index=False)["y"].sum()
    past = full[full["ds"] <= full["ds"].unique()[199]]
    recent = past[past["ds"] > full["ds"].unique()[150]]
    model = E2EForecaster(shop.SPEC, reconciler=E2ETopDown.paper())
    expected = shop.column(model.forecast(past, 7))[:9]
    forecast = model.forecast(recent, 7, upper_df=upper)
    np.testing.assert_allclose(shop.column(forecast)[:9], expected, rtol=0.01)
    assert not np.allclose(shop.column(model.forecast(recent, 7))[:9], expected, rtol=0.01)


def test_an_upper_df_that_does_not_fit(df):
    upper = df.groupby(["store", "dept", "ds"], as_index=False)["y"].sum()
    model = E2EForecaster(shop.SPEC, reconciler=E2ETopDown(shop.UPPER))
    with pytest.raises(ValueError, match="too coarse"):
        model.fit(df, upper.groupby(["store", "ds"], as_index=False)["y"].sum())
    with pytest.raises(ValueError, match="S/food"):
        model.fit(df, upper[upper["store"] == "N"])
    with pytest.raises(ValueError, match="gap"):
        model.fit(df[df["ds"] > "2023-03-01"], upper[upper["ds"] < "2023-02-01"])
    with pytest.warns(UserWarning, match="differs"):
        model.fit(df, upper.assign(y=upper["y"] * 2))


def test_the_estimator_contract(df, fitted):
    model, before = E2EForecaster(shop.SPEC), df.copy()
    with pytest.raises(ValueError, match="fit"):
        model.predict(3)
    assert model.fit(df.assign(y=df["y"] * 3)) is model
    forecast = model.fit(df).predict(3, level=[80])
    pd.testing.assert_frame_equal(df, before)
    pd.testing.assert_frame_equal(forecast, fitted.predict(3, level=[80]))
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(model)).predict(3, level=[80]), forecast
    )
    assert not forecast.equals(E2EForecaster(shop.SPEC, seed=1).forecast(df, 3, level=[80]))


def test_other_column_names(df, fitted):
    names = {"id_col": "series", "time_col": "day", "target_col": "units"}
    renamed = df.rename(columns={"ds": "day", "y": "units"})
    expected = fitted.predict(2).rename(columns={"unique_id": "series", "ds": "day"})
    pd.testing.assert_frame_equal(E2EForecaster(shop.SPEC, **names).forecast(renamed, 2), expected)
    pd.testing.assert_frame_equal(
        E2EForecaster(shop.SPEC).fit(renamed, **names).predict(2), expected
    )


@pytest.mark.parametrize(
    ("options", "arguments", "error", "message"),
    [
        ({"spec": ["store", "item"]}, {}, TypeError, "list of levels"),
        ({"spec": [["store"], ["item"]]}, {}, ValueError, "bottom level"),
        ({"spec": [[], ["shelf"]]}, {}, ValueError, "shelf"),
        ({"model": AutoETS}, {}, TypeError, "model"),
        ({"reconciler": "paper"}, {}, TypeError, "reconciler"),
        ({}, {"df": [1, 2]}, TypeError, "DataFrame"),
        ({}, {"h": 0}, ValueError, "`h`"),
        ({}, {"level": 80}, TypeError, "list"),
        ({}, {"level": [80], "quantiles": [0.5]}, ValueError, "not both"),
        ({}, {"quantiles": [80]}, ValueError, "between 0 and 1"),
        ({}, {"levels": [80]}, TypeError, "levels"),
    ],
)
def test_bad_arguments(df, options, arguments, error, message):
    with pytest.raises(error, match=message):
        E2EForecaster(**{"spec": shop.SPEC} | options).forecast(**{"df": df, "h": 2} | arguments)


def test_quantile_columns_have_the_hosts_names():
    quantiles = np.linspace(0, 1, 2001).round(4).tolist()
    assert read_wanted(None, quantiles).suffixes[1:] == quantiles_to_outputs(quantiles)[1]
