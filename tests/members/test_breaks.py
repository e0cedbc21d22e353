"""Lasting changes of level, trend and opening times, and slow movers, whose law is known."""

import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.frames.inputs import Frames, read_inputs
from nixtla_e2etd.pipeline.upper_series import fit_upper_alone

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
LENGTHS = {"MS": 48, "W-MON": 150, "D": 280, "h": 24 * 35}


def times(freq, count):
    return pd.date_range("2019-01-07", periods=count, freq=freq)


def season(freq, t):
    if freq == "D":
        return shop.WEEK[t % 7]
    return 1 + 0.3 * np.sin(2 * np.pi * t / {"MS": 12, "W-MON": 52.18, "h": 24}[freq])


def upper(rate, h, freq, seed=0):
    """The upper model's forecast of the last `h` rates, and the ages of its listed breaks."""
    y = np.random.default_rng(seed).poisson(rate[:-h]) * 1.0
    df = pd.DataFrame({"item": "tea", "ds": times(freq, len(y)), "y": y})
    layout, settings, options = E2EForecaster([[], ["item"]], freq, n_jobs=1)._configure({})
    inputs = read_inputs(Frames(df), layout)
    models, future = fit_upper_alone(inputs.history(), settings, options)[1], inputs.future(h)
    ages = [len(y) - at for _, at, _ in models.members[0].breaks()]
    return models.predict(future.dates, future.covariates, future.beyond), ages


@pytest.mark.parametrize(
    ("freq", "ages", "factor"),
    [
        ("MS", [5], 3),
        ("MS", [30], 0.4),
        ("MS", [24, 6], 2),
        ("W-MON", [10], 0.4),
        ("W-MON", [100], 1.5),
        ("D", [8], 1.5),
        ("D", [30], 0.4),
        ("h", [30], 3),
    ],
)
def test_a_step_is_no_trend(freq, ages, factor):
    n = LENGTHS[freq]
    t = np.arange(n + 12)
    rate = 2000 * season(freq, t) * factor ** (t[:, None] >= n - np.array(ages)).sum(axis=1)
    forecast, found = upper(rate, 12, freq)
    np.testing.assert_allclose(forecast.mean[0], rate[n:], rtol=0.08)
    assert found == ages
    assert np.mean(forecast.sd[0] / rate[n:]) < 0.16


@pytest.mark.parametrize("new", [300, 3000])
def test_two_steps_at_a_new_level_leave_room_for_the_old(new):
    forecast, _ = upper(np.r_[[1000] * 46, [new] * 8], 6, "MS")
    low, high = forecast.mean[0] + np.outer([-1.28, 1.28], forecast.sd[0])
    assert (low < min(new, 1000) + 50).all()
    assert (high > max(new, 1000) - 50).all()


def test_a_jump_that_has_often_passed_is_no_break():
    rate = np.full(287, 200)
    for first in (40, 110, 150, 220, 277):
        rate[first : first + 3] = 400
    forecast, found = upper(rate, 7, "D")
    assert not found
    assert forecast.mean[0, -1] == pytest.approx(200, rel=0.15)


@pytest.mark.parametrize(
    ("freq", "rate"),
    [
        ("MS", np.r_[2, 4, 9, 20, 45, 90, 160, 230, 275, 292, 298, [300] * 15] * 12),
        ("MS", np.r_[np.geomspace(300, 3000, 38), [3000] * 22]),
        ("MS", np.r_[np.geomspace(12000, 3000, 36), [3000] * 24]),
        ("W-MON", np.r_[np.linspace(100, 3000, 30), [3000] * 22]),
        ("D", np.r_[np.geomspace(100, 1000, 60), [1000] * 37]),
    ],
)
def test_a_trend_that_has_levelled_off_stays_level(freq, rate):
    forecast, found = upper(rate, 12, freq)
    np.testing.assert_allclose(forecast.mean[0], rate[-1], rtol=0.12)
    assert len(found) == 1


@pytest.mark.parametrize(("freq", "fall"), [("MS", 50), ("MS", 500), ("W-MON", 50), ("D", 500)])
def test_a_decline_is_proportional(freq, fall):
    t = np.arange(LENGTHS[freq] + 12)
    rate = 1000 * season(freq, t) * fall ** (1 - t / LENGTHS[freq])
    forecast, found = upper(rate, 12, freq)
    np.testing.assert_allclose(forecast.mean[0], rate[-12:], rtol=0.2)
    assert not found


@pytest.mark.parametrize(
    ("before", "since", "weeks"), [(1, 0, 3), (1, 0, 6), (0, 1, 3), (1, 0.3, 6), (1, 2.5, 6)]
)
def test_weekends_that_have_changed(before, since, weeks):
    t = np.arange(287)
    rate = 500 * np.where(t % 7 < 5, 1, np.where(t < 280 - 7 * weeks, before, since))
    forecast, found = upper(rate, 7, "D")
    np.testing.assert_allclose(forecast.expected[0], rate[-7:], rtol=0.08, atol=20)
    assert found == [7 * weeks - 5]


def test_two_closed_sundays_may_be_holidays():
    t = np.arange(288)
    forecast, found = upper(500 * ((t % 7 < 6) | (t < 270)), 7, "D")
    np.testing.assert_allclose(forecast.closed.scheduled[0], 0.24 * (t[-7:] % 7 == 6), atol=0.01)
    assert not found


@pytest.mark.parametrize(("before", "since"), [(1, 0), (0, 1), (1, 2.5)])
def test_evenings_that_changed_five_days_ago(before, since):
    day, hour = np.divmod(np.arange(24 * 42), 24)
    rate = 500 * np.where(hour < 18, hour >= 8, (hour < 21) * np.where(day < 30, before, since))
    forecast, found = upper(rate, 168, "h")
    np.testing.assert_allclose(forecast.expected[0], rate[-168:], rtol=0.12, atol=10)
    assert found == [5 * 24 - 18]


@pytest.mark.parametrize("rate", [0.1, 0.6, 1.2])
def test_a_slow_mover_is_forecast_near_its_mean(rate):
    gaps = [
        upper(np.full(528, rate), 28, "D", seed)[0].expected.mean()
        - np.random.default_rng(seed).poisson(rate, 500).mean()
        for seed in range(5)
    ]
    assert np.abs(gaps).mean() < 2 * np.sqrt(rate / 500)


def test_a_slow_seller_is_not_closed_whenever_it_sells_nothing():
    forecasts = [upper(np.full(207, 2.7), 7, "D", seed)[0] for seed in range(5)]
    assert all(np.isfinite(own.residuals[0, 5:]).all() for own in forecasts)


def test_a_break_in_one_store_is_listed_followed_and_saved(tmp_path):
    dates = times("D", 210)
    index = pd.MultiIndex.from_product([["A", "B"], range(3), dates])
    df = index.to_frame(index=False, name=["store", "item", "ds"])
    df["y"] = np.random.default_rng(0).poisson(
        40 + 40 * ((df.store == "A") & (df.ds >= dates[200]))
    )
    spec, reconciler = [[], ["store"], ["store", "item"]], E2ETopDown(num_samples=500)
    model = E2EForecaster(spec, reconciler=reconciler, n_jobs=1, progress=False)
    assert model.fit(df[df.ds < dates[200]]).anomalies().empty
    model.update(df[df.ds.isin(dates[200:202])])
    assert "A" in model.anomalies().unique_id.tolist()
    model.update(df[df.ds.isin(dates[202:209])])
    model.save(tmp_path / "model")
    model = E2EForecaster.load(tmp_path / "model")
    model.update(df[df.ds == dates[209]])
    found = model.anomalies().set_index("unique_id")
    assert found.ds.to_dict() == {"total": dates[200], "A": dates[200]}
    assert set(found.kind) == {"break"}
    np.testing.assert_allclose(found.expected[["total", "A"]], [240, 120], rtol=0.07)
    means = model.predict(14).groupby("unique_id")["E2ETopDown"].mean()
    np.testing.assert_allclose(means[["total", "A", "B"]], [360, 240, 120], rtol=0.05)
