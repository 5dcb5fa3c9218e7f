"""Interpolation kernels: bilinear across the grid, and linear in height, log pressure or level.

`columns` is (level, column). Point n lies between the columns corners[n], which are south-west, south-east, north-west
and north-east in index order, at the fractions shares[n] along i and j.
"""

import math

import numpy as np

from obs.compiling import compiled_loop


@compiled_loop
def _blend(a: float, b: float, share: float) -> float:
    return a if share == 0 else a + share * (b - a)  # a masked neighbour with no weight does no harm


@compiled_loop
def _across(columns: np.ndarray, k: int, corners: np.ndarray, shares: np.ndarray, n: int) -> float:
    south = _blend(columns[k, corners[n, 0]], columns[k, corners[n, 1]], shares[n, 0])
    north = _blend(columns[k, corners[n, 2]], columns[k, corners[n, 3]], shares[n, 0])
    return _blend(south, north, shares[n, 1])


@compiled_loop
def interpolate(
    columns: np.ndarray, corners: np.ndarray, shares: np.ndarray, level: np.ndarray, out: np.ndarray
) -> None:
    """The value at each point's fractional level; NaN outside the columns."""
    for n in range(len(out)):
        out[n] = np.nan
        if 0 <= level[n] <= len(columns) - 1:
            k = int(level[n])
            out[n] = _across(columns, k, corners, shares, n)
            if level[n] > k:
                out[n] = _blend(out[n], _across(columns, k + 1, corners, shares, n), level[n] - k)


@compiled_loop
def find_level(
    columns: np.ndarray, corners: np.ndarray, shares: np.ndarray, target: np.ndarray, logarithmic: bool, out: np.ndarray
) -> None:
    """The fractional level at which a monotonic coordinate meets each target that is not NaN, extrapolated."""
    for n in range(len(out)):
        if np.isnan(target[n]):
            continue
        low, high = 0, len(columns) - 1
        below, above = _across(columns, low, corners, shares, n), _across(columns, high, corners, shares, n)
        rising = above > below
        while high - low > 1:
            middle = (low + high) // 2
            here = _across(columns, middle, corners, shares, n)
            if (here <= target[n]) == rising:
                low, below = middle, here
            else:
                high, above = middle, here
        if target[n] == below:
            out[n] = low
        elif logarithmic:
            out[n] = low + math.log(target[n] / below) / math.log(above / below)
        else:
            out[n] = low + (target[n] - below) / (above - below)
