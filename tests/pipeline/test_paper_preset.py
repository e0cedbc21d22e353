"""`E2ETopDown.paper()` keeps its results in every release."""

import json
from pathlib import Path

import numpy as np
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown


def paper_forecast():
    model = E2EForecaster(
        shop.SPEC, reconciler=E2ETopDown.paper(), fourier_pairs=1, on_sale_count=True
    )
    return shop.column(model.forecast(shop.sales(), 2))


def test_the_means_are_the_released_ones():
    released = json.loads((Path(__file__).parent / "paper_preset.json").read_text())
    # Other libraries' rounding may move a few of the 2,000 draws; another method moves them all.
    np.testing.assert_allclose(paper_forecast(), released, atol=0.01)
