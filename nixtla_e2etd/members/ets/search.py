"""One form as a least-squares problem, and the search for its smoothing parameters."""

import math
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from . import kernels
from .data import Standardised, keeping
from .result import Trend

# First guesses of alpha, beta, gamma and phi, as fractions of their ranges. They crowd towards
# zero, where the likelihood changes fastest.
_GUESSES = ((0.002, 0.03, 0.12, 0.35, 0.8), (0.001, 0.04, 0.7), (0.001, 0.06), (0.6,))
_TYPICAL_GUESS = (0.2, 0.0, 0.02, 0.9)  # mild smoothing, for the first coefficients
_RIVAL_DEVIANCE = 40  # a guess this far behind the best is not worth a descent
_SETTLED_DEVIANCE = 4  # a smaller gain is not worth another round
# Round bounds on the time of a search that does not settle.
_MAX_ROUNDS, _MAX_EVALUATIONS = 4, 100
# Products in one least-squares solve, up to which every guess gets its own coefficients.
_CHEAP_SOLVE = 100_000


class LeastSquares(NamedTuple):
    """The leading arguments of the kernels."""

    inputs: np.ndarray
    starts: np.ndarray
    known: np.ndarray


def _free_parameters(trend: Trend, period: int) -> tuple[bool, ...]:
    """Which of alpha, beta, gamma and phi the form has."""
    return True, trend != "N", period > 1, trend == "Ad"


def state_count(trend: Trend, period: int) -> int:
    """The level, any slope, and all seasonal terms but one, since they start with sum zero."""
    return period + (trend != "N")


def form_size(trend: Trend, period: int) -> int:
    return sum(_free_parameters(trend, period)) + state_count(trend, period)


def make_problem(data: Standardised, trend: Trend, period: int) -> LeastSquares:
    states = state_count(trend, period)
    columns = states + data.X.shape[1] + 1
    inputs = np.zeros((len(data.y), columns))
    inputs[:, states:-1], inputs[:, -1] = data.X, data.y
    starts = np.zeros((2 + period, columns))
    starts[0, 0] = 1.0
    if trend != "N":
        starts[1, 1] = 1.0
    seasonal_columns = np.arange(states - period + 1, states)
    starts[np.arange(2, period + 1), seasonal_columns] = 1.0
    starts[-1, seasonal_columns] = -1.0
    return LeastSquares(inputs, starts, data.known)


def solve(problem: LeastSquares, smoothing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    columns = problem.inputs.shape[1]
    weights, factor = np.empty(columns), np.empty((columns, columns))
    kernels.solve_weights(*problem, smoothing, weights, factor)
    return weights, factor


def combine(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    # Not `@`: waking the BLAS threads costs more than this product.
    return np.einsum("ij,j->i", columns, weights)


def _smoothing(angles: np.ndarray, free: tuple[bool, ...], period: int) -> np.ndarray:
    smoothing = np.empty(4)
    kernels.to_smoothing(angles, np.array(free), period, smoothing)
    return smoothing


@cache
def _guesses(free: tuple[bool, ...]) -> np.ndarray:
    axes = [axis if is_free else (0.0,) for axis, is_free in zip(_GUESSES, free, strict=True)]
    return np.arcsin(np.sqrt(list(product(*axes))))


def _descend(
    problem: LeastSquares, free: tuple[bool, ...], points: np.ndarray, max_evaluations: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where the descents from `points` end and their losses, best first."""
    points, losses = points.copy(), np.empty(len(points))
    kernels.descend(*problem, np.array(free), points, losses, max_evaluations)
    order = np.argsort(losses, kind="stable")
    return points[order], losses[order]


def _search(problem: LeastSquares, free: tuple[bool, ...]) -> tuple[np.ndarray, float]:
    """The best angles and their loss.

    The likelihood often has a second peak where a parameter is near zero, so descend from the best
    guess and, for each parameter, from the best guess that differs in it.
    """
    ranked, losses = _descend(problem, free, _guesses(free), 1)
    rivals = (ranked != ranked[0]).argmax(axis=0)
    close = len(problem.inputs) * (losses[rivals] - losses[0]) < _RIVAL_DEVIANCE
    ends, losses = _descend(problem, free, ranked[np.union1d([0], rivals[close])], _MAX_EVALUATIONS)
    return ends[0], losses[0]


def _search_holding_coefficients(
    data: Standardised, problem: LeastSquares, trend: Trend, period: int
) -> np.ndarray:
    """Coefficients barely move with the smoothing: hold them to explore, free them to finish."""
    free = _free_parameters(trend, period)
    bare = keeping(data, np.arange(0))
    angles, loss = np.arcsin(np.sqrt(_TYPICAL_GUESS)), math.inf
    for _ in range(_MAX_ROUNDS):
        weights, _ = solve(problem, _smoothing(angles, free, period))
        remainder = bare._replace(y=combine(problem.inputs, weights))
        explored, held_loss = _search(make_problem(remainder, trend, period), free)
        if len(data.y) * (loss - held_loss) < _SETTLED_DEVIANCE:
            break
        (angles,), (loss,) = _descend(problem, free, explored[None], _MAX_EVALUATIONS)
        if len(data.y) * (held_loss - loss) < _SETTLED_DEVIANCE:
            break

    # Held coefficients hide the peak at which slow regressors stand in for a moving level.
    rival = _guesses(free)[:1].copy()
    rival[0, 2] = angles[2]
    _, (rival_loss,) = _descend(problem, free, rival, 1)
    if len(problem.inputs) * (rival_loss - loss) < _RIVAL_DEVIANCE:
        rival, (rival_loss,) = _descend(problem, free, rival, _MAX_EVALUATIONS)
    return rival[0] if rival_loss < loss else angles


def likeliest_smoothing(
    data: Standardised, problem: LeastSquares, trend: Trend, period: int
) -> np.ndarray:
    """Alpha, beta, gamma and phi."""
    free, (length, columns) = _free_parameters(trend, period), problem.inputs.shape
    if len(data.used) == 0 or length * columns**2 <= _CHEAP_SOLVE:
        angles, _ = _search(problem, free)
    else:
        angles = _search_holding_coefficients(data, problem, trend, period)
    return _smoothing(angles, free, period)
