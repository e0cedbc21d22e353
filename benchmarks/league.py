"""e2eTD beside its rivals on public hierarchies, by rolling origin. Prints Markdown.

rivals:       the defaults beside what a practitioner would use instead
reconcilers:  E2ETopDown beside MinTrace and BottomUp, on the same AutoETS forecasts
levels:       M5's scaled pinball loss of each level, with the paper's settings and baselines
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import league_methods
import m5_data
import numpy as np
import pandas as pd
import public_data
from cached_runs import DidNotFinish, Limits
from league_methods import BOTTOM_WEIGHTS, FROM_BOTTOM_ROWS, OURS, RECONCILERS, Methods
from markdown_tables import loss_cells, loss_table, markdown
from panel import LEAGUE_QUANTILES, Panel, Window

from nixtla_e2etd.evaluation import Scorer

Score = Callable[[Window, np.ndarray], pd.DataFrame]
ETS_HISTORY = 730  # values: AutoETS takes time in proportion, and forgets older ones anyway


@dataclass(frozen=True)
class Table:
    sets: list[str]
    methods: list[str]


TABLES = {
    "rivals": Table(
        list(public_data.LEAGUE), ["default", "recent", "LightGBM", "MinTrace", "mlforecast"]
    ),
    "reconcilers": Table(list(public_data.LEAGUE), [*BOTTOM_WEIGHTS, "MinTrace", "BottomUp"]),
    "levels": Table(
        ["pasta", "online_retail", "pbs", "tourism", "carparts"], [*FROM_BOTTOM_ROWS, *RECONCILERS]
    ),
}


def scaled_pinball_loss(scorer: Scorer, window: Window, forecast: np.ndarray) -> pd.DataFrame:
    names = [
        f"loss-{'lo' if q < 0.5 else 'hi'}-{abs(200 * q - 100):g}" if q != 0.5 else "loss-median"
        for q in m5_data.QUANTILES
    ]
    rows = pd.MultiIndex.from_product([window.panel.ids, window.dates], names=["unique_id", "ds"])
    frame = pd.DataFrame(forecast.reshape(len(rows), -1), rows, names)
    return scorer.wspl(frame.reset_index()).set_index("level")


def score_set(name: str, args: argparse.Namespace) -> tuple[pd.DataFrame, list[str]]:
    """Means over the windows, by level and (score, method); and who did not finish, and why."""
    panel = Panel(public_data.load(args.data, name), public_data.DEFINITIONS[name])
    score: Score = Window.score
    quantiles, ets_history = LEAGUE_QUANTILES, ETS_HISTORY
    if args.table == "levels":
        scorer = Scorer(panel.df, panel.definition.spec, panel.definition.freq)
        score = partial(scaled_pinball_loss, scorer)
        quantiles, ets_history = np.array(m5_data.QUANTILES), None
    cache, limits = (args.cache or args.data / "cache") / name, Limits(args.seconds, args.gib)
    methods = Methods(quantiles, ets_history, cache, limits, args.n_jobs)
    if not (windows := panel.windows(args.earlier)):
        raise SystemExit(f"{name} is too short for these windows. Leave it out of --sets.")

    scores, notes = {}, []
    for method in args.methods:
        start = time.perf_counter()
        try:
            each = pd.concat(score(window, methods.forecast(method, window)) for window in windows)
            scores[method] = each.groupby(level=0).mean()
        except DidNotFinish as reason:
            scores[method] = pd.DataFrame(columns=["loss", "coverage"], dtype=float)
            notes.append(f"- {method} did not finish on {name}: {reason}.")
        loss, seconds = scores[method]["loss"].mean(), time.perf_counter() - start
        print(f"{name}, {method}: {loss:.5f} in {seconds:.0f} s", file=sys.stderr)
    table = pd.concat(scores, axis=1).swaplevel(axis=1).reindex(list(panel.levels))
    return table.rename_axis("level"), notes


def standings(scores: dict[str, pd.DataFrame]) -> str:
    """The losses, with each of our methods over the best rival; then the least coverage."""
    losses = pd.DataFrame({name: table["loss"].mean() for name, table in scores.items()}).T
    ours = [method for method in losses if method in OURS]
    cells = loss_cells(losses)
    if 0 < len(ours) < losses.shape[1]:
        ratios = losses[ours].div(losses.drop(columns=ours).min(axis=1), axis=0)
        # A mean that skipped a set would not be that of the table.
        ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean(skipna=False))
        texts = ratios.map("{:.3f}".format).mask(ratios.isna(), "")
        cells = cells.reindex(ratios.index, fill_value="").join(texts.add_suffix(" / best rival"))
    coverage = pd.DataFrame({name: table["coverage"].min() for name, table in scores.items()}).T
    coverage.loc["least"] = coverage.min()
    shares = coverage.map("{:.2f}".format).mask(coverage.isna(), "")
    return (
        f"### Scaled CRPS\n\n{markdown(cells.rename_axis('data'))}\n\n"
        f"### Coverage of the 90% interval, at the level where it is least\n\n"
        f"{markdown(shares.rename_axis('data'))}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", nargs="?", choices=TABLES, default="rivals")
    public_data.add_data_flag(parser)
    parser.add_argument("--sets", nargs="+", choices=public_data.DEFINITIONS)
    parser.add_argument("--methods", nargs="+", choices=league_methods.NAMES)
    parser.add_argument("--earlier", action="store_true", help="the windows before the usual ones")
    parser.add_argument("--by-level", action="store_true", help="print each set's levels too")
    parser.add_argument("--cache", type=Path, help="the rivals' forecasts; by default DATA/cache")
    parser.add_argument("--n-jobs", type=int, default=-1, help="threads for e2eTD")
    parser.add_argument(
        "--seconds", type=int, default=Limits.cpu_seconds, help="a rival's CPU time in a window"
    )
    parser.add_argument("--gib", type=int, default=Limits.memory_gib, help="a rival's memory")
    args = parser.parse_args()
    args.methods = args.methods or TABLES[args.table].methods
    sets = args.sets or public_data.present(args.data, TABLES[args.table].sets)
    for name in sets:  # before hours of work
        public_data.require(public_data.path(args.data, name))
    warnings.simplefilter("ignore", UserWarning)

    scores, notes = {}, []
    for name in sets:
        scores[name], unfinished = score_set(name, args)
        notes += unfinished
        if args.by_level or args.table == "levels":
            print(f"### {name}\n\n{loss_table(scores[name]['loss'])}\n", flush=True)
    if args.table == "levels":
        means = pd.DataFrame({name: table["loss"].mean() for name, table in scores.items()})
        print(f"### Mean over levels\n\n{loss_table(means.T.rename_axis('data'), mean=False)}")
    else:
        print(standings(scores))
    if notes:
        print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
