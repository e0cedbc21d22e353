"""Forecast all 42,840 M5 series from one cutoff, and print each step's time."""

import argparse
import resource
import sys
import time
from pathlib import Path
from typing import Any

from m5_data import HORIZON, M5, QUANTILES, SPEC, add_data_flag, load

import nixtla_e2etd
from nixtla_e2etd import E2EForecaster


def forecaster(config: str) -> E2EForecaster:
    if config == "default":
        covariates = ["event_name_1", "event_name_2", "snap", "price"]
        return E2EForecaster(SPEC, exog_vars=dict.fromkeys(covariates, "mean"))
    return E2EForecaster(
        SPEC,
        reconciler=nixtla_e2etd.E2ETopDown.paper(),
        exog_vars={"event": "mean", "snap": "mean"},
        fourier_pairs=2,
        on_sale_count=True,
    )


def other_frames(data: M5) -> dict[str, Any]:
    """What a forecast reads beside `df`."""
    covariates = [data.calendar, data.snap, data.prices]
    return {"upper_df": data.upper_df, "X_df": covariates, "first_sales": data.first_sales}


def fit(model: E2EForecaster, data: M5) -> E2EForecaster:
    frames = other_frames(data)
    return model.fit(data.df, **(frames if model.exog_vars else frames | {"X_df": None}))


def peak_memory_gib() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, `getrusage` would count the parent process's peak too
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**20
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**30 if sys.platform == "darwin" else 2**20)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_flag(parser)
    parser.add_argument("--config", choices=["default", "paper"], default="default")
    parser.add_argument("--cutoff", type=int, default=1913, help="the last day of the history")
    parser.add_argument("--out", type=Path, help="the Parquet file to write")
    args = parser.parse_args()

    start = time.perf_counter()
    data = load(args.data, args.cutoff)
    loading = time.perf_counter() - start
    model = fit(forecaster(args.config), data)
    forecast = model.predict(HORIZON, quantiles=QUANTILES)
    if args.out:
        forecast.to_parquet(args.out)

    series = sum(map(len, model.tags_.values()))
    upper = sum(len(model.tags_[level]) for level in model.upper_levels_)
    print(f"{series:,} series; {upper} forecast, in {len(model.upper_levels_)} levels")
    for step, seconds in {
        "loading": loading,
        **model.timings_,
        "all": time.perf_counter() - start,
    }.items():
        print(f"{step:<28}{seconds:7.2f} s")
    print(f"{'peak memory':<28}{peak_memory_gib():7.2f} GiB")


if __name__ == "__main__":
    main()
