"""Series that first sell in the horizon, forecast from their keys and start dates alone."""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import m5
import m5_data
import numpy as np
import pandas as pd
import public_data
from m5_data import HORIZON, QUANTILES
from markdown_tables import markdown

from nixtla_e2etd import E2EForecaster
from nixtla_e2etd.evaluation.pinball import pinball_loss

M5_CUTOFFS = range(1577, 1718, HORIZON)  # later windows have at most 11 launches
RETAIL_WINDOWS = 6


@dataclass(frozen=True)
class Window:
    """A forecaster, its other frames, the rows to the horizon's end, and each first sale."""

    model: E2EForecaster
    frames: dict[str, Any]
    rows: pd.DataFrame
    starts: pd.DataFrame


def windows(folder: Path, name: str) -> Iterator[Window]:
    if name == "m5":
        for cutoff in M5_CUTOFFS:
            data, whole = (m5_data.load(folder / "m5", day) for day in (cutoff, cutoff + HORIZON))
            starts = whole.first_sales.rename(columns={"ds": "start"})
            yield Window(m5.forecaster("default"), m5.other_frames(data), whole.df, starts)
        return
    df, public = public_data.load(folder, name), public_data.DEFINITIONS[name]
    calendar = df[["ds", *public.covariates]].drop_duplicates()
    for window in range(RETAIL_WINDOWS):
        rows = df[df["ds"] <= df["ds"].max() - pd.Timedelta(days=window * HORIZON)]
        starts = rows[rows["y"] > 0].groupby(public.spec[-1])["ds"].min().reset_index(name="start")
        model = E2EForecaster(public.spec, exog_vars=public.exog_vars)
        yield Window(model, {"X_df": calendar}, rows, starts)


def ids_of(frame: pd.DataFrame, keys: list[str]) -> pd.Index:
    return pd.Index(["/".join(values) or "total" for values in frame[keys].astype(str).to_numpy()])


def loss(actual: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    return pinball_loss(actual[..., None], quantiles, np.array(QUANTILES)).mean(axis=-1)


def quantiles_of(model: E2EForecaster, ids: pd.Index, forecast: pd.DataFrame) -> np.ndarray:
    """(ids, steps, quantiles)."""
    values = forecast.iloc[:, 3:].to_numpy().reshape(len(model.S_), HORIZON, -1)
    return values[pd.Index(forecast["unique_id"].iloc[::HORIZON]).get_indexer(ids)]


def score(window: Window, plan_all: bool) -> dict[str, float]:
    """Sums of losses, so that windows add up."""
    model, starts, keys = window.model, window.starts, window.model.spec[-1]
    dates = pd.date_range(end=window.rows["ds"].max(), periods=2 * HORIZON)
    is_new = (starts["start"] >= dates[HORIZON]).to_numpy()
    past = window.rows[window.rows["ds"] < dates[HORIZON]].merge(starts.loc[~is_new, keys])
    recent = starts[keys].merge(window.rows[window.rows["ds"] >= dates[0]])
    wide = recent.pivot(index=keys, columns="ds", values="y")
    wide = wide.reindex(pd.MultiIndex.from_frame(starts[keys]), columns=dates)
    before, actual = np.hsplit(wide.fillna(0).to_numpy(np.float64), 2)
    ids, found = ids_of(starts, keys), {}

    for name, plan in (("no plan", None), ("plan", starts if plan_all else starts[is_new])):
        forecast = model.forecast(
            past, HORIZON, quantiles=QUANTILES, assortment_df=plan, **window.frames
        )
        old = quantiles_of(model, ids[~is_new], forecast)
        found[f"other series, {name}"] = loss(actual[~is_new], old).sum()
        levels = [
            level for level in model.spec if public_data.level_name(level) in model.upper_levels_
        ]
        sums = pd.concat(
            pd.DataFrame(actual).groupby(ids_of(starts, level)).sum() for level in levels
        )
        upper = quantiles_of(model, sums.index, forecast)
        found[f"upper series, {name}"] = loss(sums.to_numpy(), upper).sum()

    scored = dates[HORIZON:].to_numpy() > starts.loc[is_new, "start"].to_numpy()[:, None]
    cell = ids_of(starts, max(levels, key=len))
    pools = [before[(cell == own) & ~is_new] for own in cell[is_new]]
    rivals = {
        "plan": quantiles_of(model, ids[is_new], forecast),
        "zero": np.zeros((1, 1, 1)),
        "cell's average": np.array([pool.mean() for pool in pools])[:, None, None],
        "cell's quantiles": np.array([np.quantile(pool, QUANTILES) for pool in pools])[:, None],
    }
    for name, quantiles in rivals.items():
        found[f"new series, {name}"] = loss(actual[is_new], quantiles)[scored].sum()
    above = actual[is_new] > rivals["plan"][:, :, QUANTILES.index(0.975)]
    return found | {"series": is_new.sum(), "days": scored.sum(), "above": above[scored].sum()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    public_data.add_data_flag(parser)
    sets = ["online_retail", "m5"]
    parser.add_argument("--sets", nargs="+", choices=sets, default=sets)
    parser.add_argument("--plan-all", action="store_true", help="give the older starts too")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)

    table = {}
    for name in args.sets:
        sums = pd.DataFrame(score(w, args.plan_all) for w in windows(args.data, name)).sum()
        table[name] = {
            "new series": f"{sums['series']:,.0f}",
            **{
                f"their loss over that of {rival}": sums["new series, plan"]
                / sums[f"new series, {rival}"]
                for rival in ("zero", "cell's average", "cell's quantiles")
            },
            "their days above the 0.975 quantile, %": 100 * sums["above"] / sums["days"],
            **{
                f"loss of the {kind}, over that with no plan": (
                    f"{sums[f'{kind}, plan'] / sums[f'{kind}, no plan']:.3f}"
                )
                for kind in ("other series", "upper series")
            },
        }
    print(markdown(pd.DataFrame(table).rename_axis("")))


if __name__ == "__main__":
    main()
