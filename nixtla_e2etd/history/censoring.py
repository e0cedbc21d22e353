"""Estimates demand on the steps that were flagged as out of stock.

Demand D is negative binomial, with the variance mu + kappa mu^2 and

    mu = the series' level around that date x its cell's season and activity x exp(slopes . x).

A step that sold out at y says that D >= y. One that lacked stock for a share s of its length has
seen the other 1 - s of its demand. The level, the slopes on the covariates x, kappa and the cells'
factors are fitted to that by expectation and maximisation. Each flagged value then becomes a draw
of D given what was seen, so that the shares, their dispersion and the aggregates all learn demand.

References:
    Agrawal and Smith (1996), "Estimating negative binomial demand for retail inventory management
    with unobservable lost sales".
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, gammaincinv

from ..core.discounting import two_sided_sums
from .imputation import cell_factors, level_half_life
from .panel import Status
from .records import Records

_ROUNDS = (3, 3, 3, 3)  # after each time that the cells' factors are learned
_KAPPA_BOUNDS = (1e-6, 4.0)  # it starts from the least: what the flags leave open stays low
_PRIOR_STEPS = 0.5  # of a longer mean, in a level: a long stock-out leaves it near that
_HALF_LIVES = (8, 1.5, 0.4)  # over a level's usual one: demand may be steady, or come in bursts
# Times the series' largest sale. Where it always sold out, the likelihood would rise without end.
_MOST_DEMAND = 3.0
_SLOPE_PRECISION = 4.0  # a prior sd of a half, in logs for each sd of a covariate
_LARGEST_EFFECT = 3.0  # in logs
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill the unit interval evenly, so draws keep their mean


class Lost(NamedTuple):
    """The mean and the variance of the demand that each flagged step missed."""

    mean: np.ndarray
    variance: np.ndarray


def lost_demand(sold: np.ndarray, share: np.ndarray, mu: np.ndarray, kappa: np.ndarray) -> Lost:
    """Of steps that lacked stock for this `share`; 1 means that `sold` is just a lower bound."""
    size, odds = 1 / kappa, kappa * mu
    # Part of a step: its sales tell how busy the whole step was.
    mean = share * mu * (size + sold) / (size + mu * (1 - share))
    variance = mean + mean**2 / (size + sold)
    whole = share >= 1
    mean[whole], variance[whole] = mu[whole], (mu * (1 + odds))[whole]
    bound = whole & (sold > 0)
    mean[bound], variance[bound] = _beyond(sold[bound], mu[bound], kappa[bound])
    return Lost(mean, variance)


def _beyond(y: np.ndarray, mu: np.ndarray, kappa: np.ndarray) -> Lost:
    """Of D - y, given that D >= y > 0."""
    odds, gap, size = kappa * mu, mu - y, 1 / kappa
    tail = betainc(y, size, odds / (1 + odds)) + 1e-200
    # E[D - mu | D >= y], which is y P(D = y) (1 + odds) over the tail.
    above = np.exp(-y * np.log1p(1 / odds) - (size - 1) * np.log1p(odds) - betaln(y, size)) / tail
    variance = mu * (1 + odds) + above * (odds - gap - above)
    return Lost((gap + above).clip(0), variance.clip(0))


class _Fit:
    """Of some series. Amounts are in units."""

    def __init__(self, records: Records, rows: np.ndarray, shares: np.ndarray) -> None:
        status = records.status[rows]
        self.flagged, self.known = status == Status.LOWER_BOUND, status <= Status.LOWER_BOUND
        self.sales = np.where(self.known, records.sales[rows] / np.float64(records.unit), 0)
        self.shares = shares[self.flagged]
        self.half_lives = level_half_life(records.dates) * np.array(_HALF_LIVES)
        flags, steps = two_sided_sums(
            np.array([shares >= 1, self.known]) + 1e-200, self.half_lives[-1]
        )
        self.hidden = (flags / steps).clip(max=1) ** 2
        self.x = _standardised(records, rows)
        self.slopes = np.zeros((len(rows), self.x.shape[1], 1))
        self.kappa = np.full((len(rows), 1), _KAPPA_BOUNDS[0])

    def run(self, sold: np.ndarray, exposure: np.ndarray, factor: np.ndarray, rounds: int) -> Lost:
        """Updates in place `sold` and `exposure`: plain observations that say as much of mu."""
        flagged, seen = self.flagged, self.sales[self.flagged]
        most = _MOST_DEMAND * self.sales.max(axis=1, keepdims=True)
        for _ in range(rounds):
            logs = (self.slopes * self.x).sum(axis=1).clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)
            effect = factor * np.exp(logs)
            level, level_variance = self._level(sold, exposure * effect)
            mu, kappa = np.minimum(level * effect, most) + 1e-9, self.kappa + level_variance
            lost = lost_demand(seen, self.shares, mu[flagged], kappa[flagged])
            exposure[flagged] = (1 - lost.mean / mu[flagged]).clip(0)
            sold[flagged] = seen + (lost.mean - mu[flagged]).clip(0)
            errors, overdispersion = sold - exposure * mu, 1 + kappa * mu
            squares = errors**2
            squares[flagged] += lost.variance
            weights = self.known / overdispersion**2
            excess, scale = (
                (weights * own).sum(axis=1)
                for own in (squares - mu - level_variance * mu**2, mu**2)
            )
            self.kappa = (excess / (scale + 1e-30)).clip(*_KAPPA_BOUNDS)[:, None]
            self._move_slopes(errors / overdispersion, exposure * mu / overdispersion)
        return lost

    def _level(self, sold: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the other dates, at the half-life that best foretells each series' own.

        Also its squared relative error: where all dates nearby are flagged, it may be in any burst.
        """
        both = np.array([sold, exposure])
        level, levels = self.sales.mean(axis=1, keepdims=True), []
        for half_life in self.half_lives:  # each is shrunk towards the longer one before it
            near = (two_sided_sums(both + 1e-200, half_life) - both).clip(0)
            level = (near[0] + _PRIOR_STEPS * level) / (near[1] + _PRIOR_STEPS)
            levels.append(level)
        errors = [((np.sqrt(sold) - np.sqrt(exposure * own)) ** 2).sum(axis=1) for own in levels]
        level = np.array(levels)[np.argmin(errors, axis=0), np.arange(len(sold))]
        swings = ((level / (levels[0] + 1e-9) - 1) ** 2 * self.known).sum(axis=1) / self.known.sum(
            axis=1
        )
        return level, swings[:, None] * self.hidden

    def _move_slopes(self, scores: np.ndarray, information: np.ndarray) -> None:
        """One Newton step."""
        x, ridge = self.x, _SLOPE_PRECISION * np.eye(self.x.shape[1])
        precision = (x * information[:, None]) @ x.swapaxes(1, 2) + ridge
        gradient = x @ scores[:, :, None] - ridge @ self.slopes
        self.slopes += np.linalg.solve(precision, gradient).clip(-0.5, 0.5)


def _standardised(records: Records, rows: np.ndarray) -> np.ndarray:
    """(series, covariates, dates): the numeric ones, with a mean of 0 and an sd of 1 or 0."""
    numbers = [own.values[own.group[rows]] for own in records.covariates if own.categories is None]
    x = np.ma.masked_invalid(
        np.array(numbers, np.float64).reshape(-1, len(rows), len(records.dates))
    )
    mean, sd = x.mean(axis=2, keepdims=True), x.std(axis=2, keepdims=True)
    return ((x - mean) / np.ma.masked_less_equal(sd, 1e-6 * abs(mean))).filled(0).swapaxes(0, 1)


def estimate_lost(records: Records, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the demand that was missed, and a draw of it.

    Both are in the order of the values whose status is `LOWER_BOUND`. `shares` is (series, dates).
    """
    flagged = records.status == Status.LOWER_BOUND
    rows = np.flatnonzero(flagged.any(axis=1))
    # At first, a step that sold out counts as it stands, and one without any sale as unknown.
    sold = np.where(records.status <= Status.LOWER_BOUND, records.sales / records.unit, 0)
    exposure = (records.status == Status.OBSERVED).astype(sold.dtype)
    exposure[flagged] = np.where(shares[flagged] < 1, 1 - shares[flagged], sold[flagged] > 0)
    learned: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for rounds in _ROUNDS:
        index, activity = cell_factors(
            sold, exposure, rows, records.cell, records.dates, records.season
        )
        lost = []
        for number, batch in enumerate(records.batches(rows)):
            fit, own = (
                _Fit(records, batch, shares[batch]),
                (sold[batch] * np.float64(1), exposure[batch] * np.float64(1)),
            )
            fit.kappa, fit.slopes = learned.get(number, (fit.kappa, fit.slopes))
            lost.append(fit.run(*own, (index * activity)[records.cell[batch]], rounds))
            sold[batch], exposure[batch] = own
            learned[number] = fit.kappa, fit.slopes
    mean, variance = map(np.concatenate, zip(*lost, strict=True))
    # Keyed by the series' own history, so that no name, order or engine changes a draw.
    head = np.nan_to_num(records.sales[rows, :16])
    start = head @ np.sqrt(np.arange(head.shape[1]) + 2) / records.unit
    rank = flagged[rows].cumsum(axis=1, dtype=np.int32)[flagged[rows]]
    uniforms = (start.repeat(flagged[rows].sum(axis=1)) + _GOLDEN * rank) % 1
    shape = (mean**2 / (variance + 1e-30)).clip(0.2, 1e6)
    draws = mean * gammaincinv(shape, 0.005 + 0.99 * uniforms) / shape
    return mean * records.unit, draws * records.unit
