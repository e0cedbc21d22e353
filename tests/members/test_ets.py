"""AutoETSX as a statsforecast model."""

import doctest
import pickle

import numpy as np
import pandas as pd
import pytest
from statsforecast import StatsForecast
from statsforecast.models import AutoETS
from statsforecast.utils import ConformalIntervals

from nixtla_e2etd.members import ets
from nixtla_e2etd.members.ets import AutoETSX

SUFFIXES = ["", "-lo-95", "-lo-80", "-hi-80", "-hi-95"]
COLUMNS = [f"AutoETSX{suffix}" for suffix in SUFFIXES]


@pytest.fixture
def arrays():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, size=(107, 2)).astype(float)
    y = 50 + X @ [20, -5] + 8 * (np.arange(107) % 7 == 0) + rng.normal(size=107)
    return y[:100], X[:100], X[100:]


@pytest.fixture
def frames():
    rng = np.random.default_rng(1)
    df = pd.DataFrame({"unique_id": np.repeat(["a", "b"], 107), "ds": np.tile(np.arange(107), 2)})
    df["promo"] = rng.integers(0, 2, size=len(df))
    df["y"] = 50 + 20 * df.promo + 8 * (df.ds % 7 == 0) + rng.normal(size=len(df))
    future = df[df.ds >= 100]
    return df[df.ds < 100], future.drop(columns="y"), future.y.to_numpy()


def test_docstring_example():
    assert doctest.testmod(ets).failed == 0


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_statsforecast_forecasts(frames, n_jobs):
    df, X_df, actual = frames
    host = StatsForecast([AutoETSX(7)], freq=1, n_jobs=n_jobs)
    forecast = host.forecast(df=df, h=7, X_df=X_df, level=[95, 80], fitted=True)
    assert list(forecast.columns[2:]) == COLUMNS
    np.testing.assert_allclose(forecast.AutoETSX, actual, atol=4)
    fitted = host.forecast_fitted_values()
    assert 0.9 < fitted.y.between(fitted[COLUMNS[1]], fitted[COLUMNS[4]]).mean() < 1
    np.testing.assert_allclose(fitted[COLUMNS[4]] - fitted[COLUMNS[0]], 1.96, rtol=0.15)
    restored = pickle.loads(pickle.dumps(host.fit(df)))
    pd.testing.assert_frame_equal(restored.predict(7, X_df, level=[80, 95]), forecast)


@pytest.mark.parametrize("input_size", [None, 60])
@pytest.mark.parametrize("refit", [True, False, 2])
def test_statsforecast_cross_validation(frames, refit, input_size):
    result = StatsForecast([AutoETSX(7)], freq=1).cross_validation(
        5, frames[0], 3, 3, input_size=input_size, level=[80, 95], fitted=True, refit=refit
    )
    assert list(result.columns[4:]) == COLUMNS
    np.testing.assert_allclose(result.AutoETSX, result.y, atol=4)


def test_statsforecast_conformal_intervals(frames):
    df, X_df, _ = frames
    host, intervals = StatsForecast([AutoETSX(7)], freq=1), ConformalIntervals(n_windows=3, h=7)
    gaussian = host.forecast(df=df, h=7, X_df=X_df, level=[80])
    conformal = host.forecast(df=df, h=7, X_df=X_df, level=[80], prediction_intervals=intervals)
    assert not np.allclose(conformal["AutoETSX-hi-80"], gaussian["AutoETSX-hi-80"])
    pd.testing.assert_frame_equal(host.fit(df).predict(7, X_df, level=[80]), conformal)


def test_conformal_intervals_agree_with_autoets():
    y = np.random.default_rng(2).normal(size=200).cumsum()
    settings = {"model": "ANN", "prediction_intervals": ConformalIntervals(n_windows=4, h=3)}
    ours = AutoETSX(**settings).forecast(y, 3, level=[80, 95], fitted=True)
    expected = AutoETS(**settings).forecast(y, 3, level=[80, 95], fitted=True)
    assert set(ours) == set(expected)
    for key in expected:
        np.testing.assert_allclose(ours[key], expected[key], atol=0.05)


def test_conformal_intervals_skip_unknown_values(arrays):
    y, X, X_future = arrays
    y[[-1, -2, -8]] = np.nan
    model = AutoETSX(7, prediction_intervals=ConformalIntervals(n_windows=2, h=7)).fit(y, X)
    forecast, gaussian = model.predict(7, X_future, [80]), AutoETSX(7).fit(y, X)
    errors = [
        y[n : n + 7] - AutoETSX(7).forecast(y[:n], 7, X[:n], X[n : n + 7])["mean"] for n in (86, 93)
    ]
    known = np.abs(errors)[:, :6]  # the last step is unknown in both windows
    margins = np.nanquantile(np.vstack([-known, known]), 0.9, axis=0)
    np.testing.assert_allclose((forecast["hi-80"] - forecast["mean"])[:6], margins)
    assert forecast["hi-80"][6] == gaussian.predict(7, X_future, [80])["hi-80"][6]
    with pytest.raises(ValueError, match="calibrated for h=7"):
        model.predict(3, X_future[:3], level=[80])


def test_forecast_forward_and_new_leave_the_fit_alone(arrays):
    y, X, X_future = arrays
    model = AutoETSX(7).fit(y, X)
    fit = model.model_
    model.forecast(2 * y, 7, X, X_future)
    model.new().fit(y)
    moved = model.forward(y + 100, 7, X, X_future, fitted=True)
    assert model.model_ is fit
    np.testing.assert_allclose(moved["mean"], model.predict(7, X_future)["mean"] + 100)
    np.testing.assert_allclose(moved["fitted"], model.predict_in_sample()["fitted"] + 100)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32])
def test_read_only_input_of_any_type(arrays, dtype):
    expected = AutoETSX(7).fit(arrays[0].round(), arrays[1]).predict(7, arrays[2])["mean"]
    y, X, X_future = (np.asfortranarray(array.round(), dtype) for array in arrays)
    y.flags.writeable = X.flags.writeable = X_future.flags.writeable = False
    np.testing.assert_allclose(AutoETSX(7).fit(y, X).predict(7, X_future)["mean"], expected)


@pytest.mark.parametrize(
    ("letters", "damped", "form"),
    [("ZZZ", None, "N,A"), ("ANN", None, "N,N"), ("AAN", False, "A,N"), ("AZA", True, "Ad,A")],
)
def test_letters_choose_the_form(arrays, letters, damped, form):
    assert AutoETSX(7, letters, damped).fit(*arrays[:2]).model_.form == f"ETS(A,{form})"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "MNN"}, "multiplicative"),
        ({"model": "AAdA"}, "three letters"),
        ({"model": "ANN", "damped": True}, "no trend to damp"),
        ({"model": "ANA"}, "season_length above 1"),
        ({"season_length": 0}, "positive integer"),
    ],
)
def test_bad_settings(arrays, settings, message):
    model = AutoETSX(**settings)
    with pytest.raises(ValueError, match=message):
        model.fit(arrays[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model, y, X: model.predict(7), "future X is missing"),
        (lambda model, y, X: model.predict(7, X[:6]), r"shape \(7, 2\), got \(6, 2\)"),
        (lambda model, y, X: model.predict(7, X[:7, :1]), r"shape \(7, 2\), got \(7, 1\)"),
        (lambda model, y, X: model.predict(7, X[:7] + np.inf), "infinite values in the future X"),
        (lambda model, y, X: model.predict(7, X[:7], level=[120]), "percentages"),
        (lambda model, y, X: model.predict(0), "h must be"),
        (lambda model, y, X: model.forward(y, 7), "X is missing"),
        (lambda model, y, X: model.fit(y, X * np.nan), "NaN or infinite values in X"),
        (lambda model, y, X: model.fit(y, np.full((100, 1), "a")), "Encode categories"),
        (lambda model, y, X: model.fit(y * np.nan), "no known value"),
        (lambda model, y, X: model.fit(y * np.inf), "y holds infinite"),
        (lambda model, y, X: AutoETSX().predict(7), "not fitted"),
        (lambda model, y, X: AutoETSX().predict_in_sample(), "not fitted"),
        (lambda model, y, X: AutoETSX().forward(y, 7), "not fitted"),
    ],
)
def test_bad_calls(arrays, call, message):
    y, X, _ = arrays
    model = AutoETSX(7).fit(y, X)
    with pytest.raises(ValueError, match=message):
        call(model, y, X)


def test_warns_of_omitted_regressors(arrays):
    y, X, _ = arrays
    with pytest.warns(UserWarning, match="left out columns"):
        AutoETSX(7).fit(y[:5], X[:5])


@pytest.fixture(scope="module")
def wandering():
    """A random walk with a weekly season and a promotion, whose last two values are unknown."""
    rng = np.random.default_rng(0)
    X = rng.integers(0, 2, (160, 1))
    y = 90 + rng.normal(size=150).cumsum() + 8 * (np.arange(150) % 7 == 5) + 10 * X[:150, 0]
    return np.r_[y[:-2], np.nan, np.nan], X[:150], X[150:]


needs_simulate = pytest.mark.skipif(
    not hasattr(StatsForecast, "simulate"), reason="this statsforecast cannot simulate"
)


@pytest.mark.parametrize("distribution", [None, pytest.param("bootstrap", marks=needs_simulate)])
def test_simulated_paths_have_the_mean_and_spread_of_the_forecast(wandering, distribution):
    y, X, X_future = wandering
    model = AutoETSX(7, "ANA").fit(y, X)
    options = {"X_future": X_future, "seed": 1, "error_distribution": distribution}
    paths, fit = model.simulate(10, 40_000, **options), model.model_
    # Resampled residuals bring their mean along, once for each step since the last known value.
    drift = np.nanmean(y - fit.fitted) * np.arange(3, 13) if distribution else 0
    np.testing.assert_allclose(paths.mean(axis=0), fit.mean(10, X_future) + drift, atol=0.06)
    np.testing.assert_allclose(paths.std(axis=0), fit.sd(10), rtol=0.05)
    assert np.corrcoef(paths[:, 0], paths[:, 9])[0, 1] == pytest.approx((3 / 12) ** 0.5, abs=0.03)
    np.testing.assert_array_equal(AutoETSX(7, "ANA").simulate(10, 40_000, y, X, **options), paths)


@needs_simulate
def test_simulation_through_statsforecast(wandering):
    y = wandering[0][:-2]
    df = pd.DataFrame({"unique_id": "a", "ds": np.arange(len(y)), "y": y})
    models = [AutoETSX(model="ANN"), AutoETS(model="ANN")]
    paths = StatsForecast(models, freq=1).simulate(h=4, df=df, n_paths=50, seed=0)
    np.testing.assert_allclose(paths["AutoETSX"], paths["AutoETS"], atol=0.2)


def test_simulation_needs_a_fit_and_a_count(wandering):
    with pytest.raises(ValueError, match="not fitted"):
        AutoETSX().simulate(3, 5)
    with pytest.raises(ValueError, match="n_paths must be"):
        AutoETSX().simulate(3, 0, wandering[0])
