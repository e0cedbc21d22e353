"""A public hierarchy as arrays, its windows, and the league's loss."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from public_data import Definition, level_name
from scipy import sparse

LEAGUE_QUANTILES = np.arange(1, 20) / 20
_LEAST_HISTORY = 3  # horizons: conformal intervals hold out two, and train on the rest


class Panel:
    """Series run level by level, the bottom ones last. Arrays are (series, dates)."""

    def __init__(self, df: pd.DataFrame, definition: Definition) -> None:
        keys = definition.spec[-1]
        self.df, self.definition = df.astype(dict.fromkeys(keys, str)), definition
        self.dates = pd.date_range(df["ds"].min(), df["ds"].max(), freq=definition.freq)
        groups = self.df.groupby(keys)
        self.keys = groups.size().index.to_frame(index=False)
        self._places = groups.ngroup().to_numpy(), self.dates.get_indexer(df["ds"])
        if (self._places[1] < 0).any():
            raise ValueError(f"Some dates are off the grid {definition.freq!r}. Prepare it again.")
        self.bottom = self.wide(df["y"], absent=0.0)
        self.covariates = {name: self.wide(df[name], np.nan) for name in definition.covariates}
        self.text_covariates = [name for name in self.covariates if df[name].dtype == object]

        self.ids, self.levels, blocks = [], {}, []
        for level in definition.spec:
            names = ["/".join(row) or "total" for row in self.keys[level].to_numpy()]
            ids, member = np.unique(names, return_inverse=True)
            if level == keys:  # S must end in the identity
                ids, member = np.array(names), np.arange(len(names))
            self.levels[level_name(level)] = len(self.ids) + np.arange(len(ids))
            self.ids += ids.tolist()
            blocks.append(sparse.eye_array(len(ids), format="csc")[:, member])
        self.S = sparse.vstack(blocks, format="csr")

    def wide(self, column: pd.Series, absent: float) -> np.ndarray:
        """Text becomes codes."""
        values = np.full((len(self.keys), len(self.dates)), absent)
        values[self._places] = pd.factorize(column)[0] if column.dtype == object else column
        return values

    def with_columns(self, **arrays: np.ndarray) -> "Panel":
        """The same rows, with columns from arrays of the bottom series."""
        columns = {name: values[self._places] for name, values in arrays.items()}
        return Panel(self.df.assign(**columns), self.definition)

    def windows(self, earlier: bool = False) -> list["Window"]:
        """With `earlier`, as many again that end before those begin, if the history allows."""
        h, count, step = self.definition.h, self.definition.n_windows, self.definition.step_size
        last = len(self.dates) - h
        if earlier:
            last -= (count - 1) * step + max(step, h)
        starts = [last - k * step for k in reversed(range(count))]
        return [Window(self, start) for start in starts if start >= _LEAST_HISTORY * h]


@dataclass(frozen=True)
class Window:
    """The horizon after the first `start` dates."""

    panel: Panel
    start: int

    @property
    def h(self) -> int:
        return self.panel.definition.h

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.panel.dates[self.start : self.start + self.h]

    @property
    def cutoff(self) -> pd.Timestamp:
        return self.panel.dates[self.start - 1]

    def bottom_history(self) -> np.ndarray:
        """A null stands at its series' mean, since no rival takes one."""
        past = self.panel.bottom[:, : self.start]
        known = ~np.isnan(past)
        means = past.sum(axis=1, where=known) / known.sum(axis=1).clip(1)
        return np.where(known, past, means[:, None])

    def history(self) -> np.ndarray:
        return self.panel.S @ self.bottom_history()

    def actual(self) -> np.ndarray:
        """(series, h); null above a null."""
        return self.panel.S @ self.panel.bottom[:, self.start : self.start + self.h]

    def losses(self, forecast: np.ndarray) -> np.ndarray:
        """Twice the mean pinball loss, (series, h), from (series, h, `LEAGUE_QUANTILES`)."""
        shortfall = self.actual()[..., None] - forecast
        return 2 * (shortfall * (LEAGUE_QUANTILES - (shortfall < 0))).mean(axis=-1)

    def score(self, forecast: np.ndarray) -> pd.DataFrame:
        """Each level's scaled CRPS and 90% coverage, from (series, h, `LEAGUE_QUANTILES`).

        The loss is twice the mean pinball loss, summed over the level, over the level's sales.
        Null actuals are left out, with the aggregates above them.
        """
        actual, loss = self.actual(), self.losses(forecast)
        inside = (forecast[..., 0] <= actual) & (actual <= forecast[..., -1])
        scores = {}
        for level, rows in self.panel.levels.items():
            known = ~np.isnan(actual[rows])
            if sales := actual[rows][known].sum():
                scores[level] = loss[rows][known].sum() / sales, inside[rows][known].mean()
        return pd.DataFrame.from_dict(scores, orient="index", columns=["loss", "coverage"])
