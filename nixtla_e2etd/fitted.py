"""What a fitted forecaster holds, and all that can be done with it. The arguments come checked."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .core.limits import check_draws, check_output
from .core.notices import collecting, muted, not_repeating, notify
from .core.settings import Settings, whole_number
from .drivers.design import UpperOptions
from .frames.decisions import effects_frame, explanation_frame, series_frame
from .frames.host.aggregated import rows_of
from .frames.inputs import InputLayout, Inputs
from .frames.later_rows import add_rows
from .frames.ledger import read_ledger
from .frames.output.anomalies import anomalies_frame
from .frames.output.forecasts import Wanted
from .frames.questions.request import read_request
from .frames.questions.stock import read_stock
from .frames.sales.rows import report_unknown_end
from .members.added.choose import as_listed
from .pipeline import steps
from .pipeline.anomalies import list_anomalies
from .pipeline.draws import sample, summaries_in_memory
from .pipeline.fit_summary import fit_summary
from .pipeline.last_prediction import LastPrediction
from .pipeline.log import Log
from .pipeline.records import Fit, FitState, Future
from .pipeline.update import state_of, update
from .planning.orders import plan_orders
from .planning.wrong_way import report_wrong_way
from .storage import model_file
from .storage.revisions import Revisions


class Configuration(NamedTuple):
    """A forecaster's checked arguments: for reading frames, for the method, and for step II."""

    layout: InputLayout
    settings: Settings
    options: UpperOptions


@dataclass(eq=False, repr=False)
class FittedModel:
    """The state behind a fitted `E2EForecaster`.

    Attributes:
        arguments: A copy of the forecaster's at the fit, so that later changes to it do nothing.
        options: What those say of the upper models.
        inputs: All the frames so far, read.
        fit: What the pipeline made of them.
        log: The notices and timings of the last fit or update, and of the last forecast.
        attachment: What the command line keeps in the model file.
        revisions: What the model last saw of its files.
    """

    arguments: dict[str, Any]
    options: UpperOptions
    inputs: Inputs
    fit: Fit
    log: Log
    attachment: model_file.Attachment | None = None
    revisions: Revisions = field(default_factory=Revisions)
    _last: LastPrediction = field(default_factory=LastPrediction, init=False)

    @classmethod
    def of_frames(
        cls, arguments: dict[str, Any], config: Configuration, read: Callable[[], Inputs], h: int
    ) -> tuple["FittedModel", Future | None]:
        """A new fit, and the next `h` steps, read first so that a short `X_df` fails early."""
        log = Log(config.settings.progress)
        with collecting() as log.notices:
            with log.timing("reading"):
                inputs = replace(read(), rows=None)
                report_unknown_end(inputs.sales)
                future = read_future(inputs, h) if h else None
            fit = _run(config.settings, inputs, config.options, log)
        return cls(*_copied(arguments, config.options), inputs, fit, log), future

    @classmethod
    def of_file(
        cls,
        arguments: dict[str, Any],
        config: Configuration,
        saved: model_file.Saved,
        running: Iterable[str],
    ) -> "FittedModel":
        """The model that was saved, with the settings named in `running` taken from `config`."""
        _, settings, options = config
        if saved.state is not None:
            state, log = saved.state
            changed: Any = {name: getattr(settings, name) for name in running}
            state = replace(state, settings=replace(state.settings, **changed))
            with muted():  # all was said when the model was made
                inputs = read_ledger(saved.ledger, saved.frames, saved.layout, state.labels)
                fit = _run(state, inputs, options, Log(settings.progress))
        else:
            notify(
                f"{saved.path} was saved by other code (version {saved.version}) or with other "
                "models, so it is fitted again from the inputs that it holds. Save it to "
                "spare that."
            )
            log = Log(settings.progress)
            with collecting() as log.notices:
                inputs = read_ledger(saved.ledger, saved.frames, saved.layout, {})
                fit = _run(settings, inputs, options, log)
        arguments, options = _copied(arguments, options)
        return cls(arguments, options, inputs, fit, log, saved.attachment, saved.revisions)

    @property
    def state(self) -> FitState:
        """What was learned, which an update and a model file keep."""
        return state_of(self.fit)

    def updated(self, new_rows: Any, X_df: Any, **frames: Any) -> "FittedModel":
        """A new model that has the later rows too. This one is left as it is."""
        log = Log(self.fit.settings.progress)
        with collecting() as log.notices, not_repeating(self.log.notices):
            with log.timing("reading"):
                inputs = add_rows(self.inputs, new_rows, X_df, **frames)
            fit = _run(self.state, inputs, self.options, log)
        return replace(self, inputs=inputs, fit=fit, log=log, revisions=deepcopy(self.revisions))

    def save(self, path: Any, overwrite: bool) -> None:
        from . import __version__

        contents = self.arguments, self.inputs, self.state, self.log, __version__
        model_file.save(path, *contents, self.attachment, self.revisions, overwrite)

    def predict(self, future: Future, wanted: Wanted, X_df: Any = None) -> Any:
        """The frame of `E2EForecaster.predict`. `X_df` is that of a what-if, if `future` is one."""
        request = read_request(self._priced(wanted, X_df), wanted, len(future.dates))
        question = request.question
        prediction = self._last.predict(self.fit, future, self.log, reuse=question.rows is not None)
        if X_df is not None:
            report_wrong_way(self.fit, future, self.inputs.past_covariates)
        summaries = summaries_in_memory(request.adjusted(prediction), question, self.log)
        return request.labelled(request.frame(wanted.columns(summaries)))

    def _priced(self, wanted: Wanted, X_df: Any) -> Inputs:
        return self.inputs.with_prices(X_df) if wanted.value else self.inputs

    def sample(
        self,
        future: Future,
        ids: Sequence[str] | None,
        count: int | None,
        wanted: Wanted,
        X_df: Any,
    ) -> np.ndarray:
        """The paths of `E2EForecaster.sample`."""
        rows = None if ids is None else rows_of(self.fit.hierarchy.ids, ids, "ids")
        count = None if count is None else whole_number("num_samples", count, 1)
        check_draws(1, len(future.dates), count or 1)
        request = read_request(self._priced(wanted, X_df), wanted, len(future.dates))
        prediction = self._last.predict(self.fit, future, self.log, reuse=rows is not None)
        return sample(request.adjusted(prediction, count), rows, count)

    def explain(self, future: Future | None, wanted: Wanted, X_df: Any, past: int) -> Any:
        """The frame of `E2EForecaster.explain`."""
        ahead = (future, self._last.predict(self.fit, future, self.log, True)) if future else None
        return explanation_frame(self._priced(wanted, X_df), self.fit, ahead, wanted, past)

    def effects(self, wanted: Wanted, level: float) -> Any:
        """The frame of `E2EForecaster.effects`."""
        return effects_frame(self.inputs, self.fit, wanted, level)

    def order(self, stock_df: Any, wanted: Wanted, X_df: Any, forecasts_df: Any) -> Any:
        """The frame of `E2EForecaster.order`."""
        stock = read_stock(stock_df, self.inputs.sales)
        future = read_future(self.inputs, stock.horizon, X_df, forecasts_df)
        request = read_request(self.inputs, wanted, stock.horizon)
        prediction = request.adjusted(self._last.predict(self.fit, future, self.log, reuse=True))
        return series_frame(self.inputs, stock.rows, plan_orders(prediction, stock), wanted)

    def anomalies(self) -> Any:
        """The frame of `E2EForecaster.anomalies`."""
        return anomalies_frame(list_anomalies(self.fit), self.inputs.sales)

    def summary(self) -> str:
        assert self.fit.upper is not None
        models = self.fit.upper.members[0].describe()
        return fit_summary(self.fit, self.inputs.sales.timeline.length, models, self.log)


def read_future(inputs: Inputs, h: int, X_df: Any = None, forecasts_df: Any = None) -> Future:
    """The dates and covariates of the next `h` steps. An `h` too large to hold is refused."""
    check_output(len(inputs.sales.hierarchy.ids), whole_number("h", h, 1), 1)
    return inputs.with_forecasts(forecasts_df).future(h, X_df)


def _run(start: Settings | FitState, inputs: Inputs, options: UpperOptions, log: Log) -> Fit:
    """A new fit with these settings, or an update of what was learned."""
    if isinstance(start, Settings):
        return steps.fit(inputs.history(), start, options, log)
    return update(start, inputs.history(), options, log)


def _copied(
    arguments: dict[str, Any], options: UpperOptions
) -> tuple[dict[str, Any], UpperOptions]:
    """Both, sharing no object with the caller."""
    arguments = deepcopy(arguments)
    members = as_listed(arguments["members"])
    return arguments, replace(options, model=arguments["model"], members=members)
