"""Keeps the last joint distribution, so that a look at a few series costs only their draws."""

import hashlib
import pickle

from ..core.notices import muted, notify
from . import steps
from .log import Log
from .records import Fit, Future, Prediction


class LastPrediction:
    """Of one fit."""

    def __init__(self) -> None:
        self._held: tuple[bytes, Prediction, list[str]] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return LastPrediction, ()  # quicker to make again than to send

    def predict(self, fitted: Fit, future: Future, log: Log, reuse: bool) -> Prediction:
        """As `steps.predict`, warnings included. With `reuse`, the same future is not redone."""
        key, held = hashlib.blake2b(pickle.dumps(future)).digest(), self._held
        if not (reuse and held and held[0] == key):
            held = self._held = None  # never hold two
            with muted() as notices:
                held = self._held = key, steps.predict(fitted, future, log), notices
        for message in held[2]:
            notify(message)
        return held[1]
