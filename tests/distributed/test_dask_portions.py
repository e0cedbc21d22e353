"""A large part is split by several tasks, with the local numbers."""

from collections import Counter

import pandas as pd
import pytest
import shop
from test_dask_backtest import assert_same
from test_dask_inputs import on_dask

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.distributed import portions
from nixtla_e2etd.pipeline import splits
from nixtla_e2etd.sampling import stream

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ONE_BLOCK = [[], ["store"], ["item"], ["store", "item"]]


@pytest.fixture(autouse=True)
def however_small(monkeypatch):
    monkeypatch.setattr(portions, "_FEWEST_VALUES", 1)


@pytest.fixture
def df():
    return shop.sales(days=70, items=3)


def by_store():
    return E2EForecaster(ONE_BLOCK, reconciler=E2ETopDown(num_samples=100, upper_levels=["store"]))


def test_eight_tasks_split_each_step_once_from_one_set_of_distributions(df, monkeypatch):
    steps, made, begin, ready = [], [], stream._Pass.__init__, splits._ready_to_draw

    def watched(self, *arguments):
        begin(self, *arguments)
        steps.append((self.first_step, self.draws.shape[1]))

    monkeypatch.setattr(stream._Pass, "__init__", watched)
    monkeypatch.setattr(splits, "_ready_to_draw", lambda *given: made.append(1) or ready(*given))
    found = by_store().forecast(on_dask(df), 16, level=[80]).compute()
    assert Counter(steps) == {(first, 2): 1 for first in range(0, 16, 2)}
    assert made == [1]
    found, local = (
        frame.sort_values(["unique_id", "ds"], ignore_index=True)
        for frame in (found, by_store().forecast(df, 16, level=[80]))
    )
    pd.testing.assert_frame_equal(found, local, check_exact=True)


@pytest.mark.parametrize(
    "options",
    [{"cumulative": True}, {"h": 17, "period": "W"}, {"h": 1, "ids": ["total", "N/toys1"]}],
)
def test_where_steps_are_too_few_the_series_are_divided(df, options):
    assert_same(by_store(), df, level=[80], **options)


@pytest.mark.parametrize("cumulative", [False, True])
def test_series_that_span_parts_come_once(df, cumulative):
    model = E2EForecaster(shop.SPEC, reconciler=E2ETopDown(num_samples=100))
    assert_same(model, df, cumulative=cumulative)
