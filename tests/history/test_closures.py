"""Pauses, breaks and closed events, in two stores that each sell 60 a step while open."""

import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.filterwarnings("ignore:.*sold steadily"),
]

SPEC = [[], ["store"], ["store", "item"]]
YEAR = pd.date_range("2023-01-01", "2023-11-30")


def sales(dates, closed, stores="A", rates=(30, 30)):
    index = pd.MultiIndex.from_product([["A", "B"], range(len(rates)), dates])
    df = index.to_frame(index=False, name=["store", "item", "ds"])
    shut = df.ds.isin(dates[closed]) & df.store.isin(list(stores))
    return df.assign(y=np.random.default_rng(0).poisson(np.take(rates, df.item) * ~shut))


def last(dates, count):
    return np.arange(len(dates)) >= len(dates) - count


def paths(df, h, ids=("A", "B"), X_df=None, freq=None, **options):
    model = E2EForecaster(SPEC, freq, progress=False, **options).fit(df, X_df=X_df)
    return model.sample(h, list(ids), 1000)


def chance_closed(samples):
    return (samples == 0).mean(axis=-1)


def in_august(dates):
    return (dates.month == 8) & (dates.day <= 21)


def test_seven_idle_hours_are_soon_over():
    hours = pd.date_range("2024-01-01", periods=600, freq="h")
    with pytest.warns(UserWarning, match="'A'.*sold steadily"):
        a, b = paths(sales(hours, last(hours, 7)), 168)
    assert 0.8 < chance_closed(a)[0] < 0.99
    assert 0.03 < chance_closed(a)[-1] < 0.12
    assert a[a > 0].mean() == pytest.approx(60, rel=0.05)
    assert b.mean() == pytest.approx(60, rel=0.05)


@pytest.mark.parametrize(("freq", "week"), [("6h", 28), ("D", 7), ("B", 5), ("W", 1)])
def test_an_idle_week_means_the_same_at_each_frequency(freq, week):
    dates = pd.date_range("2023-01-02", periods=30 * week, freq=freq)
    a, _ = paths(sales(dates, last(dates, week)), week, freq=freq)
    assert chance_closed(a)[-1] == pytest.approx(0.52, abs=0.03)


@pytest.mark.parametrize(("freq", "idle", "h"), [("D", 60, 14), ("W", 12, 4), ("MS", 8, 4)])
def test_a_store_that_closed_for_good_comes_close_to_zero(freq, idle, h):
    dates = pd.date_range("2020-01-01", periods=6 * idle, freq=freq)
    a, b = paths(sales(dates, last(dates, idle)), h)
    assert 0 < a.mean() < 2
    assert b.mean() == pytest.approx(60, rel=0.07)
    assert b.std(axis=1).mean() == pytest.approx(np.sqrt(60), rel=0.3)


def test_earlier_pauses_say_how_long_this_one_lasts():
    day = np.arange(len(YEAR))
    earlier = np.isin(day, [start + k for start in (30, 95, 170, 240) for k in range(10)])
    closed = chance_closed(paths(sales(YEAR, earlier | last(YEAR, 8)), 4)[0])
    np.testing.assert_allclose(closed, [1, 1, 0.04, 0.04], atol=0.03)


@pytest.mark.parametrize("cutoff", ["2024-07-25", "2024-08-11", "2024-08-26"])
@pytest.mark.parametrize(("freq", "h"), [("D", 35), ("W", 6), ("MS", 3)])
def test_a_yearly_break_comes_and_goes(freq, h, cutoff):
    dates = pd.date_range("2021-01-01", cutoff, freq=freq)
    ahead = pd.date_range(dates[-1], periods=h + 1, freq=freq)[1:]
    a, b = paths(sales(dates, in_august(dates)), h).mean(axis=2)
    np.testing.assert_allclose(a, 60 * ~in_august(ahead), atol=8)
    np.testing.assert_allclose(b, 60, atol=8)


def test_a_long_break_does_not_hide_the_closed_sundays():
    def closed(dates):
        return dates.month.isin([7, 8]) | (dates.dayofweek == 6)

    dates, ahead = pd.date_range("2021", "2024-08-20"), pd.date_range("2024-08-21", periods=21)
    a, _ = paths(sales(dates, closed(dates)), 21).mean(axis=2)
    np.testing.assert_allclose(a, 60 * ~closed(ahead), atol=6)


@pytest.mark.parametrize(("years", "chance"), [(1, 0.04), (2, 0.89), (4, 1)])
def test_each_closed_christmas_adds_evidence(years, chance):
    dates = pd.date_range(f"{2024 - years}-06-01", "2024-12-23")
    a, b = paths(sales(dates, (dates.month == 12) & (dates.day == 25), "AB"), 3)
    np.testing.assert_allclose(chance_closed(a), [0, chance, 0], atol=0.01)
    np.testing.assert_array_equal(a == 0, b == 0)


@pytest.mark.parametrize(("freq", "day"), [("D", 1), ("6h", 4)])
@pytest.mark.parametrize(("lost", "seen", "chance"), [(1, 1, 0.33), (1, 4, 0), (3, 3, 1)])
def test_an_event_is_weighed_by_the_times_it_was_seen(freq, day, lost, seen, chance):
    dates = pd.date_range("2023-01-01", periods=103 * day, freq=freq)
    days, fairs = np.arange(len(dates)) // day, [10, 33, 56, 79]
    event = np.where(np.isin(days, [*fairs[:seen], 101]), "fair", None)
    df = sales(dates[days < 100], np.isin(days[days < 100], fairs[:lost]))
    X_df = pd.DataFrame({"ds": dates, "event": event})
    a, b = paths(df, 3 * day, X_df=X_df, exog_vars={"event": "mean"})
    np.testing.assert_allclose(chance_closed(a), np.repeat([0, chance, 0], day), atol=0.01)
    np.testing.assert_allclose(b.mean(axis=1), 60, atol=8)


def test_an_outage_of_the_chain_ends_everywhere_at_once_and_for_good():
    a, b = paths(sales(YEAR, last(YEAR, 2), "AB"), 14)
    np.testing.assert_array_equal(a == 0, b == 0)
    assert (np.diff((a == 0) * 1, axis=0) <= 0).all()
    np.testing.assert_allclose(chance_closed(a)[[0, -1]], [0.66, 0.12], atol=0.02)


def test_a_store_takes_all_its_cells_with_it_even_the_intermittent():
    df = sales(YEAR, last(YEAR, 5), rates=(30, 30, 3, 0.7))
    reconciler = E2ETopDown(upper_levels=["total", "store", "store/item"])
    ids = ["A/0", "A/1", "A/2", "A/3", "total", "B"]
    *cells, total, b = paths(df, 10, ids, reconciler=reconciler)
    closed = cells[0] == 0
    assert 0.3 < closed.mean() < 0.7
    np.testing.assert_array_equal(total[closed], b[closed])
    np.testing.assert_allclose([c[~closed].mean() for c in cells], [30, 30, 3, 0.7], 0.1, 0.4)


def test_a_kiosk_that_kept_selling_does_not_close_with_the_rest():
    df = sales(YEAR, last(YEAR, 30), rates=(5000, 5000))
    df.loc[df.store == "B", "y"] = 10 + np.arange(2 * len(YEAR)) % 3
    forecast = E2EForecaster(SPEC, progress=False).forecast(df, 7)
    assert shop.column(forecast)[2].mean() == pytest.approx(22, rel=0.1)
