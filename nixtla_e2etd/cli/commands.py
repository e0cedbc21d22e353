"""What each command does."""

import io
import sys
from argparse import Namespace
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd

from ..evaluation.rolling import M5_QUANTILES, backtest
from .files.writer import check_destination, check_format, write_csv, write_file
from .job import prepare


def _forecast(args: Namespace) -> None:
    _check_out(args)
    job = prepare(args, needs_future=True)
    if args.out and args.out.suffix.lower() == ".xlsx":
        check_format(args.out, job.count_series() * args.h)
    with redirect_stdout(sys.stderr):  # whatever a library prints must stay out of the CSV
        forecast = job.forecaster.forecast(
            job.history,
            args.h,
            args.level,
            args.quantiles,
            job.covariate_frames,
            cumulative=args.cumulative,
            assortment_df=job.assortment,
        )
    _write(forecast, args.out)


def _backtest(args: Namespace) -> None:
    _check_out(args)
    job = prepare(args, needs_future=False)
    with redirect_stdout(sys.stderr):
        losses = backtest(
            job.forecaster,
            job.history,
            args.h,
            args.windows,
            args.step,
            list(dict.fromkeys(args.baselines)),
            quantiles=args.quantiles or M5_QUANTILES,
            X_df=job.covariate_frames,
            assortment_df=job.assortment,
        )
    mean = pd.DataFrame([{"level": "mean", **losses.drop(columns="level").mean()}])
    losses = pd.concat([losses, mean], ignore_index=True)
    if args.out is None and sys.stdout.isatty():
        print("Scaled pinball loss (lower is better):")
        print(losses.set_index("level").rename_axis(None).round(3).to_string())
    else:
        _write(losses, args.out)


def _demo(args: Namespace) -> None:
    check_destination(args.out)
    from .demo import run_demo

    run_demo(args.out)


def _check_out(args: Namespace) -> None:
    if args.out is not None:
        check_destination(
            args.out, [args.file, *args.covariates_file, *filter(None, [args.assortment])]
        )
        check_format(args.out)


def _write(frame: pd.DataFrame, out: Path | None) -> None:
    if out is not None:
        write_file(frame, out)
        return
    if isinstance(sys.stdout, io.TextIOWrapper):  # the locale's encoding may lack a key's letters
        sys.stdout.reconfigure(encoding="utf-8")
    write_csv(frame, sys.stdout)


COMMANDS = {"forecast": _forecast, "backtest": _backtest, "demo": _demo}
