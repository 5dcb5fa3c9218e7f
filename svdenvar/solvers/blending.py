"""One increment for a nest, from its own and its parent's. Arrays end in the nest's axes (j, i)."""

import numpy as np

EDGE = 3.0  # parent cells, over which the nest's own increment fades in
CUTOFF = 8.0  # parent cells: the wavelength at which each of the two gives half
ORDER = 6  # of the filter, which passes 1 / (1 + (CUTOFF / wavelength) ** ORDER) of the parent's increment


def _ramp(points: int, ratio: int) -> np.ndarray:
    """0 at each end of an axis, and 1 from `EDGE` inwards. A small nest keeps its middle third."""
    inwards = np.minimum(np.arange(points), np.arange(points)[::-1])
    width = min(EDGE * ratio, points / 3)
    return np.sin(np.pi / 2 * np.minimum(inwards / width, 1)) ** 2


def inner_weights(shape: tuple[int, ...], ratio: int) -> np.ndarray:
    """(j, i): the share of the nest's own increment, from 0 on its outermost points to 1 inside.

    ratio: the nest's cells to one of the parent's, along each axis.

    >>> inner_weights((30, 30), 3)[15, [0, 3, 9]].round(2).tolist()
    [0.0, 0.25, 1.0]
    """
    return np.outer(_ramp(shape[-2], ratio), _ramp(shape[-1], ratio))


def short_waves(values: np.ndarray, ratio: int) -> np.ndarray:
    """The part of a nest's field whose waves are too short for its parent to get right.

    >>> bool(np.allclose(short_waves(np.ones((6, 6)), 3), 0))
    True
    """
    from scipy.fft import dctn, idctn

    along_j, along_i = (np.arange(points) / (2 * points) for points in values.shape[-2:])  # waves in a cell
    steepness = (np.hypot(along_j[:, None], along_i) * CUTOFF * ratio) ** ORDER
    spectrum = dctn(values, axes=(-2, -1))
    spectrum *= steepness / (1 + steepness)
    return idctn(spectrum, axes=(-2, -1), overwrite_x=True)


def blend(own: np.ndarray, inherited: np.ndarray, ratio: int, by_scale: bool = True) -> np.ndarray:
    """The parent's increment, `inherited`, at the edge. Inside: its long waves, and the nest's `own` short ones.

    Both come from the same observations, so neither is added to the other, and no observation counts twice.
    by_scale: without it, the inside is the nest's own at every scale.

    >>> blend(np.zeros((9, 9)), np.ones((9, 9)), 3)[4, 4].round(6).item()
    1.0
    """
    difference = own - inherited
    if by_scale:
        difference = short_waves(difference, ratio)
    return inherited + inner_weights(own.shape, ratio) * difference
