"""Each way to a forecast gives the same one. The cases are in `contract.py`."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from contract import LEVEL, H

from nixtla_e2etd import E2EForecaster

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_same(forecast, expected):
    assert np.isfinite(expected.iloc[:, 2:]).all(axis=None)
    pd.testing.assert_frame_equal(forecast, expected, check_exact=True)


@pytest.mark.twin("polars")
def test_polars_gives_the_numbers_of_pandas(case):
    assert_same(case.forecast(pl.from_pandas).to_pandas(), case.forecast())


@pytest.mark.twin("threads")
def test_two_threads_give_the_numbers_of_one(case):
    assert_same(case.forecast(n_jobs=2), case.forecast(n_jobs=1))


@pytest.mark.twin("saved")
def test_a_loaded_model_gives_the_numbers_of_the_saved_one(case, tmp_path):
    model = case.forecaster().fit(**case.inputs())
    model.save(tmp_path / "model")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # as it would be told, if it were fitted again
        loaded = E2EForecaster.load(tmp_path / "model")
    assert_same(loaded.predict(H, LEVEL), model.predict(H, LEVEL))


@pytest.mark.twin("updated")
def test_an_updated_model_is_close_to_a_fresh_fit(case):
    """A gap is measured in widths of the fresh 80% interval, with both of its ends counted.

    On every case, the largest average gap of a column was 0.12, and that of a single mean 0.45.
    With under 40 dates, where three more teach a fresh fit much, they were 0.31 and 0.89.
    """
    inputs = case.inputs()
    df = inputs.pop("df")
    is_new = df["ds"] >= case.dates[-H - 3]
    model = case.forecaster().fit(df[~is_new], **inputs).update(df[is_new])
    updated, fresh = model.predict(H, LEVEL), case.forecast()
    assert_same(updated.iloc[:, :2], fresh.iloc[:, :2])
    width = fresh["E2ETopDown-hi-80"] - fresh["E2ETopDown-lo-80"] + 1
    gaps = (updated.iloc[:, 2:] - fresh.iloc[:, 2:]).abs().div(width, axis=0)
    on_average, at_worst = (0.4, 1.0) if len(case.dates) < 40 else (0.16, 0.6)
    assert gaps.mean().max() < on_average
    assert gaps["E2ETopDown"].max() < at_worst
