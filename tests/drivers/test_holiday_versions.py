"""What was learned of a holiday outlasts its name, and the version of the `holidays` package."""

import holidays
import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster

pytestmark = pytest.mark.filterwarnings("error:The package `holidays` has (added|dropped)")

SPEC = [[], ["store"], ["store", "item"]]
WHIT_MONDAYS = pd.to_datetime(["2022-06-06", "2023-05-29", "2024-05-20"])


def sales(days, peaks, stores="A"):
    """Each store sells 2000 a day, and 5000 on the `peaks`."""
    rng, rates = np.random.default_rng(0), 1000 + 1500 * days.isin(peaks)
    return pd.concat(
        pd.DataFrame({"store": store, "item": item, "ds": days, "y": rng.poisson(rates)})
        for store in stores
        for item in "ab"
    )


def fit(df, code):
    return E2EForecaster(SPEC, holidays=code, progress=False).fit(df)


def means(model, h, series="A"):
    return model.predict(h).query("unique_id == @series")["E2ETopDown"].to_numpy()


def install(monkeypatch, edit):
    """A version of the package in which each day's name is `edit(day, name)`, or None."""
    real = holidays.country_holidays

    def edited(*arguments, **options):
        calendar = real(*arguments, **options)
        for year in calendar.years:
            for day in pd.date_range(f"{year}-05-01", f"{year}-06-30").date.tolist():
                dict.setdefault(calendar, day, "")
        for day, name in list(dict.items(calendar)):
            dict.pop(calendar, day)
            if name := edit(day, name):
                dict.__setitem__(calendar, day, name)
        return calendar

    monkeypatch.setattr(holidays, "country_holidays", edited)


def is_whit_monday(day):
    return pd.Timestamp(day) == pd.Timestamp(day.year, 1, 1) + pd.offsets.Easter() + pd.Timedelta(
        "50D"
    )


GERMAN = sales(pd.date_range("2022", "2024-05-15"), WHIT_MONDAYS)
WEEK = [2000, 2000, 2000, 2000, 5000, 2000, 2000]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The file, and the forecast of the model in it."""
    path, model = tmp_path_factory.mktemp("holidays") / "model", fit(GERMAN, "DE-HH")
    model.save(path)
    np.testing.assert_allclose(forecast := means(model, 7), WEEK, rtol=0.1)
    return path, forecast


@pytest.mark.parametrize(
    "edit",
    [
        lambda day, name: name[::-1],
        lambda day, name: name and f"{name} of {day.year}",
        lambda day, name: (
            "Ascension Day" if is_whit_monday(day) else name.replace("Ascension Day", "Whit Monday")
        ),
        lambda day, name: None if is_whit_monday(day) else name,
        lambda day, name: "New Day" if (day.month, day.day) == (6, 20) else name,
    ],
    ids=["all renamed", "renamed each year", "two swapped", "dropped", "another added"],
)
def test_a_saved_model_forecasts_the_same_with_another_version(saved, monkeypatch, edit):
    path, forecast = saved
    install(monkeypatch, edit)
    monkeypatch.setenv("LANGUAGE", "uk")
    model = E2EForecaster.load(path)
    np.testing.assert_array_equal(means(model, 7), forecast)
    model.update(sales(pd.date_range("2024-05-16", periods=2), []))
    np.testing.assert_allclose(means(model, 5), WEEK[2:], rtol=0.1)


def test_a_renamed_holiday_keeps_its_effect_in_later_years(saved, monkeypatch):
    install(monkeypatch, lambda day, name: name[::-1])
    days = pd.date_range("2024-05-16", "2026-05-25")  # the last is a Whit Monday
    assert means(E2EForecaster.load(saved[0]), len(days))[-1] == pytest.approx(5000, rel=0.1)


def test_an_added_holiday_is_reported_when_it_comes(saved, monkeypatch):
    install(monkeypatch, lambda day, name: "New Day" if (day.month, day.day) == (5, 17) else name)
    with pytest.warns(UserWarning, match="added.*New Day.*`fit` again"):
        forecast = means(E2EForecaster.load(saved[0]), 7)
    assert forecast[4] == pytest.approx(5000, rel=0.1)


def test_a_dropped_holiday_is_reported_when_its_dates_run_out(saved, monkeypatch):
    install(monkeypatch, lambda day, name: None if is_whit_monday(day) else name)
    with pytest.warns(UserWarning, match="dropped.*Monday"):
        E2EForecaster.load(saved[0]).predict(750)


def test_the_kings_birthday_has_the_effect_of_the_queens():
    queens = pd.to_datetime(["2021-06-07", "2022-06-06"])
    model = fit(sales(pd.date_range("2021", "2023-05-31"), queens), "NZ-AUK")
    np.testing.assert_allclose(means(model, 7), WEEK, rtol=0.1)


def test_a_place_that_an_update_brings_keeps_its_holidays(tmp_path):
    df = sales(pd.date_range("2023", "2024-05-15"), WHIT_MONDAYS, "AB")
    model = fit(df.query("store == 'A'"), {"store": {"A": "DE-HH", "B": "DE-BY"}})
    model.update(df.query("store == 'B'")).save(tmp_path / "model")
    np.testing.assert_allclose(forecast := means(model, 7, "B"), WEEK, rtol=0.15)
    np.testing.assert_array_equal(means(E2EForecaster.load(tmp_path / "model"), 7, "B"), forecast)


@pytest.mark.filterwarnings("ignore:.*retired the code")
@pytest.mark.parametrize("code", ["FR-GP", "fr-re", "FR-GES", "NO-30"])
def test_the_codes_of_an_older_version_still_load(tmp_path, code):
    model = fit(GERMAN[GERMAN["ds"] > "2024-04"], code)
    model.save(tmp_path / "model")
    np.testing.assert_array_equal(means(E2EForecaster.load(tmp_path / "model"), 3), means(model, 3))
