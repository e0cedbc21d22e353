"""Totals over a lead time: calibration and loss by level, and what they are worth in stock."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

import m5
import m5_data
import numpy as np
import pandas as pd
import public_data
from m5_score import CUTOFFS
from markdown_tables import markdown
from scipy.special import ndtri

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.evaluation.pinball import naive_scale, pinball_loss
from nixtla_e2etd.pipeline import method as methods

HORIZON, LEAD_TIMES, SERVICE_LEVEL = 28, (7, 28), 0.95
QUANTILES = np.array(sorted([*m5_data.QUANTILES, SERVICE_LEVEL]))
SCORED = QUANTILES != SERVICE_LEVEL
NORMAL_WINDOW = 112


@dataclass(frozen=True)
class Window:
    """A forecaster, a way to fit it up to the cutoff, and bottom rows to the horizon's end."""

    model: E2EForecaster
    fit: Callable[[E2EForecaster], E2EForecaster]
    rows: pd.DataFrame


def windows(folder: Path, name: str, cutoffs: list[int]) -> Iterator[Window]:
    if name == "m5":
        for cutoff in cutoffs:
            data = m5_data.load(folder / "m5", cutoff)
            rows = m5_data.load(folder / "m5", cutoff + HORIZON).df
            yield Window(m5.forecaster("default"), lambda m, data=data: m5.fit(m, data), rows)
        return
    public = public_data.DEFINITIONS[name]
    yield from public_windows(folder, name, public.n_windows, public.step_size)


def public_windows(folder: Path, name: str, count: int, step: int) -> Iterator[Window]:
    df, public = public_data.load(folder, name), public_data.DEFINITIONS[name]
    for window in range(count):
        end = df["ds"].max() - pd.Timedelta(days=window * step)
        rows = df[df["ds"] <= end]
        past = rows[rows["ds"] <= end - pd.Timedelta(days=HORIZON)]
        future = _future(rows, public.spec[-1], list(public.exog_vars), end)
        model = E2EForecaster(public.spec, exog_vars=public.exog_vars)
        yield Window(model, lambda m, past=past, future=future: m.fit(past, X_df=future), rows)


def _future(
    rows: pd.DataFrame, keys: list[str], names: list[str], end: pd.Timestamp
) -> pd.DataFrame:
    """The covariates on every day of the horizon, closed ones included."""
    dates = pd.DataFrame({"ds": pd.date_range(end=end, periods=HORIZON)})
    grid = rows[keys].drop_duplicates().merge(dates, how="cross")
    return grid.merge(rows[[*keys, "ds", *names]], how="left")


def observed(model: E2EForecaster, rows: pd.DataFrame) -> np.ndarray:
    """`y` as (all series, dates)."""
    keys = model.spec[-1]
    wide = rows.groupby([*keys, "ds"], observed=True)["y"].sum().unstack(fill_value=0)
    wide.index = ["/".join(values) for values in wide.index.to_frame().to_numpy()]
    days = pd.date_range(wide.columns[0], wide.columns[-1])
    bottom = wide.loc[model.S_.col_labels].reindex(columns=days, fill_value=0)
    return model.S_.to_csr() @ bottom.to_numpy(np.float64)


def label(level: str) -> str:
    """M5's levels in words, as in "store x item"; other levels as they are."""
    keys = level.split("/")
    if not set(keys) <= set(m5_data.KEYS):
        return level
    # Within the places, and within the products, a finer key replaces a coarser one.
    finest = {key in m5_data.KEYS[:2]: key.removesuffix("_id") for key in keys}
    words = {"cat": "category", "dept": "department"}
    return " x ".join(words.get(key, key) for key in finest.values())


def score(window: Window) -> tuple[list[dict], list[dict]]:
    model, scores, stock = window.model, [], []
    sales = revenue = None
    for method in ("paths", "independent days"):
        model.reconciler = E2ETopDown()
        with patch.object(
            methods, "DEFAULT", replace(methods.DEFAULT, has_paths=method == "paths")
        ):
            forecast = window.fit(model).predict(HORIZON, quantiles=QUANTILES, cumulative=True)
        values = forecast.iloc[:, 2:].to_numpy().reshape(len(model.S_), HORIZON, -1)
        if sales is None:
            sales = observed(model, window.rows)
            money = window.rows["y"] * window.rows.get("price", 1.0)
            takings = observed(model, window.rows.assign(y=money.fillna(0)))
            revenue = takings[:, -2 * HORIZON : -HORIZON].sum(axis=1)
        past, totals = sales[:, :-HORIZON], sales[:, -HORIZON:].cumsum(axis=1)
        scale = naive_scale(past)
        ends = np.cumsum([len(ids) for ids in model.tags_.values()])
        for days in LEAD_TIMES:
            actual, mean = totals[:, days - 1], values[:, days - 1, 0]
            quantiles = values[:, days - 1, 1:]
            error = actual[:, None] - quantiles
            loss = pinball_loss(actual[:, None], quantiles, QUANTILES)[:, SCORED].mean(axis=1)
            for level, rows in zip(
                model.tags_, np.split(np.arange(ends[-1]), ends[:-1]), strict=True
            ):
                scaled = rows[scale[rows] > 0]
                scores.append(
                    {
                        "level": label(level),
                        "days": days,
                        "method": method,
                        "below %": 100 * np.mean(error[rows, 1] < 0),
                        "above %": 100 * np.mean(error[rows, -2] > 0),
                        "loss": np.mean(loss[scaled] / scale[scaled]),
                        "weighted loss": np.average(
                            loss[scaled] / scale[scaled], weights=revenue[scaled]
                        ),
                    }
                )
            bottom = np.arange(ends[-2], ends[-1])
            orders = {method: quantiles[bottom][:, ~SCORED][:, 0]}
            if method == "independent days":
                safety = (
                    ndtri(SERVICE_LEVEL) * past[bottom, -NORMAL_WINDOW:].std(axis=1) * np.sqrt(days)
                )
                orders["normal approximation"] = np.ceil(mean[bottom] + safety)
            stock += [
                {"days": days, "method": name, **outcome(order, actual[bottom])}
                for name, order in orders.items()
            ]
    return scores, stock


def outcome(order: np.ndarray, demand: np.ndarray) -> dict[str, float]:
    """The 0.95 quantile is the best order if a unit short costs 19 times a unit left over."""
    left, short = (order - demand).clip(0).sum(), (demand - order).clip(0).sum()
    return {
        "service level %": 100 * np.mean(demand <= order),
        "fill rate %": 100 * (1 - short / demand.sum()),
        "stock left per unit sold": left / demand.sum(),
        "cost per unit sold": (left + 19 * short) / demand.sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    public_data.add_data_flag(parser)
    sets = ["m5", "pasta", "online_retail"]
    parser.add_argument("--sets", nargs="+", choices=sets, default=sets)
    parser.add_argument("--cutoffs", type=int, nargs="+", default=CUTOFFS)
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)

    for name in args.sets:
        results = [score(window) for window in windows(args.data, name, args.cutoffs)]
        scores, stock = (
            pd.DataFrame([row for result in results for row in result[k]]) for k in (0, 1)
        )
        means = scores.groupby(["method", "days", "level"], sort=False).mean()
        print(f"### {name}\n\nPaths, with independent days in brackets.\n")
        cells = means.map("{:.3g}".format)
        both = cells.loc["paths"] + " (" + cells.loc["independent days"] + ")"
        print(markdown(both), end="\n\n")
        overall = means[["loss", "weighted loss"]].groupby(["method", "days"]).mean()
        print("Mean over levels, paths over independent days:\n")
        print(markdown(overall.loc["paths"] / overall.loc["independent days"]), end="\n\n")
        print(markdown(stock.groupby(["days", "method"]).mean()), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
