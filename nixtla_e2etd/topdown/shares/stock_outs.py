"""How much of a series' chance of being out of stock it shares with all its peers.

The shared part is p = min(cap, the whole chance). Let z say that a series sold nothing, P be the
chance of that, and D say that its peers sold nothing either. Whatever the chance of D,

    mean of (z - P) D = p / (1 - p) x mean of (1 - P) (1 - D),

and the cap is the one at which this holds over the replayed forecasts.
"""

from typing import NamedTuple

import numpy as np

from ...core.threads import slices
from .network import Network
from .training_set import ROWS_PER_BATCH, Examples

# Stock-outs that are likelier than this are left to the ties between the splits: drawing them
# apart would narrow the neighbours' distributions too often.
_LARGEST_CAP = 0.2
_CAPS = np.r_[0, np.geomspace(0.001, _LARGEST_CAP, 24)]  # a quarter apart
_DURATIONS = np.geomspace(1, 200, 50)  # in steps, a ninth apart
_BANDS = 3  # of steps ahead, each with its own cap: a stock-out takes time to begin
_ROWS_PER_BAND = 20_000  # a chance of 1% then shows some hundred times
# A few stock-outs prove little, and one shows in many rows. So many standard errors, counted as
# if the rows were independent, come off the evidence.
_STANDARD_ERRORS = 3


class StockOutCaps(NamedTuple):
    """The cap at some steps ahead, and the length of a shared stock-out."""

    steps: np.ndarray
    caps: np.ndarray
    duration: float

    def shared_chance(self, out_of_stock: np.ndarray) -> np.ndarray:
        """The shared part of `out_of_stock`, (series, steps)."""
        caps = np.interp(np.arange(out_of_stock.shape[1]), self.steps, self.caps)
        return np.minimum(out_of_stock, caps.astype(np.float32))


NONE_SHARED = StockOutCaps(np.zeros(1), np.zeros(1), 1.0)


def estimate_caps(network: Network, examples: Examples) -> StockOutCaps:
    """From the replayed forecasts of series whose peers were selling at the origin."""
    before, then, _ = examples.peers_sold.T
    features, sold, exposure, step, lag, peers_sold = examples.take(
        np.flatnonzero((before > 0) & ~np.isnan(then))
    )
    if len(sold) == 0:
        return NONE_SHARED
    forecasts = [
        network.predict(features.take(np.arange(part.start, part.stop)))[0]
        for part in slices(len(sold), ROWS_PER_BATCH)
    ]
    in_stock, spread, out = np.concatenate(forecasts, axis=1, dtype=np.float64)
    sells = (1 - out) * -np.expm1(-np.log1p(in_stock * exposure * spread) / spread)
    idle = peers_sold[:, 1] <= 0
    evidence, room = (sells - (sold > 0)) * idle, sells * ~idle
    bands = np.array_split(
        np.argsort(step, kind="stable"), int(np.clip(len(sold) // _ROWS_PER_BAND, 1, _BANDS))
    )
    return StockOutCaps(
        np.array([step[rows].mean() for rows in bands]),
        np.array([_cap(evidence[rows], room[rows], out[rows]) for rows in bands]),
        _duration(evidence, room, lag, peers_sold[:, 2]),
    )


def _cap(evidence: np.ndarray, room: np.ndarray, out_of_stock: np.ndarray) -> float:
    found = evidence.sum() - _STANDARD_ERRORS * np.sqrt(evidence @ evidence)
    if found <= 0:
        return 0.0
    odds = out_of_stock / (1 - out_of_stock)
    implied = [room @ np.minimum(odds, cap / (1 - cap)) for cap in _CAPS]
    return float(np.interp(found, implied, _CAPS))


def _duration(
    evidence: np.ndarray, room: np.ndarray, lag: np.ndarray, sold_later: np.ndarray
) -> float:
    """Of stock-outs that last d steps, the fraction 1 - k / d goes on k steps after any of them."""
    known, idle = ~np.isnan(sold_later), sold_later <= 0
    anyway = room[idle].sum() / (room[known].sum() + 1)
    at_lag = np.bincount(lag, evidence * known).clip(0)
    implied = (1 - np.arange(len(at_lag)) / _DURATIONS[:, None]).clip(0) @ at_lag
    found = evidence @ (idle - anyway * known) / (1 - anyway)
    return float(_DURATIONS[np.abs(implied - found).argmin()])
