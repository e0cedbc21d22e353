"""Random numbers as a hash of (seed, node, step, sample), so no schedule can change them."""

import numpy as np

from ..jit import helper

BITS = 24  # a uniform is an integer below 2**BITS

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _scramble(key: np.ndarray) -> np.ndarray:
    """The SplitMix64 finaliser."""
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


_scramble_one = helper(_scramble)


def stream_keys(*parts: np.ndarray | int) -> np.ndarray:
    """One 64-bit key for each combination of non-negative integers."""
    key = np.zeros(1, np.uint64)
    for part in parts:
        key = _scramble(key + _GOLDEN * (np.atleast_1d(part).astype(np.uint64) + np.uint64(1)))
    return key


@helper
def fill_uniforms(key: np.ndarray, step: int, out: np.ndarray) -> None:
    """Independent uniforms. The hash keeps to 32 bits, so that the loop vectorises."""
    stream = _scramble_one(key + _GOLDEN * np.uint64(step + 1))
    low, high = np.uint32(stream), np.uint32(stream >> np.uint64(32))
    for i in range(out.size):
        x = np.uint32(np.uint32(i) * np.uint32(0x9E3779B1) + low)
        x = np.uint32(np.uint32(x ^ (x >> np.uint32(16))) * np.uint32(0x21F0AAAD))
        x = np.uint32(np.uint32(x ^ (x >> np.uint32(15)) ^ high) * np.uint32(0x735A2D97))
        x = np.uint32(np.uint32(x ^ (x >> np.uint32(15))) * np.uint32(0x846CA68B))
        out[i] = x >> np.uint32(32 - BITS)
