"""The twin on Dask. The cases are in `contract.py`."""

import contract
import pandas as pd
import pytest
from test_dask_inputs import on_dask

from nixtla_e2etd import E2ETopDown


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.twin("dask")
def test_dask_gives_the_local_numbers(case):
    remote, local = (
        forecast.sort_values(["unique_id", "ds"], ignore_index=True)
        for forecast in (case.forecast(on_dask).compute(), case.forecast())
    )
    pd.testing.assert_frame_equal(remote, local, check_exact=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_series_that_span_parts_hold_the_large_orders():
    reconciler = E2ETopDown(num_samples=500, upper_levels=["total", "store/dept"])
    case = contract.case_of("daily", "large orders").but(reconciler=reconciler)
    test_dask_gives_the_local_numbers(case)
