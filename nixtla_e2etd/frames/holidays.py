"""The `holidays` argument, as a categorical covariate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.errors import InputTypeError
from ..core.notices import listing, notify
from ..hierarchy.covariate import Covariate
from .days import Days
from .holiday_calendars import check_code, holidays_of
from .sales import Sales
from .timeline import Timeline


@dataclass(frozen=True)
class Places:
    """The checked argument: the code for each value of `key`, or without a key, for ""."""

    key: str | None
    codes: dict[str, str | None]


def check_holidays(holidays: Any, keys: list[str]) -> Places | None:
    if holidays is None:
        return None
    if isinstance(holidays, str):
        return Places(None, {"": check_code(holidays)})
    one_key = isinstance(holidays, Mapping) and len(holidays) == 1
    if not one_key or not isinstance(codes := next(iter(holidays.values())), Mapping):
        raise InputTypeError(
            "`holidays` must be a code, as in 'US' or 'DE-BY', or the codes for one key, as in "
            f"{{'store': {{'s1': 'US-CA', 's2': 'US-TX'}}}}; got {holidays!r}."
        )
    if (key := next(iter(holidays))) not in keys:
        raise ValueError(f"`holidays` names {key!r}, which is none of the keys {keys}.")
    return Places(key, {str(v): None if c is None else check_code(c) for v, c in codes.items()})


@dataclass(frozen=True)
class Holidays:
    """Bottom series i has the holidays of `codes[group[i]]`; None stands for none."""

    group: np.ndarray
    codes: list[str | None]

    @classmethod
    def of_series(cls, places: Places, sales: Sales) -> "Holidays":
        if sales.timeline.step_days is None:
            raise ValueError(
                f"`holidays` needs dates, but column {sales.names.time!r} holds counted integers. "
                "Convert them to dates."
            )
        if places.key is None:
            return cls(np.zeros(len(sales.hierarchy.bottom), np.int64), [places.codes[""]])
        key, given = sales.keys[places.key], places.codes
        spelt = [
            value if value in given else name
            for value, name in zip(key.values, key.names, strict=True)
        ]
        if absent := [value for value in spelt if value not in given]:
            problem = f"`holidays` has no code for {places.key} = {listing(absent)}"
            if len(absent) == len(spelt):
                raise ValueError(f"{problem}, only for {listing(list(given))}. Check the spelling.")
            notify(f"{problem}, so they get no holidays. Give each a code, or None.")
        codes = list(dict.fromkeys(given.get(value) for value in sorted(spelt)))
        return cls(np.array([codes.index(given.get(value)) for value in spelt])[key.codes], codes)

    def covariate(
        self, timeline: Timeline, first: int, stop: int, past: Covariate | None = None
    ) -> Covariate:
        """At positions `first` to `stop` - 1, with the categories of `past` first."""
        days = Days.of_steps(timeline, first, stop)
        ends = np.array([days.first, days.first + len(days)], "datetime64[D]").tolist()
        kinds: dict[str, int] = {}
        if past is not None and past.days is not None:
            kinds = dict(zip(past.categories or (), past.days.kinds.tolist(), strict=True))
        occasions = [np.empty((3, 0), np.int64)]
        for group, code in enumerate(self.codes):
            for holiday in holidays_of(code, range(ends[0].year, ends[1].year + 1)) if code else []:
                kinds[holiday.name] = kinds.get(holiday.name, 0) | holiday.kind
                own = np.array(holiday.days, "datetime64[D]").astype(np.int64)
                occasions.append(
                    np.array(np.broadcast_arrays(group, list(kinds).index(holiday.name), own))
                )
        group, code, day = np.hstack(occasions)
        return days.events(
            self.group, (group, code, day), tuple(kinds), np.array(list(kinds.values()), np.int64)
        )
