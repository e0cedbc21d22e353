"""Sizes far beyond real use, or beyond memory. They are refused before anything is allocated."""

import math
from typing import NoReturn

from .memory import available_memory

MOST_DATES = 200_000
MOST_HISTORY_VALUES = 4 * 10**9
MOST_STEPS = 10_000
MOST_FOURIER_PAIRS = 366  # the shortest wave is then a day; the work grows with their cube
MOST_SAMPLES = 10**7
MOST_PATH_VALUES = 2 * 10**7  # steps x samples: each thread holds some dozens of such paths
MOST_UPPER_DRAWS = 2 * 10**9
MOST_OUTPUT_VALUES = 4 * 10**9
MOST_SAMPLE_VALUES = 10**9
# What `fit` adds to the peak, rounded down, so that nothing is refused that would fit. Measured on
# 20,000 and 60,000 sparse series of 500 and 3,000 dates.
_FIT_BYTES_PER_VALUE, _FIT_BYTES_PER_SERIES = 8, 1500
_ALWAYS_FITS = 2**26  # bytes; the interpreter and its imports take more
_MIB, _GIB = 2**20, 2**30


def _count(value: int) -> str:
    return f"{value:,}" if value < 10**18 else f"about 10^{math.log10(value):.0f}"


def _gibibytes(n_bytes: int) -> str:
    return f"{n_bytes / _GIB:,.1f} GiB" if n_bytes < 10**18 else f"{_count(n_bytes // _GIB)} GiB"


def check_memory(n_bytes: int, task: str, remedy: str) -> None:
    """Without this, the system may kill the process, with no message at all."""
    if n_bytes > _ALWAYS_FITS and (free := available_memory()) is not None and n_bytes > free:
        needed, available = _gibibytes(n_bytes), _gibibytes(free)
        if min(free, n_bytes - free) < _GIB / 10:  # they could read as zero, or as equal
            needed, available = f"{_count(-(-n_bytes // _MIB))} MiB", f"{free // _MIB:,} MiB"
        raise ValueError(
            f"{task} would take {needed} of memory or more, and only {available} is available. "
            f"{remedy}"
        )


def _refuse(size: str, n_bytes: int, limit: int, remedy: str) -> NoReturn:
    """The memory is named only where it is a reason."""
    cost = f", which would take {_gibibytes(n_bytes)} or more" if n_bytes >= _GIB else ""
    raise ValueError(f"{size}{cost}, and the limit is {limit:,}. {remedy}")


def check_argument(name: str, value: int, limit: int, remedy: str, bytes_each: int = 0) -> None:
    """Refuse an argument above its `limit`."""
    if value > limit:
        _refuse(f"`{name}` is {_count(value)}", int(value) * int(bytes_each), limit, remedy)


def _refuse_above(limit: int, sizes: dict[str, int], bytes_each: int, remedy: str) -> None:
    count = math.prod(map(int, sizes.values()))
    if count > limit:
        product = " x ".join(f"{_count(size)} {name}" for name, size in sizes.items())
        _refuse(f"{product} make {_count(count)} values", count * int(bytes_each), limit, remedy)


def check_horizon(steps: int, bytes_each: int = 0) -> None:
    check_argument("h", steps, MOST_STEPS, "Lower it, or sum to a coarser `freq`.", bytes_each)


def check_season_length(steps: int) -> None:
    remedy = "It counts steps, as in 7 for a week of days, and no history may have more."
    check_argument("season_length", steps, MOST_DATES, remedy)


def check_history_size(series: int, dates: int, name: str) -> None:
    remedy = f"Look for mistyped times in `{name}`, or pass a shorter history."
    if dates > MOST_DATES:
        size = f"`{name}` spans {_count(dates)} dates"
        _refuse(size, 4 * int(series) * int(dates), MOST_DATES, remedy)
    _refuse_above(MOST_HISTORY_VALUES, {"series": series, "dates": dates}, 4, remedy)
    check_memory(
        int(series) * (int(dates) * _FIT_BYTES_PER_VALUE + _FIT_BYTES_PER_SERIES),
        f"The {series:,} series x {dates:,} dates of `{name}`",
        "A date without a row takes as much as any other. Pass a shorter history or fewer series "
        "at a time, or sum to a coarser `freq`.",
    )


def check_draws(cells: int, steps: int, samples: int) -> None:
    check_horizon(steps, 4 * int(cells) * int(samples))
    check_argument("num_samples", samples, MOST_SAMPLES, "Lower it.", 4 * int(cells) * int(steps))
    remedy = "Lower `num_samples` or `h`."
    _refuse_above(MOST_PATH_VALUES, {"steps": steps, "samples": samples}, 4 * cells, remedy)
    _refuse_above(MOST_UPPER_DRAWS, {"cells": cells, "steps": steps, "samples": samples}, 4, remedy)


def check_output(series: int, steps: int, columns: int) -> None:
    remedy = "Lower `h`, or ask for fewer quantiles."
    check_horizon(steps, 8 * series * columns)
    _refuse_above(
        MOST_OUTPUT_VALUES, {"series": series, "steps": steps, "columns": columns}, 8, remedy
    )


def check_output_in_memory(series: int, steps: int, columns: int) -> None:
    """For an output that one process holds whole."""
    check_output(series, steps, columns)
    task = f"{series:,} series x {steps:,} steps x {columns:,} columns"
    remedy = "Lower `h`, or ask for fewer quantiles."
    check_memory(8 * int(series) * int(steps) * int(columns), task, remedy)


def check_sample_array(series: int, steps: int, samples: int) -> None:
    sizes = {"series": series, "steps": steps, "samples": samples}
    remedy = "Choose series with `ids`, or lower `num_samples`."
    _refuse_above(MOST_SAMPLE_VALUES, sizes, 8, remedy)
    task = f"{series:,} series x {steps:,} steps x {samples:,} samples"
    check_memory(8 * int(series) * int(steps) * int(samples), task, remedy)
