"""One fit of `E2EForecaster`: the inputs up to a cutoff, and the models fitted to them."""

from dataclasses import replace

from .core.settings import Settings
from .frames.inputs import Inputs
from .frames.upper_history import upper_candidates
from .hierarchy.covariate import Covariate
from .hierarchy.history import cell_history, first_sales
from .pipeline.steps import Method
from .sampler import PlackettTopDownSampler
from .upper.forecaster import UpperFit, UpperOptions


class Fitted:
    """Fits to the first `length` dates of `df`. Nothing later is read."""

    def __init__(
        self, inputs: Inputs, length: int, settings: Settings, options: UpperOptions
    ) -> None:
        self.inputs, self.length = inputs, length
        sales = inputs.sales
        history = sales.history[:, :length]
        season = inputs.season_length(settings.season_length, history)
        settings = replace(settings, season_length=season)
        self.method = Method(
            sales.hierarchy,
            history,
            settings,
            candidates=upper_candidates(sales.hierarchy, inputs.early, settings.upper_levels),
            covariates=inputs.covariates_between(0, length),
        )
        selection = self.method.selection
        with self.method.timing("upper models"):
            cells = cell_history(selection.cell, history)
            self.upper = UpperFit(inputs, cells, first_sales(history), selection, settings, options)

    def sampler(self, h: int, future: dict[str, Covariate]) -> PlackettTopDownSampler:
        """The next `h` steps, given the covariates' values on them."""
        return self.method.sampler(lambda _: self.upper.forecast(h, future), future)
