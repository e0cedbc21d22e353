"""What is learned from an item's stores together does not depend on how the work is divided."""

import dask.dataframe as dd
import numpy as np
import pandas as pd

from nixtla_e2etd import E2EForecaster, E2ETopDown

SPEC = [[], ["dept"], ["dept", "store"], ["dept", "item"], ["dept", "store", "item"]]


def test_shared_errors_are_the_same_on_dask_and_any_threads():
    rng, dates = np.random.default_rng(0), pd.date_range("2024", periods=220)
    rates = np.full((2, 3, 12, len(dates)), 9.0) * (rng.random((2, 1, 12, len(dates))) > 0.06)
    keys = pd.MultiIndex.from_product([list("xy"), list("ABC"), list("abcdefghijkl"), dates])
    df = pd.DataFrame({"y": rng.poisson(rates).ravel()}, keys)
    df = df.reset_index(names=["dept", "store", "item", "ds"])

    def forecast(frame, n_jobs):
        reconciler = E2ETopDown(["dept/store"], num_samples=300, n_jobs=n_jobs)
        return E2EForecaster(SPEC, reconciler=reconciler).forecast(frame, 3, level=[96])

    local = forecast(df, 1).sort_values(["unique_id", "ds"], ignore_index=True)
    items = local[local["unique_id"].str.fullmatch("[xy]/[a-l]")]
    # If an item's three stores sold out independently, its 2% quantile would be 12.
    assert items["E2ETopDown-lo-96"].median() < 10
    remote = forecast(dd.from_pandas(df, npartitions=3), 2).compute()
    for other in (forecast(df.sample(frac=1, random_state=0), 3), remote):
        other = other.astype(local.dtypes.to_dict())
        other = other.sort_values(["unique_id", "ds"], ignore_index=True)
        pd.testing.assert_frame_equal(other, local, check_exact=True)
