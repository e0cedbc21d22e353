"""Where the bottom rows are: all that differs between a local run and a distributed one.

The pipeline writes each step as a function of one `Part`, and hands it to `Parts`. In memory there
is one part. On a cluster (`distributed/`) there are many, and only results reach the driver.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from scipy import sparse

from ..assortment.moves import Moves
from ..assortment.plan import SaleSpans
from ..assortment.status import RangeStatus
from ..core.dates import Dates
from ..core.settings import Settings
from ..core.units import Magnitude, measure
from ..drivers.bottom.encoding import Encoding, off_sale
from ..hierarchy.covariate import MARKS, RETURNS, STOCKOUTS, Covariate
from ..hierarchy.grouping import Grouping
from ..hierarchy.selection import Sums, recent_sums
from ..hierarchy.spec import combine_codes
from ..history.demand import Reading, read_demand
from ..history.incidents import incidents_among
from ..history.panel import Panel, read_status
from ..history.records import Records

Content = TypeVar("Content", covariant=True)
Result = TypeVar("Result")


@dataclass(frozen=True)
class OtherDates:
    """What only a part's worker knows of the dates outside its history. In memory, nothing.

    Attributes:
        earlier: Covariates on the dates that only `upper_df` has.
        ahead: Covariates on the steps to forecast.
        notices: Those from reading the latter.
        observed: In a backtest, the sales to come, (series, steps or periods).
    """

    earlier: Mapping[str, Covariate] = field(default_factory=dict)
    ahead: Mapping[str, Covariate] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    observed: np.ndarray | None = None


@dataclass(frozen=True)
class Part:
    """The bottom series of some whole blocks.

    Attributes:
        number: Its place among the parts.
        series: Their columns of S, ascending.
        grouping: Their cells and the levels below.
        sales: (series, dates); NaN is unknown.
        covariates: On the same dates, with any of the `MARKS`.
        settings: The options, with the threads that this part may use.
        status: Theirs, if the range changes.
        other_dates: What the driver lacks of them.
        dates: Those of the sales; set by `with_panels`, like all that follow.
        encodings: How each covariate is read.
        unit: The step between possible values.
        reading: How the sales are read. Its incidents name columns of S.
    """

    number: int
    series: np.ndarray
    grouping: Grouping
    sales: np.ndarray
    covariates: Mapping[str, Covariate]
    settings: Settings
    status: RangeStatus | None = None
    other_dates: OtherDates = field(default_factory=OtherDates)
    dates: Dates | None = None
    encodings: Mapping[str, Encoding] = field(default_factory=dict)
    unit: float = 1.0
    reading: Reading = field(default_factory=Reading)

    @cached_property
    def panel(self) -> Panel:
        """The sales, with what each value says of demand."""
        withdrawn = self.status.withdrawn(self.sales, 0) if self.status else None
        unlisted = off_sale(self.encodings, self.covariates, slice(None))
        grouping, covariates = self.grouping, dict(self.covariates)
        flags, returns = covariates.pop(STOCKOUTS, None), covariates.pop(RETURNS, None)
        peer = None
        if grouping.chain:
            peer = combine_codes([grouping.block, grouping.chain[-1]], len(self.series))[0]
        records = Records(
            self.sales,
            read_status(self.sales, withdrawn, unlisted),
            grouping.cell,
            peer,
            self.dates or Dates.counted(0, self.sales.shape[1]),
            self.settings.season_length or 1,
            self.unit,
            list(covariates.values()),
            self.settings.n_jobs,
        )
        incidents = incidents_among(self.reading.incidents, self.series)
        stockouts = flags.values[flags.group] if flags else None
        return read_demand(records, stockouts, self.reading._replace(incidents=incidents), returns)


class Parts(ABC, Generic[Content]):
    """Something for each part, kept where that part's rows are."""

    part_of_series: np.ndarray  # for each column of S, the number of its part

    @abstractmethod
    def map(self, function: Callable[[Content], Result]) -> "Parts[Result]":
        """The results, left where they are."""

    @abstractmethod
    def collect(self, function: Callable[[Content], Result]) -> list[Result]:
        """The results, on the driver."""

    @abstractmethod
    def reduce(
        self, function: Callable[[Content], Any], combine: Callable[[list[Any]], Result]
    ) -> Result:
        """`combine` of the results, which may be too large for the driver."""


class Bottom(Protocol):
    """The bottom series' history, before step I has said what the blocks are."""

    def magnitudes(self) -> list[Magnitude]:
        """What decides the unit."""

    def recent_sums(self, S: sparse.csr_array) -> Sums:
        """What decides the selection."""

    def sale_spans(self) -> SaleSpans:
        """What shows the moves."""

    def varying(self, cell: np.ndarray) -> dict[str, bool]:
        """For each covariate, whether two series of one cell can have different values."""

    def with_moves(self, moves: Moves) -> "Bottom":
        """Whose parts have those histories carried over. All else is as it was."""

    def by_block(self, grouping: Grouping, settings: Settings) -> Parts[Part]:
        """Bring each block's series together."""


@dataclass(frozen=True)
class OnePart(Parts[Content]):
    """`Parts` in memory."""

    content: Content
    part_of_series: np.ndarray

    def map(self, function: Callable[[Content], Result]) -> "Parts[Result]":
        return OnePart(function(self.content), self.part_of_series)

    def collect(self, function: Callable[[Content], Result]) -> list[Result]:
        return [function(self.content)]

    def reduce(
        self, function: Callable[[Content], Any], combine: Callable[[list[Any]], Result]
    ) -> Result:
        return combine(self.collect(function))


@dataclass(frozen=True)
class InMemory:
    """`Bottom` from arrays: the `sales` and `covariates` of a `Part` with every series."""

    sales: np.ndarray
    covariates: Mapping[str, Covariate]
    moves: Moves | None = None

    def magnitudes(self) -> list[Magnitude]:
        return [measure(self.sales)]

    def recent_sums(self, S: sparse.csr_array) -> Sums:
        return recent_sums(S, self.sales)

    def sale_spans(self) -> SaleSpans:
        return SaleSpans.of(self.sales)

    def varying(self, cell: np.ndarray) -> dict[str, bool]:
        drivers = ((name, c) for name, c in self.covariates.items() if name not in MARKS)
        return {name: covariate.varies_within(cell) for name, covariate in drivers}

    def with_moves(self, moves: Moves) -> Bottom:
        return replace(self, moves=moves)

    def by_block(self, grouping: Grouping, settings: Settings) -> Parts[Part]:
        series, sales, covariates = np.arange(len(self.sales)), self.sales, self.covariates
        if self.moves is not None:
            sales, covariates = self.moves.carry_over(series, sales, covariates)
        part = Part(0, series, grouping, sales, covariates, settings)
        return OnePart(part, np.zeros(len(series), np.int64))


def in_block_order(parts: list[dict[int, Any]]) -> list[Any]:
    """Blocks come in one order, so that the division into parts cannot change a result."""
    by_block = {block: value for part in parts for block, value in part.items()}
    return [by_block[block] for block in sorted(by_block)]
