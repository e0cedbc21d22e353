"""`forecasts_df`, from a system that knows of the busy days in advance."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from shop import as_backend, as_pandas

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.cli import main

SPEC = [[], ["store"], ["item"], ["store", "item"]]
H = 6


def shop(freq="D", length=150, busy="abc"):
    """The rows of the history and the horizon, with the true `rate`."""
    rng, dates = np.random.default_rng(0), pd.date_range("2012", periods=length + H, freq=freq)
    index = pd.MultiIndex.from_product([["A", "B"], list("abc"), dates])
    df = index.to_frame(index=False, name=["store", "item", "ds"])
    is_busy = np.r_[rng.random(length) < 0.3, [0, 1, 0, 0, 1, 0]] > 0
    df["rate"] = np.where(df["ds"].isin(dates[is_busy]) & df["item"].isin([*busy]), 120, 50)
    return df.assign(y=rng.poisson(df["rate"]))


def past(rows):
    return rows[rows["ds"] < rows["ds"].unique()[-H]]


def erp(rows, keys=("store", "item"), n_cutoffs=9):
    """The true rates of one level, from a cutoff every `H` steps."""
    dates = rows["ds"].unique()
    ids = rows[list(keys)].agg("/".join, axis=1) if keys else "total"
    frame = rows.assign(unique_id=ids).groupby(["unique_id", "ds"], as_index=False)["rate"].sum()
    known = dates[-H * n_cutoffs - 1 :]
    cutoffs = pd.Series(known[:-1:H].repeat(H), known[1:])
    return frame.assign(cutoff=frame["ds"].map(cutoffs)).dropna().rename(columns={"rate": "erp"})


def forecaster(freq="D"):
    return E2EForecaster(SPEC, freq, reconciler=E2ETopDown(["total", "store"], 400), n_jobs=1)


def of(forecast, series, column="E2ETopDown"):
    return as_pandas(forecast).query("unique_id == @series")[column].to_numpy()


def rates(rows, query="rate > 0"):
    return rows.query(query).groupby("ds")["rate"].sum().to_numpy()[-H:]


@pytest.fixture(scope="module")
def alone():
    return forecaster().fit(past(shop()))


@pytest.mark.parametrize(
    ("freq", "keys"), [("D", ["store", "item"]), ("h", []), ("W", ["store"]), ("MS", ["item"])]
)
def test_a_good_record_at_any_level_earns_the_weight_and_narrows_the_interval(freq, keys):
    rows = shop(freq)
    found = forecaster(freq).forecast(past(rows), H, [80], forecasts_df=erp(rows, keys))
    np.testing.assert_allclose(of(found, "total"), rates(rows), rtol=0.05)
    np.testing.assert_allclose(of(found, "A/a"), rates(rows) / 6, rtol=0.1)
    width = of(found, "total", "E2ETopDown-hi-80") - of(found, "total", "E2ETopDown-lo-80")
    np.testing.assert_array_less(2.56 * np.sqrt(rates(rows)) * 0.7, width)
    np.testing.assert_array_less(width, 2.56 * np.sqrt(rates(rows)) * 2.2)  # alone, over 10


def test_forecasts_of_one_item_move_it_and_its_sums_but_not_its_neighbours():
    rows = shop(busy="a")
    given = erp(rows, ["item"]).query("unique_id == 'a'")
    found = forecaster().forecast(past(rows), H, forecasts_df=given)
    np.testing.assert_allclose(of(found, "a"), rates(rows, "item == 'a'"), rtol=0.1)
    np.testing.assert_allclose(of(found, "b"), 100, rtol=0.1)
    np.testing.assert_allclose(of(found, "total"), rates(rows), rtol=0.06)


def test_a_bad_source_beside_a_good_one_does_no_harm(alone):
    rows = shop()
    given = erp(rows)
    given["guess"] = np.random.default_rng(1).lognormal(4, 1.5, len(given))
    found = forecaster().forecast(past(rows), H, forecasts_df=given)
    np.testing.assert_allclose(of(found, "total"), rates(rows), rtol=0.05)
    found = forecaster().forecast(past(rows), H, forecasts_df=given.drop(columns="erp"))
    np.testing.assert_allclose(of(found, "total"), of(alone.predict(H), "total"), rtol=0.05)


def test_without_a_record_the_weight_is_a_quarter_and_the_interval_covers_the_doubt(alone, backend):
    before = alone.predict(H, [80])
    given = before.query("unique_id == 'total'")[["unique_id", "ds"]].assign(team=1500.0)
    with pytest.warns(UserWarning, match="'team' have no track record.* weight of 25%"):
        found = alone.predict(H, [80], forecasts_df=as_backend(given, backend))
    np.testing.assert_allclose(of(found, "total"), 0.75 * of(before, "total") + 375, rtol=0.05)
    width = of(found, "total", "E2ETopDown-hi-80") - of(found, "total", "E2ETopDown-lo-80")
    mixture_sd = np.sqrt(0.25 * 0.75) * (1500 - of(before, "total"))
    np.testing.assert_allclose(width, 2.56 * mixture_sd, rtol=0.25)
    assert alone.predict(H, [80]).equals(before)


def test_its_intervals_count(alone):
    given = alone.predict(H, ids=["total", "A", "B"]).rename(columns={"E2ETopDown": "team"})

    def sd(share):
        ends = {
            "team-lo-80": given["team"] * (1 - share),
            "team-hi-80": given["team"] * (1 + share),
        }
        return alone.sample(H, ["total"], forecasts_df=given.assign(**ends)).std(axis=2).mean()

    assert sd(0.9) - sd(0) == pytest.approx(0.25 * 0.9 * given["team"][:H].mean() / 1.28, rel=0.2)


def test_another_unit_is_left_out_with_a_warning(alone):
    given = erp(shop(), n_cutoffs=1).assign(erp=lambda own: 1000 * own["erp"])
    with pytest.warns(UserWarning, match="over 10 times the most that we expect for 6 series"):
        found = alone.predict(H, forecasts_df=given)
    np.testing.assert_allclose(found["E2ETopDown"], alone.predict(H)["E2ETopDown"], rtol=0.01)


def test_a_backtest_sees_only_the_forecasts_that_had_been_made():
    rows = shop()
    df, given = past(rows), erp(rows)
    hindsight = df.assign(unique_id=df["store"] + "/" + df["item"], erp=0.0)
    hindsight = hindsight.assign(cutoff=df["ds"] - pd.Timedelta(1, "D"))[given.columns]
    later = hindsight[hindsight["cutoff"] > df["ds"].unique()[-H - 1]]
    runs = [
        forecaster().cross_validation(df, H, forecasts_df=own)
        for own in (given, pd.concat([given, later]))
    ]
    assert runs[0].equals(runs[1])
    np.testing.assert_allclose(of(runs[0], "total"), rates(df), rtol=0.05)


def test_nightly_forecasts_become_the_record_of_a_saved_model(tmp_path):
    rows = shop()
    dates, given = rows["ds"].unique(), erp(rows, n_cutoffs=5)
    model = forecaster().fit(rows[rows["ds"] <= given["cutoff"].min()])
    for cutoff, own in given.groupby("cutoff"):
        new = rows[rows["ds"].between(cutoff - (dates[H] - dates[0]), cutoff)]
        model.update(new, forecasts_df=own.drop(columns="cutoff")).save(tmp_path / "m")
        model, before = E2EForecaster.load(tmp_path / "m"), model
    assert model.predict(H).equals(before.predict(H))
    np.testing.assert_allclose(of(model.predict(H), "total"), rates(rows), rtol=0.07)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cutoff": pd.Timestamp("2030")}, r"the rows \[0, 1.* are not after their cutoff"),
        ({"erp": np.inf}, "have an infinite 'erp'"),
        ({"erp": "many"}, "'erp' of `forecasts_df` must be numeric"),
        ({"unique_id": "tea"}, r"None of the ids in `forecasts_df`, such as \['tea'\]"),
        ({"unique_id": "A", "erp": np.arange(36)}, "different values for one series, date and"),
        ({"erp-lo-80": 9, "erp-hi-80": 1}, "an interval of 'erp' that is reversed"),
        ({"team-lo-80": 1}, "none with the forecast itself"),
    ],
)
def test_bad_rows_are_named(alone, change, message):
    given = erp(shop(), n_cutoffs=1).reset_index(drop=True).assign(**change)
    with pytest.raises((TypeError, ValueError), match=message):
        alone.predict(H, forecasts_df=given)


def test_rows_that_are_left_out_are_reported(alone):
    given = erp(shop(), n_cutoffs=2).drop(columns="cutoff").replace({"B/c": "B/z"})
    with pytest.warns(UserWarning) as caught:
        alone.predict(H, forecasts_df=given)
    said = "\n".join(str(own.message) for own in caught)
    assert "36 rows of `forecasts_df` are for past dates but have no 'cutoff'" in said
    assert "The ids ['B/z'] in `forecasts_df` are no series" in said


def test_from_a_spreadsheets_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = shop()
    past(rows).drop(columns="rate").to_csv("sales.csv", index=False)
    given = erp(rows).rename(columns={"ds": "Date", "cutoff": "Cutoff"}).astype({"erp": float})
    is_tonight = given["Cutoff"] == given["Cutoff"].max()
    for name, own in {"old": given[~is_tonight], "new": given[is_tonight]}.items():
        own.to_csv(f"{name}.csv", sep=";", decimal=",", index=False, date_format="%d.%m.%Y")
    Path("none.csv").write_text("store,item,ds,y\n")
    flags = f"--h {H} --out f.csv --forecasts"
    assert (
        main(f"forecast sales.csv --by store --by store,item --save m {flags} old.csv".split()) == 0
    )
    assert "has no forecast by 'erp' for the dates ahead" in capsys.readouterr().err
    assert main(f"update m none.csv {flags} new.csv --date-order dmy".split()) == 0
    assert "Weight of erp\n  total: " in capsys.readouterr().err
    np.testing.assert_allclose(of(pd.read_csv("f.csv"), "total"), rates(rows), rtol=0.05)
