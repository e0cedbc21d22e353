"""What some series' past says of their level and season, from any origin, without looking ahead."""

from typing import NamedTuple

import numpy as np

from ...core.discounting import discounted_sums
from ...core.spans import Spans

_LONGEST_TRAILING_SEASON = 31
# The seasons that a long and a short index remember: a week changes less from round to round than
# a year does.
_SHORT_SEASONS_REMEMBERED, _YEARS_REMEMBERED, _RECENT_SEASONS = 16, 6, 2
_LEAST_VARIANCE = 0.003  # of an index about its parent's; the league is flat from here to 0.03
_MARGIN = 2.0  # standard errors by which a season's variance must exceed its noise
_WORTH_OF_A_GUESS = 2  # dates: the first few errors alone may show no noise at all
_PULL = 20  # dates of the long-run mean that join a window's, per unit of squared noise
_PRIOR_SALES = 3  # at the whole history's rate, in the long-run mean: a slow seller's has few
_ENOUGH_SALES = 1000  # expected in that mean, at which none are added
_TINY = 1e-9


class Description(NamedTuple):
    """A row for each query.

    Attributes:
        level: The mean of the last two spans, times the target's seasonal index.
        log_index: That index's logarithm.
        log_ratios: Of other estimates over `level`.
        traits: What kind of series it is.
        noise: Its recent absolute one-step errors over its sales.
    """

    level: np.ndarray
    log_index: np.ndarray
    log_ratios: list[np.ndarray]
    traits: list[np.ndarray]
    noise: np.ndarray


def running_sums(values: np.ndarray) -> np.ndarray:
    """Column t is the sum of the dates before t."""
    sums = np.zeros((len(values), values.shape[1] + 1))
    np.cumsum(values, axis=1, dtype=np.float64, out=sums[:, 1:])
    return sums


def _same_phase(values: np.ndarray, season: int, memory: int) -> np.ndarray:
    """The discounted sum of t - season, t - 2 season, ..., for t up to a season past the end."""
    a_season_ago = np.pad(values.astype(np.float64), ((0, 0), (season, 0)))
    return discounted_sums(a_season_ago, 1 - 1 / memory, season)


class Levels:
    """Running sums, from which the mean over any window is two look-ups.

    Args:
        sales: (series, dates), zero where `exposure` is.
        exposure: What the sales are proportional to, besides their level and season.
        spans: The stretches of time.
        parent_index: The seasonal index towards which theirs is shrunk; None for a flat one.

    Attributes:
        short_index: (series, dates + season), each from the seasons before it.
        index: The same; within a day, that of the week, which is shrunk towards the day's.
    """

    def __init__(
        self,
        sales: np.ndarray,
        exposure: np.ndarray,
        spans: Spans,
        parent_index: np.ndarray | None = None,
    ) -> None:
        self.spans, dates = spans, sales.shape[1]
        self.sold = running_sums(sales)
        self.index = np.ones((len(sales), dates + spans.season))
        self.phase_sums: list[list[np.ndarray]] = []
        if spans.season > 1:
            self._index_season(sales, exposure, spans.season, parent_index)
        self.short_index = self.index
        if spans.week:
            a_week_ago = np.pad(
                self.index, ((0, 0), (spans.week - spans.season, 0)), constant_values=1
            )
            self._index_season(sales, exposure, spans.week, a_week_ago)
        seasonal = exposure * self.index[:, :dates]
        self.exposed, self.known = running_sums(seasonal), running_sums(exposure > 0)
        self.unsold = running_sums((exposure > 0) & (sales == 0))
        now = np.arange(dates)
        self.last_stop = np.maximum.accumulate((exposure > 0) * (now + 1), axis=1)
        guess = seasonal * self._mean(self.exposed, now - spans.span, now)
        self.errors, self.sizes = (
            running_sums(np.abs(sales - guess)),
            running_sums((sales + guess) / 2),
        )

    def _mean(self, exposed: np.ndarray, first: np.ndarray, stop: np.ndarray) -> np.ndarray:
        first, stop = first.clip(0), stop.clip(max=self.sold.shape[1] - 1)
        sold = self.sold[:, stop] - self.sold[:, first]
        return sold / (exposed[:, stop] - exposed[:, first] + _TINY)

    def _index_season(
        self, sales: np.ndarray, exposure: np.ndarray, season: int, parent: np.ndarray | None
    ) -> None:
        """Sales over the mean of the season around them, shrunk as far as their noise warrants."""
        (_, _, year, reach, week), dates = self.spans, sales.shape[1]
        stop, is_year = np.arange(1, dates + 1), season == year and not week
        # A history holds few long seasons, so none can be spared to start the mean. Its window is
        # centred instead, which is known by the time that any origin uses it.
        centred = is_year and season > max(_LONGEST_TRAILING_SEASON, 2 * reach)
        ahead = season // 2 * centred
        usual = exposure * self._mean(running_sums(exposure), stop + ahead - season, stop + ahead)
        counts = centred | (stop >= season)
        self.phase_sums = [
            [_same_phase(values * counts, season, memory) for values in (sales, usual)]
            for memory in (
                _YEARS_REMEMBERED if is_year else _SHORT_SEASONS_REMEMBERED,
                _RECENT_SEASONS,
            )
        ]
        sold, expected = self.phase_sums[0]
        if centred:  # about half of the changes from step to step are the season's own
            squares, sizes = np.diff(sales, prepend=sales[:, :1]) ** 2 / 4, sales
        else:
            guess, seen = (
                usual * (sold + _TINY)[:, :dates] / (expected + _TINY)[:, :dates],
                stop > 2 * season,
            )
            squares, sizes = seen * (sales - guess) ** 2, seen * (sales + guess) / 2
        mean = self.sold / np.arange(1, dates + 2) + _TINY
        first_guess = np.maximum(0.02 * mean, 1)  # errors of a seventh, or a count's
        guessed = _WORTH_OF_A_GUESS * mean
        dispersion = (running_sums(squares) + guessed * first_guess) / (
            running_sums(sizes) + guessed
        )
        known_by = (np.arange(dates + season) + ahead - season + 1).clip(0, dates)
        dispersion, prior = dispersion[:, known_by], 1.0 if parent is None else parent
        # A season that stands clearly out from its noise is shrunk less.
        by_chance = (1 + centred) * (1 + _MARGIN * np.sqrt(2 / season)) * dispersion
        beyond_noise = (sold - expected * prior) ** 2 / (expected + dispersion) - by_chance
        sums = [running_sums(values) for values in (beyond_noise * (expected > 0), expected)]
        last = np.arange(1, dates + season + 1)
        signal, size = (v[:, last] - v[:, (last - season).clip(0)] for v in sums)
        strength = dispersion / np.maximum(_LEAST_VARIANCE, signal / (size + dispersion))
        self.index = (sold + strength * prior) / (expected + strength) + 1e-3

    def describe(
        self, series: np.ndarray, origin: np.ndarray, target: np.ndarray, in_full: bool
    ) -> Description:
        """With `origin` dates known. A series above the bottom needs no description `in_full`."""
        _, span, year, _, week = self.spans
        season = week or self.spans.season
        row = series * self.sold.shape[1]

        def window(sums: np.ndarray, length: int, stop: np.ndarray = origin) -> np.ndarray:
            return sums.take(row + stop.clip(0)) - sums.take(row + (stop - length).clip(0))

        noise = (window(self.errors, 4 * span) + _TINY) / (window(self.sizes, 4 * span) + _TINY)
        # The noisier a series, the further a window's mean is shrunk towards a longer one's.
        # One that has been away for all of that resumes where it left off.
        left = self.last_stop[series, origin - 1]
        end = np.where(left > origin - 12 * span, origin, left)
        ever = self.sold.take(row + origin) / (self.exposed.take(row + origin) + _TINY)
        sold, exposed = window(self.sold, 12 * span, end), window(self.exposed, 12 * span, end)
        # A busier series needs no such help, and one that has stopped must not be revived by it.
        borrowed = _PRIOR_SALES * (1 - ever * exposed / _ENOUGH_SALES).clip(0)
        long_run = (sold + borrowed) / (exposed + borrowed / (ever + _TINY**2) + _TINY)
        pull, prior = _PULL * noise**2 + _TINY, 0.3 * noise**2 + 1e-3
        level = (window(self.sold, 2 * span) + pull * long_run) / (
            window(self.exposed, 2 * span) + pull
        )
        level += _TINY

        def log_ratio(length: int, stop: np.ndarray = origin) -> np.ndarray:
            sold, exposed = window(self.sold, length, stop), window(self.exposed, length, stop)
            return np.log((sold / level + prior) / (exposed + prior))

        lengths = sorted({1, 2, max(3, span // 2), span, 4 * span, 12 * span})
        ratios = [
            log_ratio(n) for n in (lengths if in_full else (1, max(2, span // 2), span, 6 * span))
        ]
        phase = series * self.index.shape[1] + origin + (target - origin) % season
        index = self.index.take(phase)
        for sold, expected in self.phase_sums:
            own = (sold.take(phase) / level + prior * index) / (
                expected.take(phase) / level + prior
            )
            ratios.append(np.log(own / index))
        traits = [np.log(noise + 0.003)]
        if year:
            back, near = year * ((target - origin) // year + 1), max(1, year // 36)
            then, was_seen = log_ratio(2 * span, origin - back), origin - back >= max(1, span // 2)
            same, around = target - back + 1, np.minimum(target - back + 1 + near, origin)
            changes = log_ratio(1, same) - then, log_ratio(2 * near + 1, around) - then, then
            ratios += [was_seen * change for change in changes]
            if in_full:
                seen_twice = origin - back - year >= span
                earlier = log_ratio(near // 2 * 2 + 1, same - year + near // 2)
                ratios.append(seen_twice * (earlier - log_ratio(2 * span, origin - back - year)))
                traits += [was_seen, seen_twice]
        if in_full:
            zeros = window(self.unsold, 2 * span) / (window(self.known, 2 * span) + _TINY)
            age = self.known.take(row + origin)
            traits += [np.log(level), zeros, window(self.unsold, 2), 1 / np.sqrt(1 + age)]
            level = level * (age > 0)
        return Description(level * index, np.log(index), ratios, traits, noise)
