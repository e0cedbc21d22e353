"""Each size argument past its limit is refused by name."""

import numpy as np
import pytest
import shop

from nixtla_e2etd import AutoETSX, E2EForecaster, E2ETopDown
from nixtla_e2etd.core import limits
from nixtla_e2etd.evaluation import forecast_baseline


@pytest.mark.parametrize("value", [2**64, 10**400], ids=["2^64", "10^400"])
@pytest.mark.parametrize("name", ["season_length", "fourier_pairs", "seed"])
def test_a_huge_argument_is_refused_by_name(df, name, value):
    with pytest.raises(ValueError, match=rf"^`{name}` is about 10\^\d+, and the limit is"):
        E2EForecaster(shop.SPEC, **{name: value}).fit(df)


def test_a_size_that_would_fit_in_memory_is_refused_for_its_limit_alone(df):
    model = E2EForecaster(shop.SPEC)
    for attempt in (
        lambda: model.forecast(df, 10_001),
        lambda: model.fit(shop.sales(days=10, items=2)).predict(10_001),
        lambda: forecast_baseline(model, "S-empD", df, 10_001),
    ):
        with pytest.raises(ValueError, match=r"^`h` is 10,001, and the limit is 10,000\. Lower"):
            attempt()
    with pytest.raises(ValueError, match=r"^`num_samples` is 10,000,001, and the limit is"):
        E2EForecaster(shop.SPEC, reconciler=E2ETopDown(num_samples=10**7 + 1)).fit(df)


def test_a_season_far_longer_than_the_history_is_no_season():
    df = shop.sales(days=40, items=2)
    longest, none = (
        E2EForecaster(shop.SPEC, season_length=season).forecast(df, 3) for season in (200_000, 1)
    )
    np.testing.assert_allclose(shop.column(longest), shop.column(none), rtol=1e-9)


def test_the_ets_model_refuses_what_cannot_fit_in_memory(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 2**30)
    model = AutoETSX().fit(np.arange(20.0) % 3)
    with pytest.raises(ValueError, match=r"GiB.*Lower `h`"):
        model.predict(10**12)
    with pytest.raises(ValueError, match=r"GiB.*Lower `n_paths`"):
        model.simulate(3, 10**12)
