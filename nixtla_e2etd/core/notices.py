"""How the package tells users that it repaired their input or fell back."""

import reprlib
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)
_muted: ContextVar[list[str] | None] = ContextVar("muted", default=None)
_known: ContextVar[Collection[str]] = ContextVar("known", default=())
_short = reprlib.Repr()
_short.maxstring = _short.maxother = 80


def notify(message: str) -> None:
    """Warn, and keep the message for the fitted model's summary."""
    if (dropped := _muted.get()) is not None:
        dropped.append(message)
        return
    collected = _collected.get()
    if collected is not None:
        collected.append(message)
    if message in _known.get():
        return
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("nixtla_e2etd."):
        frame, depth = frame.f_back, depth + 1  # point at the user's line
    warnings.warn(message, UserWarning, stacklevel=depth)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Gather the notices given inside the block."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextmanager
def muted() -> Iterator[list[str]]:
    """Hold back this thread's notices. A warning filter would be shared with all other threads."""
    messages: list[str] = []
    token = _muted.set(messages)
    try:
        yield messages
    finally:
        _muted.reset(token)


@contextmanager
def not_repeating(messages: Collection[str]) -> Iterator[None]:
    """Inside the block, these notices are collected, but the user is not warned of them again."""
    token = _known.set(messages)
    try:
        yield
    finally:
        _known.reset(token)


def listing(values: Iterable[Any]) -> str:
    """The first few values, for a message."""
    return _short.repr([v.item() if hasattr(v, "item") else v for v in values])


def brief(value: Any) -> str:
    """A wrong argument, for a message."""
    if hasattr(value, "columns"):
        return "a frame. Check the order of the arguments, or pass them by name"
    return _short.repr(value)
