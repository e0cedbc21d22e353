"""How well demand is forecast from sales that stock-outs have cut off. Prints Markdown.

shelves:  real sales are cut off at a shelf's size, and the uncut ones stand for demand
real:     fresh_retail's own stock-outs, where demand is not known
"""

import argparse
import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import public_data
from league_methods import mean_and_quantiles
from markdown_tables import markdown
from panel import LEAGUE_QUANTILES, Panel, Window

SETS, REAL = ["pasta", "gadgets"], "fresh_retail"
TREATMENTS = ["ignored", "dropped", "stockout_col"]
UNCUT = "uncut sales"


def forecast(treatment: str, window: Window, sales: np.ndarray, out: np.ndarray) -> np.ndarray:
    """The mean and the quantiles from `sales`, where `out` is each step's share without stock."""
    columns, options = {"y": sales}, {}
    if treatment == "dropped":
        columns["y"] = np.where(out > 0, np.nan, sales)
    elif treatment == "stockout_col":
        columns["sold_out"], options["stockout_col"] = out, "sold_out"
    seen = Window(window.panel.with_columns(**columns), window.start)
    return mean_and_quantiles("default", seen, LEAGUE_QUANTILES, **options)


def shelf_sizes(window: Window, quantile: float) -> np.ndarray:
    """(bottom series, 1): that quantile of each one's past sales, from its first; at least 1."""
    past = window.panel.bottom[:, : window.start]
    has_begun = np.logical_or.accumulate(past > 0, axis=1)
    sizes = np.nanquantile(np.where(has_begun, past, np.nan), quantile, axis=1, keepdims=True)
    return np.fmax(np.ceil(sizes), 1)


def sums(window: Window, forecast: np.ndarray, out: np.ndarray) -> dict[str, float]:
    """The bottom series' means, sales and losses, on all steps and on those in stock."""
    bottom, ahead = slice(-len(out), None), slice(window.start, window.start + window.h)
    actual, quantiles = window.actual()[bottom], forecast[..., 1:]
    values = {"mean": forecast[bottom, :, 0], "sales": actual}
    values |= {"loss": window.losses(quantiles)[bottom], "steps": np.ones(actual.shape)}
    known = ~np.isnan(actual)
    steps = {"": known, " in stock": known & (out[:, ahead] == 0)}
    totals = {
        name + which: x[own].sum() for name, x in values.items() for which, own in steps.items()
    }
    return totals | {"league": window.score(quantiles)["loss"].mean(), "windows": 1}


def scores(totals: pd.DataFrame) -> pd.DataFrame:
    """From `sums` that are added up over the windows."""
    columns = {"loss, all levels": (totals["league"] / totals["windows"]).map("{:.4f}".format)}
    for which in ("", " in stock"):
        sales = totals[f"sales{which}"]
        columns[f"bias{which}"] = (totals[f"mean{which}"] / sales - 1).map("{:+.1%}".format)
        columns[f"bottom loss{which}"] = (totals[f"loss{which}"] / sales).map("{:.4f}".format)
    return pd.DataFrame(columns)


def shelf_table(panel: Panel, args: argparse.Namespace) -> pd.DataFrame:
    """A row for each shelf and treatment."""
    rows = []
    for window in panel.windows()[-args.windows :]:
        uncut = mean_and_quantiles("default", window, LEAGUE_QUANTILES)
        for quantile in args.shelves:
            shelf = shelf_sizes(window, quantile)
            # A shop sees only that the shelf is empty, even if nobody else came.
            sales, out = np.minimum(panel.bottom, shelf), 1.0 * (panel.bottom >= shelf)
            forecasts = {name: forecast(name, window, sales, out) for name in args.treatments}
            for name, own in {UNCUT: uncut, **forecasts}.items():
                rows.append({"shelf": quantile, "stock-outs": name, **sums(window, own, out)})
    totals = pd.DataFrame(rows).groupby(["shelf", "stock-outs"], sort=False).sum()
    shelves = totals.index.get_level_values("shelf")
    gap = totals["mean"] / totals["mean"].xs(UNCUT, level=1)[shelves].to_numpy() - 1
    table = pd.DataFrame({"mean over uncut": gap.map("{:+.1%}".format)})
    if "ignored" in args.treatments:
        removed = 1 - (gap / gap.xs("ignored", level=1)[shelves].to_numpy()).abs()
        table["removed"] = removed.map("{:.0%}".format)
    return table.join(scores(totals))


def shelves(args: argparse.Namespace) -> str:
    tables = {}
    for name in args.sets or public_data.present(args.data, SETS):
        df, definition = public_data.load(args.data, name), public_data.DEFINITIONS[name]
        for covariates in dict.fromkeys([definition.covariates, ()]):
            start, label = time.process_time(), ", ".join(covariates) or "none"
            panel = Panel(df, replace(definition, covariates=covariates))
            tables[name, label] = shelf_table(panel, args)
            print(f"{name}, {label}: {time.process_time() - start:.0f} CPU s", file=sys.stderr)
    table = pd.concat(tables, names=["data", "covariates"])
    return f"### Sales cut off at a shelf's size\n\n{markdown(table)}"


def real(args: argparse.Namespace) -> str:
    df = pd.read_parquet(public_data.require(public_data.path(args.data, REAL)))
    panel = Panel(df, public_data.DEFINITIONS[REAL])
    out, rows = 1 - panel.wide(df["in_stock"], absent=1.0), []
    for window in panel.windows()[-args.windows :]:
        for name in args.treatments:
            own = forecast(name, window, panel.bottom, out)
            rows.append({"stock-outs": name, **sums(window, own, out)})
    totals = pd.DataFrame(rows).groupby("stock-outs", sort=False).sum()
    sales, sold, steps, stocked = totals.iloc[0][
        ["sales", "sales in stock", "steps", "steps in stock"]
    ]
    return (
        f"### {REAL}\n\n{markdown(scores(totals))}\n\n"
        f"Of the days scored, {stocked / steps:.0%} were in stock throughout. They sold "
        f"{sold / stocked:.3g} on average, and the others {(sales - sold) / (steps - stocked):.3g}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", nargs="?", choices=["shelves", "real"], help="by default both")
    public_data.add_data_flag(parser)
    parser.add_argument("--sets", nargs="+", choices=public_data.DEFINITIONS, help="to cut off")
    parser.add_argument(
        "--shelves", nargs="+", type=float, default=[0.7, 0.9], help="quantiles of a series' sales"
    )
    parser.add_argument("--treatments", nargs="+", choices=TREATMENTS, default=TREATMENTS)
    parser.add_argument("--windows", type=int, default=1, help="how many of the league's last")
    args = parser.parse_args()
    if args.windows < 1 or not all(0 < quantile < 1 for quantile in args.shelves):
        parser.error("--windows must be at least 1, and --shelves between 0 and 1")
    warnings.simplefilter("ignore", UserWarning)

    if args.table != "real":
        print(shelves(args), end="\n\n", flush=True)
    if args.table == "real" or (not args.table and public_data.present(args.data, [REAL])):
        print(real(args))


if __name__ == "__main__":
    main()
