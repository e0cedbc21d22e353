"""Estimation on arrays: known answers, agreement with AutoETS and awkward data."""

from dataclasses import replace

import numpy as np
import pytest
from statsforecast.models import AutoETS

from nixtla_e2etd.members.ets import search
from nixtla_e2etd.members.ets.fit import apply_ets, auto_ets


def fit_ets(y, X, period, trend, seasonal):
    return auto_ets(y, X, period, [trend], [seasonal])


def simulate(n, period=7, alpha=0.3, beta=0.0, gamma=0.1, phi=1.0, seed=0):
    rng = np.random.default_rng(seed)
    level, slope = 100.0, 0.5 * (beta > 0)
    season = 5 * rng.normal(size=period) * (period > 1)
    y = np.empty(n)
    for t, error in enumerate(rng.normal(size=n)):
        y[t] = level + phi * slope + season[t % period] + error
        level, slope = level + phi * slope + alpha * error, phi * slope + beta * error
        season[t % period] += gamma * error * (period > 1)
    return y


def regressors(n, columns):
    return np.random.default_rng(99).normal(size=(n, columns))


@pytest.mark.parametrize("period", [1, 4])
@pytest.mark.parametrize("trend", ["N", "A", "Ad"])
def test_agrees_with_autoets(trend, period):
    y = simulate(300, period, 0.4, 0.1 * (trend != "N"), phi=0.9 if trend == "Ad" else 1.0)
    letters = f"A{trend[0]}{'A' if period > 1 else 'N'}"
    host = AutoETS(period, letters, damped=trend == "Ad").fit(y)
    mean = host.predict(9)["mean"]
    # AutoETS counts the seasons of the last step at every step, so only that one is exact.
    upper = [host.predict(h, level=[95])["hi-95"][-1] for h in range(1, 10)]
    fit = fit_ets(y, None, period, trend, period > 1)
    assert fit.form == host.model_["method"]
    assert np.sum((y - fit.fitted) ** 2) <= np.sum(host.model_["residuals"] ** 2) * (1 + 1e-6)
    if trend != "N" and period > 1:
        # AutoETS stops short of the optimum of these forms: compare at its own parameters.
        alpha, beta, gamma, phi = np.nan_to_num(host.model_["par"][:4])
        fit = apply_ets(replace(fit, alpha=alpha, beta=beta, gamma=gamma, phi=phi or 1.0), y, None)
    assert np.all(np.abs(fit.mean(9) - mean) < 0.05 * fit.sd(9))
    np.testing.assert_allclose(1.96 * fit.sd(9), upper - mean, rtol=0.02)


@pytest.mark.parametrize("columns", [3, 60])
def test_recovers_coefficients_and_smoothing(columns):
    X, coefficients = regressors(1000, columns), np.linspace(-3, 3, columns)
    fit = auto_ets(simulate(1000) + X @ coefficients, X, 7)
    assert fit.form == "ETS(A,N,A)"
    np.testing.assert_allclose(fit.coefficients, coefficients, atol=0.12)
    np.testing.assert_allclose([fit.alpha, fit.gamma, fit.sigma2], [0.3, 0.1, 1], atol=0.09)


@pytest.mark.parametrize("seed", range(8))
def test_holding_coefficients_reaches_the_joint_optimum(monkeypatch, seed):
    X = regressors(400, 30).cumsum(axis=0)
    y = simulate(400, beta=0.02, seed=seed) + X.sum(axis=1)
    held = fit_ets(y, X, 7, "Ad", True)
    monkeypatch.setattr(search, "_CHEAP_SOLVE", np.inf)
    assert held.aicc < fit_ets(y, X, 7, "Ad", True).aicc + 1


def test_impulse_response_is_the_effect_of_the_last_error():
    y = simulate(600, 4, beta=0.1, gamma=0.2, phi=0.9)
    fit = fit_ets(y, None, 4, "Ad", True)
    bumped = apply_ets(fit, np.r_[y[:-1], y[-1] + 1], None)
    np.testing.assert_allclose(bumped.mean(9) - fit.mean(9), fit.impulse_response(10)[1:], 1e-5)


def test_apply_reproduces_the_fit_wherever_the_window_starts():
    X = regressors(305, 2)
    y = simulate(300, gamma=0.4) + X[:300].sum(axis=1)
    fit = auto_ets(y, X[:300], 7)
    same, later = apply_ets(fit, y, X[:300]), apply_ets(fit, y[10:], X[10:300])
    np.testing.assert_allclose(same.fitted, fit.fitted)
    np.testing.assert_allclose(same.sd(5), fit.sd(5))
    np.testing.assert_allclose(later.mean(5, X[300:]), fit.mean(5, X[300:]), atol=0.01)


def test_redundant_regressors_change_nothing():
    t, x = np.arange(210), regressors(210, 1)
    X = np.column_stack([x, x, 3 * x + 1, 0 * t, 0 * t + 0.1, t, np.eye(7)[t % 7]])
    y = simulate(200, beta=0.02) + 2 * x[:200, 0]
    plain, padded = fit_ets(y, x[:200], 7, "A", True), fit_ets(y, X[:200], 7, "A", True)
    assert not padded.coefficients[1:].any()
    assert padded.aicc == pytest.approx(plain.aicc, abs=0.01)
    np.testing.assert_allclose(padded.mean(10, X[200:]), plain.mean(10, x[200:]), atol=0.01)


@pytest.mark.parametrize("value", [0.0, 0.1, 3e9])
def test_constant_series(value):
    fit = auto_ets(np.full(60, value), regressors(60, 2), 7)
    assert fit.form == "ETS(A,N,N)"
    np.testing.assert_allclose(fit.mean(3, regressors(3, 2)), value, rtol=1e-12)
    np.testing.assert_allclose(fit.sd(3), 0, atol=1e-12)


def test_noiseless_series_is_continued():
    y = 2.0 * np.arange(60) + np.resize([3, 0, 1, 8], 60)
    fit = auto_ets(y[:50], None, 4)
    assert fit.form == "ETS(A,A,A)"
    np.testing.assert_allclose(fit.mean(10), y[50:])


@pytest.mark.parametrize("columns", [0, 8])
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
def test_tiny_series_fall_back(n, columns):
    y = simulate(n)
    fit = auto_ets(y, regressors(n, columns), 7, ["Ad"], [True])
    mean = fit.mean(3, regressors(3, columns))
    assert fit.form == "ETS(A,N,N)"
    np.testing.assert_allclose(mean, y.mean(), rtol=1e-4)
    # The parameters leave one degree of freedom at most.
    np.testing.assert_allclose(fit.sd(3) ** 2, np.sum((y - y.mean()) ** 2), 1e-3, 1e-9)


def test_too_many_regressors_keeps_the_strongest():
    X = regressors(24, 50)
    fit = auto_ets(simulate(24, 1) + 20 * X[:, 40], X, 7)
    assert len(fit.omitted) == 40
    assert fit.coefficients[40] == pytest.approx(20, abs=1)


@pytest.mark.parametrize(("n", "seasonal"), [(40, False), (260, True)])
def test_yearly_season_needs_the_history(n, seasonal):
    y = simulate(n + 60, 52)
    fit = auto_ets(y[:n], None, 52, seasonals=[True])
    assert fit.form.endswith(",A)") == seasonal
    # The noise has an sd of 1, and the season, if it is left out, one of 5.
    assert np.std(y[n:] - fit.mean(60)) == pytest.approx(1 if seasonal else 5, rel=0.25)


def test_units_do_not_matter():
    X = regressors(150, 2)
    y = simulate(150) + X.sum(axis=1)
    small, large = auto_ets(y, X, 7), auto_ets(1e9 * y + 1e12, 1e-6 * X, 7)
    np.testing.assert_allclose(large.coefficients, 1e15 * small.coefficients, rtol=1e-4)
    np.testing.assert_allclose(large.sd(5), 1e9 * small.sd(5), rtol=1e-4)


def test_unknown_values_are_skipped():
    y = simulate(200)
    y[50:60] = np.nan
    fit = auto_ets(y, None, 7)
    np.testing.assert_allclose(fit.fitted[50:53], fit.fitted[57:60])
    padded = auto_ets(np.r_[np.full(9, np.nan), y, np.full(3, np.nan)], None, 7)
    np.testing.assert_allclose(padded.fitted[9:-3], fit.fitted, rtol=1e-5)
    np.testing.assert_allclose(padded.mean(5), fit.mean(8)[3:], rtol=1e-5)
    np.testing.assert_allclose(padded.sd(5), fit.sd(8)[3:], rtol=1e-3)
    assert np.all(replace(padded, trailing_gap=0).sd(5) < padded.sd(5))
