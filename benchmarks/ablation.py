"""What each part is worth on M5: the paper's ablations, and one for each of our components."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from unittest.mock import patch

import m5
import m5_score
import pandas as pd
from m5_data import HORIZON, QUANTILES, SPEC, load
from markdown_tables import loss_table
from public_data import level_name
from statsforecast.models import ARIMA

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.drivers.events import NEVER
from nixtla_e2etd.pipeline import method

SMALL_SUBHIERARCHY = [level_name(SPEC[level - 1]) for level in (1, 2, 3, 4, 6, 8)]
CHANGES = {
    "default": {},
    "default, no event windows": {"least_score": NEVER},
    "default, no calendar": {"has_calendar": False},
    "default, no learned shares": {"learns_shares": False},
    "default, no paths": {"has_paths": False},
}


def variants(samples: int) -> Iterator[tuple[str, E2EForecaster]]:
    def paper(**changes: object) -> E2EForecaster:
        model = m5.forecaster("paper")
        model.reconciler = E2ETopDown.paper(num_samples=samples)
        for name, value in changes.items():
            setattr(model if hasattr(model, name) else model.reconciler, name, value)
        return model

    yield "paper", paper()
    yield "paper, independent copula", paper(copula="independent")
    yield "paper, no reconciliation", paper(reconcile_upper=False)
    yield "paper, small sub-hierarchy", paper(upper_levels=SMALL_SUBHIERARCHY)
    yield "paper, no regressors", paper(exog_vars=None, fourier_pairs=0, on_sale_count=False)
    yield "paper, ARIMA", paper(model=ARIMA((1, 0, 1), 7, (0, 1, 1)))
    for name, changes in CHANGES.items():
        model = m5.forecaster("default")
        model.reconciler = E2ETopDown(num_samples=samples)
        with patch.object(method, "DEFAULT", replace(method.DEFAULT, **changes)):
            yield name, model


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    m5_score.add_flags(parser)
    parser.add_argument("--cutoffs", type=int, nargs="+", default=[1857, 1913])
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--only", default="", help="run the rows whose name holds this text")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)

    wspl, rows = m5_score.wspl_by_level(args, max(args.cutoffs)), []
    for cutoff in args.cutoffs:
        data = load(args.data, cutoff)
        for name, model in variants(args.samples):
            if args.only in name:
                forecast = m5.fit(model, data).predict(HORIZON, quantiles=QUANTILES)
                levels = wspl(forecast)
                rows.append((name, levels[:9].mean(), *levels[9:], levels.mean()))
                print(f"d_{cutoff} {name}:", *(f"{x:.4f}" for x in rows[-1][1:]), flush=True)
    table = pd.DataFrame(rows, columns=["variant", "L1 to L9", "L10", "L11", "L12", "all"])
    print(loss_table(table.groupby("variant", sort=False).mean(), mean=False, bold=False))


if __name__ == "__main__":
    main()
