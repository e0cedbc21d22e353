import io
import json
import os
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shop
from statsforecast.models import MSTL, AutoARIMA, AutoETS, SeasonalNaive

from nixtla_e2etd import AutoETSX, E2EForecaster, E2ETopDown
from nixtla_e2etd.hierarchy.covariate import STOCKOUTS
from nixtla_e2etd.members.outside import models as outside
from nixtla_e2etd.pipeline import steps
from nixtla_e2etd.storage import model_file

SPEC = [[], ["store"], ["store", "item"]]
DAYS = pd.date_range("2024-03-01", periods=40)


def sales(times):
    index = pd.MultiIndex.from_product([[1, 2], list("abc"), times], names=["store", "item", "ds"])
    df = index.to_frame(index=False)
    return df.assign(y=np.random.default_rng(0).poisson(20, len(df)))


def forecaster(**options):
    options = {"reconciler": E2ETopDown(num_samples=100), "progress": False} | options
    return E2EForecaster(SPEC, **options)


def assert_same(first, second, h=3):
    first, second = (model.predict(h, level=[80]) for model in (first, second))
    assert type(first) is type(second)
    assert list(first.dtypes) == list(second.dtypes)
    assert first.equals(second)


def rewritten(path, change):
    """`change` gets the members' bytes by name."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(copy := path.with_suffix(".changed"), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return copy


@pytest.fixture
def round_trip(tmp_path, monkeypatch):
    """Loading may neither fit nor warn."""

    def save_and_load(model):
        model.save(tmp_path / "model")
        with monkeypatch.context() as patched, warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            patched.setattr(steps.Basis, "of", None)
            patched.setattr(outside, "_fit_one", None)
            return E2EForecaster.load(tmp_path / "model")

    return save_and_load


def with_every_input(backend="pandas"):
    """`format_1.e2etd` was saved from this. A promotion doubles the rate, and a fair trebles it."""
    days = pd.date_range("2023-01-01", periods=330)
    df = sales(days).drop(columns="y").assign(promo=lambda d: d.index % 5 == d["store"])
    rate = 20 * (1 + df["promo"]) * np.where(df["ds"].dt.day == 15, 3, 1)
    df["units"] = rate + df.index * 7 % 3 - 1
    recent, future = df["ds"].between(days[100], days[314]), df["ds"] > days[314]
    by_store = df[~future].groupby(["store", "ds"], as_index=False)
    plan = {
        "store": [1, None],
        "item": ["new", "c"],
        "start": [days[317], None],
        "end": [None, "2023-11-13"],
        "like": ["a", None],
    }
    frames = {
        "df": df[recent & (df["ds"] < days[312])],
        "upper_df": by_store.agg({"units": "sum", "promo": "mean"}),
        "first_sales": df.groupby(["store", "item"], as_index=False)["ds"].min(),
        "assortment_df": pd.DataFrame(plan),
    }
    fairs = pd.DataFrame({"ds": days[days.day == 15], "event": "fair"})
    X_df = [df.loc[future, ["store", "item", "ds", "promo"]], fairs]
    model = forecaster(
        exog_vars={"promo": "mean", "event": "mean"},
        holidays={"store": {1: "US-CA", 2: "DE"}},
        reconciler=E2ETopDown(["total", "store"], num_samples=400),
        seed=7,
    )
    model.fit(
        **{name: shop.as_backend(frame, backend) for name, frame in frames.items()},
        X_df=[shop.as_backend(frame, backend) for frame in X_df],
        target_col="units",
    )
    return model.update(shop.as_backend(df[recent & (df["ds"] >= days[312])], backend))


def test_a_loaded_model_predicts_the_same_bits_and_updates_alike(backend, round_trip):
    model = with_every_input(backend)
    loaded = round_trip(model)
    assert loaded.summary() == model.summary()
    assert_same(loaded, model, 14)
    rows = sales(pd.to_datetime(["2023-11-12"])).rename(columns={"y": "units"})
    assert_same(round_trip(loaded.update(rows)), model.update(rows), 13)


def test_the_file_of_format_1_opens_whole():
    with pytest.warns(UserWarning, match="fitted again from the inputs"):
        model = E2EForecaster.load(Path(__file__).with_name("format_1.e2etd"))
    assert (model.seed, model.reconciler.num_samples) == (7, 400)
    assert model.holidays == {"store": {1: "US-CA", 2: "DE"}}
    got, given = (own._fitted()[0] for own in (model, with_every_input()))
    for read in (
        lambda inputs: inputs.sales.history,
        lambda inputs: inputs.early.values,
        lambda inputs: inputs.first_sales,
        lambda inputs: inputs.covariates["promo"].values,
    ):
        np.testing.assert_array_equal(read(got), read(given))
    means = model.predict(6).pivot(index="ds", columns="unique_id", values="E2ETopDown")
    assert means.index[0] == pd.Timestamp("2023-11-12")
    assert (means["2/c"] > 0).tolist() == [True, True, False, False, False, False]
    assert (means["1/new"] > 0).tolist() == [False, False, True, True, True, True]
    assert means["2/a"].to_numpy() == pytest.approx([20, 20, 40, 60, 20, 20], rel=0.15)


def with_a_disturbed_history(backend="pandas"):
    """`format_2.e2etd` was saved from this. The item 2/c is only planned."""
    df = sales(DAYS).assign(out=0.0)[:200]
    df.loc[[3, 45, 199], "out"] = 1, 0.25, 1
    incidents = {
        "store": [2, None, None],
        "unique_id": [None, "1/b", None],
        "start": DAYS[[10, 20, 30]] + pd.to_timedelta([0, 0, 12], "D"),
        "end": ["2024-03-12", None, None],
        "kind": ["one-off", "one-off", "break"],
    }
    plan = {"store": [2], "item": ["c"], "start": ["2024-04-11"]}
    df, incidents, plan = (shop.as_backend(pd.DataFrame(f), backend) for f in (df, incidents, plan))
    return forecaster(stockout_col="out").fit(df, incidents_df=incidents, assortment_df=plan)


def assert_is_disturbed(model):
    inputs = model._fitted()[0]
    shares = np.zeros((6, 40))
    shares[[0, 1, 4], [3, 5, 39]] = 1, 0.25, 1
    flags = inputs.sales.marks[STOCKOUTS]
    np.testing.assert_array_equal(flags.values[flags.group], shares)
    declared = [(own.series.tolist(), *own[1:]) for own in inputs.incidents]
    every = list(range(6))
    assert declared == [([3, 4, 5], 10, 12, False), ([1], 20, 21, False), (every, 42, 43, True)]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_stockouts_and_incidents_are_saved(round_trip):
    loaded = round_trip(model := with_a_disturbed_history("polars"))
    assert_is_disturbed(loaded)
    assert_same(loaded, model)
    assert loaded.anomalies().equals(model.anomalies())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_file_of_format_2_opens_whole():
    model = E2EForecaster.load(Path(__file__).with_name("format_2.e2etd"))
    assert model.stockout_col == "out"
    assert_is_disturbed(model)


def test_only_a_file_that_older_releases_would_misread_is_of_format_2(saved):
    def document(path):
        with zipfile.ZipFile(path) as archive:
            return json.loads(archive.read("model.json"))

    assert document(saved)["format_version"] == 1
    assert "stockout_col" not in document(saved)["options"]
    incidents = pd.DataFrame({"start": ["2025-01-01"], "kind": "break"})
    model = E2EForecaster.load(saved).update(pd.DataFrame(), incidents_df=incidents)
    model.save(other := saved.with_suffix(".incidents"))
    assert document(other)["format_version"] == 2


HOURS = pd.date_range("2024-03-28", periods=120, freq="h", tz="Europe/Berlin")
WORKDAYS = pd.offsets.CDay(holidays=["2024-03-05", "2024-04-10"])
FISCAL = pd.Timestamp("2020-01-04") + pd.to_timedelta(np.cumsum([28, 28, 35] * 8), "D")


@pytest.mark.filterwarnings("ignore:The integers", "ignore:The times")
@pytest.mark.parametrize(
    ("times", "freq", "convert"),
    [
        (HOURS, "h", None),
        (HOURS, "1h", pl.from_pandas),
        (pd.date_range("2024-03-28", periods=30, tz="+05:30"), pd.Timedelta(days=1), None),
        (DAYS, "1d", lambda d: pl.from_pandas(d).with_columns(pl.col("ds").cast(pl.Date))),
        (DAYS.astype(str), "D", lambda d: d.assign(ds=pd.to_datetime(d["ds"]).dt.date)),
        (DAYS.astype(str), "D", None),
        (DAYS.astype(str), "D", pl.from_pandas),
        (DAYS, "D", lambda d: d.convert_dtypes(dtype_backend="pyarrow")),
        (DAYS[DAYS.dayofweek < 6], None, None),
        (pd.date_range(DAYS[0], DAYS[-1], freq=WORKDAYS), WORKDAYS, None),
        (pd.period_range("2020-01", periods=30, freq="M"), "MS", None),
        (pd.date_range("2020", periods=20, freq="SMS"), pd.offsets.SemiMonthBegin(), None),
        (FISCAL, None, None),
        (np.arange(8, dtype=np.int16), 1, pl.from_pandas),
        ([202001 + 100 * (k // 12) + k % 12 for k in range(23)], None, None),
    ],
)
def test_each_kind_of_time_comes_back_as_it_was(times, freq, convert, round_trip):
    model = forecaster(freq=freq, reconciler=E2ETopDown.paper(num_samples=50))
    model.fit((convert or pd.DataFrame)(sales(times)))
    assert_same(round_trip(model), model)


@pytest.mark.parametrize(
    "upper",
    [
        AutoETSX(7, damped=True),
        AutoETS(7),
        SeasonalNaive(7),
        AutoARIMA(max_p=1, max_q=0),
        MSTL([7]),
    ],
    ids=repr,
)
def test_a_statsforecast_model_is_stored_by_name(upper, round_trip):
    df = sales(DAYS)
    model = forecaster(model=upper).fit(df[df["ds"] < DAYS[-2]])
    loaded = round_trip(model)
    assert (type(loaded.model), loaded.model.season_length) == (type(upper), upper.season_length)
    assert_same(loaded, model)
    assert_same(round_trip(model.update(df)), model)


class LastWeek:
    def fit(self, y, X=None):
        self.level = y[-7:].mean()
        return self

    def predict(self, h, X=None, level=()):
        return {"mean": np.full(h, self.level)}


def test_any_other_model_is_passed_again(tmp_path):
    df = sales(DAYS)
    model = forecaster(model=LastWeek()).fit(df[df["ds"] < DAYS[-2]]).update(df)
    model.save(tmp_path / "model")
    with pytest.raises(ValueError, match=r"was a LastWeek.*model=\.\.\."):
        E2EForecaster.load(tmp_path / "model")
    assert_same(E2EForecaster.load(tmp_path / "model", model=LastWeek()), model)


def test_the_options_are_those_of_the_fit(round_trip):
    model = forecaster(seed=1).fit(sales(DAYS))
    model.seed = model.reconciler.num_samples = 2
    loaded = round_trip(model)
    assert (loaded.seed, loaded.reconciler.num_samples) == (1, 100)


@pytest.fixture(scope="module")
def model():
    return forecaster().fit(sales(DAYS))


@pytest.fixture
def saved(model, tmp_path):
    model.save(tmp_path / "model")
    return tmp_path / "model"


def test_other_code_fits_again_to_the_same_result_and_says_so(model, saved, monkeypatch):
    monkeypatch.setattr(model_file, "source_digest", lambda: "other")
    with pytest.warns(UserWarning, match="fitted again"):
        assert_same(E2EForecaster.load(saved), model)


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(model, saved, error, monkeypatch):
    def fail(_):
        raise error

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(error)):
        model.save(saved)
    assert list(saved.parent.iterdir()) == [saved]
    assert saved.read_bytes() == before


def test_a_truncated_or_altered_file_is_refused(saved):
    whole = saved.read_bytes()
    flipped = bytes([*whole[:300], whole[300] ^ 1, *whole[301:]])
    for content in (whole[:100], whole[: len(whole) // 2], whole[:-5], flipped):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="truncated or damaged"):
            E2EForecaster.load(saved)


def test_a_foreign_file_is_refused(saved):
    np.savez(saved.with_suffix(".npz"), y=[1])
    pd.to_pickle({"y": 1}, saved.with_suffix(".pkl"))
    saved.with_suffix(".txt").touch()
    other = rewritten(saved, lambda members: members.update({"model.json": "[1]"}))
    for path in (other, *(saved.with_suffix(kind) for kind in (".npz", ".pkl", ".txt"))):
        with pytest.raises(ValueError, match="not a model file"):
            E2EForecaster.load(path)


def test_a_newer_file_is_refused(saved):
    def change(members):
        stored = json.loads(members["model.json"])
        members["model.json"] = json.dumps(stored | {"format_version": 3})

    with pytest.raises(ValueError, match=r"newer release.*upgrade"):
        E2EForecaster.load(rewritten(saved, change))


@pytest.mark.parametrize(
    ("descr", "shape", "message"),
    [
        ("<f8", (10**6, 10**6), "beyond the limits"),
        ("<f8", (10**6,), "not as long"),
        ("|O", (1,), "no numbers"),
    ],
)
def test_an_array_must_be_what_it_claims(saved, descr, shape, message):
    header, claim = io.BytesIO(), {"descr": descr, "shape": shape, "fortran_order": False}
    np.lib.format.write_array_header_1_0(header, claim)
    changed = rewritten(saved, lambda members: members.update({"inputs/0.npy": header.getvalue()}))
    with pytest.raises(ValueError, match=message):
        E2EForecaster.load(changed)


def test_the_state_names_no_class_but_a_models(saved):
    def change(members):
        state, old = members["state/state.json"], b'["nixtla_e2etd.pipeline.log", "Log"]'
        members["state/state.json"] = state.replace(old, b'["pathlib", "Path"]')

    with pytest.raises(ValueError, match="no class of a model"):
        E2EForecaster.load(rewritten(saved, change))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("times", [DAYS, pd.period_range("2021-01", periods=40, freq="M")])
def test_a_loaded_model_takes_a_new_series_whose_prices_begin_with_it(times, round_trip):
    rows = sales(times).assign(price=2.0)
    rows = rows[(rows["item"] != "c") | (rows["ds"] >= times[36])]
    sold, prices = rows.drop(columns="price"), rows.drop(columns="y")
    model = forecaster(freq=None, exog_vars={"price": "mean"})
    model.fit(sold[sold["ds"] < times[36]], X_df=prices[prices["item"] != "c"])
    later = prices[prices["ds"] >= times[36]].astype({"store": float}).assign(price=3.0)
    model = round_trip(model).update(sold[sold["ds"] == times[36]], X_df=later)
    price = model._fitted()[0].covariates["price"]
    np.testing.assert_array_equal(price.values[price.group][:3, -2:], [[2, 3], [2, 3], [np.nan, 3]])
    assert_same(model, round_trip(model))
