"""What each command does."""

import io
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd

from ..evaluation.rolling import M5_QUANTILES, backtest
from ..evaluation.scorecard import scorecard
from ..forecaster import E2EForecaster, fitted_model
from ..frames.output.forecasts import read_wanted
from ..frames.questions.periods import Period
from ..pipeline.fit_summary import as_lines, source_weights
from .decisions import PlannerFiles, asked, check_decisions, decision_tables, read_planner_files
from .files.reader import read_forecasts_file
from .files.writer import check_destination, check_format, write_csv, write_file
from .job import Job, prepare
from .plot import check_plot, write_plot
from .reading import attach
from .update import updated


def _forecast(args: Namespace) -> None:
    period = _check_forecast(args, args.save, "--save")
    job = prepare(args, needs_future=True)
    n_dates, model = job.count_dates(args.h, period), job.forecaster
    if args.out and args.out.suffix.lower() == ".xlsx":
        check_format(args.out, job.count_series() * n_dates)
    files = read_planner_files(args, job.keys, job.names, job.reading.options)
    with redirect_stdout(sys.stderr):  # whatever a library prints must stay out of the CSV
        wanted = {"cumulative": args.cumulative, **asked(args, files), **job.other_frames}
        forecast = model.forecast(job.history, args.h, args.level, args.quantiles, **wanted)

    def save() -> None:
        if args.save:
            fitted_model(model).attachment = attach(job.reading)
            model.save(args.save)

    _deliver(model, forecast, args, files, save)


def _update(args: Namespace) -> None:
    _check_forecast(args, args.model, "MODEL")
    with redirect_stdout(sys.stderr):
        model, files = updated(args)
        wanted = {"cumulative": args.cumulative, **asked(args, files)}
        forecast = model.predict(args.h, args.level, args.quantiles, **wanted)
    _deliver(model, forecast, args, files, lambda: model.save(args.model))


def _deliver(
    model: E2EForecaster,
    forecast: Any,
    args: Namespace,
    files: PlannerFiles,
    save: Callable[[], None],
) -> None:
    """The model is saved last, so that a run that fails leaves its file as it was."""
    if not args.quiet:
        for line in as_lines(source_weights(fitted_model(model).fit)):
            print(line, file=sys.stderr)
    tables = decision_tables(model, args, files)
    if args.plot:
        write_plot(model, forecast, args, asked(args, files))
    for path, table in tables.items():
        write_file(_writable(model, table), path)
    try:
        _write(_writable(model, forecast), args.out)
        sys.stdout.flush()
    except BrokenPipeError:  # `| head` is no failure
        save()
        raise
    save()


def _writable(model: E2EForecaster, result: Any) -> pd.DataFrame:
    frame, time = nw.from_native(result).to_pandas(), fitted_model(model).inputs.sales.names.time
    if time in frame and isinstance(frame[time].dtype, pd.PeriodDtype):  # of a model from Python
        frame[time] = frame[time].dt.to_timestamp()
    return frame


def _backtest(args: Namespace) -> None:
    _check_out(args)
    job = prepare(args, needs_future=False)
    if args.compare or args.score_by:
        _scorecard(job, args)
        return
    with redirect_stdout(sys.stderr):
        losses = backtest(
            job.forecaster,
            job.history,
            args.h,
            args.windows,
            args.step,
            list(dict.fromkeys(args.baselines)),
            quantiles=args.quantiles or M5_QUANTILES,
            **job.other_frames,
        )
    mean = pd.DataFrame([{"level": "mean", **losses.drop(columns="level").mean()}])
    losses = pd.concat([losses, mean], ignore_index=True)
    if args.out is None and sys.stdout.isatty():
        print("Scaled pinball loss (lower is better):")
        print(losses.set_index("level").rename_axis(None).round(3).to_string())
    else:
        _write(losses, args.out)


def _scorecard(job: Job, args: Namespace) -> None:
    theirs, (options, periods, _) = None, job.reading
    if args.compare:
        theirs = read_forecasts_file(args.compare, job.keys, job.names, periods, options, True)
    by = [job.names.id if name == "series" else name for name in args.score_by or ["level"]]
    windows = args.h, args.windows, args.step
    with redirect_stdout(sys.stderr):
        card = scorecard(
            job.forecaster, job.history, *windows, compare_df=theirs, by=by, **job.other_frames
        )
    if args.out is None and sys.stdout.isatty():
        print("Errors over sales (nearer zero is better):")
        print(card.to_string(index=False, float_format="{:.1%}".format))
    else:
        _write(card, args.out)


def _demo(args: Namespace) -> None:
    check_destination(args.out)
    from .demo import run_demo

    run_demo(args.out)


def _inputs(args: Namespace) -> list[Path]:
    named = "file", "assortment", "incidents", "forecasts", "overrides", "stock", "compare"
    return [*args.covariates_file, *filter(None, (getattr(args, name, None) for name in named))]


def _check_out(args: Namespace) -> None:
    if args.out is not None:
        check_destination(args.out, _inputs(args))
        check_format(args.out)


def _check_forecast(args: Namespace, model: Path | None, model_flag: str) -> Period | None:
    """All that can be refused before a file is read. It gives the period."""
    written: dict[Path, str] = {}
    check_decisions(args)
    named = "anomalies", "explain", "effects", "orders", "out"
    tables = {f"--{name}": getattr(args, name) for name in named}
    for flag, path in ({model_flag: model, "--plot": args.plot} | tables).items():
        if path is not None:
            check_destination(path, _inputs(args), flag)
            if (other := written.setdefault(path.resolve(), flag)) != flag:
                raise ValueError(f"{other} and {flag} are both {path}. Give {flag} another name.")
            if flag in tables:
                check_format(path, flag=flag)
    if args.plot:
        check_plot(args.plot)
    return read_wanted(None, args.quantiles, period=args.period).period


def _write(frame: pd.DataFrame, out: Path | None) -> None:
    if out is not None:
        write_file(frame, out)
        return
    if isinstance(sys.stdout, io.TextIOWrapper):  # the locale's encoding may lack a key's letters
        sys.stdout.reconfigure(encoding="utf-8")
    write_csv(frame, sys.stdout)


COMMANDS = {"forecast": _forecast, "update": _update, "backtest": _backtest, "demo": _demo}
