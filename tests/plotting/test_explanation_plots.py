import numpy as np
import pandas as pd

from nixtla_e2etd.plotting import plot_explanation, plot_waterfall

PARTS = pd.DataFrame(
    {
        "unique_id": ["total", "total", "tea", "tea"],
        "ds": pd.to_datetime(["2024-03-01", "2024-03-02"] * 2),
        "E2ETopDown": [50.0, 50, 13, 8],
        "baseline": [50.0, 50, 10, 10],
        "season": [0.0, 0, 1, -2],
        "holidays": 0.0,
        "price": [0.0, 0, 2, 0],
    }
)


def bars(figure):
    return [(bar.get_y(), bar.get_height()) for bar in figure.axes[0].patches]


def test_gains_stack_upward_and_losses_hang_below_zero():
    expected = [(0, 10), (0, 10), (10, 1), (0, -2), (11, 2), (10, 0)]
    np.testing.assert_allclose(bars(plot_explanation(PARTS, "tea")), expected)


def test_the_waterfall_leads_from_the_baseline_to_the_forecast():
    np.testing.assert_allclose(
        bars(plot_waterfall(PARTS, "tea")), [(0, 20), (20, -1), (19, 2), (0, 21)]
    )
    np.testing.assert_allclose(bars(plot_waterfall(PARTS)), [(0, 100), (0, 100)])
