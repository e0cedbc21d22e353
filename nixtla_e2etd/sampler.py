"""The sampler that the host's reconcilers carry."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .core.limits import check_draws, check_output, check_sample_array
from .core.notices import listing
from .core.settings import (
    PAPER_HALF_LIFE,
    Settings,
    check_quantiles,
    interval_quantiles,
    whole_number,
)
from .core.units import narrowest
from .hierarchy.grouping import group_leaves
from .hierarchy.history import check_history
from .hierarchy.structure import make_hierarchy
from .reconciliation.gaussian import ReconciledGaussian
from .sampling.passes import Draws, LazyDraws
from .sampling.stream import Stream
from .topdown.splitter import PaperSplitter, Splitting


class PlackettTopDownSampler:
    """Splits samples of upper series into coherent samples of a whole hierarchy.

    Each upper series is halved again and again down to its bottom series. A total z goes to
    two halves as (j, z - j) with probability proportional to their joint pmf at that point:
    negative binomial or Poisson marginals, joined by a Plackett copula (Zambon, Azzimonti and
    Corani). A fitted `E2ETopDown` holds one as `sampler`; build one yourself to split
    samples of your own.

    Args:
        S: The summing matrix, (series, bottom series), dense or sparse.
        y_insample: The history of the rows of S, (series, dates). Its bottom rows are read.
        upper_rows: Rows of S that hold every bottom series exactly once.
        upper_samples: Their joint samples, (upper rows, steps, samples), as counts.
        half_life: The number of dates over which an observation's weight halves.
        copula: "plackett" or "independent".
        seed: Fixes the splits.
        n_jobs: Threads; -1 is all cores.

    Examples:
        >>> S = np.array([[1, 1], [1, 0], [0, 1]])
        >>> history = S @ np.random.default_rng(0).poisson([[6], [2]], (2, 100))
        >>> sampler = PlackettTopDownSampler(S, history, [0], np.full((1, 7, 500), 10))
        >>> samples = sampler.get_samples(500)
        >>> samples.shape, bool((samples[1] + samples[2] == 10).all())
        ((3, 7, 500), True)
    """

    def __init__(
        self,
        S: Any,
        y_insample: np.ndarray,
        upper_rows: Sequence[int],
        upper_samples: np.ndarray,
        half_life: float = PAPER_HALF_LIFE,
        copula: str = "plackett",
        seed: int = 0,
        n_jobs: int = -1,
    ) -> None:
        hierarchy = make_hierarchy(S)
        in_S = len(upper_rows) and set(upper_rows) <= set(range(hierarchy.S.shape[0]))
        cell = hierarchy.labels(np.asarray(upper_rows)) if in_S else None
        if cell is None or len(np.unique(cell)) != len(upper_rows):
            raise ValueError(
                "`upper_rows` must be rows of S that hold every bottom series exactly once."
            )
        totals = np.asarray(upper_samples)
        if totals.ndim != 3 or len(totals) != len(upper_rows) or totals.size == 0:
            raise ValueError(
                f"`upper_samples` must have shape ({len(upper_rows)}, steps, samples); got "
                f"{totals.shape}."
            )
        if not ((totals >= 0) & (totals < 2**46) & (totals == np.rint(totals))).all():
            raise ValueError("`upper_samples` must be counts below 2**46: round and clip them.")
        settings = Settings(
            num_samples=totals.shape[2],
            n_jobs=n_jobs,
            half_life=half_life,
            copula=copula,
            seed=seed,
        )
        history = check_history(hierarchy, y_insample)[hierarchy.bottom].astype(np.float32)
        splitting = PaperSplitter(group_leaves(hierarchy, cell), history, settings).splitting()
        self._connect(hierarchy.S, narrowest(totals), splitting, settings)

    def _connect(
        self,
        S: sparse.csr_array,
        cells: ReconciledGaussian | np.ndarray,
        splitting: Splitting,
        settings: Settings,
        unit: float = 1.0,
    ) -> "PlackettTopDownSampler":
        self.S, self.num_samples, self.seed = S, settings.num_samples, settings.seed
        self._cells, self._splitting, self._settings = cells, splitting, settings
        self._unit = unit
        return self

    @classmethod
    def _from_steps(cls, *steps: Any) -> "PlackettTopDownSampler":
        """A sampler on steps I to IV as the core has fitted them; see `_connect`."""
        return cls.__new__(cls)._connect(*steps)

    def _stream(self, num_samples: int) -> Stream:
        settings = self._settings
        cells, steps = self._cells.shape[:2]
        check_draws(cells, steps, num_samples)
        if isinstance(self._cells, np.ndarray):
            if num_samples > self.num_samples:
                raise ValueError(
                    f"`num_samples` is {num_samples}, but `upper_samples` has only "
                    f"{self.num_samples}."
                )
            draws: Draws = self._cells[:, :, :num_samples]
        else:
            draw = partial(self._cells.draw, seed=settings.seed, n_jobs=settings.n_jobs)
            draws = LazyDraws((cells, steps, num_samples), draw)
        return Stream(*self._splitting, draws, settings.n_jobs, settings.progress)

    def get_samples(
        self, num_samples: int | None = None, rows: Sequence[int] | np.ndarray | None = None
    ) -> np.ndarray:
        """Coherent samples, (series, steps, samples).

        Args:
            num_samples: Defaults to the number behind the quantiles. Fewer are the first ones.
            rows: Rows of S to return; the others are never held. Defaults to all.
        """
        count = (
            self.num_samples if num_samples is None else whole_number("num_samples", num_samples, 1)
        )
        S = self.S if rows is None else self.S[_check_rows(rows, self.S.shape[0])]
        check_sample_array(S.shape[0], self._cells.shape[1], count)
        samples = self._stream(count).samples(S)
        samples *= self._unit
        return samples

    def _summaries(self, quantiles: np.ndarray, cumulative: bool = False) -> list[np.ndarray]:
        """The mean, then each quantile, as (series, steps)."""
        distinct, place = np.unique(quantiles, return_inverse=True)
        check_output(self.S.shape[0], self._cells.shape[1], 1 + len(distinct))
        out = self._stream(self.num_samples).summaries(self.S, distinct, cumulative)
        out *= self._unit
        repeated = len(distinct) < len(place)  # then copy, so that no two columns share memory
        return [out[0], *(out[1 + q].copy() if repeated else out[1 + q] for q in place)]

    def get_prediction_levels(self, res: dict[str, Any], level: Sequence[float]) -> dict[str, Any]:
        """Add "lo-80", "hi-80" and so on to `res`, each (series, steps)."""
        ends = self._summaries(interval_quantiles(level))[1:]
        for place, value in enumerate(sorted(level)):
            res[f"lo-{value}"], res[f"hi-{value}"] = (
                ends[len(level) - 1 - place],
                ends[len(level) + place],
            )
        return res

    def get_prediction_quantiles(
        self, res: dict[str, Any], quantiles: Sequence[float] | np.ndarray
    ) -> dict[str, Any]:
        """Add "quantiles" to `res`: (series, steps, quantiles)."""
        res["quantiles"] = np.stack(self._summaries(check_quantiles(quantiles)), axis=2)[:, :, 1:]
        return res


def _check_rows(rows: Sequence[int] | np.ndarray, count: int) -> np.ndarray:
    values = np.asarray(rows)
    are_numbers = values.ndim == 1 and values.dtype.kind in "iuf"
    if not are_numbers or not np.isin(values, np.arange(-count, count)).all():
        raise ValueError(
            f"`rows` must list row numbers of S, from 0 to {count - 1}; got "
            f"{listing(values.ravel())}. For a mask, pass `np.flatnonzero(mask)`."
        )
    return values.astype(np.int64)
