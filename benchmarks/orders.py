"""Orders by `E2EForecaster.order`: the service that they achieve, and the stock that it takes.

Each item is ordered up to its level at each cutoff. With backorders, a cycle then runs out just if
the demand over the lead time and the review period exceeds that level.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import lead_time
import numpy as np
import pandas as pd
import public_data
from m5_score import CUTOFFS
from markdown_tables import markdown
from scipy.optimize import brentq
from scipy.special import ndtri

TARGETS = 0.9, 0.95, 0.98
LEAD_TIMES, REVIEW = (2, 7, 14, 21), 7
PASTA_WINDOWS, PASTA_STEP = 16, 45  # two years


def windows(folder: Path, name: str, cutoffs: list[int]) -> Iterator[lead_time.Window]:
    if name == "m5":
        return lead_time.windows(folder, name, cutoffs)
    return lead_time.public_windows(folder, name, PASTA_WINDOWS, PASTA_STEP)


def cycles(window: lead_time.Window, number: int) -> pd.DataFrame:
    """A row for each item and target. Over the windows, an item takes each lead time in turn."""
    model, h = window.fit(window.model), lead_time.HORIZON
    ids = list(model.S_.col_labels)
    sales, each = lead_time.observed(model, window.rows)[-len(ids) :], np.arange(len(ids))
    days = np.take(LEAD_TIMES, each + number, mode="wrap") + REVIEW
    means = model.predict(h, ids=ids, cumulative=True)["E2ETopDown"].to_numpy().reshape(-1, h)
    known = pd.DataFrame(
        {
            "demand": sales[:, -h:].cumsum(axis=1)[each, days - 1],
            "mean": means[each, days - 1],
            "sd": sales[:, -h - lead_time.NORMAL_WINDOW : -h].std(axis=1) * np.sqrt(days),
        }
    )
    stock = pd.DataFrame(
        {"unique_id": ids, "on_hand": 0, "lead_time": days - REVIEW, "review": REVIEW}
    )
    found = []
    for target in TARGETS:
        level = model.order(stock.assign(service_level=target))["order_up_to"]
        # Whole units give more than the target. This is how much, by the forecast's own account.
        held = stock.assign(service_level=target, on_hand=level, lead_time=days, review=0)
        promised = 1 - model.order(held)["stockout_chance"]
        found.append(known.assign(target=target, level=level, promised=promised))
    return pd.concat(found, ignore_index=True)


def compare(rows: pd.DataFrame, target: float) -> dict[str, float]:
    """With the normal formula on the same means: as it is, and widened until it serves as well."""

    def service(level: pd.Series) -> float:
        return 100 * float(np.mean(rows["demand"] <= level))

    def left(level: pd.Series) -> float:
        return float((level - rows["demand"]).clip(lower=0).sum() / rows["demand"].sum())

    def normal(z: float) -> pd.Series:
        return np.ceil(rows["mean"] + z * rows["sd"])

    ours = service(rows["level"])
    is_reached = service(normal(50)) > ours
    equal = (
        left(normal(brentq(lambda z: service(normal(z)) - ours, -5, 50))) if is_reached else np.inf
    )
    return {
        "in whole units %": 100 * rows["promised"].mean(),
        "achieved %": ours,
        "normal formula %": service(normal(ndtri(target))),
        "stock left": left(rows["level"]),
        "normal, at equal service": equal,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    public_data.add_data_flag(parser)
    parser.add_argument("--sets", nargs="+", choices=["pasta", "m5"], default=["pasta", "m5"])
    parser.add_argument("--cutoffs", type=int, nargs="+", default=CUTOFFS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name in args.sets:
        each = enumerate(windows(args.data, name, args.cutoffs))
        rows = pd.concat([cycles(window, number) for number, window in each], ignore_index=True)
        table = {f"{target:.0%}": compare(own, target) for target, own in rows.groupby("target")}
        print(
            f"### {name}\n\n{markdown(pd.DataFrame(table).T.rename_axis('target'))}\n", flush=True
        )


if __name__ == "__main__":
    main()
