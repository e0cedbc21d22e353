"""A member that has only `fit` and `predict`, on sales that only it can foresee."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.ensemble.forecast import Forecast
from nixtla_e2etd.ensemble.member import Member
from nixtla_e2etd.pipeline import method

CYCLE = 11


class LastCycles(Member):
    """The mean of the same step in the last three cycles."""

    name = "last cycles"

    def fit(self, panel, drivers):
        self.cycle = np.nanmean(panel.observed()[:, -3 * CYCLE :].reshape(-1, 3, CYCLE), axis=1)
        return self

    def predict(self, drivers):
        return Forecast.of_means(self.cycle[:, np.arange(len(drivers.dates)) % CYCLE])


class OnlyTheLastSeries(LastCycles):
    def predict(self, drivers):
        mean = super().predict(drivers).mean
        mean[:-1] = np.nan
        return Forecast.of_means(mean)


def rates(freq, length):
    """Item a sells four times as much on every eleventh step."""
    dates = pd.date_range("2015", periods=length + CYCLE, freq=freq)
    index = pd.MultiIndex.from_product([["A", "B"], list("abc"), dates])
    df = index.to_frame(index=False, name=["store", "item", "ds"])
    peak = (df["item"] == "a") & df["ds"].isin(dates[::CYCLE])
    df["rate"] = np.where(peak, 800, 200)
    return df.assign(y=np.random.default_rng(0).poisson(df["rate"])), dates


def forecast(df, dates, freq, n_updated=0):
    """The means, and the true rates."""
    spec, reconciler = [[], ["store"], ["store", "item"]], E2ETopDown(["total", "store"], 200)
    model, past = E2EForecaster(spec, freq, reconciler=reconciler), df[df["ds"] < dates[-CYCLE]]
    model.fit(past[past["ds"] < dates[-CYCLE - n_updated]])
    if n_updated:
        model.update(past[past["ds"] >= dates[-CYCLE - n_updated]])
    means = model.predict(CYCLE).pivot(index="ds", columns="unique_id", values="E2ETopDown")
    return model, means, df.query("store == 'A' and item == 'a'")["rate"].to_numpy()[-CYCLE:]


@pytest.mark.parametrize(("freq", "length"), [("h", 400), ("D", 150), ("W", 100), ("MS", 90)])
def test_an_upper_member_earns_its_weight_and_is_advanced(freq, length, monkeypatch):
    upper = (*method.DEFAULT.upper, LastCycles)
    monkeypatch.setattr(method, "DEFAULT", replace(method.DEFAULT, upper=upper, bottom=()))
    model, means, item = forecast(*rates(freq, length), freq, n_updated=2)
    np.testing.assert_allclose(means["total"], 2 * item + 800, rtol=0.07)
    assert "Last cycles's weight\n  total: 9" in model.summary()


def test_a_bottom_member_moves_the_shares_and_the_sums(monkeypatch):
    bottom = (*method.DEFAULT.bottom, LastCycles)
    monkeypatch.setattr(method, "DEFAULT", replace(method.DEFAULT, bottom=bottom))
    _, means, item = forecast(*rates("D", 300), "D")
    np.testing.assert_allclose(means["total"], 2 * item + 800, rtol=0.07)
    np.testing.assert_allclose(means["A/a"], item, rtol=0.15)
    np.testing.assert_allclose(means["A/b"], 200, rtol=0.25)


def test_a_series_that_a_member_leaves_out_is_forecast_by_the_others(monkeypatch):
    monkeypatch.setattr(method, "DEFAULT", replace(method.DEFAULT, bottom=(OnlyTheLastSeries,)))
    df, dates = rates("D", 150)
    means = forecast(df.assign(y=np.random.default_rng(0).poisson(200, len(df))), dates, "D")[1]
    np.testing.assert_allclose(
        means[["A/a", "A/b", "A/c", "total"]].mean(), [200] * 3 + [1200], 0.03
    )
