"""The paper's method: sample along a spiral from the centre, each point from its filled neighbours, then smooth.

Each side of the spiral adds a row or column to a filled rectangle. A point is drawn given three neighbours: the one
inward (a), the one before it on the side (b), and the one between those (c). With mean rho (a + b) - rho^2 c, that is
exact for the correlation rho^(|di| + |dj|) in whatever order the sides come, so the walk leaves no rings or seams.
Five-point smoothing then makes the correlation Gaussian. Its stride shrinks from pass to pass, so that the passes
number log L and not L^2.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import numpy as np
from scipy.optimize import brentq

from perturb.recipe import PerturbError

TRUNCATION = 3.0  # standard deviations
TRUNCATED_VARIANCE = 1 - TRUNCATION * math.sqrt(2 / math.pi) * math.exp(-4.5) / math.erf(TRUNCATION / math.sqrt(2))
LONGEST = 250.0  # cells: the smoothing needs a margin of about three lengths all round


def _compiled(function: Callable[..., Any]) -> Any:
    compiled = numba.njit(nogil=True)(function)
    with suppress(RuntimeError):  # nowhere to keep a cache
        compiled.enable_caching()
    return compiled


@_compiled
def _fill_side(side: np.ndarray, inward: np.ndarray, rho: float) -> None:
    """`side` holds unit noise, and becomes the field. `fresh` is what a point does not share with the one inward."""
    spread = math.sqrt(1 - rho * rho)
    fresh = float(side[0])
    side[0] = rho * inward[0] + spread * fresh
    for n in range(1, len(side)):
        fresh = rho * fresh + spread * side[n]
        side[n] = rho * inward[n] + spread * fresh


@_compiled
def _walk(field: np.ndarray, rho: float) -> None:
    """East, north, west, south, and round again, skipping the sides that are off the grid."""
    ny, nx = field.shape
    j0, i0 = ny // 2, nx // 2
    j1, i1 = j0 + 1, i0 + 1
    while j0 > 0 or i0 > 0 or j1 < ny or i1 < nx:
        if i1 < nx:
            _fill_side(field[j0:j1, i1], field[j0:j1, i1 - 1], rho)
            i1 += 1
        if j1 < ny:
            _fill_side(field[j1, i0:i1][::-1], field[j1 - 1, i0:i1][::-1], rho)
            j1 += 1
        if i0 > 0:
            _fill_side(field[j0:j1, i0 - 1][::-1], field[j0:j1, i0][::-1], rho)
            i0 -= 1
        if j0 > 0:
            _fill_side(field[j0 - 1, i0:i1], field[j0, i0:i1], rho)
            j0 -= 1


@_compiled
def _smooth(source: np.ndarray, target: np.ndarray, margin: int, stride: int, weight: np.float32) -> None:
    """One five-point pass, over all but a margin that is at least the stride."""
    centre, stop = np.float32(1) - np.float32(4) * weight, source.shape[1] - margin
    for j in range(margin, source.shape[0] - margin):
        south, north = source[j - stride, margin:stop], source[j + stride, margin:stop]
        west, east = source[j, margin - stride : stop - stride], source[j, margin + stride : stop + stride]
        here, out = source[j, margin:stop], target[j, margin:stop]
        for i in range(len(out)):
            out[i] = centre * here[i] + weight * (south[i] + north[i] + west[i] + east[i])


def _strides(length: float) -> list[int]:
    strides, stride = [], 0.42 * length
    while stride >= 0.5:
        strides.append(max(round(stride), 1))
        stride *= 0.85
    return strides if length >= 3 else [1] * math.ceil(0.7 * length**2)


def _calibrate(length: float, rho: float, strides: list[int]) -> tuple[float, float]:
    """The smoothing weight that gives the wanted correlation near L, and the variance left, by the spectrum."""
    count, lag = 3 * math.ceil(length) + 16, max(round(length), 1)
    k = np.pi * (np.arange(count) + 0.5) / count
    walked = (1 - rho**2) / (1 - 2 * rho * np.cos(k) + rho**2)

    def along_x(weight: float) -> np.ndarray:
        spectrum = np.outer(walked, walked)
        for stride in strides:
            loss = 2 * weight * (1 - np.cos(k * stride))
            spectrum *= (1 - loss - loss[:, None]) ** 2
        return spectrum.mean(axis=0)

    def excess(weight: float) -> float:
        spectrum = along_x(weight)
        return float(spectrum @ np.cos(k * lag) / spectrum.sum() - math.exp(-((lag / length) ** 2)))

    weight = 0.0 if excess(0) >= 0 else 0.22 if excess(0.22) <= 0 else brentq(excess, 0, 0.22, xtol=1e-5)
    return round(weight, 4), float(along_x(round(weight, 4)).mean())


class Spiral:
    def __init__(self, ny: int, nx: int, length: float) -> None:
        if length > LONGEST:
            raise PerturbError(f"length is {length:g} cells, and the spiral method reaches {LONGEST:g}. Use spectral.")
        self._rho = math.exp(-7 / length) if length > 1 else 0.0
        self._strides = _strides(length)
        self._weight, variance = _calibrate(length, self._rho, self._strides)
        self._scale = np.float32((variance * TRUNCATED_VARIANCE) ** -0.5)
        self._margin = sum(self._strides)  # so that the edges are smoothed like the middle
        self._shape = ny + 2 * self._margin, nx + 2 * self._margin

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal(math.prod(self._shape), np.float32)
        beyond = np.flatnonzero(np.abs(noise) > TRUNCATION)
        while len(beyond):
            noise[beyond] = rng.standard_normal(len(beyond), np.float32)
            beyond = beyond[np.abs(noise[beyond]) > TRUNCATION]
        field, margin = noise.reshape(self._shape), 0
        _walk(field, self._rho)
        spare = np.empty_like(field)
        for stride in self._strides:
            margin += stride
            _smooth(field, spare, margin, stride, np.float32(self._weight))
            field, spare = spare, field
        return field[margin:-margin, margin:-margin] * self._scale

    def synthesize(self, drawn: np.ndarray, out: np.ndarray) -> None:
        out[...] = drawn
