"""Small fully connected networks in float32, trained by Adam.

References:
    Kingma and Ba (2015), "Adam: a method for stochastic optimization".
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

_MOMENTUM_RATE, _SQUARE_RATE = 0.1, 0.01  # the second forgets fast, since runs are short


def new_layers(
    sizes: Sequence[int], rng: np.random.Generator
) -> tuple[np.ndarray, list[np.ndarray]]:
    """All parameters, and views of them: weights and biases in turn. The outputs start at zero."""
    shapes = [shape for a, b in pairwise(sizes) for shape in ((a, b), (b,))]
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    flat = np.zeros(ends[-1], np.float32)
    layers = [p.reshape(shape) for p, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)]
    for layer in layers[:-2:2]:
        layer[:] = rng.standard_normal(layer.shape) / np.sqrt(len(layer))
    return flat, layers


def forward(layers: list[np.ndarray], inputs: np.ndarray) -> list[np.ndarray]:
    """The inputs, each rectified hidden layer, and the linear outputs."""
    values = [inputs]
    for depth in range(0, len(layers), 2):
        layer = values[-1] @ layers[depth]
        layer += layers[depth + 1]
        values.append(layer if depth + 2 == len(layers) else np.maximum(layer, 0))
    return values


def backward(
    layers: list[np.ndarray], values: list[np.ndarray], errors: np.ndarray
) -> list[np.ndarray]:
    """The gradient for each of `layers`, from the one for the outputs of `forward`."""
    gradients = []
    for depth in reversed(range(len(values) - 1)):
        gradients += [errors.sum(axis=0), values[depth].T @ errors]
        if depth:
            errors = (errors @ layers[2 * depth].T) * (values[depth] > 0)
    return gradients[::-1]


def descend(
    flat: np.ndarray,
    gradients: Callable[[int], list[np.ndarray]],
    pull: np.ndarray | np.float32,
    updates: int,
    rate: float,
) -> None:
    """Move `flat` at a rate that falls to zero. `pull` is the ridge penalty towards zero."""
    momentum, mean_square = np.zeros_like(flat), np.zeros_like(flat)
    for update in range(1, updates + 1):
        gradient = np.concatenate([part.ravel() for part in gradients(update - 1)]) + flat * pull
        momentum += _MOMENTUM_RATE * (gradient - momentum)
        mean_square += max(_SQUARE_RATE, 1 / update) * (gradient**2 - mean_square)
        flat -= rate * (1 - update / (updates + 1)) * momentum / (np.sqrt(mean_square) + 1e-6)
        flat[np.abs(flat) < 1e-12] = 0  # subnormal numbers are slow
