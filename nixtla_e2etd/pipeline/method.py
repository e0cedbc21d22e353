"""The components of the method: ours, and the paper's. A new member gets its line here."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..core.settings import Settings
from ..drivers.events.screening import CLEAR, NEVER, WEAK
from ..ensemble.member import Member
from ..members.global_model.member import GlobalModel
from ..members.outside.models import OutsideModel
from ..members.smoothing.largest import LargestSeries
from ..members.smoothing.member import Smoothing

MakeMember = Callable[[Settings], Member]


@dataclass(frozen=True)
class Method:
    """What the pipeline is made of. By default a component is left out, as in the paper.

    Attributes:
        upper: The members that forecast the upper series. The first leads: it gives the shape of
            the distribution, and the others move its mean as far as their replayed errors earn.
        bottom: The members that forecast the bottom series. Their proportions join the learned
            shares, and their sums join `upper` if it `blends`. A large hierarchy skips them
            unless its items' covariates move the cells.
        blends: Whether the first upper member is blended with any other.
        learns_shares: Whether splits come from learned shares, or from recency-weighted moments.
        finds_moves: Whether an item that moves to other keys takes its history along.
        finds_one_offs: Whether spikes, runs of zeros and episodes are set aside.
        draws_orders: Whether large orders that recur are set apart, and drawn on their own.
        fills_sums: Whether a sum is estimated where a small part of its cells is unknown.
        finds_closures: Whether the upper series' closed dates are set apart.
        has_calendar: Whether the drivers hold seasons, calendar days and feasts.
        least_score: The evidence that the days around an event need to become drivers.
        has_paths: Whether errors are tied from step to step.
        keeps_mean: Whether Gaussian draws are made non-negative so that their mean stays.
    """

    upper: tuple[MakeMember, ...]
    bottom: tuple[MakeMember, ...] = ()
    blends: bool = False
    learns_shares: bool = False
    finds_moves: bool = False
    finds_one_offs: bool = False
    draws_orders: bool = False
    fills_sums: bool = False
    finds_closures: bool = False
    has_calendar: bool = False
    least_score: float = NEVER
    has_paths: bool = False
    keeps_mean: bool = False


PAPER = Method(upper=(OutsideModel,))

DEFAULT = Method(
    upper=(Smoothing,),
    bottom=(GlobalModel, LargestSeries),
    blends=True,
    learns_shares=True,
    finds_moves=True,
    finds_one_offs=True,
    draws_orders=True,
    fills_sums=True,
    finds_closures=True,
    has_calendar=True,
    least_score=WEAK,
    has_paths=True,
    keeps_mean=True,
)


def choose_method(settings: Settings, model: Any = None) -> Method:
    """The preset's method, with the user's upper `model` and `half_life` in place of ours."""
    method = PAPER if settings.preset == "paper" else DEFAULT
    if settings.half_life is not None:
        method = replace(method, learns_shares=False, bottom=())
    if model is None:
        return method
    # A model that the user chose is left as it is, and may not shrink its coefficients.
    return replace(
        method,
        upper=(partial(OutsideModel, model=model),),
        blends=False,
        finds_closures=False,
        has_calendar=False,
        least_score=max(method.least_score, CLEAR),
    )
