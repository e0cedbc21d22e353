"""Lists of events, daily calendars and the `holidays` argument, as they are read."""

import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.frames.holidays.library import holidays_of
from nixtla_e2etd.frames.inputs import Frames, read_inputs
from nixtla_e2etd.hierarchy.event_days import Kind

SPEC = [[], ["store"]]
DAYS = pd.date_range("2024-01-01", periods=70)
MONDAYS = DAYS[::7]
NAN = np.nan


def sales(times):
    rows = pd.MultiIndex.from_product([["A", "B"], times], names=["store", "ds"]).to_frame(False)
    return rows.assign(y=np.random.default_rng(0).poisson(30, len(rows)))


def read(df, X_df, h, later=None):
    """The covariate `x` of each store, over the history and the horizon."""
    layout = E2EForecaster(SPEC, freq=None, exog_vars={"x": "mean"})._configure({})[0]
    inputs = read_inputs(Frames(df, X_df=X_df), layout)
    whole = inputs.covariates["x"].followed_by(inputs.future(h, later).covariates["x"])
    return whole.values[whole.group]


@pytest.mark.parametrize(("event", "none"), [("fair", None), (1, 0), (True, False)])
def test_a_list_of_events_gives_what_the_whole_calendar_gives(backend, event, none):
    listed = DAYS.day % 9 == 0
    calendar = pd.DataFrame({"ds": DAYS, "x": [event if on else none for on in listed]})
    model = E2EForecaster(SPEC, exog_vars={"x": "mean"}, progress=False)
    df = shop.as_backend(sales(DAYS[:60]), backend)
    whole, short = (
        model.forecast(df, 10, X_df=shop.as_backend(table, backend))["E2ETopDown"].to_numpy()
        for table in (calendar, calendar[listed])
    )
    np.testing.assert_array_equal(whole, short)


def test_a_list_may_leave_out_a_store_and_the_whole_horizon():
    found = read(sales(DAYS[:4]), pd.DataFrame({"store": ["B"], "ds": DAYS[1:2], "x": 1}), 2)
    assert found.tolist() == [[0] * 6, [0, 1, 0, 0, 0, 0]]


def test_a_list_continues_a_flag_of_df():
    df = sales(DAYS[:3]).assign(x=[0, 1, 0] * 2)
    assert read(df, pd.DataFrame({"ds": DAYS[4:5], "x": 1}), 3)[0].tolist() == [0, 1, 0, 0, 1, 0]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"ds": DAYS[::2], "x": 2.5}),
        pd.DataFrame({"ds": DAYS[:62], "x": np.arange(62) % 2}),
        pd.DataFrame({"ds": DAYS[:62], "x": ["fair", None] * 31}),
        pd.DataFrame({"ds": DAYS[:62], "x": ["sun", "rain"] * 31}),
        pd.DataFrame({"ds": DAYS[:62], "x": 1}),
    ],
    ids=["prices with holes", "flags", "calendar", "weather", "always on"],
)
def test_a_table_that_is_no_list_must_be_complete(table):
    with pytest.raises(ValueError, match="no row of 'x'"):
        read(sales(DAYS[:60]), table, 7)


def test_a_list_may_name_two_events_of_a_day():
    events = pd.DataFrame({"ds": DAYS[[5, 5, 62]], "x": ["fair", "match", "fair"]})
    assert np.flatnonzero(read(sales(DAYS[:60]), events, 7)[0] >= 0).tolist() == [5, 62]


def test_a_week_gets_the_mean_of_its_days():
    prices = pd.DataFrame({"ds": DAYS, "x": np.arange(70.0)})
    np.testing.assert_allclose(read(sales(MONDAYS[:8]), prices, 2)[0], np.arange(3, 70, 7))
    with pytest.warns(UserWarning, match="only some days of the periods.*2024-03-04"):
        read(sales(MONDAYS[:8]), prices[:66], 2)
    with pytest.raises(ValueError, match=r"no row of 'x' at .*2024-03-04"):
        read(sales(MONDAYS[:8]), prices[:63], 2)


def test_a_flag_keeps_the_scale_of_its_past():
    weeks, daily = sales(MONDAYS[:3]), pd.DataFrame({"ds": DAYS[[9, 23]], "x": 1})
    assert read(weeks.assign(x=[0, 1, 0] * 2), daily, 1)[0].tolist() == [0, 1, 0, 1]
    on_a_monday = pd.DataFrame({"ds": MONDAYS[3:4], "x": 1})
    np.testing.assert_allclose(read(weeks, daily, 1, on_a_monday)[0], [0, 1 / 7, 0, 1 / 7])


def test_weekly_rows_on_another_weekday_are_no_calendar():
    with pytest.raises(ValueError, match="not a whole number of steps"):
        read(sales(MONDAYS[:8]), pd.DataFrame({"ds": DAYS[1::7], "x": 2.5}), 2)


def test_a_date_covers_its_hours_and_a_time_its_own():
    df = sales(pd.date_range("2024-01-01", periods=48, freq="h", tz="Asia/Tokyo"))
    found = read(df, pd.DataFrame({"ds": ["2024-01-02"], "x": "fair"}), 2)[0]
    np.testing.assert_array_equal(found, [NAN] * 24 + [0] * 24 + [NAN] * 2)
    found = read(df, pd.DataFrame({"ds": df["ds"][[30]], "x": 1}), 2)[0]
    assert np.flatnonzero(found).tolist() == [30]


@pytest.mark.parametrize(
    ("code", "day", "name", "kind"),
    [
        ("US", "2024-11-28", "Thanksgiving Day", Kind.PUBLIC | Kind.FEAST),
        ("US", "2024-03-31", "Easter Sunday", Kind.OBSERVANCE | Kind.FEAST | Kind.MOVABLE),
        ("US", "2023-01-02", "Day off in lieu", Kind.PUBLIC | Kind.EXTRA_DAY),
        ("GR", "2024-05-05", "Easter Sunday", Kind.OBSERVANCE | Kind.FEAST | Kind.MOVABLE),
        ("MX", "2024-03-31", "Easter Sunday", Kind.OBSERVANCE | Kind.FEAST | Kind.MOVABLE),
        ("DE-BY", "2024-05-30", "Corpus Christi", Kind.PUBLIC | Kind.MOVABLE),
        ("DE", "2024-11-29", "Black Friday", Kind.OBSERVANCE),
    ],
)
def test_a_place_has_its_days_in_any_locale(monkeypatch, code, day, name, kind):
    monkeypatch.setenv("LANGUAGE", "uk")
    day = pd.Timestamp(day).date()
    found = [
        (own.name, own.kind) for own in holidays_of(code, range(2023, 2025)) if day in own.days
    ]
    assert found == [(name, kind)]


@pytest.mark.parametrize(
    ("holidays", "error", "message"),
    [
        ("Germany", ValueError, "unknown code 'Germany'.*Near matches: DE"),
        ("UX", ValueError, "Near matches:.*US"),
        ("DE-BAY", ValueError, "Near matches: DE-BY"),
        ("US-California", ValueError, "Near matches: US-CA"),
        ({"store": {"A": "US", "B": "US-XY"}}, ValueError, "unknown code 'US-XY'"),
        ({"shop": {"A": "US"}}, ValueError, "none of the keys"),
        ({"store": {"a": "US"}}, ValueError, "no code for store"),
        ({"A": "US"}, TypeError, "codes for one key"),
        (["US"], TypeError, "must be a code"),
    ],
)
def test_bad_holidays_are_refused(holidays, error, message):
    with pytest.raises(error, match=message):
        E2EForecaster(SPEC, holidays=holidays).fit(sales(DAYS))


def test_a_store_without_a_code_is_reported_unless_it_is_none():
    with pytest.warns(UserWarning, match=r"no code for store = \['B'\]"):
        left_out = E2EForecaster(SPEC, holidays={"store": {"A": "US"}}).forecast(sales(DAYS), 2)
    named = E2EForecaster(SPEC, holidays={"store": {"A": "US", "B": None}}).forecast(sales(DAYS), 2)
    pd.testing.assert_frame_equal(left_out, named)


def test_holidays_need_dates_and_a_model_that_reads_them():
    from statsforecast.models import Naive

    with pytest.raises(ValueError, match="needs dates"):
        E2EForecaster(SPEC, freq=1, holidays="US").fit(sales(range(30)))
    with pytest.raises(ValueError, match=r"would ignore the covariates \['holidays'\]"):
        E2EForecaster(SPEC, model=Naive(), holidays="US").fit(sales(DAYS))
