import numpy as np
import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2ETopDown, select_upper


def ids_of(host, levels):
    return [i for level in levels for i in host.tags[level]]


def test_the_finest_smooth_levels_are_chosen(host):
    assert select_upper(host.S_df, host.tags, host.Y_df) == ids_of(host, shop.HOST_UPPER)


def test_the_budget_is_kept(host):
    chosen = select_upper(host.S_df, host.tags, host.Y_df, max_upper_series=8)
    assert chosen in [ids_of(host, ["all", level]) for level in ("all/store", "all/dept")]
    assert select_upper(host.S_df, host.tags, host.Y_df, max_upper_series=1) == ["all"]


def test_named_levels_need_no_history(host):
    levels = ["all", "all/store"]
    assert select_upper(host.sparse_S, host.tags, levels=levels) == ids_of(host, levels)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (["all/store", "all/dept"], "Add the level 'all/store/dept'"),
        (["all/store", "all/dept/item"], "Add the level 'all/store/dept/item'"),
        (["shelf"], "shelf"),
        ([], "one or more"),
    ],
)
def test_a_bad_choice_names_the_remedy(host, levels, message):
    with pytest.raises(ValueError, match=message):
        select_upper(host.S_df, host.tags, levels=levels)


def test_a_level_that_leaves_series_out_names_the_one_to_add():
    ids = ["all", "ab", "a", "b", "c"]
    S_df = pd.DataFrame(np.vstack([[1, 1, 1], [1, 1, 0], np.eye(3)]), columns=ids[2:]).assign(
        unique_id=ids
    )
    with pytest.raises(ValueError, match="Add the level 'bottom'"):
        select_upper(S_df, {"top": ["all"], "part": ["ab"], "bottom": ids[2:]}, levels=["part"])


@pytest.mark.parametrize(
    ("upper", "n_cells"),
    [
        ([[1, 1, 0, 0], [0, 0, 1, 1]], 2),  # a forest
        ([[1, 1, 1, 1]] * 3, 1),  # a single-child chain
        ([[1, 1, 1, 1], [1, 1, 1, 0], [0, 0, 0, 1]], 2),  # a cell of one series
        (np.empty((0, 4)), 4),  # nothing above the bottom
    ],
)
def test_unusual_shapes(upper, n_cells):
    S = np.vstack([upper, np.eye(4)])
    history = S @ np.random.default_rng(0).poisson(20, (4, 60))
    y_hat = S @ np.full((4, 2), 20.0)
    reconciler = E2ETopDown(num_samples=400)
    mean = reconciler.fit_predict(S, y_hat, history)["mean"]
    np.testing.assert_allclose(mean, y_hat, rtol=0.12)
    assert reconciler._require_fit()[0].selection.A.shape[1] == n_cells
    shop.assert_coherent(S, reconciler.sample(50))
