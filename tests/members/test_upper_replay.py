"""The default upper model's forecasts from past origins, and its effects of rare days."""

import numpy as np
import pandas as pd
import shop
from scipy.signal import lfilter

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.frames.inputs import Frames, read_inputs
from nixtla_e2etd.pipeline.upper_series import fit_upper_alone

DAYS = pd.date_range("2019-01-07", periods=3000)


def fitted(y, h=14, event=None):
    """The models of one daily series, and their forecast."""
    df = pd.DataFrame({"item": "tea", "ds": DAYS[: len(y)], "y": y})
    X_df = None if event is None else pd.DataFrame({"ds": DAYS, "event": event})
    model = E2EForecaster([[], ["item"]], exog_vars=None if event is None else {"event": "mean"})
    layout, settings, options = model._configure({})
    inputs = read_inputs(Frames(df, X_df=X_df), layout)
    history, future = inputs.history(), inputs.future(h)
    fit = fit_upper_alone(history, settings, options)[1]
    return fit, fit.predict(future.dates, future.covariates, future.beyond)


def wandering(count):
    shocks = np.random.default_rng(0).normal(0, 10, count)
    return 1000 * shop.WEEK[DAYS[:count].dayofweek] + lfilter([1, -0.5], [1, -1], shocks)


def test_a_replay_is_the_forecast_from_a_shorter_history():
    y, origins = wandering(2400), np.array([1900, 2150, 2300])
    replay = fitted(y)[0].replays(origins - len(y), 14)[0]
    for k, origin in enumerate(origins):
        forecast = fitted(y[:origin])[1]
        np.testing.assert_array_equal(replay.actual[0, k], y[origin : origin + 14])
        np.testing.assert_allclose(replay.mean[0, k], forecast.mean[0], atol=10)
        np.testing.assert_allclose(replay.sd[0, k], forecast.sd[0], rtol=0.3)


def test_a_replay_does_not_see_past_its_origin():
    y = wandering(400)
    y[380:] += 300
    replay = fitted(y)[0].replays(np.array([-20]), 14)[0]
    np.testing.assert_allclose(replay.actual - replay.mean, 300, atol=60)


def test_a_replay_is_unknown_where_closed_past_the_end_or_too_early():
    y = wandering(400)
    y[391] = 0
    replay = fitted(y)[0].replays(np.array([-350, -10]), 14)[0]
    assert np.flatnonzero(np.isnan(replay.actual[0, 1])).tolist() == [1, 10, 11, 12, 13]
    assert np.isnan(replay.mean[0, 0]).all()
    assert np.isfinite(replay.mean[0, 1, :10]).all()


def test_day_effects_are_those_of_events_and_closures():
    fair = np.arange(len(DAYS)) % 29 == 0
    y = wandering(400) * (1 + 0.5 * fair[:400])
    y[391] = 0
    models, forecast = fitted(y, event=np.where(fair, "fair", None))
    expected = 1 + 0.5 * fair
    expected[391] = 0
    np.testing.assert_allclose(models.cell_day_effects()[0], expected[:400], atol=0.07)
    np.testing.assert_allclose(forecast.day_effects[0], expected[400:414], atol=0.1)
