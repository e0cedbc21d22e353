"""Ordinary input in another form gives the same answer; impossible input, a clear error."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shop
from hierarchicalforecast.core import HierarchicalReconciliation
from hierarchicalforecast.utils import aggregate

from nixtla_e2etd import E2EForecaster, E2ETopDown

pytestmark = pytest.mark.slow

QUICK = E2ETopDown(num_samples=200)


def forecast(df, spec=shop.SPEC, freq="D", h=3, **options):
    return shop.as_pandas(E2EForecaster(spec, freq, reconciler=QUICK).forecast(df, h, **options))


@pytest.fixture(scope="module")
def expected():
    return forecast(shop.sales())


FORMS = {
    "shuffled": lambda t: t.sample(frac=1, random_state=0),
    "a repeated index": lambda t: t.set_axis(np.zeros(len(t), int)),
    "a multi-index": lambda t: t.set_index(["store", "ds"], drop=False),
    "unused categories": lambda t: t.assign(store=pd.Categorical(t["store"], ["X", "S", "N"])),
    "nullable": lambda t: t.convert_dtypes(),
    "Arrow": lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    "narrow integers": lambda t: t.astype({"y": "uint8"}),
    "float32": lambda t: t.astype({"y": "float32"}),
    "extra columns": lambda t: t.assign(cutoff=t["ds"].max(), note=None, unique_id="x"),
    "no rows for zeros": lambda t: t[t["y"] > 0],
    "polars categories": lambda t: pl.from_pandas(t).cast(
        {"store": pl.Enum(["X", "S", "N"]), "item": pl.Categorical}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_frame(df, expected, form):
    result = forecast(FORMS[form](df))
    assert result["unique_id"].tolist() == expected["unique_id"].tolist()
    np.testing.assert_array_equal(result["E2ETopDown"], expected["E2ETopDown"])


TIMES = {
    "date objects": lambda t: t.assign(ds=t["ds"].dt.date),
    "Arrow dates": lambda t: t.astype({"ds": "date32[pyarrow]"}),
    "seconds": lambda t: t.astype({"ds": "datetime64[s]"}),
    "periods": lambda t: t.assign(ds=t["ds"].dt.to_period("D")),
    "across daylight saving": lambda t: t.assign(ds=t["ds"].dt.tz_localize("Europe/Zurich")),
    "polars dates": lambda t: pl.from_pandas(t).cast({"ds": pl.Date}),
    "polars zone": lambda t: pl.from_pandas(t).with_columns(
        pl.col("ds").dt.replace_time_zone("America/Lima")
    ),
}


@pytest.mark.parametrize("form", TIMES)
def test_times_come_back_in_their_own_type(df, expected, form):
    given = TIMES[form](df)
    result = E2EForecaster(shop.SPEC, reconciler=QUICK).forecast(given, 3)
    assert result["ds"].dtype == given["ds"].dtype
    assert result["ds"].to_list() == TIMES[form](expected)["ds"].to_list()
    np.testing.assert_array_equal(result["E2ETopDown"], expected["E2ETopDown"])


def test_iso_text_is_dates_and_other_text_is_refused(df, expected):
    pd.testing.assert_frame_equal(forecast(df.astype({"ds": str})), expected, check_dtype=False)
    with pytest.raises(TypeError, match="ISO 8601"):
        forecast(df.assign(ds=df["ds"].dt.strftime("%d/%m/%Y")))


@pytest.mark.parametrize("freq", [5, "5i", None])
def test_integer_times(df, backend, freq):
    result = forecast(
        shop.as_backend(df.assign(ds=5 * df["ds"].dt.dayofyear), backend), freq=freq, h=7
    )
    assert result["ds"][:2].tolist() == [610, 615]
    assert shop.column(result)[0].argmax() == 4  # the season was detected: this is the Saturday


@pytest.mark.parametrize(
    ("true", "spellings"),
    [
        ("D", ["D", "1d", pd.offsets.Day()]),
        ("B", ["B"]),
        ("W-WED", ["W", "1w", "7D"]),
        ("MS", ["MS", "1mo", "M", None]),
        ("ME", ["ME", "1mo", None]),
        ("QS", ["QS", "1q", "3mo", None]),
        ("YE", ["Y", "1y", None]),
        ("h", ["h", "1h", "60m", None]),
    ],
)
def test_spellings_of_freq(true, spellings):
    dates = pd.date_range("2001-01-01", periods=15, freq=true)
    df = pd.DataFrame({"item": "a", "ds": dates[:12], "y": 5})
    for freq in spellings:
        assert forecast(df, [["item"]], freq)["ds"].tolist() == dates[12:].tolist()


def test_a_frequency_that_does_not_match(df):
    with pytest.raises(ValueError, match="freq='W'"):
        forecast(df[df["ds"].dt.dayofweek == 0])
    with pytest.raises(ValueError, match="truncate"):
        forecast(df.assign(ds=df["ds"] + pd.to_timedelta(df.index % 5, "h")))


def test_keys_that_hold_a_slash(df, expected):
    result = forecast(df.assign(item=df["item"] + "/kg"))
    assert "N/food/food0/kg" in set(result["unique_id"])
    np.testing.assert_array_equal(result["E2ETopDown"], expected["E2ETopDown"])


def test_series_that_would_share_an_id_are_kept_apart(df):
    df = df.assign(
        all="total",
        store=df["store"].map({"N": 1, "S": 2}),
        dept=df["dept"].map({"food": 1, "toys": 3}),
    )
    df["y"] *= df["store"]
    with pytest.warns(UserWarning, match="total/1"):
        result = forecast(df, shop.HOST_SPEC, h=7).groupby("unique_id")["E2ETopDown"].mean()
    daily = df.groupby("store")["y"].sum()[1] / 120, df.groupby("dept")["y"].sum()[1] / 120
    np.testing.assert_allclose(result[["all=total/store=1", "all=total/dept=1"]], daily, rtol=0.1)
    assert "total/1/1" in result


def test_slashes_that_would_make_two_ids_one():
    df = pd.DataFrame({"a": ["x/y", "x"], "b": ["z", "y/z"], "y": [3, 30]}).merge(
        pd.DataFrame({"ds": range(9)}), how="cross"
    )
    with pytest.warns(UserWarning, match="share the ids"):
        result = forecast(df, [[], ["a", "b"]], h=1).set_index("unique_id")["E2ETopDown"]
    np.testing.assert_allclose(result[["a=x%2Fy/b=z", "a=x/b=y%2Fz"]], [3, 30], atol=1)


def test_null_keys_show_their_rows(df, backend):
    df.loc[1234, "dept"] = None
    with pytest.raises(ValueError, match=r"(?s)'dept'.*\[1234\].*toys2"):
        forecast(shop.as_backend(df, backend))


def test_null_sales_are_unknown_not_zero(df):
    df["y"] = df["y"].mask((df["item"] == "food0") & (df["ds"] > "2023-04-10"))
    result = forecast(df, h=7).groupby("unique_id")["E2ETopDown"].mean()
    assert result["N/food/food0"] == pytest.approx(12, rel=0.15)


def test_closed_days_do_not_drag_the_forecast_down(df):
    open_days = ~df["ds"].isin(pd.to_datetime(["2023-04-26", "2023-04-29"])) & (
        df["ds"].dt.dayofweek != 6
    )
    with pytest.warns(UserWarning, match="19 dates have no rows"):
        total = shop.column(forecast(df[open_days], h=7))[0]
    never_closed = shop.column(forecast(df, h=7))[0]
    np.testing.assert_allclose(total, never_closed * (np.arange(7) != 5), rtol=0.06)
    assert total.sum() == pytest.approx(df["y"].sum() / 120 * shop.WEEK[:6].sum(), rel=0.08)


def test_series_that_start_late_or_stop_and_a_new_store(df):
    new = (df["store"] == "S") & (df["ds"] < "2023-04-20")
    gone = (df["item"] == "toys0") & (df["store"] == "N") & (df["ds"] > "2023-02-20")
    result = forecast(df[~new & ~gone], h=7).groupby("unique_id")["E2ETopDown"].mean()
    assert result["S/food/food0"] == pytest.approx(12, rel=0.25)
    assert result["N/toys/toys0"] < 1


def test_till_receipts_are_summed(df, expected):
    receipts = pd.concat([df.assign(y=df["y"] + 2), df.assign(y=-2)])
    with pytest.warns(UserWarning, match="3,840 rows.*summed"):
        pd.testing.assert_frame_equal(forecast(receipts), expected)


def test_returns_are_clipped_but_negative_or_infinite_data_is_refused(df, expected):
    returns = df.assign(y=df["y"].mask(df.index.isin(df.index[df["y"] == 0][:7]), -3))
    with pytest.warns(UserWarning, match="7 negative"):
        pd.testing.assert_frame_equal(forecast(returns), expected)
    with pytest.raises(ValueError, match="too many to be returns"):
        forecast(df.assign(y=df["y"] - 1))
    with pytest.raises(ValueError, match=r"N/food/food0.*infinite"):
        forecast(df.assign(y=np.r_[np.inf, df["y"][1:]]))


def test_the_same_rules_on_arrays():
    S, history = (
        np.array([[1, 1], [1, 0], [0, 1]]),
        np.random.default_rng(0).poisson(9, (2, 50)) * 1.0,
    )
    history[0, 3] = -2
    with pytest.warns(UserWarning, match="1 negative"):
        QUICK.fit(S, np.ones((3, 1)), S @ history)
    with pytest.raises(ValueError, match="too many to be returns"):
        QUICK.fit(S, np.ones((3, 1)), S @ (history - 9))
    history[0, 3] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        QUICK.fit(S, np.ones((3, 1)), history[[0, 0, 1]])


def test_tags_and_S_in_any_order(host):
    rng = np.random.default_rng(0)
    arguments = {
        "Y_hat_df": host.Y_hat_df,
        "S_df": host.S_df,
        "tags": host.tags,
        "Y_df": host.Y_df,
        "level": [80],
    }
    shuffled = {
        name: arguments[name].sample(frac=1, random_state=0)
        for name in ("Y_hat_df", "S_df", "Y_df")
    }
    shuffled["S_df"] = shuffled["S_df"].sample(frac=1, axis=1, random_state=0)
    shuffled["tags"] = {name: rng.permutation(host.tags[name]) for name in reversed(host.tags)}
    results = [
        QUICK.reconcile(**given).sort_values(["unique_id", "ds"], ignore_index=True)
        for given in (arguments, arguments | shuffled)
    ]
    pd.testing.assert_frame_equal(*results)


def test_absent_rows_are_zeros_through_the_host_too(host):
    rows = shop.sales(days=127).assign(all="all").query("ds < '2023-05-02'")
    full, thin = (aggregate(table, shop.HOST_SPEC)[0] for table in (rows, rows[rows["y"] > 0]))
    reconcile = HierarchicalReconciliation([QUICK]).reconcile
    expected = reconcile(host.Y_hat_df, host.tags, host.S_df, full)
    pd.testing.assert_frame_equal(reconcile(host.Y_hat_df, host.tags, host.S_df, thin), expected)
    bottom = thin[thin["unique_id"].isin(host.S_df.columns)]
    direct = QUICK.reconcile(host.Y_hat_df, host.S_df, host.tags, bottom)
    pd.testing.assert_frame_equal(direct, expected[direct.columns])


def test_forecasts_with_cutoffs_see_only_their_own_past(host):
    Y_df = host.Y_df[["unique_id", "ds", "y"]]
    cutoffs = Y_df["ds"].unique()[[-15, -8]]
    windows = [
        host.Y_hat_df.assign(
            ds=host.Y_hat_df["ds"] - (Y_df["ds"].max() - c), cutoff=c, y=1, note="x"
        )
        for c in cutoffs
    ]
    result = QUICK.reconcile(pd.concat(windows), host.S_df, host.tags, Y_df)
    for window, cutoff in zip(windows, cutoffs, strict=True):
        alone = QUICK.reconcile(
            window.drop(columns="cutoff"), host.S_df, host.tags, Y_df[Y_df["ds"] <= cutoff]
        )
        pd.testing.assert_frame_equal(
            result[result["cutoff"] == cutoff].drop(columns="cutoff").reset_index(drop=True), alone
        )


def test_odd_levels(df, host):
    result = forecast(df, level=[99.5, 0, 80, 80])
    ends = ["lo-99.5", "lo-80", "lo-0", "hi-0", "hi-80", "hi-99.5"]
    assert list(result.columns[3:]) == [f"E2ETopDown-{end}" for end in ends]
    hosted = HierarchicalReconciliation([QUICK]).reconcile(
        host.Y_hat_df, host.tags, host.S_df, host.Y_df, level=[99.5, 0, 80, 80]
    )
    for values in (result.iloc[:, 3:], hosted[[f"ETS/E2ETopDown-{end}" for end in ends]]):
        assert (np.diff(values) >= 0).all()
        assert values.iloc[:, 2].equals(values.iloc[:, 3])


def test_rows_for_the_horizon_are_pointed_out(df):
    with pytest.warns(UserWarning, match="null after 2023-04-24.*begins after 2023-05-01"):
        forecast(df.assign(y=df["y"].where(df["ds"] <= "2023-04-24")))


def test_a_store_whose_data_is_late_is_named(df):
    with pytest.warns(UserWarning, match="'S', .*likely to stay closed"):
        forecast(df[(df["store"] == "N") | (df["ds"] <= "2023-04-23")])


def test_a_level_given_as_a_fraction_is_pointed_out(df):
    with pytest.warns(UserWarning, match="in percent"):
        forecast(df, level=[0.95])


def test_the_habits_of_other_libraries_get_a_hint(df, host):
    with pytest.raises(TypeError, match="order of the arguments"):
        E2EForecaster(shop.SPEC).forecast(7, df)
    with pytest.raises(ValueError, match="bottom rows that `aggregate` takes"):
        E2EForecaster(shop.SPEC).fit(host.Y_df)
