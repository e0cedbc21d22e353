"""Many samples are split a few steps at a time, so that memory does not grow with them."""

import math
import tempfile
from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from ..threads import slices

_SAMPLES_IN_ONE_PASS = 2048
_VALUES_IN_ONE_PASS = 2**16
_MOST_PASSES = 32  # each one makes the random numbers of the steps before it again
_SAMPLES_AT_ONCE = 500
_BYTES_IN_MEMORY = 2**25


class Draws(NamedTuple):
    """The cells' draws, made on demand.

    Attributes:
        shape: (cells, steps, samples).
        of_samples: Gives a range of the samples, in one integer type that holds every sum.
    """

    shape: tuple[int, int, int]
    of_samples: Callable[[slice], np.ndarray]

    @classmethod
    def from_array(cls, draws: np.ndarray) -> "Draws":
        cells, steps, samples = draws.shape
        return cls((cells, steps, samples), lambda part: np.ascontiguousarray(draws[:, :, part]))

    def whole(self) -> np.ndarray:
        return self.of_samples(slice(0, self.shape[2]))


def plan_passes(steps: int, samples: int) -> list[slice]:
    """The steps of each pass."""
    longest = max(steps * _SAMPLES_IN_ONE_PASS, _VALUES_IN_ONE_PASS) // samples
    count = min(math.ceil(steps / max(longest, 1)), _MOST_PASSES)
    return slices(steps, math.ceil(steps / count))


def draws_by_pass(draws: Draws, passes: list[slice]) -> Generator[np.ndarray, None, None]:
    """Each pass's draws, valid until the next. Paths are drawn whole, so they wait in a file."""
    if len(passes) == 1:
        yield draws.whole()
        return
    cells, _, samples = draws.shape
    parts = slices(samples, _SAMPLES_AT_ONCE)
    with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
        places = np.empty((len(parts), len(passes)), np.int64)
        for row, part in enumerate(parts):
            paths = draws.of_samples(part)
            try:
                for column, steps in enumerate(passes):
                    places[row, column] = file.tell()
                    np.save(file, paths[:, steps])
                file.flush()
            except OSError as error:
                raise OSError(
                    f"The draws of {samples:,} samples need "
                    f"{math.prod(draws.shape) * paths.itemsize / 2**20:,.0f} MiB in a temporary "
                    f"file: {error}. Point TMPDIR at a folder with room, or lower `num_samples`."
                ) from error
        room = np.empty(cells * passes[0].stop * samples, paths.dtype)
        for column, steps in enumerate(passes):
            paths = room[: cells * (steps.stop - steps.start) * samples].reshape(cells, -1, samples)
            for part, place in zip(parts, places[:, column].tolist(), strict=True):
                file.seek(place)
                paths[:, :, part] = np.load(file)
            yield paths
