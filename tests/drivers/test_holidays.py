"""Holidays and daily calendars give the known effects, at every frequency."""

import json

import holidays
import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown

pytestmark = pytest.mark.slow

SPEC = [[], ["store"], ["store", "item"]]
YEARS = range(2010, 2027)
EASTERS = pd.DatetimeIndex([pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in YEARS])
FOURTH_THURSDAYS = pd.date_range("2010", "2027", freq="WOM-4THU")
THANKSGIVINGS = FOURTH_THURSDAYS[FOURTH_THURSDAYS.month == 11]
CHRISTMASES = pd.to_datetime([f"{year}-12-25" for year in YEARS])


def public(country, **options):
    return pd.to_datetime(list(holidays.country_holidays(country, years=YEARS, **options)))


def around(days, events, effects):
    """The factor on each day, given that on each day after an event."""
    factor = pd.Series(1.0, days)
    for offset, effect in effects.items():
        factor[days.normalize().isin(events.shift(offset, "D"))] = effect
    return factor


def sales(rates):
    """Two items in each store, given the rate of a store's total, or of all stores' alike."""
    rates = rates if isinstance(rates, dict) else dict.fromkeys("AB", rates)
    rng = np.random.default_rng(0)
    return pd.concat(
        pd.DataFrame({"store": store, "item": item, "ds": own.index, "y": rng.poisson(own / 2)})
        for store, own in rates.items()
        for item in "ab"
    )


def forecast(df, h, X_df=None, series="A", **options):
    model = E2EForecaster(SPEC, freq=None, progress=False, **options)
    found = model.forecast(df, h, level=[90], X_df=X_df)
    found = found[found["unique_id"] == series].set_index("ds").iloc[:, 1:]
    return found.set_axis(["mean", "lo", "hi"], axis=1)


def assert_foreseen(rates, h, tolerance, **options):
    found = forecast(sales(rates[:-h]), h, **options)
    np.testing.assert_allclose(found["mean"], rates[-h:], atol=tolerance * rates.median())


EASTER_WEEK = dict.fromkeys(range(-6, 0), 1.5) | {0: 0.4}


@pytest.mark.parametrize(
    ("code", "first", "last", "events", "effects"),
    [
        ("US", "2021-01-01", "2024-12-03", THANKSGIVINGS, {-1: 2, 0: 0.25, 1: 3, 4: 1.5}),
        ("US", "2022-10-15", "2023-11-28", THANKSGIVINGS, {-1: 2, 0: 0.25}),
        ("US", "2021-01-01", "2024-04-05", EASTERS, EASTER_WEEK),
        ("GB", "2021-01-01", "2024-12-28", CHRISTMASES, dict.fromkeys(range(-7, 0), 1.8)),
        ("FR", "2021-01-01", "2024-12-03", THANKSGIVINGS, {1: 2.5}),
        ("de-by", "2021-01-01", "2024-06-03", EASTERS, {59: 1.5, 60: 0.2}),
    ],
    ids=["thanksgiving", "seen once", "easter", "christmas", "black friday", "corpus christi"],
)
def test_the_days_around_a_holiday_are_learned(code, first, last, events, effects):
    rates = 1000 * around(pd.date_range(first, last), events, effects)
    assert_foreseen(rates, 14, 0.15, holidays=code)


def test_a_holiday_just_past_the_horizon_lifts_its_eve():
    rates = 1000 * around(pd.date_range("2021", "2024-11-27"), THANKSGIVINGS, {-1: 2})
    assert_foreseen(rates, 3, 0.1, holidays="US")


@pytest.mark.parametrize(
    "options",
    [
        {"holidays": "US"},
        {"exog_vars": {"e": "mean"}, "X_df": pd.DataFrame({"ds": THANKSGIVINGS, "e": "feast"})},
    ],
    ids=["holidays", "a list"],
)
def test_an_event_covers_its_hours_and_last_year_is_remembered(options):
    hours = pd.date_range("2023-10-01", "2024-11-29 23:00", freq="h", tz="America/Chicago")
    factor = around(hours.tz_localize(None), THANKSGIVINGS, {-1: 2, 0: 0.3}).to_numpy()
    assert_foreseen(pd.Series(400 * factor, hours), 96, 0.15, **options)


def by_period(daily, freq):
    if freq == "fiscal":
        starts = daily.index[0] + pd.to_timedelta(7 * np.cumsum([0, *[4, 4, 5] * 60]), "D")
        return daily.groupby(starts[starts.searchsorted(daily.index, "right") - 1]).sum()
    if freq == "from Sunday":
        return daily.resample("W-SUN", label="left", closed="left").sum()
    side = "left" if freq == "W-MON" else None
    return daily.resample(freq, label=side, closed=side).sum()


@pytest.mark.filterwarnings("ignore:.*53rd week")
@pytest.mark.parametrize(
    ("freq", "source"),
    [
        *(("W-MON", "holidays"), ("MS", "holidays"), ("fiscal", "holidays")),
        *(("W-SAT", "names"), ("ME", "flags"), ("fiscal", "calendar")),
    ],
)
def test_easter_moves_between_periods(freq, source):
    days = pd.date_range("2012-01-01", "2024-07-31")
    rates = by_period(300 * around(days, EASTERS, {0: 8}), freq)[:"2024-05-31"]
    rates = rates.iloc[1:]
    X_df = {
        "names": pd.DataFrame({"ds": EASTERS, "event": "easter"}),
        "flags": pd.DataFrame({"ds": EASTERS, "event": True}),
        "calendar": pd.DataFrame({"ds": days, "event": np.where(days.isin(EASTERS), "e", None)}),
    }.get(source)
    options = {"holidays": "US"} if X_df is None else {"exog_vars": {"event": "mean"}}
    h = len(rates["2024-03-01":])
    assert_foreseen(rates, h, 0.1 if freq.startswith("W") else 0.05, X_df=X_df, **options)


def test_the_sales_show_which_end_of_a_week_its_sunday_is():
    days = pd.date_range("2019-01-06", "2024-12-28")
    fairs = days[np.random.default_rng(1).choice(len(days) - 70, 30)].append(days[[-12, -33]])
    rates = by_period(300 * around(days, fairs, {0: 8}), "from Sunday")
    X_df = pd.DataFrame({"ds": fairs, "event": "fair"})
    assert_foreseen(rates, 6, 0.1, X_df=X_df, exog_vars={"event": "mean"})


def test_a_period_gets_each_of_its_events():
    days = pd.date_range("2022-01-03", periods=7 * 104)
    fairs, matches = days[3::35], days[4::21]
    daily = 300 * (around(days, fairs, {0: 5}) + around(days, matches, {0: 3}) - 1)
    X_df = pd.concat(
        pd.DataFrame({"ds": own, "event": name}) for name, own in (("f", fairs), ("m", matches))
    )
    assert_foreseen(by_period(daily, "W-MON"), 15, 0.06, X_df=X_df, exog_vars={"event": "mean"})


def test_each_store_has_its_own_holidays_and_the_option_is_json():
    days = pd.date_range("2021", "2024-06-03")
    places = json.loads('{"store": {"A": "DE-BY", "B": "DE-HH"}}')
    rates = {
        store: 1000 * around(days, public("DE", subdiv=code[3:]), {0: 0.3})
        for store, code in places["store"].items()
    }
    df = sales({store: own[:-7] for store, own in rates.items()})
    for store, own in rates.items():
        found = forecast(df, 7, series=store, holidays=places)
        np.testing.assert_allclose(found["mean"], own[-7:], atol=60)


def test_an_unseen_holiday_borrows_from_the_others_with_a_wider_interval():
    days = pd.date_range("2024-01-02", "2024-11-30")
    rates = 1000 * around(days, public("US"), {-1: 1.5, 0: 0.4})
    found = forecast(sales(rates[:-12]), 12, holidays="US")
    np.testing.assert_allclose(found["mean"], rates[-12:], atol=100)
    widths = (found["hi"] - found["lo"]) / found["mean"]
    assert (widths["2024-11-27":"2024-11-28"] > 3 * widths.iloc[0]).all()


def test_the_interval_of_an_unseen_event_spans_those_that_differ():
    days = pd.date_range("2024-01-01", periods=307)
    names = pd.Series(["fair", "storm"] * 5 + ["visit"], days[[*range(20, 290, 27), 303]])
    rates = 1000 * names.map({"fair": 1.6, "storm": 0.8}).reindex(days).fillna(1)
    X_df = names.rename_axis("ds").reset_index(name="event")
    with pytest.warns(UserWarning, match="visit.*mean effect"):
        found = forecast(sales(rates[:300]), 7, X_df, exog_vars={"event": "mean"})
    assert found["mean"].iloc[3] == pytest.approx(1170, abs=60)
    assert found["lo"].iloc[3] < 800 and found["hi"].iloc[3] > 1600
    assert found["hi"].iloc[0] < 1100


@pytest.mark.parametrize("first", ["2024-01-02", "2021-01-02"])
def test_a_shop_that_closes_on_holidays_closes_on_the_next(first):
    rates = 1000 * around(pd.date_range(first, "2024-10-06"), public("DE"), {0: 0})
    assert_foreseen(rates, 7, 0.06, holidays="DE")


def test_a_holiday_that_was_open_stays_open_though_the_others_close():
    days = pd.date_range("2022", "2024-10-06")
    closed = public("DE")[public("DE").month != 10]
    assert_foreseen(1000 * around(days, closed, {0: 0}), 7, 0.06, holidays="DE")


@pytest.mark.parametrize(
    ("freq", "length"), [("h", 30), ("D", 3), ("B", 30), ("W", 30), ("MS", 3), ("YS", 30)]
)
def test_holidays_without_an_effect_do_no_harm(freq, length):
    rates = pd.Series(1000.0, pd.date_range(end="2024-12-26", periods=length + 4, freq=freq))
    assert_foreseen(rates, 4, 0.08, holidays="US")


def test_a_backtest_and_a_later_predict_give_what_forecast_gives(backend):
    df = sales(100 * around(pd.date_range("2023-06", "2024-11-30"), THANKSGIVINGS, {0: 3}))
    model = E2EForecaster(SPEC, holidays="US", progress=False)
    window = model.cross_validation(shop.as_backend(df, backend), 7)
    past = shop.as_backend(df[df["ds"] <= "2024-11-23"], backend)
    np.testing.assert_allclose(window["E2ETopDown"], model.fit(past).predict(7)["E2ETopDown"])


def test_the_paper_preset_and_upper_df_get_the_holidays():
    rates = 1000 * around(pd.date_range("2021", "2024-11-30"), THANKSGIVINGS, {0: 2})
    assert_foreseen(rates, 7, 0.1, holidays="US", reconciler=E2ETopDown.paper())
    df = sales(rates[:-7])
    upper_df = df.groupby(["store", "ds"], as_index=False)["y"].sum()
    model = E2EForecaster(SPEC, holidays="US", progress=False)
    found = model.forecast(df[df["ds"] > "2024-08"], 7, upper_df=upper_df)
    np.testing.assert_allclose(found.query("unique_id == 'A'")["E2ETopDown"], rates[-7:], rtol=0.1)
