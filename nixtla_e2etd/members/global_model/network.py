"""The smooth learner: a small network that sets a gate on each log ratio.

    sales = baseline x exp(sum of gate x log ratio)

With its weights at zero it is a linear model in the log ratios, which a strong pull towards zero
keeps it near. So it follows trends beyond what it has seen, which trees cannot.
"""

from dataclasses import dataclass

import numpy as np

from ...core import perceptron
from .features import Rows

_WIDTH, _BATCH, _PASSES, _LEARNING_RATE = 32, 512, 3, 0.004
_FEWEST_UPDATES = 60
# All series of one date err together, so the rows hold far fewer facts than values. These three
# were chosen on the league of benchmarks: the prior's precision, the fraction of it that holds for
# the constant gates, and the sd of the noise that is added to the standardised inputs.
_PRIOR_PRECISION, _ON_CONSTANT_GATES, _INPUT_NOISE = 3000.0, 0.05, 1.0
_LARGEST_ERROR = 4.0  # in a series' usual errors: a wild value counts as a large one
_LEAST_NOISE = 0.01
_BOUNDS = (-6.0, 2.0)  # in logs, on the move from the baseline


def _inputs(rows: Rows) -> np.ndarray:
    scaled = rows.log_ratios / (rows.noise[:, None] + np.float32(_LEAST_NOISE))
    return np.hstack([scaled / np.sqrt(1 + np.abs(scaled)), rows.traits])


def _gated(rows: Rows) -> np.ndarray:
    """A gate on the noise corrects a bias."""
    return np.hstack([rows.log_ratios.clip(-3, 3), rows.noise[:, None]])


def _ratio(gates: np.ndarray, gated: np.ndarray) -> np.ndarray:
    return np.exp(np.einsum("ij,ij->i", gates, gated).clip(*_BOUNDS))


@dataclass(frozen=True)
class GatedNetwork:
    centre: np.ndarray
    scale: np.ndarray
    layers: list[np.ndarray]

    def standardised(self, inputs: np.ndarray) -> np.ndarray:
        return ((inputs - self.centre) / self.scale).clip(-5, 5)

    def predict(self, rows: Rows) -> np.ndarray:
        """Sales over the baseline."""
        outputs = perceptron.forward(self.layers, self.standardised(_inputs(rows)))[-1]
        return _ratio(np.tanh(outputs), _gated(rows))


def train_network(rows: Rows, ratio: np.ndarray, weight: np.ndarray, n_values: int) -> GatedNetwork:
    """By the Poisson quasi-likelihood of `ratio`. The rows come from `n_values` distinct values."""
    rng = np.random.default_rng(0)
    order = rng.permutation(len(ratio))
    inputs, gated, ratio = _inputs(rows)[order], _gated(rows)[order], ratio[order]
    flat, layers = perceptron.new_layers([inputs.shape[1], _WIDTH, _WIDTH, gated.shape[1]], rng)
    network = GatedNetwork(inputs.mean(axis=0), np.maximum(inputs.std(axis=0), 0.05), layers)
    inputs, noise = network.standardised(inputs), rows.noise[order] + np.float32(_LEAST_NOISE)
    weight = weight[order] / (noise * np.average(noise, weights=weight[order]))
    small_sale = rows.small_sale[order]
    size = min(_BATCH, len(ratio))
    jitter = _INPUT_NOISE * rng.standard_normal((2 * size, inputs.shape[1]), np.float32)

    def gradients(update: int) -> list[np.ndarray]:
        batch = np.arange(update * size, (update + 1) * size) % len(ratio)
        values = perceptron.forward(layers, inputs[batch] + jitter[37 * update % size :][:size])
        gates = np.tanh(values[-1])
        mean = _ratio(gates, gated[batch])
        cap = _LARGEST_ERROR * noise[batch] * np.maximum(mean, 1)
        cap = np.maximum(cap, small_sale[batch])
        errors = (mean - ratio[batch]).clip(-cap, cap) * weight[batch] / size
        return perceptron.backward(layers, values, errors[:, None] * gated[batch] * (1 - gates**2))

    pull = np.full(len(flat), _PRIOR_PRECISION / min(n_values, len(ratio)), np.float32)
    pull[-gated.shape[1] :] *= _ON_CONSTANT_GATES
    updates = max(_FEWEST_UPDATES, _PASSES * len(ratio) // _BATCH)
    perceptron.descend(flat, gradients, pull, updates, _LEARNING_RATE)
    return network
