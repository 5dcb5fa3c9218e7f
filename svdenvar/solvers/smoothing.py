"""Gaussian smoothing of a level. It gives the bits of SciPy's, which takes longer to import than a small analysis."""

import numpy as np

TRUNCATION = 3  # standard deviations


def _weights(cells: float) -> np.ndarray:
    """From one end of the kernel to its middle."""
    radius = int(TRUNCATION * cells + 0.5)
    if not radius:
        return np.ones(1)
    weights = np.exp(-0.5 / (cells * cells) * np.arange(-radius, radius + 1) ** 2)
    return (weights / weights.sum())[: radius + 1]


def _across_rows(plane: np.ndarray, weights: np.ndarray, wraps: bool) -> np.ndarray:
    radius = len(weights) - 1
    rows = len(plane)
    padded = plane.take(np.arange(-radius, rows + radius), axis=0, mode="wrap" if wraps else "clip").astype(float)
    total = padded[radius : radius + rows] * weights[radius]
    pair = np.empty_like(total)
    for before, weight in enumerate(weights[:radius]):
        after = 2 * radius - before
        np.add(padded[before : before + rows], padded[after : after + rows], out=pair)
        pair *= weight
        total += pair
    return total.astype(plane.dtype)


def gaussian(plane: np.ndarray, cells: float, periodic: tuple[bool, bool]) -> np.ndarray:
    """A smoothed copy of a level (j, i).

    cells: the Gaussian's standard deviation.
    periodic: whether each axis wraps round. Otherwise the values at its ends are carried on.

    >>> gaussian(np.array([[0.0, 1.0, 0.0]]), 0.5, (False, False)).round(2)
    array([[0.11, 0.79, 0.11]])
    """
    weights = _weights(cells)
    smoothed = _across_rows(plane, weights, periodic[0])
    return _across_rows(smoothed.T, weights, periodic[1]).T
