"""The bottom series' records, with all that helps to judge what they say of demand."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..core.dates import Dates
from ..core.medians import known_median
from ..core.threads import slices, thread_map
from ..hierarchy.covariate import Covariate
from ..hierarchy.structure import membership
from .imputation import local_level
from .panel import Status

Result = TypeVar("Result")
_FEWEST_SEASONS = 3  # to tell a season from noise
_LEAST_INDEX = 0.02  # a stray sale while closed is divided by it


@dataclass(frozen=True)
class Records:
    """The series of some whole cells.

    Attributes:
        sales: (series, dates); NaN is unknown.
        status: The `Status` of each, as far as it is decided.
        cell: Each series' cell, from 0 up.
        peer: Each one's group of peers, such as its item in all stores; None if there are none.
        dates: The dates.
        season: Its length in steps.
        unit: The step between possible values.
        covariates: On the dates.
        n_jobs: Threads.
    """

    sales: np.ndarray
    status: np.ndarray
    cell: np.ndarray
    peer: np.ndarray | None
    dates: Dates
    season: int
    unit: float
    covariates: Sequence[Covariate]
    n_jobs: int = 1

    def since(self, first: int) -> "Records":
        """The later dates. Its arrays are views of these."""
        covariates = [own.between(first, len(self.dates)) for own in self.covariates]
        sales, status, dates = self.sales[:, first:], self.status[:, first:], self.dates[first:]
        return replace(self, sales=sales, status=status, dates=dates, covariates=covariates)

    def map_rows(self, function: Callable[[slice], Result]) -> list[Result]:
        """Of all series, a batch at a time, on threads."""
        _ = self.season_index  # made once, before the threads want it
        batches = slices(len(self.cell), max(1, 2**20 // len(self.dates)))
        return thread_map(function, batches, self.n_jobs)

    def batches(self, series: np.ndarray) -> Iterator[np.ndarray]:
        """Of a size that bounds the memory."""
        return (series[part] for part in slices(len(series), max(1, 2**20 // len(self.dates))))

    def observed(self, series: np.ndarray) -> np.ndarray:
        """Their sales where those show demand, and else NaN."""
        return np.where(self.status[series] == Status.OBSERVED, self.sales[series], np.nan)

    @cached_property
    def cell_sales(self) -> np.ndarray:
        """(cells, dates), of the known values."""
        sums = np.zeros((self.cell.max() + 1, len(self.dates)))
        for part in slices(len(self.cell), max(1, 2**20 // len(self.dates))):
            members = membership(self.cell[part]).astype(self.sales.dtype)
            sums[: members.shape[0]] += members @ np.fmax(self.sales[part], 0)
        return sums

    @cached_property
    def season_index(self) -> np.ndarray:
        """(cells, dates): the factor of each date's place in the season, and of its length."""
        dates, period = self.dates, self.dates.full_season(self.season)
        index = np.ones(self.cell_sales.shape)
        if 1 < period <= len(dates) // _FEWEST_SEASONS:
            # Medians of logs, so that neither an order nor a break makes a season.
            season, phase = np.divmod(dates.positions - dates.positions.min(), period)
            logs = np.full((len(index), season.max() + 1, period), np.nan)
            logs[:, season, phase] = np.log(self.cell_sales / dates.lengths + self.unit)
            profile = known_median(logs.swapaxes(1, 2))
            levels = np.nan_to_num(known_median(logs - profile[:, None]))
            profile = known_median((logs - levels[:, :, None]).swapaxes(1, 2))
            index = np.exp(profile[:, phase])
            index /= index.mean(axis=1, keepdims=True)
        return np.ascontiguousarray(index.clip(_LEAST_INDEX) * dates.lengths)

    def usual_sales(self, series: np.ndarray) -> np.ndarray:
        """(series, dates): what their observed sales nearby lead one to expect; 0 where closed."""
        cell = self.cell[series]
        index = self.season_index[cell] * (self.cell_sales[cell] > 0)
        return index * local_level(self.observed(series), self.dates, index)
