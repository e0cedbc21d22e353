"""The sampler that a reconciler of hierarchicalforecast carries."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .core.notices import listing
from .core.settings import (
    PAPER_HALF_LIFE,
    Settings,
    check_quantiles,
    interval_quantiles,
)
from .core.units import narrowest
from .frames.values import check_history
from .hierarchy.grouping import group_leaves
from .hierarchy.structure import make_hierarchy
from .pipeline.bottom import InMemory
from .pipeline.draws import sample, summaries_in_memory
from .pipeline.log import Log
from .pipeline.questions import Question
from .pipeline.records import Prediction
from .pipeline.splits import paper_splits


class PlackettTopDownSampler:
    """Splits samples of upper series into coherent samples of a whole hierarchy.

    Each upper series is halved again and again down to its bottom series. A total z goes to
    two halves as (j, z - j) with probability proportional to their joint pmf at that point:
    negative binomial or Poisson marginals, joined by a Plackett copula,
    C(u, v) = (s - sqrt(s^2 - 4 theta (theta - 1) u v)) / (2 (theta - 1)), where
    s = 1 + (theta - 1)(u + v). A fitted `E2ETopDown` holds one as `sampler`; build one yourself
    to split samples of your own.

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

    References:
        Zambon, Azzimonti and Corani, "End-to-end probabilistic hierarchical forecasting of large
        hierarchies via probabilistic top-down".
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
        parts = InMemory(history, {}).by_block(group_leaves(hierarchy, cell), settings)
        splits = parts.map(paper_splits)
        self._hold(Prediction(hierarchy.S, cell, narrowest(totals), splits, settings, 1.0))

    def _hold(self, prediction: Prediction) -> None:
        self._prediction, self.S = prediction, prediction.S
        self.num_samples, self.seed = prediction.settings.num_samples, prediction.settings.seed

    @classmethod
    def _of(cls, prediction: Prediction) -> "PlackettTopDownSampler":
        sampler = cls.__new__(cls)
        sampler._hold(prediction)
        return sampler

    def get_samples(
        self, num_samples: int | None = None, rows: Sequence[int] | np.ndarray | None = None
    ) -> np.ndarray:
        """Coherent samples, (series, steps, samples).

        Args:
            num_samples: Defaults to the number behind the quantiles. Fewer are the first ones.
            rows: Rows of S to return; the others are never held. Defaults to all.
        """
        rows = None if rows is None else _check_rows(rows, self.S.shape[0])
        return sample(self._prediction, rows, num_samples)

    def _summaries(self, quantiles: np.ndarray) -> list[np.ndarray]:
        return summaries_in_memory(self._prediction, Question(quantiles), Log())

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
