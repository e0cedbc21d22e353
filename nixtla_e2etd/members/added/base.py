"""What all added members share."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ...core.dates import Dates
from ...drivers.columns import Columns, DriverKind
from ...drivers.table import Drivers
from ...ensemble.member import Member
from ...history.gaps import fill_gaps
from ...history.panel import Panel


@dataclass(frozen=True)
class PlainDrivers(Drivers):
    """The user's covariates as numbers: `values` is (series, dates, `names`); NaN is unknown."""

    dates: Dates
    values: np.ndarray
    names: list[str]

    def of_series(self, series: int) -> Columns:
        return Columns.of(self.values[series], self.names, DriverKind.COVARIATE)

    def between(self, first: int, stop: int) -> "PlainDrivers":
        return replace(self, dates=self.dates[first:stop], values=self.values[:, first:stop])


class AddedMember(Member):
    """Forecasts ordinary days of any series, and gives NaN for one on which it fails.

    It tells the cause of a failure with `notify`. The pipeline makes one warning of those.

    Attributes:
        label: Its name, with a number if an earlier member has the same.
        most_origins: The past origins from which it is replayed.
        most_replayed: The series of each level on which it is.
    """

    label: str
    most_origins = 12
    most_replayed = 100

    @abstractmethod
    def covers_bottom(self, n_series: int, n_dates: int, n_covariates: int) -> bool:
        """Whether it is quick enough for so many bottom series, or keeps to the upper ones."""

    def _read(self, panel: Panel, drivers: Drivers) -> None:
        assert isinstance(drivers, PlainDrivers)
        self.history, self.past = panel.observed().astype(np.float64), drivers
        self.starts = np.isfinite(self.history).argmax(axis=1)
        self.has_sold = (self.history > 0).any(axis=1)

    def _without_gaps(self, series: int) -> np.ndarray:
        """Its history from its first known value on, for a model that takes no unknown one."""
        known = self.history[series, self.starts[series] :]
        return fill_gaps(known, self.settings.season_length or 1)

    def _known_covariates(self, series: int, drivers: Drivers) -> np.ndarray:
        """(dates, covariates), with the series' past mean in place of an unknown value."""
        assert isinstance(drivers, PlainDrivers)
        past, values = self.past.values[series], drivers.values[series]
        usual = np.nansum(past, axis=0) / np.maximum(np.isfinite(past).sum(axis=0), 1)
        return np.where(np.isnan(values), usual, values).astype(np.float64)


def cause_of(error: Exception) -> str:
    """One line, for a warning."""
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line[:200]}"
