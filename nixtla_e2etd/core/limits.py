"""Sizes far beyond real use. They are refused before anything is allocated."""

MOST_DATES = 200_000
MOST_HISTORY_VALUES = 4 * 10**9
MOST_STEPS = 10_000
MOST_SAMPLES = 10**7
MOST_PATH_VALUES = 2 * 10**7  # steps x samples: each thread holds some dozens of such paths
MOST_UPPER_DRAWS = 2 * 10**9
MOST_OUTPUT_VALUES = 4 * 10**9
MOST_SAMPLE_VALUES = 10**9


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


def check_sample_array(series: int, steps: int, samples: int) -> None:
    sizes = {"series": series, "steps": steps, "samples": samples}
    _refuse_above(MOST_SAMPLE_VALUES, sizes, 8, "Choose series with `ids`, or lower `num_samples`.")
