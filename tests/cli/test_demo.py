import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.cli import demo, main
from nixtla_e2etd.datasets import GROCERY_SPEC

QUANTILES = np.array([0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995])
H = 28


def scaled_losses(forecast, sales, cutoff):
    """The model's and the baseline's loss for each series that has sold, from the definition."""
    days = pd.date_range(sales["ds"].min(), cutoff + pd.Timedelta(days=H))
    for keys in GROCERY_SPEC:
        ids = sales[keys].agg("/".join, axis=1) if keys else ["total"] * len(sales)
        table = sales.assign(id=ids).pivot_table("y", "ds", "id", "sum").reindex(days).fillna(0)
        for name, y in table.loc[:, table[:cutoff].any()].items():
            past, actual = y[:-H], y[-H:].to_numpy()[:, None]
            ours = np.sort(forecast[forecast["unique_id"] == name].filter(like="E2ETopDown-"))
            weekdays = [np.quantile(past.to_numpy()[k - 7 :: -7], QUANTILES) for k in range(7)]
            errors = actual - np.array([ours, weekdays * (H // 7)])
            losses = np.maximum(QUANTILES * errors, (QUANTILES - 1) * errors).mean(axis=(1, 2))
            scale = past[past.cumsum() > 0].diff().abs().mean()
            yield "/".join(keys) or "total", cutoff, *(losses / scale)


@pytest.mark.real_data
def test_the_demo_scores_every_level_and_plots(tmp_path, capsys, monkeypatch):
    deli = demo.load_grocery().query("department == 'DELI'")
    monkeypatch.setattr(demo, "load_grocery", lambda: deli)
    assert main(["demo", "--out", str(tmp_path / "demo.png")]) == 0
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    *_, header, total, department, category, product, mean, _ = (
        line.split() for line in capsys.readouterr().out.splitlines()
    )
    printed = pd.DataFrame([total, department, category, product, mean]).set_index(0).astype(float)

    sales = deli.query("ds <= '2017-12-10'")
    model = E2EForecaster(GROCERY_SPEC, holidays="US")
    windows = model.cross_validation(sales, H, 3, H, quantiles=QUANTILES)
    rows = pd.DataFrame(
        row
        for cutoff, window in windows.groupby("cutoff")
        for row in scaled_losses(window, sales, cutoff)
    )
    expected = rows.groupby([0, 1], sort=False).mean().groupby(0, sort=False).mean()
    expected.loc["mean"] = expected.mean()
    assert (header, list(printed.index)) == (["E2ETopDown", "S-empD"], list(expected.index))
    np.testing.assert_allclose(printed, expected, atol=0.00051)
    assert printed.loc["mean", 1] < 1.05 * printed.loc["mean", 2]
