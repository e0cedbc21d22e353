"""A small network that says how far to trust each estimate of a share, and how unsure it is.

Its outputs are a gate for each lead, the odds of being out of stock, and a spread. In stock,

    log share = log usual share + sum of gate x lead,    variance = mean + spread x mean^2.

It starts from fixed gates and is pulled back to them, so little data leaves it near a plain
blend of memories.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, expit

_WIDTH = 32
_BATCH = 512
_MOST_UPDATES = 2000
_PASSES = 4
_LEARNING_RATE = 0.006
_HARDEST_PULL = 12.0
_PRIOR_PRECISION = 100.0


class Features(NamedTuple):
    """A row for each (series, origin, step)."""

    inputs: np.ndarray  # (rows, inputs)
    leads: np.ndarray  # (rows, leads)
    log_share: np.ndarray
    log_spread: np.ndarray
    log_odds: np.ndarray  # of being out of stock; lower for a series that never was
    ceiling: np.ndarray  # on the sum of gate x lead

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
        values = [((inputs - self.centre) / self.scale).clip(-5, 5)]
        for depth in range(0, len(self.layers), 2):
            layer = values[-1] @ self.layers[depth]
            layer += self.layers[depth + 1]
            is_last = depth + 2 == len(self.layers)
            values.append(
                self.bounds * np.tanh(layer / self.bounds) if is_last else np.maximum(layer, 0)
            )
        return values

    def _shares(self, design: Features, outputs: np.ndarray) -> Shares:
        outputs = outputs + self.first_outputs
        shift = np.einsum("ij,ij->i", outputs[:, :-2], design.leads)
        return Shares(
            np.exp(np.minimum(design.log_share + shift.clip(-8, design.ceiling), 0.5)),
            np.exp((design.log_spread + outputs[:, -1]).clip(-20, 5)),
            expit((design.log_odds + 2 * outputs[:, -2]).clip(-30, 4)),
        )

    def predict(self, design: Features) -> tuple[Shares, np.ndarray]:
        """Each row's distribution, and the last hidden layer, which describes the series."""
        *_, hidden, outputs = self._activations(design.inputs)
        return self._shares(design, outputs), hidden

    def gradients(
        self, design: Features, sold: np.ndarray, exposure: np.ndarray, weight: np.ndarray
    ) -> list[np.ndarray]:
        """Of the mean weighted negative binomial loss, for each of `layers`."""
        values = self._activations(design.inputs)
        share, spread, out = np.array(self._shares(design, values[-1]), np.float64)
        mean, size = share * exposure, 1 / spread
        by_mean = (mean - sold) / (1 + mean * spread)
        by_spread = (
            size * (digamma(sold + size) - digamma(size) - np.log1p(mean * spread)) + by_mean
        )
        by_chance = (1 - out) * np.exp(-size * np.log1p(mean * spread))
        in_stock = np.where(sold > 0, 1.0, by_chance / (by_chance + out))
        errors = np.empty_like(values[-1])
        errors[:, :-2] = design.leads * (by_mean * in_stock)[:, None].astype(np.float32)
        errors[:, -2] = 2 * (out - 1 + in_stock)
        errors[:, -1] = by_spread * in_stock
        # A wild observation counts as a large one.
        errors = errors.clip(-_HARDEST_PULL, _HARDEST_PULL)
        errors *= (1 - (values[-1] / self.bounds) ** 2) * (weight / len(sold))[:, None]
        gradients = []
        for depth in reversed(range(len(values) - 1)):
            gradients += [errors.sum(axis=0), values[depth].T @ errors]
            if depth:
                errors = (errors @ self.layers[2 * depth].T) * (values[depth] > 0)
        return gradients[::-1]


def train(
    design: Features,
    sold: np.ndarray,
    exposure: np.ndarray,
    weight: np.ndarray,
    prior: tuple[np.ndarray, np.ndarray],
    observations: float,
) -> Network:
    """Adam with a rate that falls to zero. `observations` counts the distinct values in `sold`."""
    rng = np.random.default_rng(0)
    sizes = [design.inputs.shape[1], _WIDTH, _WIDTH, len(prior[0])]
    shapes = [shape for a, b in pairwise(sizes) for shape in ((a, b), (b,))]
    flat = np.zeros(sum(np.prod(shape) for shape in shapes), np.float32)
    parts = np.split(flat, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
    layers = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    for layer in layers[:-2:2]:
        layer[:] = rng.standard_normal(layer.shape) / np.sqrt(len(layer))
    if len(sold) == 0:
        return Network(np.zeros(1, np.float32), np.ones(1, np.float32), layers, *prior)
    sample = design.inputs[:: 1 + len(sold) // 50_000]
    network = Network(sample.mean(axis=0), np.maximum(sample.std(axis=0), 0.02), layers, *prior)
    weight = weight / weight.mean()
    updates = int(np.clip(_PASSES * len(sold) / _BATCH, 60, _MOST_UPDATES))
    shuffled = rng.permutation(len(sold))  # once, so that each batch reads memory in order
    design, sold = design.take(shuffled), sold[shuffled]
    exposure, weight = exposure[shuffled], weight[shuffled]
    order = np.resize(np.arange(len(sold)), (updates, min(_BATCH, len(sold))))
    momentum, energy = np.zeros_like(flat), np.zeros_like(flat)
    for update, rows in enumerate(order, 1):
        gradients = network.gradients(design.take(rows), sold[rows], exposure[rows], weight[rows])
        gradient = np.concatenate([part.ravel() for part in gradients]) + flat * np.float32(
            _PRIOR_PRECISION / observations
        )
        momentum += 0.1 * (gradient - momentum)
        energy += max(0.01, 1 / update) * (gradient**2 - energy)
        flat -= _LEARNING_RATE * (1 - update / (updates + 1)) * momentum / (np.sqrt(energy) + 1e-6)
        flat[np.abs(flat) < 1e-12] = 0  # subnormal numbers are slow
    return network
