"""A small network that weighs the rival estimates of a share, and says how unsure it is.

Its outputs are a gate for each estimate, the odds of being out of stock, and a spread. In stock,

    log share = log usual share + sum of gate x log ratio,    variance = mean + spread x mean^2.

The loss is the zero-inflated negative binomial's. The network starts from fixed gates and is
pulled back to them, so little data leaves it near a plain blend of the half-lives.

References:
    Cameron and Trivedi (2013), "Regression Analysis of Count Data".
    Kingma and Ba (2015), "Adam: a method for stochastic optimization".
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit

from ...core import perceptron

# Round values for a network that is trained anew at each fit, and so must be quick on one core.
_WIDTH = 32  # about as many units as inputs
_BATCH = 512  # large enough that numpy's overhead per call is small
_EPOCHS = 4
_FEWEST_UPDATES, _MOST_UPDATES = 60, 2000  # little data still moves it, and much costs no more
_LEARNING_RATE = 0.006  # above Adam's usual 0.001, as there are few updates and it falls to zero
_LARGEST_GRADIENT = 12.0  # of one row, so that a wild observation counts as a large one
_PRIOR_PRECISION = 100.0  # a prior sd of 0.1 on each weight, which fades as data grows
_ROWS_FOR_SCALING = 50_000  # plenty for the inputs' means and sds
_LEAST_INPUT_SD = 0.02  # an input that hardly varies must not be magnified
_LARGEST_INPUT = 5  # in sds: training says nothing of what lies further out

# Guards in logs, far outside usual values, that keep exp and the likelihood finite.
_LOWEST_SHIFT, _HIGHEST_LOG_SHARE = -8, 0.5
_LOG_SPREAD_BOUNDS, _LOG_ODDS_BOUNDS = (-20, 5), (-30, 4)
_ODDS_SCALE = 2  # log odds have further to move than the other outputs


class Features(NamedTuple):
    """A row for each (series, origin, step)."""

    inputs: np.ndarray  # (rows, inputs)
    log_ratios: np.ndarray  # (rows, estimates): each rival estimate over the usual share
    log_share: np.ndarray
    log_spread: np.ndarray
    log_odds: np.ndarray  # of being out of stock; lower for a series that never was
    ceiling: np.ndarray  # on the sum of gate x log ratio

    def take(self, rows: np.ndarray) -> "Features":
        return Features(*(part.take(rows, axis=0) for part in self))


class Shares(NamedTuple):
    """The distribution of a series' sales, per unit that its cell sells."""

    in_stock: np.ndarray  # the share while in stock
    spread: np.ndarray
    out_of_stock: np.ndarray  # the chance

    @property
    def mean(self) -> np.ndarray:
        return self.in_stock * (1 - self.out_of_stock)

    @property
    def excess(self) -> np.ndarray:
        """The variance beyond the Poisson's, over the squared mean."""
        return (self.spread + self.out_of_stock) / (1 - self.out_of_stock)


@dataclass(frozen=True)
class Network:
    centre: np.ndarray
    scale: np.ndarray
    layers: list[np.ndarray]  # weights and biases in turn
    first_outputs: np.ndarray
    bounds: np.ndarray  # on how far each output moves, so that odd series cannot run away

    def _activations(self, inputs: np.ndarray) -> list[np.ndarray]:
        scaled = ((inputs - self.centre) / self.scale).clip(-_LARGEST_INPUT, _LARGEST_INPUT)
        *values, outputs = perceptron.forward(self.layers, scaled)
        return [*values, self.bounds * np.tanh(outputs / self.bounds)]

    def _shares(self, features: Features, outputs: np.ndarray) -> Shares:
        outputs = outputs + self.first_outputs
        shift = np.einsum("ij,ij->i", outputs[:, :-2], features.log_ratios)
        log_share = features.log_share + shift.clip(_LOWEST_SHIFT, features.ceiling)
        return Shares(
            np.exp(np.minimum(log_share, _HIGHEST_LOG_SHARE)),
            np.exp((features.log_spread + outputs[:, -1]).clip(*_LOG_SPREAD_BOUNDS)),
            expit((features.log_odds + _ODDS_SCALE * outputs[:, -2]).clip(*_LOG_ODDS_BOUNDS)),
        )

    def predict(self, features: Features) -> tuple[Shares, np.ndarray]:
        """Each row's distribution, and the last hidden layer, which describes the series."""
        *_, hidden, outputs = self._activations(features.inputs)
        return self._shares(features, outputs), hidden

    def gradients(
        self, features: Features, sold: np.ndarray, exposure: np.ndarray, weight: np.ndarray
    ) -> list[np.ndarray]:
        """Of the mean weighted negative binomial loss, for each of `layers`."""
        values = self._activations(features.inputs)
        share, spread, out = np.array(self._shares(features, values[-1]), np.float64)
        mean, size = share * exposure, 1 / spread
        by_mean = (mean - sold) / (1 + mean * spread)
        by_spread = (
            size * (digamma(sold + size) - digamma(size) - np.log1p(mean * spread)) + by_mean
        )
        by_chance = (1 - out) * np.exp(-size * np.log1p(mean * spread))
        in_stock = np.where(sold > 0, 1.0, by_chance / (by_chance + out))
        errors = np.empty_like(values[-1])
        errors[:, :-2] = features.log_ratios * (by_mean * in_stock)[:, None].astype(np.float32)
        errors[:, -2] = _ODDS_SCALE * (out - 1 + in_stock)
        errors[:, -1] = by_spread * in_stock
        errors = errors.clip(-_LARGEST_GRADIENT, _LARGEST_GRADIENT)
        errors *= (1 - (values[-1] / self.bounds) ** 2) * (weight / len(sold))[:, None]
        return perceptron.backward(self.layers, values, errors)


def train(
    features: Features,
    sold: np.ndarray,
    exposure: np.ndarray,
    weight: np.ndarray,
    prior: tuple[np.ndarray, np.ndarray],
    observations: float,
) -> Network:
    """Adam with a rate that falls to zero. `observations` counts the distinct values in `sold`."""
    rng = np.random.default_rng(0)
    sizes = [features.inputs.shape[1], _WIDTH, _WIDTH, len(prior[0])]
    flat, layers = perceptron.new_layers(sizes, rng)
    if len(sold) == 0:
        return Network(np.zeros(1, np.float32), np.ones(1, np.float32), layers, *prior)
    sample = features.inputs[:: 1 + len(sold) // _ROWS_FOR_SCALING]
    network = Network(
        sample.mean(axis=0), np.maximum(sample.std(axis=0), _LEAST_INPUT_SD), layers, *prior
    )
    weight = weight / weight.mean()
    updates = int(np.clip(_EPOCHS * len(sold) / _BATCH, _FEWEST_UPDATES, _MOST_UPDATES))
    shuffled = rng.permutation(len(sold))  # once, so that each batch reads memory in order
    features, sold = features.take(shuffled), sold[shuffled]
    exposure, weight = exposure[shuffled], weight[shuffled]
    size = min(_BATCH, len(sold))

    def gradients(update: int) -> list[np.ndarray]:
        first = update * size % len(sold)
        rows: slice | np.ndarray = slice(first, first + size)  # a view, unless it wraps round
        if first + size > len(sold):
            rows = np.arange(first, first + size) % len(sold)
        batch = Features(*(part[rows] for part in features))
        return network.gradients(batch, sold[rows], exposure[rows], weight[rows])

    pull = np.float32(_PRIOR_PRECISION / observations)
    perceptron.descend(flat, gradients, pull, updates, _LEARNING_RATE)
    return network
