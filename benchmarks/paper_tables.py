"""The paper's tables for M5 or Favorita: its method and its baselines, by level or by quantile."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import m5
import m5_data
import m5_score
import pandas as pd
from markdown_tables import loss_table
from public_data import BASELINES, DATA, level_name

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.datasets import load_favorita
from nixtla_e2etd.evaluation import Scorer, forecast_baseline

METHODS = ["paper", *BASELINES]


def losses(
    methods: list[str],
    forecaster: Callable[[str], E2EForecaster],
    inputs: dict[str, Any],
    score: Callable[[pd.DataFrame], pd.Series],
) -> pd.DataFrame:
    """A column for each method. The baselines share the paper's settings."""

    def forecast(method: str) -> pd.DataFrame:
        model = forecaster("default" if method == "default" else "paper")
        if method in BASELINES:
            return forecast_baseline(model, method, quantiles=m5_data.QUANTILES, **inputs)
        return model.forecast(quantiles=m5_data.QUANTILES, **inputs)

    columns = {}
    for method in methods:
        start = time.perf_counter()
        columns[method] = score(forecast(method))
        print(f"{method}: {time.perf_counter() - start:.1f} s", file=sys.stderr)
    return pd.DataFrame(columns)


def _numbered(by_level: Any) -> pd.Series:
    labels = [f"L{number}" for number in range(1, len(by_level) + 1)]
    return pd.Series(list(by_level), pd.Index(labels, name="level"))


def _by_quantile(scorer: Scorer, spec: list[list[str]]) -> Callable[[pd.DataFrame], pd.Series]:
    by, bottom = ["level", "quantile"], level_name(spec[-1])
    return lambda forecast: scorer.wspl(forecast, by).set_index(by).iloc[:, 0][bottom]


def on_m5(args: argparse.Namespace) -> pd.DataFrame:
    data = m5_data.load(args.data, args.cutoff)
    inputs = {"df": data.df, "h": m5_data.HORIZON, **m5.other_frames(data)}
    if args.by_quantile:
        score = _by_quantile(m5_score.own_scorer(args.data, args.cutoff), m5_data.SPEC)
        return losses(args.methods, m5.forecaster, inputs, score)
    wspl = m5_score.wspl_by_level(args, args.cutoff)
    return losses(args.methods, m5.forecaster, inputs, lambda forecast: _numbered(wspl(forecast)))


def on_favorita(args: argparse.Namespace) -> pd.DataFrame:
    data = load_favorita(args.data)
    scorer = Scorer(data.df, data.spec)
    past = data.df["ds"] <= data.df["ds"].max() - pd.Timedelta(days=data.h)
    future = data.df[~past].drop(columns="y")
    inputs = {"df": data.df[past], "h": data.h, "X_df": [*data.X_df, future]}

    def forecaster(config: str) -> E2EForecaster:
        if config == "default":
            return E2EForecaster(data.spec, exog_vars=data.exog_vars)
        paper = E2ETopDown.paper(upper_levels=data.upper_levels)
        return E2EForecaster(
            data.spec, reconciler=paper, exog_vars=data.exog_vars, on_sale_count=True
        )

    def by_level(forecast: pd.DataFrame) -> pd.Series:
        wspl = scorer.wspl(forecast).set_index("level").iloc[:, 0]
        return _numbered(wspl.reindex([level_name(level) for level in data.spec]))

    score = _by_quantile(scorer, data.spec) if args.by_quantile else by_level
    return losses(args.methods, forecaster, inputs, score)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    m5_flags, favorita_flags = commands.add_parser("m5"), commands.add_parser("favorita")
    m5_score.add_flags(m5_flags)
    m5_flags.add_argument("--cutoff", type=int, default=1913, help="the last day of the history")
    favorita_flags.add_argument("--data", type=Path, default=DATA / "favorita")
    for flags in (m5_flags, favorita_flags):
        flags.add_argument("--methods", nargs="+", choices=["default", *METHODS], default=METHODS)
        flags.add_argument("--by-quantile", action="store_true", help="of the bottom level")
    args = parser.parse_args()
    if args.by_quantile and getattr(args, "scorer", None):
        parser.error("An outside scorer gives no loss by quantile. Leave out --scorer.")
    warnings.simplefilter("ignore", UserWarning)

    try:
        table = on_m5(args) if args.command == "m5" else on_favorita(args)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    print(loss_table(table, mean=not args.by_quantile))


if __name__ == "__main__":
    main()
