"""The network's design, from the bottom series, their peers and their covariates."""

import numpy as np

from ...core.threads import slices
from ...hierarchy.history import cell_history
from ...hierarchy.structure import membership
from . import features as columns
from .covariates import ItemCovariates
from .features import Clock, scan
from .network import Features

_STATE = slice(columns.LEVEL, columns.FIRST_LEAD)
_PEER_STATE = [columns.LEVEL, columns.NOISE, columns.MISSED, columns.ZEROS, columns.AGE]
_FIRST_GATES = [0.05, 0.1, 0.15, 0.1, 0.15, 0.15, 1.0, 0.1, 0.0, 1.0]
_STOCK_COLUMNS = [columns.IN_STOCK, columns.MISSED, columns.IDLE, columns.OUT_OF_STOCK]


class Panel:
    """The recent history of the bottom series.

    Args:
        history: (series, dates); NaN is unknown.
        cell: Each series' cell.
        peer: Each series' group of peers, such as its item in all stores; None if there is none.
        drivers: The covariates.
        clock: The time scales.
        stock_outs: False hides what is known of pauses in sales.
    """

    def __init__(
        self,
        history: np.ndarray,
        cell: np.ndarray,
        peer: np.ndarray | None,
        drivers: ItemCovariates,
        clock: Clock,
        stock_outs: bool,
    ) -> None:
        self.history, self.cell, self.peer = history, cell, peer
        self.covariates, self.clock = drivers, clock
        self.blanked = [] if stock_outs else _STOCK_COLUMNS
        self.dates = history.shape[1]
        self.reach = max(1, min(self.dates // 4, max(8 * min(clock.season, 7), clock.season)))
        batches = slices(len(history), max(1, 2**21 // self.dates))
        self.totals = np.nan_to_num(cell_history(cell, history)).astype(np.float32)
        if peer is not None:
            sums = np.zeros((2, peer.max() + 1, self.dates))
            for part in batches:
                sales = self.sales(np.arange(part.start, part.stop))
                counts = np.logical_or.accumulate(sales > 0, axis=1) & ~np.isnan(sales)
                _accumulate(sums[0], peer[part], np.where(counts, sales, 0))
                _accumulate(sums[1], peer[part], self.totals[cell[part]] * counts)
            self.peer_sales, self.peer_exposure = sums.astype(np.float32)

    def sales(self, series: np.ndarray) -> np.ndarray:
        """Their history, unknown where they were not on sale."""
        sales = self.history[series]
        off = self.covariates.off_sale(series)
        return sales if off is None else np.where(off, np.float32(np.nan), sales)

    def _scan(
        self, sales: np.ndarray, exposure: np.ndarray, covariates: np.ndarray, queries: np.ndarray
    ) -> np.ndarray:
        out = np.empty((len(queries), columns.N_COLUMNS + 2 * covariates.shape[1]), np.float32)
        scan(sales, exposure, covariates, self.clock, queries, out)
        out[:, self.blanked] = 0
        return out

    def _scan_peers(self, series: np.ndarray, queries: np.ndarray) -> np.ndarray:
        assert self.peer is not None
        peers, peer = np.unique(self.peer[series], return_inverse=True)
        span = queries[:, 2].max() + 1
        keys, place = np.unique(
            (peer[queries[:, 0]] * span + queries[:, 1]) * span + queries[:, 2], return_inverse=True
        )
        distinct = np.column_stack(np.unravel_index(keys, (len(peers), span, span)))
        nothing = np.empty((len(peers), 0, 0), np.float32)
        return self._scan(
            self.peer_sales[peers],
            self.peer_exposure[peers],
            nothing,
            np.ascontiguousarray(distinct),
        )[place]

    def design(self, series: np.ndarray, queries: np.ndarray, covariates: np.ndarray) -> Features:
        """A row for each query: (place in `series`, dates known, date asked about).

        `log_share` is NaN where a series has not sold by the origin. Steps beyond `reach`, the
        longest that training saw, count as that one.
        """
        own = self._scan(self.sales(series), self.totals[self.cell[series]], covariates, queries)
        noise = np.exp(_column(own, columns.NOISE))[:, None]
        steps = np.minimum(queries[:, 2:] - queries[:, 1:2] + 1, self.reach).astype(np.float32)
        leads = [own[:, columns.FIRST_LEAD :]]
        inputs = [own[:, _STATE], np.log(steps), own[:, columns.SHARE, None]]
        if self.peer is not None:
            peers = self._scan_peers(series, queries)
            # A steady series is not to be moved far by unsteady peers.
            leads.append(noise * np.tanh(peers[:, columns.FIRST_LEAD : columns.EFFECT] / noise))
            inputs.append(peers[:, _PEER_STATE])
        all_leads = np.hstack([*leads, noise])
        scaled = all_leads[:, :-1] / noise
        inputs.append(scaled / np.sqrt(1 + np.abs(scaled)))
        return Features(
            np.nan_to_num(np.hstack(inputs), copy=False),
            all_leads,
            own[:, columns.SHARE],
            own[:, columns.SPREAD],
            _log_odds(own),
            _ceiling(own),
        )


def _column(own: np.ndarray, column: int) -> np.ndarray:
    """A copy: in numpy 1.26 the rounding of `exp` on a strided view depends on its address."""
    return own[:, column].copy()


def _log_odds(own: np.ndarray) -> np.ndarray:
    """Of being out of stock: slight if it never was, and nearly even after an unlikely pause."""
    before = np.minimum(own[:, columns.ZEROS] + own[:, columns.OUT_OF_STOCK], 0.02)
    surprise = (np.expm1(_column(own, columns.MISSED)) * np.exp(-own[:, columns.PEAKS]) - 4).clip(0)
    return np.log(0.001 + before + surprise / (surprise + 10))


def _ceiling(own: np.ndarray) -> np.ndarray:
    """Gates that add up to over 1 extrapolate. Keep them near the most hopeful estimate."""
    memories = own[:, columns.FIRST_LEAD : columns.SEASON].max(axis=1).clip(0)
    factors = own[:, columns.SEASON : columns.N_COLUMNS].clip(0).sum(axis=1)
    return memories + factors + 3 * np.abs(own[:, columns.N_COLUMNS :]).sum(axis=1) + 0.3


def usual_sales(design: Features) -> np.ndarray:
    """Each row's usual sales per step while in stock."""
    in_stock = design.leads[:, columns.IN_STOCK - columns.FIRST_LEAD]
    return np.exp(design.inputs[:, columns.LEVEL - _STATE.start] + in_stock)


def prior_outputs(
    design: Features, n_covariates: int, stock_outs: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The network's outputs before it has seen data, and how far data may move them."""
    outputs, bounds = np.zeros((2, design.leads.shape[1] + 2), np.float32)
    outputs[: len(_FIRST_GATES)] = _FIRST_GATES
    outputs[-2] = 0.0 if stock_outs else -15.0
    bounds[:] = 0.7
    bounds[len(_FIRST_GATES) : len(_FIRST_GATES) + 2 * n_covariates] = bounds[-2:] = 3.0
    return outputs, bounds


def _accumulate(sums: np.ndarray, labels: np.ndarray, rows: np.ndarray) -> None:
    present, label = np.unique(labels, return_inverse=True)
    sums[present] += membership(label) @ rows
