"""An order and its reversal cancel."""

import json
import zipfile

import numpy as np
import pytest
from disturbed import bands, dates, fit, frame, poisson

from nixtla_e2etd import E2EForecaster

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COUNT = 120
# By series: what is booked on each date.
BOOKINGS = {
    0: {115: 4000, 119: -4000},  # on the last date
    1: {20: 4000, 110: -4000},  # much later
    2: {day + lag: sign * 900 for day in range(10, 110, 17) for lag, sign in [(0, 1), (2, -1)]},
    3: {100: 4000, 119: -1000},  # in part
    4: {90: 4000, 95: -2000, 99: -2000},
    5: {90: 2000, 95: 2000, 99: -4000},
    6: {2: -4000},  # of an order before the history
    7: {101: 70, 112: -70},  # among lumps
}
LUMPS = {5: 30, 18: 70, 33: 12, 50: 150, 71: 25, 88: 40, 107: 90}


def ordinary():
    sales = poisson(50, COUNT)
    sales[7], sales[7, list(LUMPS)] = 0, list(LUMPS.values())
    sales[8, 60] = -3
    return sales


def booked():
    sales = ordinary()
    for series, own in BOOKINGS.items():
        sales[series, list(own)] += list(own.values())
    return sales


def reversals(model, freq="D"):
    """With the `series` and the `step` of each."""
    found = model.anomalies().query("kind == 'reversal'")
    series = [6 * (name[0] == "S") + int(name[-1]) for name in found["unique_id"]]
    return found.assign(series=series, step=dates(freq, COUNT).times.get_indexer(found["ds"]))


@pytest.fixture(scope="module")
def model():
    return fit(frame(booked()))[0]


@pytest.mark.parametrize("freq", ["D", "h"])
def test_both_values_are_listed_and_give_way_to_ordinary_demand(model, freq):
    found = reversals(model if freq == "D" else fit(frame(booked(), freq))[0], freq)
    places = [(series, step) for series, own in BOOKINGS.items() for step in sorted(own)]
    assert list(zip(found["series"], found["step"], strict=True)) == places
    np.testing.assert_array_equal(found["y"], booked()[found["series"], found["step"]])
    np.testing.assert_allclose(found.query("series < 7")["expected"], 50, atol=10)


def test_the_forecast_is_as_if_nothing_had_been_booked(model):
    np.testing.assert_allclose(bands(model, 7), bands(fit(frame(ordinary()))[0], 7), 0.01, 1)
    assert model.sample(7, ["N/i2"]).max() < 100  # no large order is drawn


def test_what_is_not_credited_stays_a_sale():
    sales = booked()
    sales[7, 112] = -55
    found = reversals(fit(frame(sales))[0]).query("series == 7")
    assert found[["step", "expected"]].to_numpy()[0].tolist() == [107, 90 - 55]


def test_a_credit_may_come_in_an_update_and_be_corrected_in_another(model, tmp_path):
    df, path = frame(booked()), tmp_path / "model"
    is_late = df["ds"] >= dates("D", COUNT).times[110]
    fit(df[~is_late])[0].save(path)
    with zipfile.ZipFile(path) as file:
        assert json.loads(file.read("model.json"))["format_version"] == 1
    later = E2EForecaster.load(path).update(df[is_late])
    assert later.anomalies().equals(model.anomalies())
    later.update(df[:0], incidents_df=model.anomalies()[:0])
    assert later.anomalies().equals(model.anomalies())
    later.update(df[COUNT - 1 : COUNT].assign(y=50))
    assert 0 not in set(reversals(later)["series"])


def test_a_window_does_not_know_a_later_credit(model):
    df = frame(booked())
    before = fit(df[df["ds"] < dates("D", COUNT).times[110]])[0]
    window = before.cross_validation(df, h=10, n_windows=1)
    np.testing.assert_array_equal(window["E2ETopDown"], before.predict(10)["E2ETopDown"])
