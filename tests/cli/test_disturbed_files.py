"""--stockout-col, --incidents and --anomalies. What the model should hold is known beforehand."""

import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.cli.files.reader import ReadOptions, read_sales_file
from nixtla_e2etd.hierarchy.covariate import STOCKOUTS

DAYS = pd.date_range("2024-01-01", periods=84)  # from a Monday
FIT = "forecast f.csv --by item --h 2 --samples 50 --threads 1 --stockout-col out "


def sales():
    frame = pd.MultiIndex.from_product([["007", "tea"], DAYS], names=["item", "date"])
    units = np.random.default_rng(0).poisson(20, len(frame))
    return frame.to_frame(index=False).assign(units=units, out="no")


def held():
    """The saved model's shares without stock, and its incidents."""
    inputs = E2EForecaster.load("m")._fitted()[0]
    declared = [(own.series.tolist(), own.first, own.is_break) for own in inputs.incidents]
    flags = inputs.sales.marks[STOCKOUTS]
    return flags.values[flags.group], declared


def test_flags_in_any_spelling(tmp_path):
    cells = ["Yes", "no", "TRUE", "false", "", "NA", "-", "1", "0,25", "50%"]
    lines = [f"tea;{day.date()};3;{cell}" for day, cell in zip(DAYS, cells, strict=False)]
    (path := tmp_path / "f").write_text("\n".join(["item;date;units;Sold out", *lines]))
    read = read_sales_file(path, ["item"], [], ReadOptions(stockout_col="sold_out")).history
    assert read["sold_out"].tolist() == [1, 0, 1, 0, 0, 0, 0, 1, 0.25, 0.5]


def test_days_summed_to_weeks_in_a_fit_and_in_updates(run):
    """Weeks end on Monday here, so the first whole one is from 2 to 8 January."""
    rows = sales()
    rows.loc[[2, 3, 72, 75], ["units", "out"]] = 0, "yes"
    rows.loc[9, "out"], rows.loc[84 + 16, "out"] = "yes", "0.35"  # it sold out; a part of a day
    rows = rows.drop([4, 5])
    flags = "--freq W-MON --save m --incidents i.csv"
    incidents = "Item;start;end;kind\n007;17/01/2024;;one-off\n;20/03/2024;;break\n"
    run(FIT + flags, f=rows[rows["date"] <= DAYS[73]], i=incidents)
    expected = np.zeros((2, 11))
    expected[0, :2], expected[1, 2], expected[0, 10] = (2 / 7, 1), 0.05, 2 / 7
    shares, declared = held()
    np.testing.assert_allclose(shares, expected[:, :10], rtol=1e-6)
    assert declared == [([0], 2, False), ([0, 1], 11, True)]

    later = rows[rows["date"].between(DAYS[74], DAYS[76])]
    run("update m f.csv --h 2 --incidents i.csv", f=later, i="item,start,kind\n7,2024-01-09,break")
    err = run("update m f.csv --h 2", f=rows[rows["date"] == DAYS[77]].drop(columns="out"))
    assert "f.csv has no column 'out', so its rows count as in stock" in err
    shares, declared = held()
    np.testing.assert_allclose(shares, expected, rtol=1e-6)
    assert declared == [([0], 1, True)]


@pytest.mark.parametrize(
    ("flags", "files", "message"),
    [
        ("", {"f": sales().assign(out=[0, 0, 2] * 56)}, "line 4, column 'out': '2' is no stock"),
        ("", {"f": sales().assign(out=["n", "?"] * 84)}, "line 3, column 'out': '?' is no stock"),
        ("", {"f": sales().drop(columns="out")}, "has no column 'out'"),
        ("", {"f": "item,out,2024-01-01,2024-01-02\ntea,0,1,2"}, "a row of its own"),
        ("--covariate out", {}, "Give it one role"),
        ("--incidents i.csv", {"i": "start,kind\n2024-01-05,spike"}, "lines [2] need the kind"),
        ("--incidents i.csv", {"i": "start,kind\nEaster,break"}, "line 2, column 'start'"),
        ("--anomalies a.txt", {}, "--anomalies must end in"),
        ("--anomalies i.csv --incidents i.csv", {"i": "start,kind"}, "is an input file"),
    ],
)
def test_bad_input_is_named(run, flags, files, message):
    assert message in run(FIT + flags, 2, **{"f": sales()} | files)


def test_a_backtest_says_that_it_scores_sales(run):
    rows = sales()
    rows.loc[83, "out"] = "yes"
    line = FIT.replace("forecast", "backtest") + "--incidents i.csv"
    err = run(line, f=rows, i="start,kind\n2024-02-01,one-off")
    assert "scored against the sales as recorded" in err


def test_anomalies_are_written_and_can_be_declared(run):
    rows = sales()
    rows.loc[84 + 50, "units"] = 900
    run(FIT + "--anomalies a.csv --save m", f=rows)
    found = pd.read_csv("a.csv")
    assert found.drop(columns="expected").to_dict("records") == [
        {"unique_id": "tea", "date": "2024-02-20", "units": 900, "kind": "one-off"}
    ]
    assert found["expected"][0] == pytest.approx(20, abs=3)
    run("update m f.csv --h 2 --incidents a.csv --anomalies b.csv", f=rows[:0])
    assert held()[1] == [([1], 50, False)]
    assert pd.read_csv("b.csv")["date"].tolist() == ["2024-02-20"]
