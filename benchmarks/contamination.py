"""What a disturbed history costs the forecast of an undisturbed future. Prints Markdown.

losses:   each method's loss after bulk orders, a lockdown or stock-outs, over that without them
flagged:  what `anomalies()` lists in the histories as they are
"""

import argparse
import math
import sys
import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import public_data
import rivals
from hierarchicalforecast.methods import MinTrace
from league import ETS_HISTORY
from league_methods import forecaster, from_bottom_rows
from markdown_tables import markdown
from panel import LEAGUE_QUANTILES, Panel, Window
from scipy.special import ndtri

SETS = ["pasta", "m5_december", "orange_juice", "gadgets", "stallion", "norway_cars"]
ORDER_SIZE = 20  # times the series' mean sale
LOCKDOWN_DAYS, SOLD_IN_LOCKDOWN = 59, 0.2  # no two months are shorter
_RECENT_HORIZONS = 3  # the history that every window has


def _recent(window: Window) -> np.ndarray:
    return window.panel.bottom[:, window.start - _RECENT_HORIZONS * window.h : window.start]


def _some_sellers(window: Window, share: float, rng: np.random.Generator) -> np.ndarray:
    selling = np.flatnonzero((_recent(window) > 0).any(axis=1))
    return rng.choice(selling, math.ceil(share * len(selling)), replace=False)


def bulk_orders(window: Window, share: float, rng: np.random.Generator) -> np.ndarray:
    """Some series get one order each, on a recent date with sales."""
    sales, recent = window.panel.bottom.copy(), _recent(window)
    for series in _some_sellers(window, share, rng):
        sold = np.flatnonzero(recent[series] > 0)
        date = window.start - recent.shape[1] + rng.choice(sold)
        sales[series, date] += np.ceil(ORDER_SIZE * recent[series, sold].mean())
    return sales


def stockouts(window: Window, share: float, rng: np.random.Generator) -> np.ndarray:
    """Some series sell nothing for half a horizon, which ends two steps to two horizons ago."""
    sales = window.panel.bottom.copy()
    for series in _some_sellers(window, share, rng):
        stop = window.start - rng.integers(2, 2 * window.h + 1)
        sales[series, stop - window.h // 2 : stop] *= 0
    return sales


def lockdown(window: Window, share: float, rng: np.random.Generator) -> np.ndarray:
    """Some branches of the first key sell little for two months, from a year before the horizon."""
    panel, sales, key = window.panel, window.panel.bottom.copy(), window.panel.keys.iloc[:, 0]
    shut = rng.choice(key.unique(), math.ceil(share * key.nunique()), replace=False)
    days = (panel.dates - (window.dates[0] - pd.DateOffset(years=1))).days
    where = np.outer(key.isin(shut), (days >= 0) & (days < LOCKDOWN_DAYS)) & (sales > 0)
    usual = sales[where]
    are_counts = (usual % 1 == 0).all()
    sales[where] = (
        rng.binomial(usual.astype(int), SOLD_IN_LOCKDOWN)
        if are_counts
        else SOLD_IN_LOCKDOWN * usual
    )
    return sales


def auto_ets(window: Window, quantiles: np.ndarray) -> np.ndarray:
    base = rivals.auto_ets(window, ETS_HISTORY)
    return base.mean[..., None] + base.sd[..., None] * ndtri(quantiles)


def min_trace(window: Window, quantiles: np.ndarray) -> np.ndarray:
    base = rivals.auto_ets(window, ETS_HISTORY)
    return rivals.reconcile(window, quantiles, base, MinTrace("mint_shrink"), "normality")


KINDS = {"bulk orders": bulk_orders, "lockdown": lockdown, "stock-outs": stockouts}
METHODS: dict[str, Callable[[Window, np.ndarray], np.ndarray]] = {
    "default": lambda window, quantiles: from_bottom_rows("default", window, quantiles),
    "AutoETS": auto_ets,
    "MinTrace": min_trace,
    "recent": rivals.recent_quantiles,
    "SeasonalNaive": rivals.seasonal_naive,
}


def disturbed(window: Window, kind: str, share: float, seed: int) -> tuple[Window, np.ndarray]:
    """The window with that disturbance, and whether each series holds a value that changed."""
    panel, rng = window.panel, np.random.default_rng([seed, window.start, list(KINDS).index(kind)])
    sales = KINDS[kind](window, share, rng)
    is_changed = (np.abs(sales - panel.bottom) > 0).any(axis=1)
    return Window(panel.with_columns(y=sales), window.start), panel.S @ is_changed > 0


def series_losses(method: str, window: Window) -> np.ndarray:
    """Each series' part of the league's loss."""
    losses = np.nansum(window.losses(METHODS[method](window, LEAGUE_QUANTILES).clip(0)), axis=1)
    sales, levels = np.nansum(window.actual(), axis=1), window.panel.levels
    for rows in levels.values():
        losses[rows] /= (sales[rows].sum() or np.inf) * len(levels)
    return losses


def score_set(name: str, args: argparse.Namespace) -> pd.DataFrame:
    """For each method, kind, window and group of series: the loss, clean and disturbed."""
    panel, rows = Panel(public_data.load(args.data, name), public_data.DEFINITIONS[name]), []
    windows = panel.windows()[-args.windows :]
    for method in args.methods:
        start = time.process_time()
        for window in windows:
            clean = series_losses(method, window) / len(windows)
            for kind in args.kinds:
                changed, is_touched = disturbed(window, kind, args.share, args.seed)
                losses = series_losses(method, changed) / len(windows)
                for group, own in {"untouched": ~is_touched, "touched": is_touched}.items():
                    rows.append((name, method, kind, group, clean[own].sum(), losses[own].sum()))
        print(f"{name}, {method}: {time.process_time() - start:.0f} CPU s", file=sys.stderr)
    return pd.DataFrame(rows, columns=["data", "method", "kind", "group", "clean", "disturbed"])


def _table(title: str, values: pd.Series, digits: int) -> str:
    """A row for each method and set, with each method's geometric mean; a column for each kind."""
    table = values.unstack("kind", sort=False)
    blocks = {
        method: pd.concat(
            [own.droplevel(0), np.exp(np.log(own).mean()).to_frame("geometric mean").T]
        )
        for method, own in table.groupby("method", sort=False)
    }
    cells = pd.concat(blocks, names=["method", "data"]).map(f"{{:.{digits}f}}".format)
    return f"### {title}\n\n{markdown(cells.replace('nan', ''))}"


def loss_tables(scores: pd.DataFrame) -> str:
    sums = scores.groupby(["group", "method", "data", "kind"], sort=False).sum()
    ratios = sums["disturbed"] / sums["clean"]
    whole = sums["disturbed"].groupby(["method", "data", "kind"], sort=False).sum()
    return "\n\n".join(
        [
            _table("Untouched series: the loss over that on clean data", ratios["untouched"], 3),
            _table("Touched series: the loss over that on clean data", ratios["touched"], 3),
            _table("All series: scaled CRPS", whole, 4),
        ]
    )


def flagged_tables(sets: list[str], args: argparse.Namespace) -> str:
    """The counts of each kind in each whole set, and some of the values."""
    counts, sizes, examples = {}, {}, {}
    for name in sets:
        df = public_data.load(args.data, name)
        found = forecaster(public_data.DEFINITIONS[name]).fit(df).anomalies()
        counts[name], sizes[name] = found["kind"].value_counts(), df["y"].count()
        examples[name] = found.sample(min(args.examples, len(found)), random_state=args.seed)
        print(f"{name}: {len(found):,} flagged", file=sys.stderr)
    table = pd.DataFrame(counts).T.fillna(0).astype(int).rename_axis(index="data", columns=None)
    rate = 1000 * table.sum(axis=1) / pd.Series(sizes)
    table = table.assign(**{"bottom values": pd.Series(sizes), "flagged per 1,000": rate})
    sample = pd.concat(examples, names=["data", None]).droplevel(1)
    return f"### Flagged\n\n{markdown(table)}" + f"\n\n### Examples\n\n{markdown(sample)}" * bool(
        len(sample)
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", nargs="?", choices=["losses", "flagged"], default="losses")
    public_data.add_data_flag(parser)
    parser.add_argument("--sets", nargs="+", choices=public_data.DEFINITIONS)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--windows", type=int, default=1, help="how many of the league's last")
    parser.add_argument("--share", type=float, default=0.2, help="of the series or the branches")
    parser.add_argument("--examples", type=int, default=0, help="flagged values to show, per set")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.windows < 1 or not 0 < args.share <= 1:
        parser.error("--windows must be at least 1, and --share above 0 and at most 1")
    usual = SETS if args.table == "losses" else list(public_data.LEAGUE)
    sets = args.sets or public_data.present(args.data, usual)
    for name in sets:
        public_data.require(public_data.path(args.data, name))
    warnings.simplefilter("ignore", UserWarning)

    if args.table == "flagged":
        print(flagged_tables(sets, args))
    else:
        print(loss_tables(pd.concat(score_set(name, args) for name in sets)))


if __name__ == "__main__":
    main()
