"""Passes: the more samples there are, the fewer steps are split at a time, to bound the memory."""

import math
import tempfile
from collections.abc import Callable, Generator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.threads import slices

# Round values that trade memory against time.
_SAMPLES_IN_ONE_PASS = 2048  # so the default 2,000 take one pass at any horizon
_VALUES_IN_ONE_PASS = 3 * 2**15  # of one path; a short horizon thus takes more samples at once
_MOST_PASSES = 32  # each one makes the random numbers of the steps before it again
_SAMPLES_AT_ONCE = 500  # whole paths of all cells that are held while the file is written
_BYTES_IN_MEMORY = 2**25  # fewer draws than this are not worth a file on disk


class LazyDraws(NamedTuple):
    """Draws that are made on demand.

    Attributes:
        shape: (cells, steps, samples).
        of_samples: Gives a range of the samples.
    """

    shape: tuple[int, int, int]
    of_samples: Callable[[slice], np.ndarray]


Draws = np.ndarray | LazyDraws  # of the cells, in an integer type that holds each step's sum


def all_draws(draws: Draws) -> np.ndarray:
    return draws.of_samples(slice(0, draws.shape[2])) if isinstance(draws, LazyDraws) else draws


def plan_passes(steps: int, samples: int, edges: np.ndarray | None = None) -> list[slice]:
    """The steps of each pass. With `edges`, a pass begins only at one of them."""
    longest = max(steps * _SAMPLES_IN_ONE_PASS, _VALUES_IN_ONE_PASS) // samples
    count = min(math.ceil(steps / max(longest, 1)), _MOST_PASSES)
    cuts = np.arange(0, steps, math.ceil(steps / count))[1:]
    if edges is not None:
        cuts = edges[(np.searchsorted(edges, cuts, "right") - 1).clip(0)]
    return [slice(*ends) for ends in pairwise(sorted({0, *cuts.tolist(), steps}))]


def draws_by_pass(draws: Draws, passes: list[slice]) -> Generator[np.ndarray, None, None]:
    """Each pass's draws, valid until the next."""
    if isinstance(draws, np.ndarray):
        yield from (np.ascontiguousarray(draws[:, steps]) for steps in passes)
    elif len(passes) == 1:
        yield np.ascontiguousarray(all_draws(draws)[:, passes[0]])
    else:
        try:
            yield from _through_a_file(draws, passes)
        except OSError as error:
            raise OSError(
                f"The draws of {draws.shape[2]:,} samples need "
                f"{4 * math.prod(draws.shape) / 2**20:,.0f} MiB or more in a temporary file: "
                f"{error}. Point TMPDIR at a folder with room, or lower `num_samples`."
            ) from error


def _through_a_file(draws: LazyDraws, passes: list[slice]) -> Generator[np.ndarray, None, None]:
    """Paths are drawn whole, some samples at a time, but are needed some steps at a time."""
    cells, _, samples = draws.shape
    parts = slices(samples, _SAMPLES_AT_ONCE)
    places = np.empty((len(parts), len(passes)), np.int64)
    with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
        for row, part in enumerate(parts):
            paths = draws.of_samples(part)
            for column, steps in enumerate(passes):
                places[row, column] = file.tell()
                np.save(file, paths[:, steps])
        longest = max(steps.stop - steps.start for steps in passes)
        room = np.empty(cells * longest * samples, paths.dtype)
        for column, steps in enumerate(passes):
            paths = room[: cells * (steps.stop - steps.start) * samples].reshape(cells, -1, samples)
            for part, place in zip(parts, places[:, column].tolist(), strict=True):
                file.seek(place)
                paths[:, :, part] = np.load(file)
            yield paths
