import leaderboard
import numpy as np
import pinned
import public_data
import pytest
from test_league import panel_of


def test_every_set_is_pinned():
    assert list(pinned.PINNED["leaderboard"]) == list(leaderboard.TASKS)
    assert set(pinned.PINNED["league"]) == set(public_data.LEAGUE)


def test_a_word_chooses_a_group_or_an_entry():
    assert list(pinned.entries(["walmart"])) == [("league", "walmart"), ("leaderboard", "walmart")]
    assert list(pinned.entries(["m5:1913"])) == [("m5", "1913")]
    assert len(list(pinned.entries(["m5_paper"]))) == 4


def test_the_leaderboards_loss_is_of_known_bottom_values():
    y = np.array([[10.0], [30.0]]).repeat(35, axis=1)
    y[1, -1] = np.nan
    forecast = np.array([999.0, 14.0, 30.0])[:, None, None] * np.ones((7, 9))
    loss = leaderboard.weighted_quantile_loss(panel_of(y).windows()[-1], forecast)
    assert loss == pytest.approx(7 * 4 / (7 * 10 + 6 * 30))


def test_the_leaderboards_ratios_are_to_the_best_published_loss():
    text = leaderboard.standings({"walmart": 4 * 0.07393, "rossmann_1W": 0.06594})
    assert "| walmart | 0.2957 | 0.0739 | 0.0739 (Chronos-2) | 4.000 |" in text
    assert "| geometric mean |  |  |  | 2.000 |" in text


def test_ratios_are_to_the_release():
    text = pinned.ratios({("m5", "1829"): 0.1664 / 4, ("m5", "1913"): 0.1617})
    assert "| m5 | 1829 | 0.04160 | 0.16640 | 0.2500 |" in text
    assert "| m5 | geometric mean |  |  | 0.5000 |" in text
