"""The twin on Dask. The cases are in `contract.py`."""

import pandas as pd
import pytest
from test_dask_inputs import on_dask


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.twin("dask")
def test_dask_gives_the_local_numbers(case):
    remote, local = (
        forecast.sort_values(["unique_id", "ds"], ignore_index=True)
        for forecast in (case.forecast(on_dask).compute(), case.forecast())
    )
    pd.testing.assert_frame_equal(remote, local, check_exact=True)
