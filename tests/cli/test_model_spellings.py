"""`update` on a model from Python, whose keys and labels the reader never tidied."""

import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DAYS = pd.date_range("2024-01-01", periods=21)
UNTIDY = [
    "tea ",
    " rice",
    "a\r\nb",
    "c\td",
    "e\u0301",
    "f\u00a0g",
    "\u200bh",
    '="i"',
    " 007",
    " ",
    "Total",
]


def sales(items):
    df = pd.MultiIndex.from_product([DAYS, items], names=["ds", "item"]).to_frame(index=False)
    return df.assign(y=1 + np.arange(len(df)) % len(items))


@pytest.fixture
def update(tmp_path, monkeypatch, capsys):
    """Fits all days but the last, and gives the updated model's inputs, or else the error."""
    monkeypatch.chdir(tmp_path)

    def update(df, file, *flags, X_df=None, **options):
        reconciler = E2ETopDown(num_samples=20, half_life=28)
        model = E2EForecaster([[], ["item"]], reconciler=reconciler, n_jobs=1, **options)
        model.fit(df[df["ds"] < DAYS[-1]], X_df=X_df).save("m")
        if main(["update", "m", file, "--h", "1", "--quiet", *flags]):
            return capsys.readouterr().err
        return E2EForecaster.load("m")._fitted()[0]

    return update


def assert_continued(inputs, items):
    assert sorted(inputs.sales.keys["item"].values) == sorted(items)
    np.testing.assert_array_equal(inputs.sales.history[:, -1], inputs.sales.history[:, 0])
    assert inputs.sales.history.shape == (len(items), len(DAYS))


@pytest.mark.parametrize("form", ["csv", "parquet", "tidied", "melted"])
def test_untidy_keys_continue_their_series(update, form):
    items = [item for item in UNTIDY if form != "melted" or item != " "]
    night, flags = sales(items).tail(len(items)), []
    if form == "tidied":
        night = night.replace({"tea ": "tea", " 007": "7", "a\r\nb": "a b", "e\u0301": "\u00e9"})
    if form == "melted":
        night, flags = (
            night.pivot(index="ds", columns="item", values="y").reset_index(),
            ["--melt", "item"],
        )
    (night.to_parquet if form == "parquet" else night.to_csv)("night", index=False)
    assert_continued(update(sales(items), "night", *flags), items)


@pytest.mark.parametrize(
    ("items", "written", "form", "is_clear"),
    [
        (["tea", "tea "], ["tea", "tea "], "csv", True),
        (["tea", " tea"], ["tea", " tea"], "parquet", True),
        (["tea", " tea"], ["tea", " tea"], "csv", False),  # which skips a field's first spaces
        (["tea\n", "tea "], ["tea", "rice"], "csv", False),
        (["07", "007"], ["7", "8"], "csv", False),
    ],
)
def test_keys_that_differ_only_in_what_is_tidied(update, items, written, form, is_clear):
    getattr(sales(written).tail(2), f"to_{form}")("night", index=False)
    result = update(sales(items), "night")
    if is_clear:
        assert_continued(result, items)
    else:
        assert "could be any of the model's" in result


def test_covariates_and_plans_are_spelt_as_in_the_model(update):
    items, labels = ["tea ", "a\nb", "c"], ["none", "spring\nfair", "01"]
    df = sales(items)
    X_df = df.drop(columns="y").assign(event=np.resize(labels, len(df)))
    df.tail(3).to_csv("night", index=False)
    later = pd.concat([X_df.tail(3), X_df.tail(3).assign(ds=DAYS[-1] + DAYS.freq)])
    later.replace({"01": "1"}).to_csv("events", index=False)
    plan = {"item": ["tea ", "new"], "start": [None, "2024-02-01"], "end": ["2024-03-01", None]}
    pd.DataFrame(plan | {"like": [None, "a\nb"]}).to_csv("plan", index=False)
    flags = "--covariates-file", "events", "--assortment", "plan"
    inputs = update(df, "night", *flags, X_df=X_df[:-3], exog_vars={"event": "mean"})
    assert sorted(inputs.sales.keys["item"].values) == sorted([*items, "new"])
    event = inputs.covariates["event"]
    assert sorted(event.categories) == sorted(labels)
    np.testing.assert_array_equal(event.values[:, -1], event.values[:, 0])
    assert inputs.frames.assortment_df["like"].dropna().tolist() == ["a\nb"]
