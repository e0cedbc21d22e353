"""How often M5's weekly sales lie inside the 90% intervals of `predict(period="W")`."""

import argparse

import m5
import m5_data
import pandas as pd
from m5_score import CUTOFFS, own_scorer
from public_data import level_name


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    m5_data.add_data_flag(parser)
    parser.add_argument("--cutoffs", type=int, nargs="+", default=CUTOFFS)
    args = parser.parse_args()

    levels = {level_name(m5_data.SPEC[n - 1]): f"L{n}" for n in (9, 10)}
    windows = []
    for cutoff in args.cutoffs:  # Sundays by default, so no week includes sales that are known
        data = m5_data.load(args.data, cutoff)
        model = m5.fit(m5.forecaster("default"), data)
        ids = [name for level in levels for name in model.tags_[level]]
        forecast = model.predict(m5_data.HORIZON, level=[90], ids=ids, period="W")
        windows.append(forecast.assign(cutoff=data.df["ds"].max()))

    scorer, forecast = own_scorer(args.data, max(args.cutoffs)), pd.concat(windows)

    def table(shares: pd.DataFrame, column: str) -> pd.DataFrame:
        return 100 * shares.pivot(index="level", columns=column, values="E2ETopDown")

    inside = {
        by: table(scorer.coverage(forecast, ["level", by], period="W"), by)
        for by in ("interval", "horizon", "cutoff")
    }
    above = table(scorer.exceedance(forecast, period="W"), "quantile")
    for title, shares in [
        ("% inside", inside["interval"]),
        ("% inside, by week", inside["horizon"]),
        ("% inside, by cutoff", inside["cutoff"]),
        ("% above each quantile", above),
    ]:
        print(f"{title}\n{shares.loc[list(levels)].rename(levels).round(1)}\n")


if __name__ == "__main__":
    main()
