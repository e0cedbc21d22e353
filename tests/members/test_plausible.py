"""What an outside model returns is checked against the history."""

import numpy as np
import pandas as pd
import pytest
from statsforecast.models import AutoCES, AutoETS, Naive, RandomWalkWithDrift

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.members.outside import models as outside

DAYS = pd.date_range("2024-01-01", periods=126)
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def sales(seed=0):
    return pd.DataFrame(
        {"item": "a", "ds": DAYS, "y": np.random.default_rng(seed).poisson(50, 126)}
    )


def fitted(model, df):
    reconciler = E2ETopDown(num_samples=400, half_life=28)
    return E2EForecaster([["item"]], model=model, reconciler=reconciler).fit(df[:120])


def ends(model, h=3):
    return model.predict(h, level=[80]).iloc[-1, 2:].to_numpy(float)


@pytest.mark.parametrize("seed", range(3))
def test_ces_stays_at_its_level_and_loads_as_it_was(seed, tmp_path):
    df = sales(seed)
    model = fitted(AutoCES(model="N"), df)
    for stop in (121, 123, 126):
        model.update(df[:stop]).save(tmp_path / "model")
        loaded = E2EForecaster.load(tmp_path / "model")
    assert ends(model)[0] == pytest.approx(50, abs=4)
    np.testing.assert_array_equal(ends(loaded), ends(model))


def test_a_sound_model_is_not_fitted_again_after_a_shift_or_a_correction(monkeypatch):
    df = sales()
    model = fitted(AutoETS(model="ANN"), df)
    monkeypatch.setattr(outside, "_fit_one", None)
    ends(model.update(df.assign(y=df["y"] + 40 * (df.index > 115))))


@pytest.mark.parametrize("fault", ["mean", "fitted", "hi-80", "drift", "raises"])
def test_a_forward_that_goes_astray_gives_way_to_a_new_fit(fault, monkeypatch):
    def forward(self, **arguments):
        if fault == "raises":
            raise Exception("no model able to be fitted")
        result = sound(self, **arguments)
        if fault == "drift":
            return {name: values + 10 for name, values in result.items()}
        return {name: values * (9 if name == fault else 1) for name, values in result.items()}

    df, sound = sales(), Naive.forward
    expected = ends(fitted(Naive(), df).update(df))
    monkeypatch.setattr(Naive, "forward", forward)
    np.testing.assert_array_equal(ends(fitted(Naive(), df).update(df)), expected)


class Wild:
    def __init__(self, part):
        self.part = part

    def fit(self, y, X=None):
        self.n = len(y)
        return self

    def predict(self, h, X=None, level=()):
        mean = np.full(h, 8000.0 if self.part == "forecasts" else 50.0)
        if self.part != "intervals":
            return {"mean": mean}
        return {"mean": mean, "lo-80": mean - 8000, "hi-80": mean + 8000}

    def predict_in_sample(self):
        return {"fitted": np.full(self.n, 8000.0 if self.part == "fitted values" else 50.0)}


@pytest.mark.parametrize("part", ["forecasts", "intervals", "fitted values"])
def test_ets_stands_in_for_what_is_absurd_in_a_new_fit(part):
    with pytest.warns(UserWarning, match=f"gave {part} far beyond the history for 1 of 1"):
        assert ends(fitted(Wild(part), sales())) == pytest.approx([50, 41, 59], abs=2)


def test_a_trend_may_run_far_past_the_history():
    df = sales().assign(y=lambda d: 10 * (1 + d.index))[:10]
    assert ends(fitted(RandomWalkWithDrift(), df), 200)[0] == pytest.approx(2100, rel=0.02)
