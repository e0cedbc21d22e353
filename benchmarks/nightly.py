"""A nightly job on M5: the seconds that each part takes, and the loss after 28 updates."""

import argparse
import tempfile
import warnings
from pathlib import Path

import m5
import m5_data
import m5_score
import numpy as np
import pandas as pd
from m5_data import HORIZON, QUANTILES
from markdown_tables import markdown
from speed import seconds

from nixtla_e2etd import E2EForecaster

ITEMS_ASKED = 9


def run(args: argparse.Namespace, cutoff: int) -> dict[str, float]:
    before, data = (m5_data.load(args.data, day) for day in (cutoff - HORIZON, cutoff))
    fresh, model = m5.forecaster("default"), m5.forecaster("default")
    fresh.progress = model.progress = False
    m5.fit(model, before).predict(1)
    nights = data.df[data.df["ds"] > before.df["ds"].max()].groupby("ds")
    updates = [seconds(lambda rows=rows: model.update(rows)) for _, rows in nights]
    found = {"fit": seconds(lambda: m5.fit(fresh, data)), "update": np.median(updates)}
    found["slowest update"] = max(updates)

    items = np.random.default_rng(0).choice(list(fresh.tags_.values())[-1], ITEMS_ASKED)
    times = [
        seconds(lambda i=i: fresh.predict(HORIZON, quantiles=QUANTILES, ids=[i])) for i in items
    ]
    found["first item"], found["one item"] = times[0], np.median(times)

    wspl, X_df = m5_score.wspl_by_level(args, cutoff), m5.other_frames(data)["X_df"]
    for name, own in (("fresh", fresh), ("updated", model)):
        found[f"WSPL, {name}"] = wspl(own.predict(HORIZON, quantiles=QUANTILES, X_df=X_df)).mean()

    found["predict"] = seconds(lambda: fresh.predict(HORIZON, quantiles=QUANTILES))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "m5.e2etd")
        found["save"] = seconds(lambda: model.save(path))
        found["load"] = seconds(lambda: E2EForecaster.load(path))
        found["file, MiB"] = path.stat().st_size / 2**20
    for above, below in (
        ("update", "fit"),
        ("first item", "predict"),
        ("one item", "predict"),
        ("WSPL, updated", "WSPL, fresh"),
    ):
        found[f"{above} / {below}"] = found[above] / found[below]
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    m5_score.add_flags(parser)
    parser.add_argument("--cutoffs", type=int, nargs="+", default=m5_score.CUTOFFS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    table = pd.DataFrame({cutoff: run(args, cutoff) for cutoff in args.cutoffs})
    print(markdown(table.assign(mean=table.mean(axis=1)).map("{:.4g}".format).rename_axis("")))


if __name__ == "__main__":
    main()
