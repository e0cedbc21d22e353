"""How the models of the bottom series read a covariate, whatever its unit and offset.

A number x becomes (x - top) / max(top - lowest, usual range). `top` is the series' highest past
value, `lowest` that of all series, and the usual range the median series'. So a flag is 0 when on
and -1 when off, and a price is about its relative cut, on cheap and on dear items alike.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core.threads import slices
from ...hierarchy.covariate import Covariate
from ...hierarchy.structure import membership
from ..carry_over import CarryOver
from ..extrapolation import trusted_values

# A value means "not on sale" if series were unsold at it for so many days while their cells sold,
# if they would have sold on so many of those dates, and if it holds at most this fraction of all
# sales. Round values: chance gives that once in 20,000 times, but a stray record may pass.
_FEWEST_UNSOLD_DAYS, _FEWEST_MISSED, _STRAY_SALES = 20, 10, 1e-4
_N_COUNTS = 9  # three at null, three at zero, lone unsold dates at null and in all, and sales


@dataclass(frozen=True)
class Encoding:
    """How one covariate is read.

    Attributes:
        off_sale_values: Those of 0 and NaN at which nothing ever sold.
        filler: What stands for NaN, if NaN only marks the absent rows of days without sales.
        categories: The codes that a text covariate took, commonest first; None for a number.
        lowest: The lowest value of all series, while on sale.
        highest: The highest.
        usual_range: The median range of the series in which it varies; 0 if there are none.
        widest_ratio: The largest of a series' highest value over its lowest, if all are positive.
        varies: Whether two series of one cell can have different values.
        carry_overs: Those that the sales showed.
        sign: The direction in which it moves a series' own sales, if the user stated one.
    """

    off_sale_values: tuple[float, ...] = ()
    filler: float = np.nan
    categories: tuple[int, ...] | None = None
    lowest: float = 0.0
    highest: float = 0.0
    usual_range: float = 0.0
    widest_ratio: float | None = None
    varies: bool = False
    carry_overs: tuple[CarryOver, ...] = ()
    sign: int = 0


class ValueCounts(NamedTuple):
    """What some whole cells show of a covariate.

    Attributes:
        counts: Of sales at null and at zero, or of each category. Those of parts add up.
        extremes: (2, 2, series): the lowest and the highest value, with zeros and without.
    """

    counts: np.ndarray
    extremes: np.ndarray


def _extremes(values: np.ndarray) -> np.ndarray:
    return np.array([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])


def _nonzero(values: np.ndarray) -> np.ndarray:
    return np.where(values == 0, np.float32(np.nan), values)


def count_shared_values(covariate: Covariate) -> ValueCounts:
    """Of a covariate that whole cells share. When it closes them is the upper models' to learn."""
    values = covariate.values
    if covariate.categories is None:
        return ValueCounts(
            np.zeros(_N_COUNTS, np.int64), np.array([_extremes(values)] * 2)[..., covariate.group]
        )
    group, date = np.nonzero(~np.isnan(values))
    sizes = np.bincount(covariate.group, minlength=len(values))
    codes = values[group, date].astype(np.int64)
    return ValueCounts(np.bincount(codes, sizes[group], len(covariate.categories)), np.empty(0))


def count_values(
    covariate: Covariate, history: np.ndarray, cell: np.ndarray, step_days: float | None
) -> ValueCounts:
    """Of a covariate that varies within cells."""
    if covariate.categories is not None:
        return count_shared_values(covariate)
    counts, extremes = np.zeros(_N_COUNTS, np.int64), np.empty((2, 2, len(history)), np.float32)
    cell_sold, days = membership(cell) @ (history > 0) > 0, history.shape[1] * (step_days or 1)
    for part in slices(len(history), max(1, 2**21 // history.shape[1])):
        x, sales = covariate.values[covariate.group[part]], history[part]
        sold, null, zero = sales > 0, np.isnan(x), x == 0
        lone = (sales[:, 1:-1] == 0) & sold[:, :-2] & sold[:, 2:]
        is_open = cell_sold[cell[part]] & ~np.isnan(sales) & sold.any(axis=1, keepdims=True)
        extremes[:, :, part] = _extremes(x), _extremes(_nonzero(x))
        cases = lone & null[:, 1:-1], lone, sold
        counts += [
            *_sales_at(null, sold, is_open, days),
            *_sales_at(zero, sold, is_open, days),
            *(int(np.count_nonzero(case)) for case in cases),
        ]
    return ValueCounts(counts, extremes)


def _sales_at(
    at_value: np.ndarray, sold: np.ndarray, is_open: np.ndarray, days: float
) -> tuple[int, int, int]:
    """The dates with a sale at a value, the unsold days at it, and the dates with a sale it cost.

    Each series' part is a whole number, so that the order of the sum cannot matter.
    """
    unsold = np.count_nonzero(at_value & is_open & ~sold, axis=1)
    n_open, n_sold = np.count_nonzero(is_open, axis=1), np.count_nonzero(sold, axis=1)
    return (
        int(np.count_nonzero(at_value & sold)),
        int(np.rint(unsold * days / np.maximum(n_open, 1)).sum()),
        int(np.rint(unsold * n_sold / np.maximum(n_open - unsold, 1)).sum()),
    )


def choose_encoding(parts: Sequence[ValueCounts]) -> Encoding:
    counts = np.sum([part.counts for part in parts], axis=0)
    if parts[0].extremes.size == 0:
        commonest = np.argsort(-counts, kind="stable")
        return Encoding(categories=tuple(int(code) for code in commonest if counts[code]))
    at_null, at_zero, (lone_null, lone, sold) = np.split(counts, [3, 6])

    def stops_sales(strays: int, unsold_days: int, missed: int) -> bool:
        is_enough = unsold_days >= _FEWEST_UNSOLD_DAYS and missed >= _FEWEST_MISSED
        return is_enough and strays <= _STRAY_SALES * sold

    marks_absent_rows = lone_null > lone / 2
    off_sale = [0.0] if stops_sales(*at_zero) else []
    if stops_sales(*at_null) and not marks_absent_rows:
        off_sale.append(np.nan)
    with_zeros, nonzero = np.concatenate([part.extremes for part in parts], axis=2)
    is_flag = len(np.unique(nonzero[~np.isnan(nonzero)])) <= 1
    filler = 0.0 if marks_absent_rows and is_flag and not off_sale else np.nan
    low, high = (nonzero if 0.0 in off_sale else with_zeros).astype(np.float64)
    low, high = np.fmin(low, filler), np.fmax(high, filler)
    if np.isnan(low).all():
        return Encoding(tuple(off_sale))
    ranges = (high - low)[high > low]
    usual = float(np.median(ranges)) if len(ranges) else 0.0
    lowest, highest = np.nanmin(low), np.nanmax(high)
    ratio = float(np.nanmax(high / low)) if lowest > 0 else None
    return Encoding(tuple(off_sale), filler, None, lowest, highest, usual, ratio)


@dataclass(frozen=True)
class EncodedCovariates:
    """Covariates on some dates.

    Attributes:
        encodings: How each is read.
        covariates: Their values.
        tops: Each series' highest past value of each number.
    """

    encodings: Mapping[str, Encoding]
    covariates: Mapping[str, Covariate]
    tops: Mapping[str, np.ndarray]

    @classmethod
    def of_history(
        cls, encodings: Mapping[str, Encoding], covariates: Mapping[str, Covariate]
    ) -> "EncodedCovariates":
        tops = {}
        for name, encoding in encodings.items():
            if encoding.categories is None:
                top = np.fmax.reduce(covariates[name].values, axis=1)[covariates[name].group]
                tops[name] = np.where(top >= encoding.lowest, top, np.float32(encoding.highest))
        return cls(encodings, covariates, tops)

    def on(self, covariates: Mapping[str, Covariate]) -> "EncodedCovariates":
        """The same encoding of other dates."""
        return replace(self, covariates=covariates)

    def varying(self) -> "EncodedCovariates":
        """Just those that differ within cells."""
        return replace(self, encodings={n: own for n, own in self.encodings.items() if own.varies})

    def _values(self, name: str, series: np.ndarray) -> np.ndarray:
        covariate = self.covariates[name]
        return covariate.values[covariate.group[series]]

    def seen_range(self, name: str, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values that the history covers for each series, (series, 1) each.

        A series learns from the others, but a cheap item's price tells nothing of a dear one's.
        """
        encoding, top = self.encodings[name], self.tops[name][series, None]
        low, high = np.full_like(top, encoding.lowest), np.full_like(top, encoding.highest)
        if ratio := encoding.widest_ratio:
            low, high = np.maximum(low, top / ratio), np.minimum(high, top * ratio)
        return low, np.maximum(high, top)

    def given(self, name: str, series: np.ndarray) -> np.ndarray:
        """(series, dates) in the user's unit; NaN where unknown or not on sale."""
        encoding, x = self.encodings[name], self._values(name, series)
        if not np.isnan(encoding.filler):
            x = np.nan_to_num(x, nan=encoding.filler)
        return _nonzero(x) if 0.0 in encoding.off_sale_values else x

    def numbers(self, name: str, series: np.ndarray) -> np.ndarray:
        """As `given`, but from -1 to 0 in the past, and at most one range beyond that."""
        low, top, scale = self._range(name, series)
        reach = (top - low) / scale
        return ((self.given(name, series) - top) / scale).clip(-2 * reach, reach)

    def extrapolated(self, name: str, series: np.ndarray) -> np.ndarray:
        """As `numbers`, but further out, where a slope can be followed and a network cannot."""
        low, top, scale = self._range(name, series)
        return (trusted_values(self.given(name, series), low, top) - top) / scale

    def _range(self, name: str, series: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lowest value that is known to each series, its highest, and its unit; (series, 1)."""
        encoding, top = self.encodings[name], self.tops[name][series, None]
        scale = np.maximum(
            top - np.float32(encoding.lowest), np.float32(encoding.usual_range or np.inf)
        )
        low = top - np.where(np.isinf(scale), 0, scale)
        if encoding.widest_ratio:
            low = np.maximum(low, top / encoding.widest_ratio)
        return low, top, scale

    def dummies(self, name: str, series: np.ndarray, most: int) -> list[np.ndarray]:
        """Each (series, dates), for the commonest categories."""
        codes = self._values(name, series)
        return [codes == code for code in (self.encodings[name].categories or ())[:most]]

    def off_sale(self, series: np.ndarray) -> np.ndarray | None:
        return off_sale(self.encodings, self.covariates, series)


def off_sale(
    encodings: Mapping[str, Encoding],
    covariates: Mapping[str, Covariate],
    series: np.ndarray | slice,
) -> np.ndarray | None:
    """(series, dates): where a covariate has them off sale; None if no covariate can say so."""
    off = None
    for name, encoding in encodings.items():
        for value in encoding.off_sale_values:
            x = covariates[name].values[covariates[name].group[series]]
            stopped = np.isnan(x) if np.isnan(value) else x == value
            off = stopped if off is None else off | stopped
    return off
