"""From the argument `members` to members."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

from ...core.errors import InputTypeError
from ...core.notices import brief
from ...core.settings import Settings
from ..outside.models import comes_from, is_local_model
from .base import AddedMember
from .chronos import Chronos
from .global_models import MLModel, NeuralModel
from .local import LocalModel


def as_listed(members: Any) -> tuple[Any, ...]:
    """The argument as a tuple. One member may stand without a list."""
    if members is None:
        return ()
    return tuple(members) if isinstance(members, list | tuple) else (members,)


def check_members(members: Any) -> tuple[Any, ...]:
    """As `as_listed`, with an error for whatever cannot be a member."""
    for member in as_listed(members):
        _members_of(member, Settings())
    return as_listed(members)


def make_members(listed: Sequence[Any], settings: Settings) -> list[AddedMember]:
    """They share no object with the caller, and each has a name of its own."""
    members = [own for member in deepcopy(listed) for own in _members_of(member, settings)]
    names = [own.name for own in members]
    for k, member in enumerate(members):
        count = names[: k + 1].count(member.name)
        member.label = member.name if count == 1 else f"{member.name} ({count})"
    return members


def _members_of(member: Any, settings: Settings) -> Sequence[AddedMember]:
    """One for each model that it holds."""
    if isinstance(member, str):
        return [Chronos(settings, member)]
    if comes_from(member, "mlforecast", "MLForecast"):
        return MLModel.each_of(settings, member)
    if comes_from(member, "neuralforecast", "NeuralForecast"):
        return NeuralModel.each_of(settings, member)
    if comes_from(member, "statsforecast", "StatsForecast"):
        return [LocalModel(settings, model) for model in member.models]
    is_regressor = hasattr(member, "__sklearn_tags__") or hasattr(member, "_estimator_type")
    if is_local_model(member) and not is_regressor:
        return [LocalModel(settings, member)]
    remedy = ""
    if isinstance(member, type):
        remedy = " Pass an instance of it."
    elif comes_from(member, "neuralforecast") or is_regressor:
        remedy = " Put it in a NeuralForecast or an MLForecast."
    raise InputTypeError(
        "Each of `members` must be a statsforecast model, an MLForecast, a NeuralForecast or "
        f"'chronos-2'; got {brief(member)}.{remedy}"
    )
