"""What goes to standard error: plain lines, in the command line's terms."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

PROGRAM = "nixtla-e2etd"
_TERMS = {
    "`df`": "the sales file",
    "`new_rows`": "the new file",
    "Set `freq` to match or to None": "Fit with a --freq that matches",
    "Call `fit` again": "Run forecast --save again",
    "call `fit` with": "run forecast --save with",
    " Save it to spare that.": "",
    "With h=": "With --h ",
    "Pass h=": "Pass --h ",
    ". h=": ". --h ",
    "`period`": "--period",
    "`X_df`": "the covariates",
    "`assortment_df`": "the assortment file",
    "`incidents_df`": "the incidents file",
    "`overrides_df`": "the overrides file",
    "`stock_df`": "the stock file",
    "`compare_df`": "the file of --compare",
    "`value_col`": "--value-col",
    "`signs`": "--sign",
    "`stockout_col`": "--stockout-col",
    "`anomalies()`": "--anomalies, in forecast or update,",
    "`spec`": "--by",
    "`exog_vars`": "--covariate",
    "`num_samples`": "--samples",
    "`n_jobs`": "--threads",
    "`n_windows`": "--windows",
    "`step_size`": "--step",
    "`season_length`": "--season-length",
    "Pass freq=": "Pass --freq ",
    "or None to infer it": "or leave it out",
    **{
        f"`{name}`": f"--{name}" for name in ("h", "holidays", "freq", "level", "quantiles", "seed")
    },
}


def say(kind: str, message: str) -> None:
    for term, flag in _TERMS.items():
        message = message.replace(term, flag)
    # Messages quote cells, which must not reach the terminal as control codes.
    line = re.sub(r"\s*[\x00-\x1f\x7f-\x9f]+\s*", " ", message).strip()
    print(f"{PROGRAM}: {kind}: {line}", file=sys.stderr)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show each warning once, though each window of a backtest may give it."""
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say("warning", str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


def describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"Out of memory. Lower --samples or --h, or use fewer levels. {error}"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    return str(error)
