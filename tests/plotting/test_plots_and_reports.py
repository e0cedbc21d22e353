import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shop

from nixtla_e2etd import AutoETSX, E2EForecaster, E2ETopDown
from nixtla_e2etd.evaluation import Scorer
from nixtla_e2etd.plotting import plot_accuracy, plot_calibration, plot_forecast


def test_a_fan_chart_shows_the_history_and_forecast_of_each_series(df, backend):
    df["dept"] = df["dept"].replace("toys", r"$\toys_$")
    model = E2EForecaster(shop.SPEC).fit(shop.as_backend(df, backend))
    forecast = model.predict(7, level=[80, 95])
    users_own = plt.figure()
    figure = plot_forecast(model, forecast, [r"$\toys_$", "total"])
    figure.savefig(io.BytesIO())  # would fail if the first id were read as a formula
    assert plt.get_fignums() == [users_own.number]
    plt.close(users_own)
    past, ahead = (line.get_ydata() for line in figure.axes[1].lines)
    np.testing.assert_array_equal(past[:14], df.groupby("ds")["y"].sum()[-14:])
    np.testing.assert_array_equal(ahead[-7:], shop.column(forecast)[0])
    bands = [set(band.get_paths()[0].vertices[:, 1]) for band in figure.axes[1].collections]
    for band, level in zip(sorted(bands, key=max), (80, 95), strict=True):
        ends = {
            y for end in ("lo", "hi") for y in shop.column(forecast, f"E2ETopDown-{end}-{level}")[0]
        }
        assert band - {past[-1]} == ends - {past[-1]}
    assert len(plot_forecast(model, forecast).axes) == len(shop.SPEC)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fan_chart_marks_the_step_or_period_of_an_anomaly(df):
    own = df[(df["store"] == "N") & (df["item"] == "food0")].index
    df.loc[own[-5], "y"] = 900  # on a Thursday
    model = E2EForecaster(shop.SPEC).fit(df)

    def marks(period=None, **options):
        figure = plot_forecast(model, model.predict(13, period=period), ["N/food/food0"], **options)
        return {c.get_label(): c.get_offsets()[:, 1].tolist() for c in figure.axes[0].collections}

    assert marks() == {"one-off": [900]}
    assert marks("W") == {"one-off": [df.loc[own[-8:-1], "y"].sum()]}
    assert marks(anomalies=False) == {}


def test_accuracy_and_calibration_by_level(df):
    windows, scorer = (
        E2EForecaster(shop.SPEC).cross_validation(df, 7, level=[50, 90]),
        Scorer(df, shop.SPEC),
    )
    losses, above = scorer.wspl(windows), scorer.exceedance(windows)
    bars = plot_accuracy(losses).axes[0].patches
    np.testing.assert_allclose([bar.get_width() for bar in bars], losses["E2ETopDown"])
    curve = plot_calibration(above).axes[-1].lines[1]
    np.testing.assert_allclose(curve.get_ydata(), 1 - above["E2ETopDown"][-4:])
    with pytest.raises(ValueError, match="one row for each level"):
        plot_accuracy(above)


def test_the_summary_of_a_forecaster(df):
    df.loc[3, "y"] = -1
    model = E2EForecaster(shop.SPEC, model=AutoETSX(7, "ANA"))
    with pytest.warns(UserWarning, match="negative") as caught:
        model.fit(df)
    assert caught[0].filename == __file__
    assert "known after a forecast" in model.summary()
    model.predict(3)
    for part in (
        "57 series in 6 levels",
        "store/dept: 4 series",
        "finest level that is smooth",
        "9 x AutoETSX, ETS(A,N,A)",
        "moved the means by\n  total: ",
        "1 negative",
        "sums and quantiles",
    ):
        assert part in repr(model.summary())


def test_the_summary_of_a_reconciler():
    S = np.array([[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1], *np.eye(4)])
    history, y_hat = S @ np.random.default_rng(0).poisson(25, (4, 50)), S @ np.full((4, 1), 25.0)
    y_hat[0] = 125
    reconciler = E2ETopDown(reconcile_upper=False).fit(S, y_hat, history)
    assert "level_0: 20.0%\n  level_1: 0.0%" in reconciler.summary()


def test_reprs_show_what_differs_from_the_defaults():
    assert repr(E2ETopDown()) == "E2ETopDown()"
    model = E2EForecaster(shop.SPEC, "W", reconciler=E2ETopDown.paper(num_samples=99))
    assert (
        repr(model) == "E2EForecaster(spec=<6 levels of store, dept, item>, freq='W', "
        "reconciler=E2ETopDown(num_samples=99, half_life=28.0, preset='paper'))"
    )


def test_a_backtests_chart_never_runs_back_in_time(df):
    model = E2EForecaster(shop.SPEC).fit(df)
    figure = plot_forecast(model, model.cross_validation(df, 7, 2, 7, level=[80]), ["total"])
    assert (np.diff(figure.axes[0].lines[0].get_xydata()[:, 0]) > 0).all()


def test_a_plot_names_the_argument_that_it_wants(df):
    with pytest.raises(TypeError, match="fitted E2EForecaster"):
        plot_forecast(df, df)
    with pytest.raises(ValueError, match=r"Scorer\.exceedance"):
        plot_calibration(df)
