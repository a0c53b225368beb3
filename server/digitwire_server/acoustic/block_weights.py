"""A block network's large matrices, which a file may hold in the 8 bits that they are used in.

Such a matrix is int8 levels, beside `NAME_tops` [..., 1, columns], the size of each column's top
level. The levels of `widen` include the strengths of the filters before it.
"""

import numpy as np
from numpy.typing import NDArray

from digitwire_server.acoustic.base import Arrays
from digitwire_server.acoustic.products import COARSE

_MATRICES = ("widen", "narrow", "last")


def is_rounded(arrays: Arrays) -> bool:
    return any(f"{name}_tops" in arrays for name in _MATRICES)


def filter_strengths(arrays: Arrays) -> NDArray[np.float32]:
    """[L, H, 1]. Without them each unit's filter is as strong as any other, so that all units use
    a row's levels alike."""
    return np.linalg.norm(arrays["taps"].astype(np.float32), axis=1)[:, :, None].clip(1e-6)


def as_multiplied(arrays: Arrays, name: str) -> NDArray[np.float32]:
    matrix = arrays[name].astype(np.float32)
    if (tops := arrays.get(f"{name}_tops")) is not None:
        tops = tops.astype(np.float32).reshape(*matrix.shape[:-2], 1, matrix.shape[-1])
        return (matrix / COARSE.top_weight * tops).astype(np.float32)
    return matrix * filter_strengths(arrays) if name == "widen" else matrix


def rounded(arrays: Arrays) -> Arrays:
    """They score exactly as before."""
    changed = dict(arrays)
    for name in _MATRICES:
        matrix = as_multiplied(arrays, name).astype(np.float64)
        tops = np.abs(matrix).max(axis=-2, keepdims=True)
        changed[name] = np.rint(matrix / (tops / COARSE.top_weight).clip(1e-30)).astype(np.int8)
        changed[f"{name}_tops"] = tops.astype(np.float32)
    return changed


def in_floats(arrays: Arrays) -> Arrays:
    """The weights as `blocks.py` describes them."""
    if not is_rounded(arrays):
        return arrays
    matrices = {name: as_multiplied(arrays, name) for name in _MATRICES}
    matrices["widen"] /= filter_strengths(arrays)
    return {name: a for name, a in arrays.items() if not name.endswith("_tops")} | matrices
