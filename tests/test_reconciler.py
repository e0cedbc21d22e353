"""Inside the host, and from upper forecasts alone."""

import numpy as np
import pandas as pd
import pytest
import shop
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.evaluation import evaluate
from hierarchicalforecast.methods import BottomUp, BottomUpSparse, MinTrace, MinTraceSparse
from hierarchicalforecast.utils import aggregate, aggregate_temporal
from utilsforecast.losses import coverage, scaled_crps

from nixtla_e2etd import E2ETopDown, pad_forecasts, select_upper
from nixtla_e2etd.pipeline import steps

OURS = "ETS/E2ETopDown"


def through_host(host, reconcilers, **changes):
    arguments = {"Y_hat_df": host.Y_hat_df, "S_df": host.S_df, "tags": host.tags, "Y_df": host.Y_df}
    return HierarchicalReconciliation(reconcilers).reconcile(**arguments | changes)


def upper_only(host):
    return host.Y_hat_df[
        host.Y_hat_df["unique_id"].isin(select_upper(host.S_df, host.tags, host.Y_df))
    ]


def test_it_stands_beside_the_hosts_methods_and_goes_into_evaluate(host):
    result = through_host(host, [E2ETopDown(), BottomUp(), MinTrace("mint_shrink")], level=[95, 80])
    for model in ("ETS", "SeasonalNaive"):
        shop.assert_coherent(host.S, shop.column(result, f"{model}/E2ETopDown"))
    ends = result[[f"{OURS}-{end}" for end in ("lo-95", "lo-80", "hi-80", "hi-95")]].to_numpy()
    assert (np.diff(ends) >= 0).all()
    scored = result.merge(host.actuals)
    scores = evaluate(
        scored, [scaled_crps, coverage], host.tags, [OURS, "ETS/BottomUp"], level=[80]
    )
    overall = scores[scores["level"] == "Overall"].set_index("metric")
    assert overall.loc["scaled_crps", OURS] < overall.loc["scaled_crps", "ETS/BottomUp"]
    assert 0.78 < overall.loc["coverage_level80", OURS] < 0.97


@pytest.mark.parametrize("way", ["normality", "bootstrap", "permbu", "conformal"])
def test_every_intervals_method_and_the_hosts_samples(host, way):
    result = through_host(host, [E2ETopDown()], level=[80], intervals_method=way, num_samples=5)
    shop.assert_coherent(host.S, shop.column(result, f"{OURS}-sample-4"))
    width = shop.column(result, f"{OURS}-hi-80")[0] - shop.column(result, f"{OURS}-lo-80")[0]
    past = host.Y_df[host.Y_df["unique_id"] == "all"]
    means = past["y"].mean() * shop.WEEK[result["ds"][:7].dt.dayofweek]
    assert width.mean() == pytest.approx(
        2 * 1.28 * np.sqrt(means + means**2 / 100).mean(), rel=0.12
    )


def test_dense_sparse_and_polars_inputs_agree(host):
    expected = through_host(host, [E2ETopDown()], level=[80])
    pd.testing.assert_frame_equal(
        through_host(host, [E2ETopDown()], level=[80], S_df=host.sparse_S), expected
    )
    frames = {
        name: shop.as_backend(getattr(host, name), "polars")
        for name in ("Y_hat_df", "S_df", "Y_df")
    }
    pd.testing.assert_frame_equal(
        through_host(host, [E2ETopDown()], level=[80], **frames).to_pandas(), expected
    )


def test_seeds_and_diagnostics(host):
    reconciliation = HierarchicalReconciliation([E2ETopDown(num_samples=100)])
    runs = reconciliation.bootstrap_reconcile(
        host.Y_hat_df, host.S_df, host.tags, host.Y_df, level=[80], num_seeds=2
    )
    first, second = (run[OURS].to_numpy() for _, run in runs.groupby("seed"))
    assert not np.array_equal(first, second)
    reconciliation.reconcile(host.Y_hat_df, host.tags, host.S_df, host.Y_df, diagnostics=True)
    assert reconciliation.diagnostics.query("metric == 'is_coherent'")[OURS].item() == 1


def test_temporal_reconciliation_is_refused(host):
    frame, S_df, tags = aggregate_temporal(host.actuals, {"week": 7, "day": 1})
    with pytest.raises(NotImplementedError, match=r"Temporal.*E2ETopDown"):
        HierarchicalReconciliation([E2ETopDown()]).reconcile(
            frame.rename(columns={"y": "ETS"}), tags, S_df, temporal=True
        )


def test_two_in_one_list_need_an_alias(host):
    with pytest.warns(UserWarning, match="alias"):
        through_host(host, [E2ETopDown(), E2ETopDown.paper()])
    result = through_host(host, [E2ETopDown(), E2ETopDown.paper(alias="paper")])
    assert {OURS, f"{OURS}_alias-paper"} <= set(result.columns)


@pytest.mark.parametrize(
    ("backend", "level", "fitted"),
    [
        ("pandas", None, True),
        ("pandas", [80, 95], False),
        ("polars", None, False),
        ("polars", [80, 95], True),
    ],
)
def test_upper_forecasts_alone_give_the_same_numbers(host, backend, level, fitted):
    Y_df = host.Y_df if fitted else host.Y_df[["unique_id", "ds", "y"]]
    seed = 3 if level else 0
    expected = through_host(host, [E2ETopDown()], Y_df=Y_df, level=level, seed=seed)
    upper, S_df, Y_df = (
        shop.as_backend(frame, backend) for frame in (upper_only(host), host.S_df, Y_df)
    )
    direct = E2ETopDown().reconcile(upper, S_df, host.tags, Y_df, level, seed=seed)
    padded = through_host(
        host,
        [E2ETopDown()],
        Y_hat_df=pad_forecasts(upper, S_df),
        S_df=S_df,
        Y_df=Y_df,
        level=level,
        seed=seed,
    )
    assert type(direct) is type(upper)
    for result in (direct, padded):
        pd.testing.assert_frame_equal(
            shop.as_pandas(result)[list(direct.columns)], expected[list(direct.columns)]
        )


def test_bottom_rows_are_history_enough(host):
    Y_df = host.Y_df[["unique_id", "ds", "y"]]
    bottom = Y_df[Y_df["unique_id"].isin(host.S_df.columns)]
    results = [
        E2ETopDown().reconcile(upper_only(host), host.S_df, host.tags, past)
        for past in (Y_df, bottom)
    ]
    pd.testing.assert_frame_equal(*results)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "neighbour", [BottomUp(), BottomUpSparse(), MinTrace("ols"), MinTraceSparse("ols")]
)
def test_a_neighbour_cannot_pass_a_placeholder_off_as_a_forecast(host, neighbour):
    result = through_host(host, [neighbour], Y_hat_df=pad_forecasts(upper_only(host), host.S_df))
    assert not np.isfinite(result.iloc[:, -1]).any()


def test_a_missing_forecast_is_named(host):
    upper = upper_only(host)
    with pytest.raises(ValueError, match="all/N/food"):
        E2ETopDown().reconcile(
            upper[upper["unique_id"] != "all/N/food"], host.S_df, host.tags, host.Y_df
        )
    with pytest.raises(ValueError, match=r"rows \[9, 10"):
        through_host(
            host, [E2ETopDown(["all/dept/item"])], Y_hat_df=pad_forecasts(upper, host.S_df)
        )


def test_history_must_end_before_the_forecasts(host):
    with pytest.raises(ValueError, match="only the history before"):
        E2ETopDown().reconcile(
            host.Y_hat_df, host.S_df, host.tags, pd.concat([host.Y_df, host.actuals])
        )


def test_other_column_names_and_untouched_inputs(host):
    names = {"unique_id": "series", "ds": "day", "y": "units"}
    frames = [frame.rename(columns=names) for frame in (upper_only(host), host.S_df, host.Y_df)]
    copies = [frame.copy() for frame in frames]
    result = E2ETopDown().reconcile(
        *frames[:2], host.tags, frames[2], id_col="series", time_col="day", target_col="units"
    )
    expected = E2ETopDown().reconcile(upper_only(host), host.S_df, host.tags, host.Y_df)
    pd.testing.assert_frame_equal(result, expected.rename(columns=names))
    pad_forecasts(*frames[:2], id_col="series", time_col="day")
    for frame, copy in zip(frames, copies, strict=True):
        pd.testing.assert_frame_equal(frame, copy)


def test_fit_predict_and_sample_on_arrays(host):
    history = host.S @ np.random.default_rng(0).poisson(4, (32, 80))
    y_hat = host.S @ np.full((32, 3), 4.0)
    for array in (history, y_hat):
        array.setflags(write=False)
    reconciler = E2ETopDown(num_samples=300).fit(host.S, y_hat, history)
    result = reconciler.predict(host.S, 2 * y_hat, level=[50])
    quartiles = np.quantile(reconciler.sample(300), [0.25, 0.75], axis=2, method="inverted_cdf")
    np.testing.assert_array_equal(result["quantiles"], quartiles.transpose(1, 2, 0))
    np.testing.assert_allclose(result["mean"][0], 2 * y_hat[0], rtol=0.02)
    np.testing.assert_allclose(reconciler.sample(300).mean(axis=2), result["mean"])
    with pytest.raises(ValueError, match="differs"):
        reconciler.predict(host.S[::-1], y_hat)


@pytest.mark.parametrize(
    ("options", "changes", "error", "message"),
    [
        ({}, {"y_insample": None}, ValueError, "y_insample"),
        ({}, {"y_hat": np.ones((2, 2))}, ValueError, "y_hat"),
        ({}, {"S": np.array([[2, 1], [1, 0], [0, 1]])}, ValueError, "0 and 1"),
        ({}, {"tags": {"top": np.array(["a"])}}, ValueError, "row numbers"),
        ({}, {"level": [100]}, ValueError, "level"),
        ({"upper_levels": "top"}, {}, TypeError, "list"),
        ({"num_samples": 0}, {}, ValueError, "num_samples"),
        ({"n_jobs": 0}, {}, ValueError, "n_jobs"),
        ({"half_life": -1}, {}, ValueError, "half_life"),
        ({"unit": np.inf}, {}, ValueError, "finite"),
        ({"copula": "frank"}, {}, ValueError, "copula"),
    ],
)
def test_bad_arguments(options, changes, error, message):
    arguments = {
        "S": np.array([[1, 1], [1, 0], [0, 1]]),
        "y_hat": np.ones((3, 2)),
        "y_insample": np.ones((3, 9)),
    }
    with pytest.raises(error, match=message):
        E2ETopDown(**options).fit_predict(**arguments | changes)


def test_base_models_share_one_learning_of_the_splits(host, monkeypatch):
    fits, fit_splits = [], steps.fit_splits
    monkeypatch.setattr(steps, "fit_splits", lambda *a: fits.append(a) or fit_splits(*a))
    both = through_host(host, [E2ETopDown()])
    assert len(fits) == 1
    alone = through_host(host, [E2ETopDown()], Y_hat_df=host.Y_hat_df.filter(regex="^(?!ETS)"))
    assert both["SeasonalNaive/E2ETopDown"].equals(alone["SeasonalNaive/E2ETopDown"])


@pytest.mark.parametrize("change", ["history", "upper_levels", "half_life", "tags"])
def test_a_second_fit_keeps_nothing_that_has_changed(host, change):
    used, changes = E2ETopDown(shop.HOST_UPPER), {}
    through_host(host, [used])
    if change == "history":
        changes["Y_df"] = host.Y_df[host.Y_df["ds"] > "2023-03-01"]
    elif change == "tags":
        changes["tags"] = {k: v for k, v in host.tags.items() if k != "all/dept/item"}
    else:
        setattr(used, change, {"upper_levels": ["all"], "half_life": 7}[change])
    fresh = E2ETopDown(used.upper_levels, half_life=used.half_life)
    pd.testing.assert_frame_equal(
        through_host(host, [used], **changes), through_host(host, [fresh], **changes)
    )


def test_a_gap_before_the_forecasts_keeps_the_items_weekdays(df):
    df.loc[(df["item"] == "food1") & (df["ds"].dt.dayofweek == 5), "y"] += 40
    Y_df, S_df, tags = aggregate(df.assign(all="all"), shop.HOST_SPEC)
    last_week = Y_df["ds"] > "2023-04-24"
    total = Y_df[last_week & (Y_df["unique_id"] == "all")].rename(columns={"y": "m"})
    with pytest.warns(UserWarning, match="3 dates between count as unknown"):
        result = E2ETopDown().reconcile(total, S_df, tags, Y_df[Y_df["ds"] <= "2023-04-21"])
    item = result[result["unique_id"] == "all/N/food/food1"].set_index("ds")["m/E2ETopDown"]
    assert item["2023-04-29"] > 30 > 5 > item.drop("2023-04-29").max()


def test_a_median_stands_in_for_a_missing_point_forecast(host, backend):
    Y_hat_df, Y_df = (f.filter(regex="^(?!Seasonal)") for f in (host.Y_hat_df, host.Y_df))
    reconciler = E2ETopDown(num_samples=200)
    expected = reconciler.reconcile(Y_hat_df, host.S_df, host.tags, Y_df, level=[80])
    medians, fitted, S_df, Y_df = (
        shop.as_backend(frame, backend)
        for frame in (
            *(f.rename(columns={"ETS": "ETS-median"}) for f in (Y_hat_df, Y_df)),
            host.S_df,
            Y_df,
        )
    )
    direct = reconciler.reconcile(medians, S_df, host.tags, fitted, level=[80])
    pd.testing.assert_frame_equal(shop.as_pandas(direct), expected)
    padded = HierarchicalReconciliation([reconciler]).reconcile(
        pad_forecasts(medians, S_df), host.tags, S_df, Y_df, level=[80]
    )
    pd.testing.assert_frame_equal(shop.as_pandas(padded)[expected.columns], expected)


def test_a_bottom_forecast_of_zero_with_all_the_weight():
    S = np.vstack([np.ones(3), np.eye(3)])
    history = S @ np.random.default_rng(0).poisson(10, (3, 60))
    y_hat = np.array([[30.0], [20], [10], [0]])
    result = E2ETopDown(["level_0"], bottom_weight=1).fit_predict(S, y_hat, y_insample=history)
    np.testing.assert_allclose(result["mean"], y_hat, atol=0.5)
