"""A member's forecasts from past origins, as they could have been made at the time."""

from copy import copy

import numpy as np

from ..drivers.table import Drivers
from ..history.panel import Panel
from .forecast import Replay
from .member import Member


def replay(
    member: Member, panel: Panel, drivers: Drivers, origins: np.ndarray, reach: int
) -> Replay:
    """The next `reach` steps from each origin. An origin is the count of dates that are known.

    `member` has been fitted to the whole `panel`. Unless it has a shortcut, a copy of it is fitted
    up to the first origin, and advanced to each of the others.
    """
    if (shortcut := member.replay(origins, reach)) is not None:
        return shortcut
    actual, mean, sd = np.full((3, len(panel), len(origins), reach), np.nan)
    observed = panel.observed()
    for k, origin in enumerate(origins):
        learn = copy(member).advance if k else copy(member).fit
        member = learn(panel.until(origin), drivers.between(0, origin))
        stop = min(origin + reach, len(panel.dates))
        forecast = member.predict(drivers.between(origin, stop))
        place = np.s_[:, k, : stop - origin]
        actual[place], mean[place], sd[place] = observed[:, origin:stop], forecast.mean, forecast.sd
    return Replay(actual, mean, sd)
