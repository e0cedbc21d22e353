"""Whatever `save` accepts, `load` opens. A file that needs a newer library says so."""

import json
import sys
import zipfile
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from statsforecast import models
from statsforecast.utils import ConformalIntervals

from nixtla_e2etd import AutoETSX, E2EForecaster, E2ETopDown
from nixtla_e2etd.frames.calendars import frequency

pytestmark = pytest.mark.filterwarnings("ignore", "error:.*fitted again")
offsets = pd.offsets

# The times' spacing, and `freq`.
FREQUENCIES = [
    ("D", None),
    ("D", np.timedelta64(1, "D")),
    ("2D", timedelta(days=2)),
    ("W-WED", "1w"),
    ("MS", pd.DateOffset(months=1)),
    ("B", "B"),
    (offsets.BMonthEnd(), "BM"),
    (offsets.BMonthEnd(), "BME"),
    (offsets.BQuarterEnd(), "BQ-MAR"),
    (offsets.SemiMonthEnd(), "SM"),
    *((own, own) for own in [
        offsets.CDay(weekmask="Mon Tue Sat", holidays=["2001-01-09"]),
        offsets.CBMonthEnd(holidays=["2001-01-31"]),
        offsets.WeekOfMonth(week=1, weekday=2),
        offsets.FY5253Quarter(weekday=5),
    ]),
]  # fmt: skip
MODELS = [
    None,
    AutoETSX(2, damped=True),
    models.AutoRegressive(2),
    models.AutoRegressive([1, 3], fixed={"ar3": 0.1}),
    models.ARIMA([1, 0, 0], fixed={"ar1": 0.5}),
    models.AutoETS(np.int64(2), model="ANA"),
    models.Holt(),
    models.MSTL(2, models.AutoRegressive(1), stl_kwargs={"robust": True}),
    models.Theta(),
    models.GARCH(1, 1),
    models.ARCH(2),
    models.CrostonSBA(),
    models.WindowAverage(3, prediction_intervals=ConformalIntervals(h=2)),
    models.SeasonalNaive(2, alias="last"),
]
RECONCILERS = [
    {"preset": "paper"},
    {"half_life": np.inf, "copula": "independent"},
    {"upper_levels": ("total",), "unit": 0.5},
    {"upper_levels": np.array(["total", "item"]), "reconcile_upper": np.False_},
    {"season_length": np.int64(2), "alias": "mine"},
]
FRAMES = [
    lambda df: df,
    lambda df: df.astype({"ds": "datetime64[s]"}),
    lambda df: df.astype({"ds": str}),
    lambda df: df.assign(ds=df["ds"].dt.date),
    lambda df: df.assign(ds=df["ds"].dt.tz_localize("Asia/Tokyo")),
    lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
    lambda df: df.astype({"ds": "date64[pyarrow]"}),
    lambda df: pl.from_pandas(df).cast({"ds": pl.Date}),
    lambda df: pl.from_pandas(df.assign(ds=df["ds"].dt.tz_localize("UTC"))),
]


def sales(spacing="D"):
    times = pd.date_range("2001-01-01", periods=26, freq=spacing)
    df = pd.MultiIndex.from_product([times, ["a", "b"]], names=["ds", "item"]).to_frame(index=False)
    return df.assign(y=np.random.default_rng(0).poisson(20, len(df)))


def forecaster(reconciler=(), **options):
    own = E2ETopDown(**{"num_samples": 20, "half_life": 28, **dict(reconciler)})
    return E2EForecaster([[], ["item"]], reconciler=own, n_jobs=1, **options)


def combinations():
    """Each choice at least once, in random company."""
    rng, count = np.random.default_rng(0), max(len(FREQUENCIES), len(MODELS))
    lists = FREQUENCIES, MODELS, RECONCILERS, FRAMES
    return list(
        zip(*([own[i % len(own)] for i in rng.permutation(count)] for own in lists), strict=True)
    )


@pytest.mark.parametrize(("times", "upper", "reconciler", "convert"), combinations())
def test_a_saved_model_loads_and_predicts_the_same(times, upper, reconciler, convert, tmp_path):
    df = convert(sales(times[0]))
    model = forecaster(reconciler, freq=times[1], model=upper).fit(df[:-4]).update(df[-4:])
    model.save(tmp_path / "model")
    loaded = E2EForecaster.load(tmp_path / "model")
    assert loaded.predict(2, level=[80]).equals(model.predict(2, level=[80]))


@pytest.mark.parametrize("freq", ["BM", "BME", "2BQ-FEB"])
def test_a_frequency_keeps_its_meaning_when_pandas_renames_it(freq, monkeypatch):
    def to_offset(text):
        if text == freq:
            raise ValueError(f"Invalid frequency: {text}")
        return offsets.BQuarterEnd(2) if "BQE-FEB" in text else known[text]

    known = dict.fromkeys(["BM", "BME"], offsets.BMonthEnd())
    monkeypatch.setattr(frequency, "to_offset", to_offset)
    assert frequency.parse_step(freq).offset == offsets.BMonthEnd(6 if "Q" in freq else 1)


def test_save_refuses_what_load_could_not_name(tmp_path):
    class Payday(offsets.SemiMonthEnd):
        pass

    with pytest.raises(TypeError, match="Payday cannot be stored"):
        forecaster(freq=Payday()).fit(sales(offsets.SemiMonthEnd())).save(tmp_path / "model")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path, df = tmp_path_factory.mktemp("saved") / "model", sales()
    df = pl.from_pandas(df.assign(ds=df["ds"].dt.tz_localize("Asia/Tokyo")))
    forecaster(freq=offsets.Day(), model=models.Naive()).fit(df).save(path)
    return path


def with_replaced(path, *changes):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(path.with_name("other"), "w") as new:
        for name in old.namelist():
            content = old.read(name)
            for before, after in changes if name == "model.json" else ():
                assert before.encode() in content
                content = content.replace(before.encode(), after.encode())
            new.writestr(name, content)
    return path.with_name("other")


NEW_ARGUMENT = '"alias": "Naive"', '"alias": "Naive", "novel": 1'


@pytest.mark.parametrize(
    ("change", "library"),
    [
        (('"Day"', '"Fortnight"'), "pandas"),
        ((json.dumps({"offset": "Day", "arguments": {"n": 1}}), '"FN"'), "pandas"),
        (('"model": "Naive"', '"model": "Novel"'), "statsforecast"),
        (NEW_ARGUMENT, "statsforecast"),
        (('"holidays": null', '"holidays": "QQ"'), "holidays"),
        (("Asia/Tokyo", "Asia/Novel"), "(pytz|tzdata)"),
        (('"num_samples"', '"novel"'), "nixtla-e2etd"),
    ],
)
def test_a_file_that_needs_a_newer_library_says_so(saved, change, library):
    with pytest.raises(ValueError, match=f"is intact.*pip install --upgrade {library}"):
        E2EForecaster.load(with_replaced(saved, change))


def test_a_library_that_is_missing_is_named(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "polars", None)
    with pytest.raises(ValueError, match=r"is intact.*pip install --upgrade polars"):
        E2EForecaster.load(saved)


def test_an_argument_that_statsforecast_has_dropped_is_left_out(saved):
    older = with_replaced(saved, NEW_ARGUMENT, (" statsforecast ", " statsforecast 0."))
    with pytest.warns(UserWarning, match="no longer takes|fitted again") as said:
        assert type(E2EForecaster.load(older).model) is models.Naive
    assert any("no longer takes ['novel']" in str(own.message) for own in said)


def test_a_wrong_model_is_no_fault_of_the_file(saved):
    with pytest.raises(TypeError, match=r"^`model` must be"):
        E2EForecaster.load(saved, model="Naive")
