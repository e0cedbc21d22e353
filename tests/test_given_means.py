"""Outside forecasts keep their mean, however wide their spread."""

import numpy as np
import pandas as pd
import pytest
import shop
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.utils import aggregate
from statsforecast.models import HistoricAverage

from nixtla_e2etd import E2EForecaster, E2ETopDown

S = np.vstack([np.ones(10), np.eye(10)])
LUMPY = S @ np.random.default_rng(0).negative_binomial(0.25, 0.2, (10, 60))  # mean 1, sd 2.2


def draws(mean, sd, reconciler=None):
    """Of the total and ten cells, with a forecast of each cell."""
    reconciler = reconciler or E2ETopDown(half_life=28)
    y_hat, sigmah = (np.r_[np.inf, np.full(10, value)][:, None] for value in (mean, sd))
    return reconciler.fit(S, y_hat, LUMPY, sigmah=sigmah).sampler.get_samples(10_000)[:, 0]


@pytest.mark.parametrize(
    ("mean", "sd", "drawn_sd"),
    [
        (1, 2.2, 2.24),
        (100, 80, 80),
        (100, 5, 5),
        (0.3, 0, 0.46),
        (10, 500, 67),
        (0, 3, 0),
        (-2, 3, 0),
    ],
)
def test_the_mean_is_kept_and_so_is_any_sd_that_counts_can_have(mean, sd, drawn_sd):
    cells = draws(mean, sd)[1:]
    assert cells.min() >= 0
    assert cells.mean() == pytest.approx(max(mean, 0), abs=3 * drawn_sd / np.sqrt(cells.size))
    assert cells.std() == pytest.approx(drawn_sd, rel=0.03)


def test_the_paper_cuts_at_zero():
    assert draws(0, 10, E2ETopDown.paper())[1:].mean() == pytest.approx(3.99, abs=0.06)


def test_a_cell_that_reconciliation_makes_negative_adds_nothing_to_the_total():
    y_hat, sigmah = np.r_[20, 1, np.full(9, 4)], np.r_[0, 9, np.ones(9)]
    reconciler = E2ETopDown(["total", "item"], 10_000, half_life=28)
    tags = {"total": np.array([0]), "item": np.arange(1, 11)}
    result = reconciler.fit_predict(S, y_hat[:, None], LUMPY, sigmah=sigmah[:, None], tags=tags)
    assert result["mean"][:2, 0] == pytest.approx([20, 0], abs=0.15)


@pytest.mark.parametrize(("freq", "extras"), [("D", "intervals"), ("W", "fitted"), ("MS", None)])
def test_frames_keep_their_mean_alone_and_in_the_host(freq, extras, backend):
    times = pd.date_range("2015-01-01", periods=63, freq=freq)
    rows = pd.MultiIndex.from_product([list("abcdefghij"), times[:60]], names=["item", "ds"])
    rows = rows.to_frame(index=False).assign(all="all", y=LUMPY[1:].ravel())
    Y_df, S_df, tags = aggregate(rows, [["all"], ["all", "item"]])
    ahead = S_df[["unique_id"]].merge(pd.DataFrame({"ds": times[60:]}), how="cross")
    ahead["erp"] = np.where(ahead["unique_id"] == "all", 10.0, 1.0)
    if extras == "intervals":
        ahead["erp-lo-80"], ahead["erp-hi-80"] = ahead["erp"] - 3, ahead["erp"] + 3
    if extras == "fitted":
        Y_df["erp"] = np.where(Y_df["unique_id"] == "all", 10.0, 1.0)
    bottom, ahead, S_df, Y_df = (
        shop.as_backend(frame, backend) for frame in (ahead[3:], ahead, S_df, Y_df)
    )
    results = [E2ETopDown(half_life=28).reconcile(bottom, S_df, tags, Y_df, level=[80])]
    if extras:
        host = HierarchicalReconciliation([E2ETopDown(["all", "all/item"], half_life=28)])
        level = [80] if extras == "intervals" else None
        results.append(host.reconcile(Y_hat_df=ahead, S_df=S_df, tags=tags, Y_df=Y_df, level=level))
    for result in results:
        assert shop.column(result, "erp/E2ETopDown")[0].mean() == pytest.approx(10, abs=0.3)


def test_a_users_own_upper_model_keeps_its_mean_too():
    df = (
        pd.DataFrame(LUMPY[1:])
        .rename_axis(index="item", columns="ds")
        .stack()
        .reset_index(name="y")
    )
    reconciler = E2ETopDown(["total", "item"], half_life=28)
    model = E2EForecaster([[], ["item"]], 1, model=HistoricAverage(), reconciler=reconciler)
    assert shop.column(model.forecast(df, 7))[0].mean() == pytest.approx(LUMPY[0].mean(), rel=0.02)
