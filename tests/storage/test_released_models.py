"""Files that earlier releases wrote load whole, predict and update."""

from inspect import signature

import numpy as np
import pytest
import shop
from released_models import CASES, FOLDER, HELD_BACK, MISTYPED
from statsforecast.models import AutoETS

from nixtla_e2etd import E2EForecaster


def load(name):
    # An older statsforecast than the writer's lacks an argument, so the model must be passed.
    is_unknown = "statsforecast" in name and "distribution" not in signature(AutoETS).parameters
    upper = AutoETS() if is_unknown else None
    with pytest.warns(UserWarning) as said:
        model = E2EForecaster.load(FOLDER / f"{name}.e2etd", upper)
    assert "fitted again from the inputs" in str(said[0].message)
    return model


def assert_forecasts_the_rates(model, ahead):
    X_df = ahead.drop(columns=["y", "rate"]) if model.exog_vars else None
    forecast = shop.as_pandas(model.predict(ahead["ds"].nunique(), X_df=X_df))
    total, right = forecast[forecast["unique_id"] == "total"], ahead.groupby("ds")["rate"].sum()
    assert list(total["ds"]) == list(right.index)
    np.testing.assert_allclose(total["E2ETopDown"], right, rtol=0.1)


@pytest.mark.parametrize("name", [name for name in CASES if name != "mistyped_date"])
def test_a_file_of_0_2_0_loads_predicts_and_updates(name):
    df, model = CASES[name][0], load(name)
    dates = df["ds"].unique()
    sold = df.pivot(index=["store", "item"], columns="ds", values="y").to_numpy()[:, :-HELD_BACK]
    np.testing.assert_array_equal(model._fitted()[0].sales.history, sold)
    assert_forecasts_the_rates(model, df[df["ds"] >= dates[-HELD_BACK]])
    model.update(df[df["ds"] == dates[-HELD_BACK]])
    assert_forecasts_the_rates(model, df[df["ds"] > dates[-HELD_BACK]])


def test_a_mistyped_date_that_0_2_0_let_in_is_reported_and_can_be_taken_back():
    df, model = CASES["mistyped_date"][0], load("mistyped_date")
    dates = df["ds"].unique()
    with pytest.warns(UserWarning, match="If their dates are mistyped"):
        model.update(df[df["ds"] == dates[-HELD_BACK]])
    with pytest.warns(UserWarning, match="taken back"):
        model.update(MISTYPED.assign(y=np.nan))
    assert_forecasts_the_rates(model, df[df["ds"] > dates[-HELD_BACK]])
