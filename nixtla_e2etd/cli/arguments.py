"""The flags and their help."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from importlib.metadata import version
from pathlib import Path

from . import values
from .messages import PROGRAM

_FORECAST_EXAMPLES = f"""examples:
  {PROGRAM} forecast sales.csv --by store --by store,item --h 28 --level 80 95
  {PROGRAM} forecast sales.xlsx --by item --h 14 --quantiles 0.95 --cumulative
  {PROGRAM} forecast sales.csv --by item --h 7 --covariate promo \\
      --covariates-file plan.csv --out forecast.parquet"""
_UPDATE_EXAMPLES = f"""examples:
  {PROGRAM} forecast sales.csv --by store --by store,item --h 28 --save shop.e2etd
  {PROGRAM} update shop.e2etd yesterday.csv --h 28 --level 80 95 --out forecast.csv"""
_BACKTEST_EXAMPLES = f"""examples:
  {PROGRAM} backtest sales.csv --by store --by store,item --h 28 --windows 3
  {PROGRAM} backtest sales.csv --by item --h 7 --baselines empD WLS"""


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog=PROGRAM,
        description="Coherent probabilistic forecasts for a hierarchy of sales.",
        epilog=f"{_FORECAST_EXAMPLES}\n\nEach command has its own --help.",
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {version(PROGRAM)}")
    commands = parser.add_subparsers(dest="command", required=True)
    forecast = commands.add_parser(
        "forecast",
        help="forecast every series of a sales file",
        description="Forecast every series: a row per id and date, with the mean in E2ETopDown.",
        epilog=_FORECAST_EXAMPLES,
    )
    backtest = commands.add_parser(
        "backtest",
        help="score past forecasts by level, beside baselines",
        description="Print the scaled pinball loss of each level; lower is better.",
        epilog=_BACKTEST_EXAMPLES,
    )
    for command, add_own in ((forecast, _add_forecast), (backtest, _add_backtest)):
        command.formatter_class = RawDescriptionHelpFormatter
        command.usage = "%(prog)s FILE --by COLUMNS [--by COLUMNS ...] --h STEPS [options]"
        _add_task(command)
        add_own(command)
        _add_model(command)
        _add_reading(
            command, "Needed only where the file leaves a doubt; the error names the flag."
        )
    forecast.add_argument(
        "--save", type=Path, metavar="FILE", help="keep the model, with its sales, for update"
    )
    update = commands.add_parser(
        "update",
        help="add later sales to a saved model, and forecast",
        description="Add later sales to a saved model, save it in place, and forecast. A row "
        "replaces any with the same keys and time, so nothing is counted twice.",
        usage="%(prog)s MODEL FILE --h STEPS [options]",
        epilog=_UPDATE_EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    _add_update(update)
    demo = commands.add_parser("demo", help="forecast, score and plot real grocery sales")
    demo.add_argument("--out", type=Path, default=Path("demo.png"), help="the figure to write")
    return parser


def _add_task(command: ArgumentParser) -> None:
    add = command.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="CSV, Parquet or xlsx, with a row or a column per date; - is standard input",
    )
    add(
        "--by",
        type=values.columns,
        action="append",
        required=True,
        metavar="COLUMNS",
        help="one level, as in store,item; repeat it for more. The grand total is always added, "
        "and so is a bottom level of all keys",
    )
    _add_output(command)


def _add_update(command: ArgumentParser) -> None:
    add = command.add_argument
    add("model", type=Path, metavar="MODEL", help="from forecast --save, or from Python's save")
    add("file", type=Path, metavar="FILE", help="new or corrected sales; - is standard input")
    _add_output(command)
    _add_forecast(command)
    add = command.add_argument_group("model").add_argument
    add(
        "--covariates-file",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="later covariates, which are added to the model's; may be repeated",
    )
    add("--assortment", type=Path, metavar="FILE", help="a plan in place of the model's")
    add("--incidents", type=Path, metavar="FILE", help="all incidents, in place of the model's")
    add("--forecasts", type=Path, metavar="FILE", help="later ones, which are added to the model's")
    add("--threads", type=values.whole_number(1), metavar="N", help="(default: as last time)")
    _add_reading(command, "FILE is read as the model's first file was. These hold for this run.")


def _add_output(command: ArgumentParser) -> None:
    add = command.add_argument
    add("--h", type=values.whole_number(1), required=True, metavar="STEPS", help="the horizon")
    add(
        "--out",
        type=Path,
        metavar="FILE",
        help=".csv, .parquet or .xlsx (default: CSV on standard output)",
    )
    add("--quiet", action="store_true", help="no progress bar; warnings are still shown")


def _add_forecast(command: ArgumentParser) -> None:
    group = command.add_argument_group("what to forecast")
    add = group.add_mutually_exclusive_group().add_argument
    add(
        "--level",
        type=values.level,
        nargs="+",
        action="extend",
        metavar="L",
        help="intervals, as in 80 95",
    )
    add(
        "--quantiles",
        type=values.quantile,
        nargs="+",
        action="extend",
        metavar="Q",
        help="as in 0.5 0.99",
    )
    group.add_argument(
        "--cumulative", action="store_true", help="totals from the first step to each date"
    )
    group.add_argument(
        "--period",
        metavar="FREQ",
        help="sum the forecast to W, MS, QS, ...; --h still counts steps of the data",
    )
    group.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the total and the largest series: .png, .svg, .pdf or .jpg",
    )
    group.add_argument(
        "--anomalies",
        type=Path,
        metavar="FILE",
        help="list what was set aside or read as a break: .csv, .parquet or .xlsx",
    )
    group.add_argument("--keys", action="store_true", help="add each series' level and keys")
    add = command.add_argument_group("planning", "Tables are .csv, .parquet or .xlsx.").add_argument
    add(
        "--value-col",
        metavar="NAME",
        help="a column of prices or margins: forecast value, and not units",
    )
    for flag, text in (
        ("--overrides", "what you know: unique_id, start, end, and y (a total) or factor"),
        ("--explain", "write the parts that add up to the forecast"),
        ("--effects", "write each covariate's elasticity or uplift"),
        ("--stock", "the keys, on_hand, lead_time, service_level; perhaps on_order, review, pack"),
        ("--orders", "write what to order, given --stock"),
    ):
        add(flag, type=Path, metavar="FILE", help=text)


def _add_backtest(command: ArgumentParser) -> None:
    add = command.add_argument_group("what to score").add_argument
    add(
        "--windows",
        type=values.whole_number(1),
        default=1,
        metavar="N",
        help="cutoffs (default: 1)",
    )
    add(
        "--step",
        type=values.whole_number(1),
        metavar="STEPS",
        help="between cutoffs (default: --h)",
    )
    add(
        "--baselines",
        nargs="*",
        default=["empD", "S-empD"],
        metavar="NAME",
        help="any of empD (past sales), S-empD (those of the same season), WLS and Long "
        "(default: the first two)",
    )
    add(
        "--quantiles",
        type=values.quantile,
        nargs="+",
        action="extend",
        metavar="Q",
        help="(default: the nine of M5)",
    )
    add(
        "--compare",
        type=Path,
        metavar="FILE",
        help="your own forecasts: the keys or unique_id, the date, perhaps cutoff, and a column "
        "for each source. Prints WAPE and bias beside ours and a naive forecast's",
    )
    add(
        "--score-by",
        nargs="+",
        choices=["level", "series", "horizon", "cutoff"],
        metavar="NAME",
        help="print WAPE and bias by any of level, series, horizon and cutoff",
    )


def _add_model(command: ArgumentParser) -> None:
    add = command.add_argument_group("model").add_argument
    add(
        "--freq",
        type=values.frequency,
        help="D, B, W, MS, QS, h, ... (default: inferred). Finer rows are summed to it",
    )
    add(
        "--season-length",
        type=values.whole_number(1),
        metavar="STEPS",
        help="(default: the usual one for --freq)",
    )
    add(
        "--covariate",
        type=values.covariate,
        action="append",
        default=[],
        metavar="NAME[:sum|mean]",
        help="a column, and how it goes up the hierarchy (default: mean). Its future comes from "
        "rows of FILE with an empty target, or from --covariates-file",
    )
    add(
        "--sign",
        type=values.sign,
        action="append",
        default=[],
        metavar="NAME=-1|1",
        help="the direction in which a covariate can move sales, as in price=-1",
    )
    add(
        "--covariates-file",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="covariates by date and any of the keys; may be repeated",
    )
    add(
        "--assortment",
        type=Path,
        metavar="FILE",
        help="launches and delistings: any of the keys, with start, end or both, and perhaps like",
    )
    add(
        "--stockout-col",
        metavar="NAME",
        help="a column with 1 or yes if sold out, or the share of the step without stock. Demand "
        "is then forecast, and not sales",
    )
    add(
        "--incidents",
        type=Path,
        metavar="FILE",
        help="what you know of the history: any of the keys, start, end, and kind (one-off or "
        "break)",
    )
    add(
        "--forecasts",
        type=Path,
        metavar="FILE",
        help="forecasts from elsewhere, to be blended in: unique_id, the date, perhaps cutoff, and "
        "a column for each source. Those of past cutoffs earn it a weight",
    )
    add(
        "--member",
        action="append",
        metavar="NAME",
        help="a pretrained model to blend in: chronos-2, or chronos-2:FOLDER for weights on disk",
    )
    add(
        "--holidays",
        type=values.holidays,
        metavar="CODE",
        help="a country or a subdivision, as in US or DE-BY; or one for each value of a key, as "
        "in store:s1=US-CA,s2=US-TX",
    )
    add("--samples", type=values.whole_number(1), metavar="N", help="sample paths (default: 2000)")
    add(
        "--seed",
        type=values.whole_number(0),
        default=0,
        metavar="N",
        help="fixes every draw (default: 0)",
    )
    add(
        "--threads",
        type=values.whole_number(1),
        default=-1,
        metavar="N",
        help="(default: all cores)",
    )


def _add_reading(command: ArgumentParser, description: str) -> None:
    add = command.add_argument_group("reading", description).add_argument
    add("--time-col", metavar="NAME", help="one, or as in year,month (default: ds, date, ...)")
    add("--target-col", metavar="NAME", help="(default: y, sales, units, quantity, ...)")
    add("--sheet", metavar="NAME", help="the sheet of FILE")
    add("--encoding", metavar="NAME", help="as in cp1250 or shift_jis")
    add("--delimiter", type=values.delimiter, metavar="CHAR", help="as in ';' or tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="how to read 01/02/03")
    add("--date-format", metavar="PATTERN", help="any other spelling, as in %%d%%m%%y")
    add("--drop-time", action="store_true", help="add up receipts by day")
    add("--melt", metavar="NAME", help="FILE has a column per product; NAME is their key in --by")
    add(
        "--blank", choices=["zero", "unknown"], help="what an empty amount means (default: unknown)"
    )
    add("--dash", choices=["zero", "unknown"], help="what - means as an amount")
    add(
        "--totals",
        choices=["drop", "keep"],
        help="rows labelled Total (default: dropped if they are the sum of others)",
    )
