"""`ids`, `period` and `fixed_df` give the same answers on Dask."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown


@pytest.mark.filterwarnings("ignore:.*are null")
@pytest.mark.parametrize(
    "options",
    [
        {"ids": ["N/toys/toys3"]},
        {"ids": ["N/toys/toys3", "total", "food"], "period": "W-FRI", "cumulative": True},
        {"fixed_df": pd.DataFrame({"unique_id": ["N", "food"], "ds": "2023-05-03", "y": [11, 12]})},
    ],
)
def test_the_answers_are_the_local_ones(options):
    df = shop.sales().assign(y=lambda df: df["y"] * 0.37)
    df.loc[118, "y"] = np.nan

    def forecast(frame):
        model = E2EForecaster(shop.SPEC, reconciler=E2ETopDown(shop.UPPER, num_samples=120))
        return model.forecast(frame, 11, level=[80], **options)

    local = forecast(df).sort_values(["unique_id", "ds"], ignore_index=True)
    remote = forecast(dd.from_pandas(df, npartitions=3)).compute().astype(local.dtypes.to_dict())
    remote = remote.sort_values(["unique_id", "ds"], ignore_index=True)
    pd.testing.assert_frame_equal(remote, local, check_exact=True)
