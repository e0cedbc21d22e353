"""The time and memory of planning on all of M5, beside those of `predict`. Needs Linux."""

import argparse
import gc
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import m5
import numpy as np
import pandas as pd
from m5_data import HORIZON, QUANTILES, add_data_flag, load
from markdown_tables import markdown

from nixtla_e2etd import E2EForecaster


def questions(model: E2EForecaster, cutoff: pd.Timestamp) -> dict[str, Callable[[], Any]]:
    items, rng = list(model.S_.col_labels), np.random.default_rng(0)
    stock = pd.DataFrame({"unique_id": items, "on_hand": 5, "review": 7, "service_level": 0.95})
    stock["lead_time"] = rng.integers(1, HORIZON - 6, len(items))
    store = next(ids[0] for ids in model.tags_.values() if len(ids) == 10)
    totals = pd.DataFrame({"unique_id": rng.choice(items, 100, replace=False), "y": 50})
    overrides = pd.concat([totals, pd.DataFrame({"unique_id": [store], "factor": 1.1})])
    overrides = overrides.assign(
        start=cutoff + pd.Timedelta(1, "D"), end=cutoff + pd.Timedelta(14, "D")
    )
    asked = {"h": HORIZON, "quantiles": QUANTILES}
    return {
        "predict": lambda: model.predict(**asked),
        "order": lambda: model.order(stock),
        "value=True": lambda: model.predict(**asked, value=True),
        "overrides_df": lambda: model.predict(**asked, overrides_df=overrides),
        "explain": lambda: model.explain(HORIZON),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_flag(parser)
    parser.add_argument("--repeats", type=int, default=2, help="the quickest counts")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    data, model = load(args.data, 1913), m5.forecaster("default")
    model.value_col, model.progress = "price", False
    asked, rows = questions(m5.fit(model, data), data.df["ds"].max()), []
    del data
    for name, ask in [*asked.items()] * args.repeats:
        model.predict(1, ids=["total"])  # so that the last distribution is of no use
        gc.collect()
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        start = time.perf_counter()
        ask()
        rows.append(
            {"call": name, "seconds": time.perf_counter() - start, "GiB": m5.peak_memory_gib()}
        )
    table = pd.DataFrame(rows).groupby("call", sort=False).min()
    print(markdown(table.join(table / table.loc["predict"], rsuffix=" over predict's")))


if __name__ == "__main__":
    main()
