import league
import numpy as np
import pandas as pd
import pytest
import rivals
from bottom_trees import bottom_trees
from hierarchicalforecast.methods import BottomUp
from panel import LEAGUE_QUANTILES, Panel, Window
from public_data import Definition
from scipy.special import ndtri

MEDIAN = 9


def panel_of(y, freq="D", season=7, h=7, n_windows=2, step_size=7, **covariates):
    """Two items, "a" and "b", from arrays of (2, dates)."""
    dates = pd.date_range("2024-01-01", periods=y.shape[1], freq=freq)
    rows = pd.MultiIndex.from_product([["a", "b"], dates], names=["item", "ds"])
    df = pd.DataFrame({name: x.ravel() for name, x in {"y": y, **covariates}.items()}, rows)
    definition = Definition("item", freq, season, h, n_windows, step_size, tuple(covariates))
    return Panel(df.reset_index(), definition)


def test_the_loss_is_relative_to_sales_and_leaves_out_nulls():
    y = np.array([[10.0], [30.0]]).repeat(35, axis=1)
    y[1, -1] = np.nan
    forecast = np.array([40.0, 14.0, 30.0])[:, None, None] * np.ones((7, 19))
    scores = panel_of(y).windows()[-1].score(forecast)
    assert scores.loc["total"].tolist() == [0, 1]
    assert scores.loc["item"].tolist() == pytest.approx([7 * 4 / (7 * 10 + 6 * 30), 6 / 13])


@pytest.mark.parametrize(
    ("step_size", "usual", "earlier"), [(10, [43, 53], [23, 33]), (3, [50, 53], [40, 43])]
)
def test_earlier_windows_end_before_the_usual_ones(step_size, usual, earlier):
    panel = panel_of(np.ones((2, 60)), step_size=step_size)
    assert [window.start for window in panel.windows()] == usual
    assert [window.start for window in panel.windows(earlier=True)] == earlier


def test_recent_quantiles_keep_the_weekday():
    y = np.tile(np.arange(52.0) % 7, (2, 1))
    forecast = rivals.recent_quantiles(Window(panel_of(y), 45), LEAGUE_QUANTILES)
    assert (forecast[1] == y[0, 45:, None]).all()


def test_a_reconcilers_intervals_become_the_quantiles():
    window = panel_of(np.ones((2, 35))).windows()[-1]
    mean, sd = (np.array(x)[:, None] * np.ones(7) for x in ([99, 20, 30], [1, 3, 4]))
    base = rivals.BaseForecasts(window.history(), window.history(), mean, sd)
    forecast = rivals.reconcile(window, LEAGUE_QUANTILES, base, BottomUp(), "normality")
    assert forecast[0, 0] == pytest.approx(50 + 5 * ndtri(LEAGUE_QUANTILES))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("rival", [bottom_trees, rivals.mlforecast])
def test_a_learned_rival_reads_covariates_but_no_later_sales(rival):
    pytest.importorskip("mlforecast")
    pytest.importorskip("lightgbm")
    rng = np.random.default_rng(0)
    promo = rng.random((2, 300)) < 0.3
    fair = np.tile(rng.random(300) < 0.2, (2, 1))
    y = np.array([[100.0], [300.0]]) * (1 + promo) * (1 + fair / 2)
    hidden = np.where(np.arange(300) < 293, y, 1e6)
    panel = panel_of(hidden, promo=promo * 1.0, event=np.where(fair, "fair", None))
    forecast = rival(panel.windows()[-1], LEAGUE_QUANTILES)
    assert forecast[1:, :, MEDIAN] == pytest.approx(y[:, 293:], rel=0.1)


def test_the_standings_give_ratios_to_the_best_rival_that_finished():
    def scores(**losses):
        table = pd.DataFrame(losses, index=["total", "item"])
        return pd.concat({"loss": table, "coverage": table.mul([1, 0.5], axis=0)}, axis=1)

    text = league.standings(
        {
            "one": scores(default=0.2, recent=0.8, MinTrace=np.nan),
            "two": scores(default=0.4, recent=0.9, MinTrace=0.4),
        }
    )
    assert "| one | **0.2000** | 0.8000 | did not finish | 0.250 |" in text
    assert "| geometric mean |  |  |  | 0.500 |" in text
    assert "| least | 0.10 | 0.40 | 0.20 |" in text
    assert "| one | **0.8000** |\n" in league.standings({"one": scores(recent=0.8)})
