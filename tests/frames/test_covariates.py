import numpy as np
import pandas as pd
import pytest
import shop
from hierarchicalforecast.utils import aggregate
from statsforecast.models import ARIMA, AutoETS

from nixtla_e2etd import AutoETSX, E2EForecaster, E2ETopDown

pytestmark = pytest.mark.slow

DATES = pd.date_range("2023-01-02", periods=127)
PAYDAYS = pd.DataFrame({"store": np.repeat(["N", "S"], 127), "ds": np.tile(DATES, 2)}).assign(
    payday=lambda t: (t["ds"].dt.day % 10 == np.where(t["store"] == "N", 3, 6)).astype(int)
)


class Recorder(AutoETSX):
    def fit(self, y, X=None):
        self.X = X
        return super().fit(y, X)


def regressors_of_the_total(model):
    return model._fitted()[1].upper.members[0].models[0].X


@pytest.fixture
def paid(df):
    return df.merge(PAYDAYS).assign(y=lambda t: t["y"] * (1 + t["payday"]))


@pytest.mark.parametrize("model", [None, AutoETSX(7), ARIMA((0, 0, 0))], ids=str)
def test_a_covariate_of_one_store_moves_that_store(paid, model):
    forecaster = E2EForecaster(shop.SPEC, model=model, exog_vars={"payday": "mean"})
    forecast = forecaster.forecast(paid, 7, X_df=PAYDAYS).set_index(["unique_id", "ds"])[
        "E2ETopDown"
    ]
    assert forecast["N", "2023-05-03"] > 1.5 * forecast["S", "2023-05-03"]
    assert forecast["S", "2023-05-06"] > 1.5 * forecast["N", "2023-05-06"]


def test_a_keyed_table_equals_a_copy_on_every_row(paid, backend):
    model = E2EForecaster(shop.SPEC, exog_vars={"payday": "sum"})
    future = (
        paid[["store", "dept", "item"]]
        .drop_duplicates()
        .merge(PAYDAYS[PAYDAYS["ds"] >= DATES[120]])
    )
    expected = model.fit(paid).predict(7, X_df=future)
    by_id = future.assign(unique_id=future["store"] + "/" + future["dept"] + "/" + future["item"])
    pd.testing.assert_frame_equal(
        model.predict(7, X_df=by_id[["unique_id", "ds", "payday"]]), expected
    )
    model.fit(
        shop.as_backend(paid.drop(columns="payday"), backend),
        X_df=shop.as_backend(PAYDAYS, backend),
    )
    pd.testing.assert_frame_equal(shop.as_pandas(model.predict(7)), expected)


def test_covariates_go_upward_as_in_aggregate(df):
    df = df.assign(
        all="all", price=np.random.default_rng(0).uniform(1, 5, len(df)), cost=df["y"] % 3
    )
    exog_vars = {"price": "mean", "cost": "sum"}
    model = E2EForecaster(shop.HOST_SPEC, model=Recorder(7), exog_vars=exog_vars).fit(df)
    expected = aggregate(df, shop.HOST_SPEC, exog_vars)[0].query("unique_id == 'all'")
    np.testing.assert_allclose(
        regressors_of_the_total(model), expected[["price_mean", "cost_sum"]], rtol=1e-6
    )


def test_fourier_terms_and_the_count_on_sale(df):
    df = df.assign(y=(df["y"] + 1) * ((df["item"] != "toys3") | (df["ds"] >= DATES[30])))
    model = E2EForecaster(
        shop.SPEC,
        model=Recorder(7),
        reconciler=E2ETopDown.paper(),
        fourier_pairs=2,
        on_sale_count=True,
    )
    X = regressors_of_the_total(model.fit(df))
    assert X[:, 0].tolist() == [30] * 30 + [32] * 90
    np.testing.assert_allclose(np.diff(np.unwrap(np.arctan2(X[:, 2], X[:, 4]))), 4 * np.pi / 365.25)

    recent, upper = (
        df[df["ds"] >= DATES[60]],
        df.groupby(["store", "dept", "ds"], as_index=False)["y"].sum(),
    )
    with pytest.raises(ValueError, match="first_sales"):
        model.fit(recent, upper)
    first_sales = df[df["y"] > 0].groupby(shop.SPEC[-1], as_index=False)["ds"].min()
    np.testing.assert_array_equal(
        regressors_of_the_total(model.fit(recent, upper, first_sales=first_sales)), X
    )


def test_upper_df_carries_its_own_covariates(paid):
    model = E2EForecaster(shop.SPEC, model=Recorder(7), exog_vars={"payday": "sum"})
    expected = regressors_of_the_total(model.fit(paid))
    recent = paid[paid["ds"] >= DATES[60]]
    upper = paid.groupby(["store", "dept", "ds"], as_index=False)[["y", "payday"]].sum()
    np.testing.assert_allclose(regressors_of_the_total(model.fit(recent, upper)), expected)
    with pytest.warns(UserWarning, match="lacks the covariate"):
        model.fit(recent, upper.drop(columns="payday"))


@pytest.mark.parametrize(
    ("options", "X_df", "message"),
    [
        ({"model": AutoETS(7)}, PAYDAYS, "would ignore"),
        ({"model": AutoETS(7), "exog_vars": None, "fourier_pairs": 2}, None, "would ignore"),
        ({"exog_vars": None}, PAYDAYS, "would be ignored"),
        ({"exog_vars": {"rain": "mean"}}, PAYDAYS, "rain"),
        ({"exog_vars": {"payday": "max"}}, PAYDAYS, "'sum', 'mean'"),
        ({}, None, "payday"),
        ({}, PAYDAYS[PAYDAYS["ds"] < DATES[125]], "2023-05-07"),
        ({}, PAYDAYS[PAYDAYS["store"] == "N"], "S/food/food0"),
        ({}, PAYDAYS.drop(columns="store"), "different values"),
    ],
)
def test_covariates_are_never_dropped_or_guessed(paid, options, X_df, message):
    with pytest.raises(ValueError, match=message):
        E2EForecaster(shop.SPEC, **{"exog_vars": {"payday": "mean"}} | options).forecast(
            paid, 7, X_df=X_df
        )


def events(days, future=()):
    """A fair in the north every ten days, and the given names on the last dates."""
    names = np.where((PAYDAYS["payday"] == 1) & (PAYDAYS["store"] == "N"), "fair", None)
    names[days:127] = None
    names[127 - len(future) : 127] = list(future)
    return PAYDAYS.drop(columns="payday").assign(event=names)


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_text_is_coded_in_one_book_and_goes_upward_as_a_share(df, backend, dtype):
    table = events(120, ["fair", "eclipse"]).astype({"event": dtype})
    past, future = df.merge(table), table[table["ds"] >= DATES[120]]
    model = E2EForecaster(shop.SPEC, model=Recorder(7), exog_vars={"event": "mean"})
    model.fit(shop.as_backend(past, backend))
    assert regressors_of_the_total(model)[:, 0].tolist() == list(0.5 * (DATES[:120].day % 10 == 3))
    with pytest.warns(UserWarning, match="eclipse"):
        model.predict(7, X_df=shop.as_backend(future, backend))
    covariate = model._fitted()[0].future(7, shop.as_backend(future, backend)).covariates["event"]
    assert covariate.categories == ("fair", "eclipse")
    assert np.nanmax(covariate.values[:, 5:], axis=0).tolist() == [0, 1]
    assert np.isnan(covariate.values[:, :5]).all()


def test_a_future_without_events_may_be_nulls_of_any_type(df):
    model = E2EForecaster(shop.SPEC, exog_vars={"event": "mean"}).fit(df, X_df=events(120))
    nulls = pd.DataFrame({"ds": DATES[120:], "event": np.nan})
    pd.testing.assert_frame_equal(model.predict(7, X_df=nulls), model.predict(7))


def test_a_name_in_two_calendar_columns_is_one_event(df):
    first, second = np.full((2, 127), None)
    first[[10, 30, 50]], second[[60, 70, 80]] = list("abc"), list("ade")
    calendar = pd.DataFrame({"ds": DATES, "first": first, "second": second})
    model = E2EForecaster(shop.SPEC, model=Recorder(7), exog_vars={"first": "sum", "second": "sum"})
    X = regressors_of_the_total(model.fit(df, X_df=calendar))
    assert np.flatnonzero(X[:, 0]).tolist() == [10, 60]


def test_arima_searches_for_coefficients_near_one(paid):
    model = E2EForecaster(shop.SPEC, model=ARIMA((1, 0, 0)), exog_vars={"payday": "mean"})
    model.fit(paid.drop(columns="payday"), X_df=PAYDAYS.assign(payday=1e-4 * PAYDAYS["payday"]))
    coefficients = [
        fit.model_["coef"]["ex_1"] for fit in model._fitted()[1].upper.members[0].models
    ]
    assert 0.3 < min(coefficients) < max(coefficients) < 1.2
    total = shop.column(model.predict(7))[0]
    assert total[1] > 1.2 * total[2]  # a payday, and the day after
