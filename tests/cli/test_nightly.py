"""`forecast --save` and `update`. The amounts that a model should hold are known beforehand."""

import io
import json
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.cli import commands, main
from nixtla_e2etd.pipeline import steps

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
DAYS = pd.date_range("2023-11-06", periods=120)  # from a Monday; DAYS[87] is 1 February


def sales(times=DAYS):
    frame = pd.MultiIndex.from_product([times, ["007", "tea"]], names=["date", "item"])
    frame = frame.to_frame(index=False)
    return frame.assign(units=np.random.default_rng(0).poisson(20, len(frame)) + 1.0)


ROWS = sales()


def on(first, stop=None, rows=ROWS):
    """The rows of those days."""
    return rows[rows["date"].between(DAYS[first], DAYS[(stop or first + 1) - 1])]


def matrix(rows):
    return rows.pivot_table("units", "item", "date", "sum", fill_value=0).to_numpy()


def held():
    with zipfile.ZipFile("m") as file:
        return np.load(file.open(json.loads(file.read("model.json"))["inputs"]["sales"]))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, content=None, code=0):
        if content is not None:
            text = content if isinstance(content, str) else content.to_csv(index=False)
            Path("f.csv").write_text(text)
        assert main(line.split()) == code, capsys.readouterr().err
        out, err = capsys.readouterr()
        return pd.read_csv(io.StringIO(out)) if out else None, err

    return run


@pytest.fixture
def fit(run):
    line = "forecast f.csv --by item --h 2 --samples 50 --threads 1 --save m "
    return lambda content, flags="", code=0: run(line + flags, content, code)


@pytest.fixture
def update(run):
    return lambda content, flags="", code=0: run(f"update m f.csv --h 2 {flags}", content, code)


def library(**options):
    reconciler = E2ETopDown(num_samples=50)
    return E2EForecaster([[], ["item"]], reconciler=reconciler, n_jobs=1, **options)


def test_an_update_is_the_library_s_and_twice_is_once(fit, update):
    fit(on(0, 87))
    model = library(time_col="date", target_col="units").fit(on(0, 87)).update(on(87))
    expected = model.predict(12, [80], cumulative=True, period="W").astype({"date": str})
    for _ in range(2):
        printed, err = update(on(87), "--h 12 --level 80 --cumulative --period W")
        pd.testing.assert_frame_equal(printed, expected, check_dtype=False, rtol=1e-5)
        assert "--h 17 would finish it" in err and err.count("\n") == 1
    np.testing.assert_array_equal(held(), matrix(on(0, 88)))


def dated(pattern):
    return lambda rows: rows.assign(date=rows["date"].dt.strftime(pattern))


def wide(rows):
    return dated("%d.%m.%Y")(rows).pivot(index="item", columns="date").units.reset_index()


def melted(rows):
    table = rows.pivot(index="date", columns="item", values="units").reset_index()
    return table.assign(Total=table["007"] + table["tea"], note="rain" if len(table) > 1 else None)


def with_totals(rows):
    return pd.concat(
        [rows, rows.groupby("date", as_index=False)["units"].sum().assign(item="Total")]
    )


def german(rows):
    """On 1 February, 1.021 is all that shows."""
    units = [f"{1000 + n:,.0f}".replace(",", ".") + ",0" * (len(rows) > 2) for n in rows["units"]]
    return rows.assign(units=units).to_csv(index=False)


@pytest.mark.parametrize(
    ("spell", "flags", "added"),
    [
        (dated("%d/%m/%Y"), "", 0),
        (dated("%m/%d/%y"), "", 0),
        (dated("%d%m%y"), "--date-format %d%m%y", 0),
        (wide, "", 0),
        (melted, "--melt item", 0),
        (german, "", 1000),
        (lambda rows: rows.assign(revenue=1), "--target-col units", 0),
    ],
)
def test_one_day_is_read_as_the_long_file_was(fit, update, spell, flags, added):
    fit(spell(on(0, 87)), flags)
    E2EForecaster.load("m").save("m")
    update(spell(on(87)))
    np.testing.assert_array_equal(held(), matrix(on(0, 88)) + added)


@pytest.mark.parametrize(
    ("times", "spell"),
    [
        (pd.date_range("2023-01-02", periods=54, freq="W-MON"), dated("%G%V")),
        (
            pd.date_range("2021-01", periods=34, freq="MS"),
            lambda r: dated("%Y.%m")(r).astype({"date": float}),
        ),
        (
            pd.date_range("2017-01", periods=26, freq="QS"),
            lambda r: r.assign(date=r["date"].dt.year + r["date"].dt.quarter / 10),
        ),
        (
            pd.date_range("2021-01", periods=34, freq="MS"),
            lambda r: r.assign(year=r["date"].dt.year, month=r["date"].dt.month).drop(
                columns="date"
            ),
        ),
        (pd.date_range("2024-03-29", periods=80, freq="h", tz="Europe/Berlin"), lambda r: r),
        (pd.RangeIndex(19_970, 20_010), lambda r: r),
    ],
)
def test_one_time_that_could_be_another(fit, update, times, spell):
    rows = sales(times)
    fit(spell(rows[:-2]))
    update(spell(rows[-2:]))
    np.testing.assert_array_equal(held(), matrix(rows))


def test_another_spelling_needs_its_flag_and_that_holds_for_one_run(fit, update):
    fit(dated("%d/%m/%Y")(on(0, 86)).replace({"units": {21: 21.5}}))
    saved, american = Path("m").read_bytes(), dated("%m/%d/%Y")(on(86))
    assert "is not in dmy order, as in the file" in update(american, code=2)[1]
    assert "decimal mark '.'" in update(on(86).assign(units="1,5"), code=2)[1]
    assert "no column 'units'" in update(on(86).rename(columns={"units": "revenue"}), code=2)[1]
    assert "no rows between" in update(on(86).assign(date="2042-01-01"), code=2)[1]
    assert "finishes no period" in update(on(86), "--period QS", code=2)[1]
    assert Path("m").read_bytes() == saved
    update(american, "--date-order mdy")
    update(dated("%d/%m/%Y")(on(87)))
    np.testing.assert_array_equal(held()[:, -2:], matrix(on(86, 88)))


def test_odd_nights(fit, update):
    fit(with_totals(on(0, 80)), "--blank zero")
    first = update("date,item,units\n")
    assert "No sales were added" in first[1] and first[0]["date"][0] == str(DAYS[80].date())
    assert "is empty" in update("", code=2)[1]
    update(with_totals(on(80).assign(units=0)))
    update(on(81).assign(units=[None, 5]))
    assert "no rows on its last date for ['tea']" in update(on(82)[:1])[1]
    assert "count as closed: ['2024-01-28']" in update(on(84))[1]
    assert "corrects" not in update(on(83))[1]
    receipts = pd.DataFrame({"date": DAYS[85], "item": ["7", "7", "rice"], "units": [1, 2, 4]})
    err = update(receipts)[1]
    assert "read as the model's ['007']" in err and "new to the model: ['rice']" in err
    assert "corrects 1 amounts, from 3 in all to 9" in update(receipts[:1].assign(units=9))[1]
    expected = np.insert(matrix(on(80, 86)), 1, 0, axis=0)
    expected[:, [0, 1, 5]], expected[2, 2] = [[0, 0, 9], [0, 0, 4], [0, 5, 0]], 0
    np.testing.assert_array_equal(held()[:, 80:], expected)


@pytest.mark.parametrize(("freq", "first"), [("W", 3), ("2W", 0), ("MS", 0)])
def test_part_of_a_period_waits_for_the_rest(fit, update, run, freq, first):
    fit(on(first, 80), f"--freq {freq}")
    assert "is partial: its rows end at 2024-01-25" in update(on(80))[1]
    assert "rows on ['2024-01-26']" in update(on(82, 88))[1]
    rows = ROWS.copy()
    rows.loc[2 * 30, "units"] = 500
    for late in (on(81), on(82, 88), on(30, rows=rows)[:1]):
        update(late)
    nightly = held()
    update(on(first, 88, rows))
    np.testing.assert_array_equal(held(), nightly)
    fit(on(first, 88, rows), f"--freq {freq}")
    np.testing.assert_array_equal(held(), nightly)


def test_receipts_may_come_in_two_files_a_day(fit, update):
    rows = sales(
        pd.DatetimeIndex([day + pd.Timedelta(hours=h) for day in DAYS[:31] for h in (9, 13, 18)])
    )
    fit(rows[:-6], "--freq D")
    assert "is partial" in update(rows[-6:-4])[1]
    update(rows[-4:])
    np.testing.assert_array_equal(held(), matrix(rows.assign(date=rows["date"].dt.normalize())))


def test_a_bare_date_and_its_day_s_receipts_replace_each_other(fit, update):
    rows = pd.concat(
        [on(0, 30).assign(date=lambda r, h=h: r["date"] + pd.Timedelta(hours=h)) for h in (9, 17)]
    )
    fit(rows, "--freq D")
    update(on(20)[:1].assign(units=7))
    assert held()[0, 20] == 7
    update(rows[rows["date"].dt.normalize() == DAYS[20]])
    np.testing.assert_array_equal(held(), 2 * matrix(on(0, 30)))


def test_a_sum_from_python_is_not_replaced_by_a_part(fit, update):
    fit(on(0, 84), "--freq W")
    E2EForecaster.load("m").update(on(90).assign(units=140)).save("m")
    assert "last set from Python" in update(on(86), code=2)[1]
    update(on(91, 98))
    np.testing.assert_array_equal(held()[:, -2:], np.c_[[140, 140], matrix(on(91, 98)).sum(axis=1)])


def test_later_covariates_and_a_plan(fit, update):
    rows = ROWS.assign(promo=(ROWS["date"].dt.day % 4 == 0) * 1)
    rows["units"] += 60 * rows["promo"]

    def until(last, first):
        own = on(first, last + 3, rows)
        return own.assign(units=own["units"].where(own["date"] <= DAYS[last]))

    fit(until(86, 0), "--covariate promo")
    assert "no row of 'promo' at ['2024-02-03']" in update(on(87, rows=rows), code=2)[1]
    means = update(until(88, 87))[0]["E2ETopDown"]
    np.testing.assert_allclose(means[:2], [42, 162], rtol=0.2)
    Path("x.csv").write_text("date,promo\n2024-02-03,1\n2024-02-04,0\n")
    Path("a.csv").write_text("item,end\ntea,2024-02-03\n")
    means = update("date,item,units\n", "--covariates-file x.csv --assortment a.csv")[0][
        "E2ETopDown"
    ]
    np.testing.assert_allclose(means, [162, 21, 81, 21, 81, 0], rtol=0.25)
    np.testing.assert_array_equal(held(), matrix(on(0, 89, rows)))


def test_an_empty_plan_calls_off_a_delisting(fit, update):
    Path("a.csv").write_text("item,end\ntea,2024-02-01\n")
    fit(on(0, 86), "--assortment a.csv")
    assert update(on(87))[0]["E2ETopDown"].iloc[-1] == 0
    Path("a.csv").write_text("item,end\n")
    means = update(on(87), "--assortment a.csv")[0]["E2ETopDown"]
    np.testing.assert_allclose(means.iloc[-1], 21, rtol=0.25)


def test_a_plan_that_begins_inside_a_week_leaves_that_week_s_covariate(fit, update):
    plan = pd.DataFrame({"date": DAYS, "price": DAYS.dayofweek + 1.0})
    plan[:105].to_csv("x.csv", index=False)
    fit(on(0, 89), "--freq W --covariate price --covariates-file x.csv")
    plan[90:119].to_csv("x.csv", index=False)
    assert "keeps its price" in update(on(89, 91), "--covariates-file x.csv")[1]
    assert E2EForecaster.load("m")._fitted()[0].covariates["price"].values.tolist() == [[4] * 13]


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda df: df.assign(ds=df["ds"].dt.tz_localize("Asia/Tokyo"))]
)
def test_a_model_from_python(update, convert):
    rows = on(0, 87).set_axis(["ds", "item", "y"], axis=1).replace({"007": "7"})
    library().fit(convert(rows)).save("m")
    assert "--date-order" in update(dated("%d/%m/%Y")(on(87)), code=2)[1]
    printed, err = update(on(87), "--plot p.svg")
    assert "'units' was read as the model's 'y'" in err and printed["ds"][0].startswith(
        "2024-02-02"
    )
    np.testing.assert_array_equal(held(), matrix(on(0, 88)))


def test_the_first_format_is_updated(update):
    shutil.copy(Path(__file__).parents[1] / "storage" / "format_1.e2etd", "m")
    printed, _ = update("ds,store,item,units,promo\n2023-11-12,1,a,20,0\n", "--threads 1")
    assert printed["ds"][0] == "2023-11-13"


def test_what_the_first_format_kept_for_reading_is_read(update):
    """It was saved with --freq W from days in dmy order, up to 31 January, of 1,5 units each."""
    shutil.copy(Path(__file__).parents[1] / "storage" / "format_1_command_line.e2etd", "m")
    update("date;item;units\n" + "".join(f"0{day}/02/2024;007;1,250\n" for day in range(1, 5)))
    np.testing.assert_array_equal(held()[:, -2:], [[10.5, 9.5], [10.5, 4.5]])


def test_what_is_kept_for_reading_is_plain_and_a_new_fit_drops_it(fit):
    def kept():
        with zipfile.ZipFile("m") as archive:
            return json.loads(archive.read("model.json")).get("command_line")

    fit(dated("%d/%m/%Y")(on(0, 40)), "--blank zero")
    assert (kept()["flags"]["blank"], kept()["habits"]["date_orders"]) == ("zero", ["dmy"])
    E2EForecaster.load("m").fit(on(0, 40)).save("m")
    assert kept() is None


def test_an_update_does_not_undo_another(fit, update, monkeypatch):
    fit(on(0, 40))
    other = E2EForecaster.load("m").update(on(40))
    monkeypatch.setattr(commands, "_write", lambda *_: other.save("m"))
    assert "another run" in update(on(41), code=2)[1]
    np.testing.assert_array_equal(held(), matrix(on(0, 41)))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--save no/m", "change --save"),
        ("--save f.csv", "is an input file"),
        ("--save o.csv --out o.csv", "are both o.csv"),
        ("--plot no/p.png", "change --plot"),
        ("--plot p.doc", "--plot must end in"),
        ("--plot p.png", "--plot needs matplotlib"),
        ("--period fortnight", "--period 'fortnight' is no period"),
        ("--period h", "shorter than the data's step"),
        ("--period MS", "Pass --h 16 or more"),
    ],
)
def test_what_cannot_be_delivered_fails_before_the_fit(fit, monkeypatch, flags, message):
    monkeypatch.setattr(steps.Basis, "of", None)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert message in fit(on(0, 40), flags, code=2)[1]


@pytest.mark.parametrize("flags", ["", "--cumulative --level 50"])
def test_the_plot_shows_the_periods_that_are_written(fit, monkeypatch, flags):
    figures = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig", lambda own, *_, **__: figures.append(own)
    )
    printed, _ = fit(on(0, 84), f"--h 14 --period W --plot p.png {flags}")
    panels = figures[0].axes
    assert sorted(axes.get_title() for axes in panels) == ["007", "tea", "total"]
    weeks = matrix(on(56, 84)).sum(axis=0).reshape(2, 2, 7).sum(axis=2)
    np.testing.assert_allclose(
        panels[0].lines[0].get_ydata()[:4], (weeks.cumsum(1) if flags else weeks).ravel()
    )
    np.testing.assert_allclose(
        panels[0].lines[1].get_ydata()[-2:], printed["E2ETopDown"][:2], rtol=1e-5
    )


def test_a_first_53rd_week_is_taken(fit, update):
    weeks = np.resize([4, 4, 5], 28)
    weeks[23] += 1
    starts = pd.Timestamp("2022-01-30") + pd.to_timedelta(7 * (weeks.cumsum() - weeks), "D")
    rows = sales(starts[:26])
    fit(rows[rows["date"] < starts[22]])
    forecast, _ = update(rows[rows["date"] >= starts[22]])
    assert pd.to_datetime(forecast["date"].unique()).equals(starts[26:])


def test_a_mistyped_date_is_refused_and_a_misdated_file_taken_back(fit, update):
    fit(on(0, 40))
    _, said = update(pd.concat([on(40)[1:], on(100)[:1]]), code=2)
    assert "007 2024-02-14" in " ".join(said.split())
    update(on(100))
    update(pd.concat([on(40), on(100).assign(units="NA")]))
    np.testing.assert_array_equal(held(), matrix(on(0, 41)))


def test_a_mistyped_date_is_refused_before_days_are_summed(fit, update):
    fit(on(0, 56), "--freq W")
    _, said = update(pd.concat([on(56), on(117)[:1]]), code=2)
    assert "007 2024-03-02" in " ".join(said.split())
