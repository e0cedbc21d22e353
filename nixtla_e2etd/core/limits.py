"""Sizes far beyond real use, or beyond memory. They are refused before anything is allocated."""

from .memory import available_memory

MOST_DATES = 200_000
MOST_HISTORY_VALUES = 4 * 10**9
MOST_STEPS = 10_000
MOST_SAMPLES = 10**7
MOST_PATH_VALUES = 2 * 10**7  # steps x samples: each thread holds some dozens of such paths
MOST_UPPER_DRAWS = 2 * 10**9
MOST_OUTPUT_VALUES = 4 * 10**9
MOST_SAMPLE_VALUES = 10**9
# What `fit` adds to the peak, rounded down, so that nothing is refused that would fit. Measured on
# 20,000 and 60,000 sparse series of 500 and 3,000 dates.
_FIT_BYTES_PER_VALUE, _FIT_BYTES_PER_SERIES = 8, 1500
_ALWAYS_FITS = 2**26  # bytes; the interpreter and its imports take more


def check_memory(n_bytes: int, task: str, remedy: str) -> None:
    """Without this, the system may kill the process, with no message at all."""
    if n_bytes > _ALWAYS_FITS and (free := available_memory()) is not None and n_bytes > free:
        raise ValueError(
            f"{task} would take {n_bytes / 2**30:,.1f} GiB of memory or more, and only "
            f"{free / 2**30:,.1f} GiB is available. {remedy}"
        )


def _refuse_above(limit: int, sizes: dict[str, int], bytes_each: int, remedy: str) -> None:
    count = 1
    for size in sizes.values():
        count *= int(size)
    if count > limit:
        product = " x ".join(f"{size:,} {name}" for name, size in sizes.items())
        raise ValueError(
            f"{product} would take {count * bytes_each / 2**30:,.1f} GiB or more, and the limit is "
            f"{limit:,} values. {remedy}"
        )


def check_history_size(series: int, dates: int, name: str) -> None:
    remedy = f"Look for mistyped times in `{name}`, or pass a shorter history."
    if dates > MOST_DATES:
        raise ValueError(
            f"`{name}` spans {dates:,} dates, which for {series:,} series would take "
            f"{series * dates * 4 / 2**30:,.1f} GiB, and the limit is {MOST_DATES:,} dates. "
            f"{remedy}"
        )
    _refuse_above(MOST_HISTORY_VALUES, {"series": series, "dates": dates}, 4, remedy)
    check_memory(
        int(series) * (int(dates) * _FIT_BYTES_PER_VALUE + _FIT_BYTES_PER_SERIES),
        f"The {series:,} series x {dates:,} dates of `{name}`",
        "A date without a row takes as much as any other. Pass a shorter history or fewer series "
        "at a time, or sum to a coarser `freq`.",
    )


def check_draws(cells: int, steps: int, samples: int) -> None:
    remedy = "Lower `num_samples` or `h`."
    _refuse_above(MOST_SAMPLES, {"samples": samples}, 4 * cells * steps, remedy)
    _refuse_above(MOST_PATH_VALUES, {"steps": steps, "samples": samples}, 4 * cells, remedy)
    _refuse_above(MOST_UPPER_DRAWS, {"cells": cells, "steps": steps, "samples": samples}, 4, remedy)


def check_output(series: int, steps: int, columns: int) -> None:
    remedy = "Lower `h`, or ask for fewer quantiles."
    _refuse_above(MOST_STEPS, {"steps": steps}, 8 * series * columns, remedy)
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
