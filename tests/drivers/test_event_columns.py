"""The names, sources and values of the event columns."""

import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.drivers.columns import DriverKind
from nixtla_e2etd.drivers.events.table import Events

DAYS = pd.date_range("2022-01-01", "2023-12-31")
FAIR = np.arange(len(DAYS)) % 37 == 5


@pytest.fixture(scope="module")
def events():
    """Of a shop that doubles its sales on the eve of a fair, and on 23 December."""
    lift = np.roll(FAIR, -1) | (DAYS.strftime("%m-%d") == "12-23")
    y = np.random.default_rng(0).poisson(500 + 500 * lift)
    df = pd.DataFrame({"item": "tea", "ds": DAYS, "y": y, "event": np.where(FAIR, "fair", None)})
    found, init = [], Events.__init__
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Events, "__init__", lambda self, *a: found.append(self) or init(self, *a))
        E2EForecaster([[], ["item"]], exog_vars={"event": "mean"}, holidays="US").fit(df)
    return found[0]


@pytest.mark.parametrize(
    ("name", "kind", "marked"),
    [
        ("fair", DriverKind.EVENT, FAIR),
        ("fair -1", DriverKind.EVENT, np.roll(FAIR, -1)),
        ("Labor Day", DriverKind.HOLIDAY, DAYS.isin(pd.to_datetime(["2022-09-05", "2023-09-04"]))),
        (
            "Christmas Day -7 to -1",
            DriverKind.HOLIDAY,
            (DAYS.month == 12) & DAYS.day.isin(range(18, 25)),
        ),
    ],
)
def test_a_column_marks_the_days_that_its_name_says(events, name, kind, marked):
    column = events.names.index(name)
    np.testing.assert_array_equal(events.past_dummies(0)[:, column], marked)
    assert events.kinds[column] == kind
    assert (events.covariates[column] == "event") == (kind == DriverKind.EVENT)


def test_a_found_feast_that_a_holiday_covers_gets_no_column(events):
    feasts = events.feasts(pd.date_range("2024-12-20", "2024-12-31"))
    assert "23 December" not in feasts.names
    (sunday,) = feasts.values.T[feasts.names == "a feast on a Sunday"]
    assert np.flatnonzero(sunday).tolist() == [2, 9]
