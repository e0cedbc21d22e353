"""`ids`, `period`, `fixed_df`, `overrides_df`, `value` and `keys` give the same answers on Dask."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown

OVERRIDES = pd.DataFrame(
    {"unique_id": ["N/toys/toys3", "S"], "y": [50, None], "factor": [None, 0.8]}
).assign(start="2023-05-01", end="2023-05-07")


@pytest.mark.filterwarnings("ignore:.*are null")
@pytest.mark.parametrize(
    "options",
    [
        {"ids": ["N/toys/toys3"]},
        {"ids": ["N/toys/toys3", "total", "food"], "period": "W-FRI", "cumulative": True},
        {"fixed_df": pd.DataFrame({"unique_id": ["N", "food"], "ds": "2023-05-03", "y": [11, 12]})},
        {"overrides_df": OVERRIDES, "value": True, "period": "W-FRI"},
        {"overrides_df": OVERRIDES, "keys": True, "ids": ["N/toys/toys3", "toys/toys3"]},
    ],
)
def test_the_answers_are_the_local_ones(options):
    df = shop.sales().assign(y=lambda df: df["y"] * 0.37)
    df["price"] = np.where(df["ds"].dt.day % 2, 2.5, 1.99)
    df.loc[118, "y"] = np.nan

    def forecast(frame):
        reconciler = E2ETopDown(shop.UPPER, num_samples=120)
        model = E2EForecaster(shop.SPEC, reconciler=reconciler, value_col="price")
        return model.forecast(frame, 11, level=[80], **options)

    local = forecast(df).sort_values(["unique_id", "ds"], ignore_index=True)
    remote = forecast(dd.from_pandas(df, npartitions=3)).compute().astype(local.dtypes.to_dict())
    remote = remote.sort_values(["unique_id", "ds"], ignore_index=True)
    pd.testing.assert_frame_equal(remote.fillna("-"), local.fillna("-"), check_exact=True)
