"""Days that are no national holiday get the effect that the sales show, and no other."""

import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster, E2ETopDown

DAYS = {
    "CA": ["2021-10-11", "2022-10-10", "2023-10-09", "2024-10-14"],  # Thanksgiving
    "BR": ["2021-02-16", "2022-03-01", "2023-02-21", "2024-02-13"],  # Carnival's second day
    "GB": ["2021-08-30", "2022-08-29", "2023-08-28", "2024-08-26"],  # all but Scotland
    "SE": ["2021-06-25", "2022-06-24", "2023-06-23", "2024-06-21"],  # Midsummer Eve
}


def forecast(rates, h, code, **options):
    y = np.random.default_rng(0).poisson(rates.iloc[:-h])
    df = pd.DataFrame({"item": "a", "ds": rates.index[:-h], "y": y})
    model = E2EForecaster([[], ["item"]], freq=None, holidays=code, progress=False, **options)
    return model.forecast(df, h).query("unique_id == 'a'")["E2ETopDown"]


@pytest.mark.parametrize(
    ("code", "freq", "factor", "h"),
    [
        *((code, "D", 2, 7) for code in DAYS),
        ("GB", "D", 0, 7),
        ("BR", "W", 5, 4),
        ("CA", "h", 2, 48),
    ],
)
def test_a_day_that_shops_know_is_learned(code, freq, factor, h):
    days = pd.to_datetime(DAYS[code])
    times = pd.date_range("2021-01-04", days[-1] + pd.Timedelta("23h"), freq="h")
    rates = pd.Series(np.where(times.normalize().isin(days), 400.0 * factor, 400.0), times)
    if freq == "W":
        rates = rates.reindex(pd.date_range(times[0], "2024-02-25 23:00", freq="h"), fill_value=400)
    rates = rates["2023-09":] if freq == "h" else rates.resample(freq).sum() / 24
    np.testing.assert_allclose(
        forecast(rates, h, code), rates.iloc[-h:], atol=0.12 * rates.median()
    )


@pytest.mark.parametrize(("freq", "length", "h"), [("D", 500, 90), ("W", 160, 26), ("MS", 60, 12)])
def test_many_optional_days_without_an_effect_do_no_harm(freq, length, h):
    rates = pd.Series(1000.0, pd.date_range(end="2024-12-01", periods=length, freq=freq))
    errors = forecast(rates, h, "IN") - 1000
    assert np.sqrt(np.mean(errors**2)) < np.sqrt(1000)  # one step's noise


def test_the_paper_preset_has_no_optional_days():
    days = pd.date_range("2022", DAYS["GB"][-1])
    rates = pd.Series(400 + 400 * days.isin(pd.to_datetime(DAYS["GB"])), days)
    assert forecast(rates, 1, "GB", reconciler=E2ETopDown.paper()).item() == pytest.approx(
        400, abs=30
    )
