"""M5 over several cutoffs: WSPL by level, and how often item sales pass the high quantiles."""

import argparse
import warnings
from pathlib import Path

import m5
import numpy as np
import pandas as pd
from m5_data import HORIZON, QUANTILES, SPEC, load
from m5_score import official_wspl
from markdown_tables import loss_table

from nixtla_e2etd.evaluation import Scorer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of M5 files")
    parser.add_argument("--scorer", type=Path, required=True, help="the path of score_m5.py")
    parser.add_argument("--cutoffs", type=int, nargs="+", default=[1829, 1857, 1885, 1913])
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)

    scorer = Scorer(load(args.data, max(args.cutoffs) + HORIZON).df, SPEC)
    losses, tails = {}, {}
    for cutoff in args.cutoffs:
        data = load(args.data, cutoff)
        for config in ("default", "paper"):
            forecast = m5.fit(m5.forecaster(config), data).predict(HORIZON, quantiles=QUANTILES)
            losses[config, cutoff] = official_wspl(args.scorer, forecast)
            above = scorer.exceedance(forecast).set_index(["level", "quantile"]).iloc[:, 0]
            tails[config, cutoff] = above["/".join(SPEC[-1])][QUANTILES[-2:]].to_numpy()
    table = pd.DataFrame(losses, index=pd.Index([f"L{k}" for k in range(1, 13)], name="level"))
    print(loss_table(table.T.groupby(level=0).mean().T), end="\n\n")
    print(loss_table(table.mean().unstack(0).rename_axis("cutoff")), end="\n\n")
    shares = pd.DataFrame(tails, index=QUANTILES[-2:]).T.groupby(level=0).mean()
    print("Item sales above a quantile, over the nominal share:")
    print((shares / (1 - np.array(QUANTILES[-2:]))).round(2))


if __name__ == "__main__":
    main()
