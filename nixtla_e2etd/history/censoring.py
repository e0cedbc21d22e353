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

_ROUNDS = (3, 7)  # before the cells' factors are learned again, and after
_KAPPA_BOUNDS = (1e-6, 4.0)  # it starts from the least: what the flags leave open stays low
_PRIOR_STEPS = 0.5  # of the long-run mean, in a level: a long stock-out leaves it near that
_LONG_RUN = 8  # its half-life over the level's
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
    y, mu, size, odds = sold[bound], mu[bound], size[bound], odds[bound]
    tail = betainc(y, size, odds / (1 + odds))
    at_y = np.exp(y * np.log(odds / (1 + odds)) - (size - 1) * np.log1p(odds) - betaln(y, size))
    is_resolved = tail > 1e-200
    above_mu = np.where(is_resolved, at_y / tail.clip(1e-200), y - mu + odds)
    square = mu * (1 + odds) + above_mu * (y - mu + odds)
    mean[bound] = (mu + above_mu - y).clip(0)
    variance[bound] = np.where(is_resolved, square - above_mu**2, 0).clip(0)
    return Lost(mean, variance)


class _Fit:
    """Of some series. Amounts are in units."""

    def __init__(self, records: Records, rows: np.ndarray, shares: np.ndarray) -> None:
        self.rows, status = rows, records.status[rows]
        self.flagged, self.known = status == Status.LOWER_BOUND, status <= Status.LOWER_BOUND
        self.sales = np.where(self.known, records.sales[rows] / np.float64(records.unit), 0)
        self.shares, self.half_life = shares[self.flagged], level_half_life(records.dates)
        self.x = _standardised(records, rows)
        self.slopes = np.zeros((len(self.x), len(rows), 1))
        self.kappa = np.full((len(rows), 1), _KAPPA_BOUNDS[0])

    def run(self, sold: np.ndarray, exposure: np.ndarray, factor: np.ndarray, rounds: int) -> Lost:
        """Updates in place `sold` and `exposure`: plain observations that say as much of mu."""
        flagged, seen = self.flagged, self.sales[self.flagged]
        for _ in range(rounds):
            effect = np.exp(
                (self.slopes * self.x).sum(axis=0).clip(-_LARGEST_EFFECT, _LARGEST_EFFECT)
            )
            mu = self._level(sold, exposure * factor * effect) * factor * effect + 1e-9
            kappa = np.broadcast_to(self.kappa, mu.shape)
            lost = lost_demand(seen, self.shares, mu[flagged], kappa[flagged])
            exposure[flagged] = (1 - lost.mean / mu[flagged]).clip(0)
            sold[flagged] = seen + (lost.mean - mu[flagged]).clip(0)
            errors = sold - exposure * mu
            squares = errors**2
            squares[flagged] += lost.variance
            weights = self.known / (1 + kappa * mu) ** 2
            excess, scale = ((weights * own).sum(axis=1) for own in (squares - mu, mu**2))
            self.kappa = (excess / (scale + 1e-30)).clip(*_KAPPA_BOUNDS)[:, None]
            self._move_slopes(errors / (1 + kappa * mu), exposure * mu / (1 + kappa * mu))
        return lost

    def _level(self, sold: np.ndarray, exposure: np.ndarray) -> np.ndarray:
        """From the other dates, so that a value's own error is not mistaken for its level."""
        both = np.array([sold, exposure])
        near = two_sided_sums(both + 1e-200, self.half_life) - both
        far = two_sided_sums(both + 1e-200, _LONG_RUN * self.half_life)
        long_run = (far[0] + 1e-9 * self.sales.mean(axis=1, keepdims=True)) / (far[1] + 1e-9)
        return (near[0].clip(0) + _PRIOR_STEPS * long_run) / (near[1].clip(0) + _PRIOR_STEPS)

    def _move_slopes(self, scores: np.ndarray, information: np.ndarray) -> None:
        """One Newton step."""
        x, slopes = self.x.swapaxes(0, 1), self.slopes.swapaxes(0, 1)
        precision = (x * information[:, None]) @ x.swapaxes(1, 2)
        gradient = x @ scores[:, :, None] - _SLOPE_PRECISION * slopes
        slopes += np.linalg.solve(precision + _SLOPE_PRECISION * np.eye(x.shape[1]), gradient).clip(
            -0.5, 0.5
        )


def _standardised(records: Records, rows: np.ndarray) -> np.ndarray:
    """(covariates, series, dates): the numeric ones, with a mean of 0 and an sd of 1 or 0."""
    numbers = [own.values[own.group[rows]] for own in records.covariates if own.categories is None]
    x = np.ma.masked_invalid(
        np.array(numbers, np.float64).reshape(-1, len(rows), len(records.dates))
    )
    mean, sd = x.mean(axis=2, keepdims=True), x.std(axis=2, keepdims=True)
    return ((x - mean) / np.ma.masked_less_equal(sd, 1e-6 * abs(mean))).filled(0)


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
