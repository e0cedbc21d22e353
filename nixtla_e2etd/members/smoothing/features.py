"""From the table of drivers to what the model of one series reads."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...drivers.columns import Columns, DriverKind
from ...drivers.events.borrowing import Borrowed
from ...drivers.events.table import WHOLE_SERIES, steps_of_holidays
from ...drivers.extrapolation import trust_in_slope, trusted_values
from ...drivers.interactions import Interactions
from ...drivers.table import COVARIATE_PRIOR, Role, UpperDrivers
from .anniversaries import BY_ANY_RULE, BY_DATE, anniversaries


class Unseen(NamedTuple):
    """Events that the history lacks, and the first of the columns that are events."""

    first_column: int
    borrowed: Borrowed


@dataclass(frozen=True)
class DateFeatures:
    """What is known of one series' dates, past or future.

    Attributes:
        columns: The regressors.
        flags: (dates, flags) events and two-valued covariates, any of which may mean "closed".
        roles: (flags,) the `Role` of each.
        positions: (dates,) each date's place on the wall clock.
        same_dates: (rules, dates, years) the positions in the history of the same time of year.
        least_history: How many steps every variant must read.
        unseen: In the horizon, the events whose effect is borrowed.
    """

    columns: Columns
    flags: np.ndarray
    roles: np.ndarray
    positions: np.ndarray
    same_dates: np.ndarray
    least_history: int
    unseen: Unseen | None


class FeatureMaker:
    """Scales each series' numeric covariates as they were in the `past` that was fitted."""

    def __init__(self, past: UpperDrivers) -> None:
        self.scalers, self.fitted_until = list(map(_Scaler, past.numbers)), past.dates.times[-1]

    def __call__(self, drivers: UpperDrivers, history: pd.Index) -> Callable[[int], DateFeatures]:
        """Gives each series' features. Their anniversaries are sought in the times of `history`."""
        times, step_days = drivers.dates.times, drivers.calendar.step_days
        daily = Interactions(times, self.fitted_until) if step_days == 1 else None
        shared = Columns.join([drivers.fourier, drivers.dated])
        same_dates = anniversaries(times, history, BY_ANY_RULE if (step_days or 2) < 2 else BY_DATE)
        year = steps_of_holidays(drivers.calendar) if drivers.roles.by_day else 0

        def features(series: int) -> DateFeatures:
            given, events = drivers.covariates(series), drivers.events(series)
            covariates = self.scalers[series](given)
            on_or_off = self.scalers[series].extremes(given.values)
            flags = np.hstack([events.values > WHOLE_SERIES, on_or_off])
            roles = np.r_[drivers.roles.of_columns, np.full(on_or_off.shape[1], Role.OTHER)]
            unseen = None
            if drivers.borrowed:
                unseen = Unseen(len(shared.names) + len(covariates.names), drivers.borrowed(series))
                events = replace(events, values=events.values + unseen.borrowed.dummies)
            scaled = covariates.values[:, : len(given.names)]
            # An effect that differs by weekday could run against its sign on some.
            free = ~np.isin(given.names, given.names[given.direction != 0])
            interactions = daily.of_covariates(scaled[:, free], given.names[free]) if daily else []
            columns = Columns.join([shared, covariates, events, *interactions])
            return DateFeatures(
                columns, flags, roles, drivers.dates.positions, same_dates, year, unseen
            )

        return features


class _Scaler:
    """Standardises one series' numeric covariates, (dates, columns), by their known past."""

    def __init__(self, past: np.ndarray) -> None:
        known = ~np.isnan(past)
        columns = [
            values[seen] if seen.any() else np.zeros(1)
            for values, seen in zip(past.T, known.T, strict=True)
        ]
        self.low, self.high, self.centre, spread, self.trust = (
            np.array([statistic(values) for values in columns])
            for statistic in (np.min, np.max, np.mean, np.std, trust_in_slope)
        )
        self.spread = np.where(spread > 1e-6 * np.abs(self.centre), spread, np.inf)
        self.partly_known = known.any(axis=0) & ~known.all(axis=0)
        self.is_flag = ((past == self.low) | (past == self.high) | ~known).all(axis=0)

    def __call__(self, given: Columns) -> Columns:
        """Unknown values stand at the mean, and get a column that learns their own level."""
        trusted = trusted_values(given.values, self.low, self.high, self.trust)
        scaled = np.nan_to_num((trusted - self.centre) / self.spread)
        values = np.hstack([scaled, np.isnan(given.values[:, self.partly_known])])
        names = np.r_[given.names, given.names[self.partly_known]]
        direction = np.r_[given.direction, np.zeros(self.partly_known.sum())]
        return Columns.of(values, names, DriverKind.COVARIATE, COVARIATE_PRIOR, direction=direction)

    def extremes(self, values: np.ndarray) -> np.ndarray:
        """Where each two-valued covariate is off, and where it is on."""
        return np.hstack([(values == end)[:, self.is_flag] for end in (self.low, self.high)])
