"""WAPE, bias and the scorecard, on numbers that can be worked out by eye."""

import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.evaluation import Scorer, scorecard

SPEC, DAYS = [[], ["item"]], pd.date_range("2024-01-01", periods=28)
SALES = pd.DataFrame({"item": np.repeat(["a", "b"], 28), "ds": np.tile(DAYS, 2)})
SALES["y"] = np.where(SALES["item"] == "a", 10, 30) * np.where(SALES["ds"] >= DAYS[-2], 2, 1)
ERP = pd.DataFrame(
    {"unique_id": list("aabb"), "ds": np.tile(DAYS[-2:], 2), "erp": [30.0, 20, 60, 30]}
)


def test_errors_are_summed_before_they_are_divided(backend):
    scorer, erp = Scorer(shop.as_backend(SALES, backend), SPEC), shop.as_backend(ERP, backend)

    def table(score, by, **options):
        return shop.as_pandas(score(erp, by, **options)).to_numpy().tolist()

    assert table(scorer.wape, "level", naive=True) == [["item", 40 / 160, 0.5]]
    assert table(scorer.bias, [], naive=True) == [[-20 / 160, -0.5]]
    assert table(scorer.bias, "unique_id") == [["a", 10 / 40], ["b", -30 / 120]]
    assert table(scorer.wape, ["cutoff", "horizon"]) == [[DAYS[-3], 1, 1 / 8], [DAYS[-3], 2, 3 / 8]]


def test_no_forecast_is_dropped_in_silence():
    scorer = Scorer(SALES, SPEC)
    with pytest.warns(UserWarning, match=r"\['erp'\] of `forecast` have no quantiles"):
        scorer.wspl(ERP.assign(**{"ours-median": 20.0}))
    with pytest.warns(UserWarning, match="no forecast in 2 of 4 rows"):
        scores = scorer.wape(ERP.assign(other=[20, 20, None, None]), [])
    assert scores.to_numpy().tolist() == [[0.25, 0]]


def test_the_scorecard_sums_a_planners_items_and_takes_no_later_forecast():
    theirs = ERP.rename(columns={"unique_id": "item"}).assign(cutoff=DAYS[-3])
    stale, hindsight = (theirs.assign(cutoff=DAYS[day], erp=0.0) for day in (-9, -2))
    card = scorecard(
        E2EForecaster(SPEC), SALES, 2, compare_df=pd.concat([theirs, stale, hindsight])
    )
    assert card[["metric", "level", "erp", "naive"]].to_numpy().tolist() == [
        ["WAPE", "total", 0.25, 0.5],
        ["WAPE", "item", 0.25, 0.5],
        ["bias", "total", -0.125, -0.5],
        ["bias", "item", -0.125, -0.5],
    ]
    np.testing.assert_allclose(card["E2ETopDown"].abs(), 0.5, atol=0.02)
