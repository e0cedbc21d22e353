"""Random numbers as a hash of (seed, node, step, sample), so no schedule can change them.

References:
    Steele, Lea and Flood (2014), "Fast splittable pseudorandom number generators".
    Wallace (1996), "Fast pseudorandom generators for normal and exponential variates".
"""

import math

import numpy as np
from scipy.special import ndtri

from ..core.jit import leaf
from ..reconciliation.ar1 import ar1_gains, ar1_step
from .vector import STRIDE, add_runs

BITS = 24  # a uniform is an integer below 2**BITS

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _scramble(key: np.ndarray) -> np.ndarray:
    """The SplitMix64 finaliser."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


_scramble_one = leaf(_scramble)
_ar1_gains, _ar1_step = leaf(ar1_gains), leaf(ar1_step)


def stream_keys(*parts: np.ndarray | int) -> np.ndarray:
    """One 64-bit key for each combination of non-negative integers."""
    key = np.zeros(1, np.uint64)
    for part in parts:
        key = _scramble(key + _GOLDEN * (np.atleast_1d(part).astype(np.uint64) + np.uint64(1)))
    return key


@leaf
def step_stream(key: np.ndarray, step: int) -> tuple[np.uint32, np.uint32]:
    stream = _scramble_one(key + _GOLDEN * np.uint64(step + 1))
    return np.uint32(stream), np.uint32(stream >> np.uint64(32))


@leaf
def hash_sample(sample: np.uint32, low: np.uint32, high: np.uint32) -> np.uint32:
    """It keeps to 32 bits, so that loops over samples vectorise."""
    x = np.uint32(sample * np.uint32(0x9E3779B1) + low)
    x = np.uint32(np.uint32(x ^ (x >> np.uint32(16))) * np.uint32(0x21F0AAAD))
    x = np.uint32(np.uint32(x ^ (x >> np.uint32(15)) ^ high) * np.uint32(0x735A2D97))
    x = np.uint32(np.uint32(x ^ (x >> np.uint32(15))) * np.uint32(0x846CA68B))
    return np.uint32(x >> np.uint32(32 - BITS))


@leaf
def fill_uniforms(key: np.ndarray, step: int, out: np.ndarray) -> None:
    """Independent uniforms."""
    low, high = step_stream(key, step)
    for i in range(out.size):
        out[i] = hash_sample(np.uint32(i), low, high)


def _normal_pool(size: int) -> np.ndarray:
    """The means of equally likely slices of a normal, shuffled. The start recurs at the end."""
    means = -np.diff(np.exp(-(ndtri(np.arange(size + 1) / size) ** 2) / 2))
    pool = (means / means.std())[np.argsort(stream_keys(np.arange(size)))]
    return np.r_[pool, pool[:PAIRS_AT_ONCE]].astype(np.float32)


PAIRS_AT_ONCE = 32  # whole vectors only, so that rounding cannot depend on the number of samples
_POOL_SIZE = 4096  # fits a processor's first cache
_POOL = _normal_pool(_POOL_SIZE)
# A least-squares fit, in arithmetic that vectorises. It moves a probability by under 0.001, and a
# tail probability above 0.0005 by under 2% of itself.
_TAIL = tuple(map(np.float32, [0.04946655, 0.02255159, 0.00180366, 0.00058804]))
_ONE, _HALF_RANGE = np.float32(1), np.float32(2 ** (BITS - 1))


@leaf
def _to_uniform(normal: np.float32) -> np.int32:
    z, c = abs(normal), _TAIL
    power = _ONE + z * (c[0] + z * (c[1] + z * (c[2] + z * c[3])))
    for _ in range(4):
        power *= power
    tail = np.int32(_HALF_RANGE / power)
    return tail if normal < 0 else np.int32(np.int32(2**BITS - 1) - tail)


@leaf
def _fill_normals(key: np.ndarray, step: int, sd: float, out: np.ndarray) -> None:
    """Each run of samples adds two runs of the pool, from places that a hash decides."""
    stream, scale = _scramble_one(key + _GOLDEN * np.uint64(step + 1)), np.float32(sd * 0.5**0.5)
    for first in range(0, out.size, PAIRS_AT_ONCE):
        bits, mask = _scramble_one(stream + _GOLDEN * np.uint64(first)), np.uint64(_POOL_SIZE - 1)
        a, b = np.int64(bits & mask), np.int64((bits >> np.uint64(32)) & mask)
        for k in range(0, PAIRS_AT_ONCE, STRIDE):
            add_runs(out, first + k, _POOL, a + k, b + k, scale)


@leaf
def next_uniforms(
    keys: np.ndarray,
    correlations: np.ndarray,
    step: int,
    unexplained: float,
    state: np.ndarray,
    out: np.ndarray,
) -> float:
    """A split's uniforms for the next step, correlated with its past and with its twins.

    Twins are the same split in other cells. Each uniform is Phi of a path as in
    `reconciliation.ar1`. Twins share its constant, and may share part of each innovation. Each
    step's uniforms are uniform whatever the correlations. Correlated samples come in mirrored
    pairs, u and 1 - u, which halves the work.

    Args:
        keys: The split's own stream, and its twins'.
        correlations: The path's c, w and phi, and the shared fraction of the innovation.
        step: Steps must come in order, from 0.
        unexplained: The path's p: 1 at first, and then what the last call returned.
        state: (4, pairs of samples), a multiple of PAIRS_AT_ONCE, kept between steps.
        out: (2 x pairs,), or empty to pass over the step.
    """
    shared, ar_variance = correlations[0], correlations[1]
    ar_coefficient, shared_innovation = correlations[2], correlations[3]
    if shared + ar_variance + shared_innovation == 0:
        fill_uniforms(keys[0], step, out)
        return unexplained
    constant, expected, of_twins, normals = state[0], state[1], state[2], state[3]
    if step == 0:
        _fill_normals(keys[1], 0, math.sqrt(shared), constant)
        for i in range(expected.size):
            expected[i] = 0
    if step == 0 or shared_innovation > 0:
        _fill_normals(keys[1], step + 1, math.sqrt(shared_innovation), of_twins)
    sd, gain, unexplained = _ar1_gains(shared, ar_variance, ar_coefficient, unexplained)
    sd32, gain32, phi32 = np.float32(sd), np.float32(gain), np.float32(ar_coefficient)
    _fill_normals(keys[0], step, math.sqrt(1.0 - shared_innovation), normals)
    for i in range(normals.size):
        innovation = normals[i] + of_twins[i]
        value, ahead = _ar1_step(constant[i], expected[i], innovation, sd32, gain32, phi32)
        normals[i], expected[i] = value, ahead
    for i in range(out.size // 2):
        uniform = _to_uniform(normals[i])
        out[2 * i], out[2 * i + 1] = uniform, np.int32(2**BITS - 1) - uniform
    return unexplained
