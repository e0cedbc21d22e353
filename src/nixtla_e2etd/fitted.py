"""One fit of `E2EForecaster`: the inputs up to a cutoff, and the models fitted to them."""

from dataclasses import replace

from .covariate import Covariate
from .frames.inputs import Inputs
from .method import Method
from .settings import Settings
from .topdown.sampler import PlackettTopDownSampler
from .upper.gaps import detect_season
from .upper_fit import UpperFit, UpperOptions


class Fitted:
    """Fits to the first `length` dates of `df`. Nothing later is read."""

    def __init__(
        self, inputs: Inputs, length: int, settings: Settings, options: UpperOptions
    ) -> None:
        self.inputs, self.length = inputs, length
        sales = inputs.sales
        history = sales.history[:, :length]
        season = (
            settings.season_length or sales.timeline.step.season_length or detect_season(history)
        )
        settings = replace(settings, season_length=season)
        self.method = Method(
            sales.hierarchy,
            history,
            settings,
            candidates=self._candidates(settings),
            covariates={name: c.between(0, length) for name, c in inputs.covariates.items()},
        )
        selection = self.method.selection
        with self.method.timing("upper models"):
            self.upper = UpperFit(inputs, history, selection, season, settings, options)

    def _candidates(self, settings: Settings) -> list[str] | None:
        """The levels whose series are sums of those in `upper_df`."""
        hierarchy, early = self.inputs.sales.hierarchy, self.inputs.early
        if early is None:
            return None
        groups = early.rows.group_of_series
        levels = [
            name
            for name, rows in hierarchy.levels.items()
            if hierarchy.over_cells(rows, groups) is not None
        ]
        finer = [
            name
            for name in settings.upper_levels or []
            if name in hierarchy.levels and name not in levels
        ]
        if finer or not levels:
            raise ValueError(
                f"`upper_df` is too coarse for the levels {finer or list(hierarchy.levels)}. "
                "Give it the key columns of the lowest upper level."
            )
        return levels

    def sampler(self, h: int, future: dict[str, Covariate]) -> PlackettTopDownSampler:
        """The next `h` steps, given the covariates' values on them."""
        return self.method.sampler(lambda _: self.upper.forecast(h, future), future)
