"""LAPACK's Cholesky routines, called so that threads scale: scipy's wrappers hold the GIL."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address


@cache
def _routine(name: str, n_arguments: int) -> Callable[..., None]:
    address = get_cython_function_address("scipy.linalg.cython_lapack", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address)


def _in_place(name: str, flags: list[bytes], matrix: np.ndarray) -> None:
    size, info = ctypes.byref(ctypes.c_int(len(matrix))), ctypes.byref(ctypes.c_int())
    _routine(name, len(flags) + 4)(*flags, size, matrix.ctypes.data, size, info)


def lower_factor(matrix: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """L, in Fortran's order, such that L L' is the symmetric `matrix` plus diag(`ridge`)."""
    factor = np.ascontiguousarray(np.triu(matrix), np.float64)
    factor.flat[:: len(ridge) + 1] += ridge
    _in_place("dpotrf", [b"L"], factor)
    return factor.T


def inverse_factor(matrix: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """The inverse of that L."""
    factor = lower_factor(matrix, ridge)
    _in_place("dtrtri", [b"L", b"N"], factor)
    return factor
