"""Orders by an order-up-to rule, from each series' own paths of demand."""

import math
from typing import NamedTuple

import numpy as np

from ..core.notices import notify
from ..pipeline.draws import visit_paths
from ..pipeline.records import Prediction


class Stock(NamedTuple):
    """The rows of `stock_df`. Amounts are on the user's scale, and times in steps.

    Attributes:
        rows: Each one's row of S.
        position: The stock on hand and on order.
        lead_time: Until this order arrives.
        review: From then until the next one does.
        service_level: The chance of not running out in both, that is wanted.
        pack: Orders are multiples of it.
    """

    rows: np.ndarray
    position: np.ndarray
    lead_time: np.ndarray
    review: np.ndarray
    service_level: np.ndarray
    pack: np.ndarray

    @property
    def horizon(self) -> int:
        return int(np.ceil((self.lead_time + self.review).max()))


def _demand(paths: np.ndarray, begin: float, end: float) -> np.ndarray:
    """Each sample's, between two times in steps. A part of a step has that part of its demand."""
    first, stop = math.floor(begin), math.ceil(end)
    total = np.add.reduce(paths[first:stop], dtype=paths.dtype)
    if first < begin:
        total = total - (begin - first) * paths[first]
    return total - (stop - end) * paths[stop - 1] if end < stop else total


def plan_orders(prediction: Prediction, stock: Stock) -> dict[str, np.ndarray]:
    """The columns of `E2EForecaster.order`."""
    n_samples = prediction.settings.num_samples
    if (stock.service_level > 1 - 1 / n_samples).any():
        notify(
            f"{n_samples:,} samples cannot show a service level above {1 - 1 / n_samples:.6g}. "
            "Raise `num_samples`."
        )
    ranks = np.ceil(stock.service_level * n_samples - 1e-7).astype(np.int64).clip(1) - 1
    up_to, chance = np.zeros((2, len(stock.rows)))

    def summarise(k: int, paths: np.ndarray) -> None:
        lead_time, cover = stock.lead_time[k], stock.lead_time[k] + stock.review[k]
        before = _demand(paths, 0, lead_time)
        covered = before + _demand(paths, lead_time, cover)
        up_to[k] = math.ceil(np.partition(covered, ranks[k])[ranks[k]] - 1e-9) * prediction.unit
        chance[k] = np.count_nonzero(before > stock.position[k] / prediction.unit) / n_samples

    visit_paths(prediction, stock.rows, summarise)
    packs = np.ceil((up_to - stock.position) / stock.pack - 1e-9).clip(0)
    return {"order": packs * stock.pack + 0.0, "order_up_to": up_to, "stockout_chance": chance}
