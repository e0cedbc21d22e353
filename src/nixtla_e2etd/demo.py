"""The demo: forecast real grocery sales, score them by level, and plot some."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .datasets.grocery import GROCERY_SPEC, load_grocery
from .forecaster import E2EForecaster

_HORIZON = 28
_QUANTILES = np.array([0.005, 0.025, 0.165, 0.25, 0.5, 0.75, 0.835, 0.975, 0.995])


def _scaled_loss(quantiles: np.ndarray, actual: np.ndarray, past: np.ndarray) -> np.ndarray:
    error = actual[:, :, None] - quantiles
    loss = np.maximum(_QUANTILES * error, (_QUANTILES - 1) * error).mean(axis=(1, 2))
    scale = np.abs(np.diff(past)).mean(axis=1)
    return loss / np.where(scale > 0, scale, np.nan)


def run_demo(out: Path) -> None:
    sales = load_grocery()
    cutoff = pd.Timestamp("2017-11-12")
    start = time.perf_counter()
    model = E2EForecaster(GROCERY_SPEC)
    forecast = model.forecast(sales[sales["ds"] <= cutoff], _HORIZON, quantiles=_QUANTILES.tolist())
    print(
        f"Forecast {len(model.S_):,} series for {_HORIZON} days in "
        f"{time.perf_counter() - start:.1f} s."
    )
    sales["id"] = sales["department"] + "/" + sales["category"] + "/" + sales["product"]
    dates = pd.date_range(sales["ds"].min(), forecast["ds"].max())
    wide = sales.pivot(index="id", columns="ds", values="y").reindex(
        index=model.S_.col_labels, columns=dates
    )
    past, actual = np.hsplit(model.S_.to_csr() @ wide.fillna(0).to_numpy(), [-_HORIZON])
    ours = forecast.iloc[:, 3:].to_numpy().reshape(len(past), _HORIZON, -1)
    by_weekday = [
        np.quantile(past[:, (past.shape[1] + t) % 7 :: 7], _QUANTILES, axis=1).T
        for t in range(_HORIZON)
    ]
    losses = pd.DataFrame(
        {
            "E2ETopDown": _scaled_loss(ours, actual, past),
            "same weekday": _scaled_loss(np.stack(by_weekday, axis=1), actual, past),
        },
        index=model.S_.row_labels,
    )
    print("Scaled pinball loss (lower is better):")
    print(
        pd.DataFrame({level: losses.loc[ids].mean() for level, ids in model.tags_.items()}).T.round(
            3
        )
    )
    figure = Figure(figsize=(9, 8), layout="constrained")
    for axes, ids in zip(
        figure.subplots(len(model.tags_), sharex=True), model.tags_.values(), strict=True
    ):
        rows = losses.index.get_indexer(ids)
        row = rows[past[rows].sum(axis=1).argmax()]
        axes.plot(
            dates[-3 * _HORIZON :], np.r_[past[row], actual[row]][-3 * _HORIZON :], color="black"
        )
        axes.fill_between(dates[-_HORIZON:], ours[row, :, 1], ours[row, :, -2], alpha=0.3)
        axes.set_title(losses.index[row])
    figure.savefig(out)
    print(f"Wrote {out}.")
