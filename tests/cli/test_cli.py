import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.cli import main
from nixtla_e2etd.evaluation import backtest

SHARED = Path(__file__).parents[3] / "shared" / "data"
SPEC = [[], ["store"], ["store", "item"]]
TASK = "sales.csv --by store --by store,item --h 3"


@pytest.fixture(autouse=True)
def rows(tmp_path, monkeypatch):
    """70 days of sales in sales.csv; the frame has three more."""
    monkeypatch.chdir(tmp_path)
    levels = [["A", "B"], ["007", "NA"], pd.date_range("2024-01-01", periods=73)]
    frame = pd.MultiIndex.from_product(levels, names=["store", "item", "ds"]).to_frame(index=False)
    frame["promo"] = (frame["ds"].dt.day % 6 == 0).astype(int)
    frame["y"] = np.random.default_rng(0).poisson(5 + 20 * frame["promo"])
    frame.loc[frame["ds"] > "2024-03-10", "y"] = np.nan
    frame.dropna().to_csv("sales.csv", index=False)
    return frame


@pytest.fixture
def run(capsys):
    def run(line, code=0):
        try:
            returned = main([*line.split(), "--samples", "100", "--threads", "1"])
        except SystemExit as stop:
            returned = stop.code
        out, err = capsys.readouterr()
        assert returned == code, err
        return pd.read_csv(io.StringIO(out)) if out else None, err

    return run


def model(**options):
    return E2EForecaster(SPEC, reconciler=E2ETopDown(num_samples=100), n_jobs=1, **options)


def assert_same(printed, expected):
    expected = expected.astype({"ds": str})
    pd.testing.assert_frame_equal(printed, expected, check_dtype=False, rtol=1e-5)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--level 80 99.5", {"level": [80, 99.5]}),
        ("--quantiles 0.5 0.9 --cumulative", {"quantiles": [0.5, 0.9], "cumulative": True}),
    ],
)
def test_the_forecast_is_the_library_s(run, rows, flags, options):
    printed, _ = run(f"forecast {TASK} --seed 4 {flags}")
    assert_same(printed, model(seed=4).forecast(rows.dropna(), 3, **options))


def test_the_bottom_level_is_added_with_one_plain_line(run):
    printed, err = run("forecast sales.csv --by store --by item --h 1")
    assert {"total", "A", "007", "B/007"} < set(printed["unique_id"])
    assert err.splitlines()[0] == (
        "nixtla-e2etd: warning: No --by holds every key, so --by store,item was added as the "
        "bottom level."
    )


def test_future_covariates_come_from_later_rows_or_a_file(run, rows):
    calendar = rows[["ds", "promo"]].drop_duplicates()
    expected = model(exog_vars={"promo": "mean"}).forecast(rows.dropna(), 3, X_df=calendar)
    assert expected["E2ETopDown"][1] > 2 * expected["E2ETopDown"][0]
    calendar.to_csv("plan.csv", sep=";", header=["Date", "Promo"], index=False)
    with_file = f"forecast {TASK} --covariate promo --covariates-file plan.csv"
    assert_same(run(with_file)[0], expected)
    rows.dropna().drop(columns="promo").to_csv("sales.csv", index=False)
    assert_same(run(with_file)[0], expected)
    rows.to_csv("sales.csv", index=False)
    assert_same(run(f"forecast {TASK} --covariate promo:mean")[0], expected)


def test_the_backtest_is_the_library_s(run, rows):
    printed, _ = run(f"backtest {TASK} --windows 2")
    expected = backtest(model(), rows.dropna(), 3, 2, baselines=["empD", "S-empD"])
    assert list(printed["level"]) == ["total", "store", "store/item", "mean"]
    np.testing.assert_allclose(printed.iloc[:3, 1:], expected.iloc[:, 1:])
    np.testing.assert_allclose(printed.iloc[3, 1:].astype(float), expected.iloc[:, 1:].mean())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.csv --by store --h 1", "absent.csv: No such file"),
        ("sales.csv --by stor --h 1", "Did you mean 'store'"),
        (f"{TASK} --h 0", "whole number"),
        (f"{TASK} --level 0.8", "percentages"),
        (f"{TASK} --level 80 --quantiles 0.5", "not allowed"),
        (f"{TASK} --freq daily", "--freq 'daily'"),
        (f"{TASK} --covariate promo", "no future values"),
        (f"{TASK} --covariate price", "['price']"),
        (f"{TASK} --out f.txt", "must end in"),
        (f"{TASK} --out absent/f.csv", "does not exist"),
        (f"{TASK} --out ./sales.csv", "is an input file"),
        (f"{TASK} --out f.xlsx --h 200000", "1,400,000 rows"),
    ],
)
def test_bad_input_ends_before_the_forecast(run, monkeypatch, line, message):
    monkeypatch.delattr(E2EForecaster, "forecast")
    printed, err = run(f"forecast {line}", code=2)
    assert printed is None
    assert message in err


def test_a_warning_is_shown_once(run, rows):
    pd.concat([rows.dropna(), rows[:1]]).to_csv("sales.csv", index=False)
    assert run(f"backtest {TASK}")[1].count("summed") == 1


@pytest.mark.parametrize(
    ("module", "name", "broken", "error"),
    [
        ("cli.job", "build_spec", lambda *_: None + 1, TypeError),
        ("cli.job", "build_spec", lambda *_: pd.Index([1]).insert(0, 1).reindex([1]), ValueError),
        ("cli.job", "parse_step", np.float64, ValueError),  # leaves no frame of its own
    ],
)
def test_a_bug_is_not_bad_input(run, monkeypatch, module, name, broken, error):
    monkeypatch.setattr(f"nixtla_e2etd.{module}.{name}", broken)
    with pytest.raises(error):
        run(f"forecast {TASK} --freq D")


def test_a_wrong_type_in_the_input_is_bad_input(run):
    Path("plan.csv").write_text("ds,promo\n1,0\n2,1\n")
    _, err = run(f"forecast {TASK} --covariate promo --covariates-file plan.csv", code=2)
    assert "Give both one type" in err


@pytest.mark.parametrize(
    ("key", "label"), [("total", "total"), ("top", "total"), ("total", "All"), ("top", "Total")]
)
def test_a_constant_key_is_the_grand_total(run, rows, key, label):
    rows.dropna().assign(**{key: label}).to_csv("sales.csv", index=False)
    printed, err = run(f"forecast sales.csv --by {key} --by {key},store,item --h 1")
    means = printed.set_index("unique_id")["E2ETopDown"]
    assert (len(means), err) == (4 + len({"total", label}), "")
    assert means["total"] == means[label] == pytest.approx(means[-4:].sum())


def test_daily_rows_and_covariates_give_the_weekly_forecast(run, rows):
    days = pd.date_range("2024-01-01", "2024-03-24")
    plan = pd.DataFrame({"ds": days, "promo": (days.day % 6 == 0).astype(int)})
    plan.to_csv("plan.csv", index=False)
    rows.query("ds < '2024-03-06'").to_csv("sales.csv", index=False)
    printed, err = run(f"forecast {TASK} --freq W --covariate promo --covariates-file plan.csv")
    weeks = rows.query("ds < '2024-03-04'").groupby(
        ["store", "item", pd.Grouper(key="ds", freq="W")]
    )
    history = weeks.agg({"y": "sum", "promo": "mean"}).reset_index()
    X_df = plan.resample("W", on="ds").mean().reset_index()
    weekly = model(freq="W", exog_vars={"promo": "mean"})
    assert_same(printed, weekly.forecast(history, 3, X_df=X_df))
    assert "2024-03-10, is partial" in err


FISCAL = pd.Timestamp("2019-02-03") + pd.to_timedelta(np.tile([4, 4, 5], 9).cumsum(), "W")
MONTH_ENDS = pd.date_range("2021-01-01", periods=27, freq="BME")
MONTHS = pd.date_range("2021-12-01", periods=27, freq="MS")


@pytest.mark.parametrize(
    ("written", "dates", "flags"),
    [
        (FISCAL, FISCAL, ""),
        (MONTH_ENDS, MONTH_ENDS, "--freq BME"),
        (MONTHS.strftime("%Y%m"), MONTHS, ""),
    ],
)
def test_a_file_s_calendar_is_continued(run, written, dates, flags):
    pd.DataFrame({"item": "a", "ds": written[:-3], "y": 9}).to_csv("sales.csv", index=False)
    printed, _ = run(f"forecast sales.csv --by item --h 3 {flags}")
    assert list(printed["ds"][:3]) == list(dates[-3:].astype(str))


def test_an_interrupt_is_silent(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(E2EForecaster, "forecast", interrupt)
    assert run(f"forecast {TASK}", code=130) == (None, "")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_silent():
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "nixtla_e2etd", "forecast", *TASK.split(), "--quiet"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("command", ["forecast", "update", "backtest"])
def test_the_manual_has_every_flag_of_the_help(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = {word for word in capsys.readouterr().out.split() if word.startswith("--")}
    manual = (Path(__file__).parents[2] / "docs" / "cli.md").read_text()
    assert not [flag for flag in flags if flag.strip(").,;") not in manual]


@pytest.mark.skipif(not SHARED.is_dir(), reason="the public data sets are not in ../shared/data")
@pytest.mark.parametrize(
    ("name", "levels", "first"),
    [
        ("pasta", "brand brand,item", "2019-01-01"),
        ("online_retail", "market market,product,stock_code", "2011-12-10"),
        ("pbs", "atc1 concession,type,atc1,atc2", "2008-07-01"),
        ("tourism", "state state,region,purpose", "2018-01-01"),
        ("carparts", "part", "2002-04-01"),
    ],
)
@pytest.mark.real_data
def test_real_data(run, name, levels, first):
    """Up to 400 series of each set. `test_degenerate_data.py` forecasts them whole."""
    rows = pd.read_parquet(SHARED / f"{name}.parquet")
    series = rows.groupby(levels.split()[-1].split(","), observed=True).ngroup()
    kept = series % (series.max() // 400 + 1) == 0
    rows[kept].to_parquet("real")
    n_bottom = series[kept].nunique()
    run(f"forecast real --by {' --by '.join(levels.split())} --h 2 --out f.parquet")
    forecast = pd.read_parquet("f.parquet")
    means = forecast["E2ETopDown"].to_numpy()[1::2]  # two of the shops are shut on the first day
    assert forecast["ds"].min() == pd.Timestamp(first)
    assert means[-n_bottom:].sum() == pytest.approx(means[0], rel=1e-4)
    recent = pd.read_parquet("real").groupby("ds")["y"].sum().tail(14).mean()
    assert recent / 10 < means[0] < 3 * recent


@pytest.mark.parametrize(
    ("flag", "holidays"),
    [("US", "US"), ("store:A=US-CA,B=", {"store": {"A": "US-CA", "B": None}})],
)
def test_holidays_give_what_the_library_gives(run, rows, flag, holidays):
    printed, _ = run(f"forecast {TASK} --holidays {flag}")
    assert_same(printed, model(holidays=holidays).forecast(rows.dropna(), 3))


def test_an_unknown_country_gets_near_matches(run):
    _, err = run(f"backtest {TASK} --holidays Germany", code=2)
    assert "--holidays has the unknown code 'Germany'" in err and "Near matches: DE" in err


def test_a_calendar_keeps_both_events_of_a_week(run, rows):
    days = pd.date_range("2024-01-01", periods=98)
    events = pd.DataFrame({"ds": days[[8, 9, 30, 71, 72]], "event": list("ababa")})
    events.to_csv("events.csv", index=False)
    printed, _ = run(f"forecast {TASK} --freq W --covariate event --covariates-file events.csv")
    weeks = rows.dropna().groupby(["store", "item", pd.Grouper(key="ds", freq="W")])["y"].sum()
    expected = model(freq="W", exog_vars={"event": "mean"}).forecast(
        weeks.reset_index(), 3, X_df=events
    )
    assert_same(printed, expected)


def test_an_assortment_file_launches_and_delists(run, rows):
    Path("plan.csv").write_text(
        "Store;Item;Start;End;like\nB;;;11.03.2024;\nA;008;12.03.2024;31.12.9999;007\n"
        "A;NA;;31.12.2024;\n"
    )
    plan = pd.DataFrame(
        {
            "store": ["B", "A"],
            "item": [None, "008"],
            "start": [None, "2024-03-12"],
            "end": ["2024-03-11", None],
            "like": [None, "007"],
        }
    )
    printed, _ = run(f"forecast {TASK} --assortment plan.csv")
    assert_same(printed, model().forecast(rows.dropna(), 3, assortment_df=plan))
    sells = (printed.set_index("unique_id")["E2ETopDown"] > 0).groupby(level=0).agg(list)
    assert (sells["B"], sells["A/008"]) == ([True, False, False], [False, True, True])
    assert run(f"backtest {TASK} --assortment plan.csv")[0]["level"].iloc[-1] == "mean"


@pytest.mark.parametrize(
    ("text", "message"),
    [("shop,end\nB,2024-03-11\n", "shop"), ("store,end\nA,2024-03-11\nB,soon\n", "line 3.*soon")],
)
def test_a_bad_assortment_file_is_refused(run, text, message):
    Path("plan.csv").write_text(text)
    assert re.search(message, run(f"forecast {TASK} --assortment plan.csv", code=2)[1])
