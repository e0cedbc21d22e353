"""M5 over several cutoffs: the loss by level, and how often item sales pass high quantiles."""

import argparse
import warnings

import m5
import m5_score
import numpy as np
import pandas as pd
from m5_data import HORIZON, QUANTILES, SPEC, load
from markdown_tables import loss_table, markdown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    m5_score.add_flags(parser)
    parser.add_argument("--cutoffs", type=int, nargs="+", default=m5_score.CUTOFFS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)

    scorer = m5_score.own_scorer(args.data, max(args.cutoffs))
    wspl = m5_score.wspl_by_level(args, max(args.cutoffs), scorer)
    losses, tails = {}, {}
    for cutoff in args.cutoffs:
        data = load(args.data, cutoff)
        for config in ("default", "paper"):
            forecast = m5.fit(m5.forecaster(config), data).predict(HORIZON, quantiles=QUANTILES)
            losses[config, cutoff] = wspl(forecast)
            above = scorer.exceedance(forecast).set_index(["level", "quantile"]).iloc[:, 0]
            tails[config, cutoff] = above["/".join(SPEC[-1])][QUANTILES[-2:]].to_numpy()
    table = pd.DataFrame(losses, index=pd.Index([f"L{k}" for k in range(1, 13)], name="level"))
    print(loss_table(table.T.groupby(level=0).mean().T), end="\n\n")
    print(loss_table(table.mean().unstack(0).rename_axis("cutoff")), end="\n\n")
    shares = pd.DataFrame(tails, index=QUANTILES[-2:]).T.groupby(level=0).mean()
    print("Item sales above a quantile, over the nominal share:\n")
    over_nominal = (shares / (1 - np.array(QUANTILES[-2:]))).T.rename_axis("quantile")
    print(markdown(over_nominal.map("{:.2f}".format)))


if __name__ == "__main__":
    main()
