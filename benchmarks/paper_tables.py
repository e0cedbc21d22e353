"""The paper's tables for M5 or Favorita: WSPL by level, and at the bottom by quantile."""

import argparse
import sys
import time
from pathlib import Path
from typing import Any

import m5_data
import pandas as pd
from markdown_tables import loss_table

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.datasets import RetailData, load_favorita, load_m5
from nixtla_e2etd.evaluation import Scorer, forecast_baseline
from nixtla_e2etd.hierarchy.spec import level_name

METHODS = ["paper", "default", "empD", "S-empD", "WLS", "Long"]
LAST_PARQUET_CUTOFF = 1913
SHORT_HISTORY = (
    "Item histories here begin on {:%Y-%m-%d}. At L10 to L12 the scales and the baselines use "
    "that shorter history, so those rows are not comparable with the paper's.\n"
)


def m5_from_parquet(folder: Path, cutoff: int) -> tuple[RetailData, dict[str, pd.DataFrame]]:
    """M5 with short item histories, and the frames that tell of the time before them."""
    if cutoff > LAST_PARQUET_CUTOFF:
        raise ValueError(f"The Parquet files allow a --cutoff of {LAST_PARQUET_CUTOFF} at most.")
    m5 = m5_data.load(folder, cutoff + m5_data.HORIZON)
    last_day = m5.calendar["ds"].iloc[cutoff - 1]
    levels = [level_name(level) for level in m5_data.SPEC if "item_id" not in level]
    data = RetailData(
        df=m5.df,
        X_df=[m5.calendar, m5.snap],
        spec=m5_data.SPEC,
        upper_levels=levels,
        exog_vars={"event": "mean", "snap": "mean"},
        h=m5_data.HORIZON,
        price_col="price",
    )
    earlier = {"upper_df": m5.upper_df, "first_sales": m5.first_sales}
    return data, {name: frame[frame["ds"] <= last_day] for name, frame in earlier.items()}


def load(args: argparse.Namespace) -> tuple[RetailData, dict[str, pd.DataFrame]]:
    if args.command == "favorita":
        return load_favorita(args.data), {}
    if (args.data / "sales.parquet").exists():
        return m5_from_parquet(args.data, args.cutoff or LAST_PARQUET_CUTOFF)
    return load_m5(args.data, args.cutoff), {}


def forecaster(data: RetailData, method: str, args: argparse.Namespace) -> E2EForecaster:
    """The defaults, or else the paper's settings, which the baselines share."""
    if method == "default":
        return E2EForecaster(data.spec, exog_vars=data.exog_vars, n_jobs=args.n_jobs)
    return E2EForecaster(
        data.spec,
        reconciler=E2ETopDown.paper(upper_levels=data.upper_levels),
        exog_vars=data.exog_vars,
        n_jobs=args.n_jobs,
        fourier_pairs=2 if args.command == "m5" else 0,
        on_sale_count=True,
    )


def split(data: RetailData) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """The history, and covariates that include the future of those in `df`."""
    past = data.df["ds"] <= data.df["ds"].max() - pd.Timedelta(days=data.h)
    own = [name for name in data.exog_vars if name in data.df]
    future = [data.df.loc[~past, [*data.spec[-1], "ds", *own]]] if own else []
    return data.df.loc[past, [*data.spec[-1], "ds", "y", *own]], [*data.X_df, *future]


def score_methods(
    data: RetailData, earlier: dict[str, pd.DataFrame], args: argparse.Namespace
) -> pd.DataFrame:
    """Each method's loss by level and quantile."""
    scorer = Scorer(data.df, data.spec, upper_df=earlier.get("upper_df"), price_col=data.price_col)
    history, X_df = split(data)
    options: dict[str, Any] = {"quantiles": m5_data.QUANTILES, "X_df": X_df, **earlier}
    losses, by = {}, ["level", "quantile"]
    for method in args.methods:
        model, start = forecaster(data, method, args), time.perf_counter()
        if method in ("paper", "default"):
            label, forecast = f"e2eTD {method}", model.forecast(history, data.h, **options)
        else:
            label, forecast = method, forecast_baseline(model, method, history, data.h, **options)
        print(f"{label}: {time.perf_counter() - start:.1f} s", file=sys.stderr)
        losses[label] = scorer.wspl(forecast, by).set_index(by).iloc[:, 0]
        del model, forecast
    return pd.DataFrame(losses)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name in ("m5", "favorita"):
        command = commands.add_parser(name)
        command.add_argument("--data", type=Path, required=True, help="the folder of its files")
        command.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
        command.add_argument("--n-jobs", type=int, default=-1, help="threads for e2eTD")
        if name == "m5":
            command.add_argument("--cutoff", type=int, help="the last day of the history")
    args = parser.parse_args()

    try:
        data, earlier = load(args)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    losses = score_methods(data, earlier, args)
    levels = {level_name(level): f"L{number}" for number, level in enumerate(data.spec, 1)}
    by_level = losses.groupby("level").mean().reindex(list(levels)).rename(levels)
    print(f"### WSPL by level, {data.h} days to {data.df['ds'].max():%Y-%m-%d}\n")
    if earlier:
        print(SHORT_HISTORY.format(data.df["ds"].min()))
    print(loss_table(by_level))
    print("\n### Bottom-level WSPL by quantile\n")
    print(loss_table(losses.loc[level_name(data.spec[-1])], mean=False))


if __name__ == "__main__":
    main()
