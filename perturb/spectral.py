"""Evensen's method: waves with a Gaussian spectrum and random phases."""

import math

import numpy as np

CUTOFF = 5.6  # wavenumber times L; the waves past it would hold 0.04% of the variance
PADDING = 2.6  # lengths added to the period, which leaves opposite edges a correlation of 0.001
WHITE = 0.4  # cells: under this length neighbours correlate by less than 0.002
LARGEST_MATRIX = 1 << 23


class _Axis:
    """Sums of cosines and sines at the grid's points along one axis."""

    def __init__(self, count: int, length: float) -> None:
        # The period, in units of L, is rounded up to a ladder. Two resolutions of a domain then share their waves,
        # whether their outermost points or their outermost cell edges coincide.
        rung = math.ceil(4 * math.log2((count - 1) / length + PADDING + 1) + 0.37) - 0.37
        self.step = 2 * math.pi / 2 ** (rung / 4)  # between wavenumbers, times L
        self.waves, self.count, self._angle = int(CUTOFF / self.step) + 1, count, self.step / length
        self._matrix = None
        if self.waves * count <= LARGEST_MATRIX:
            phase = np.outer(np.arange(self.waves) * self._angle, np.arange(count))
            self._matrix = np.concatenate([np.cos(phase), np.sin(phase)]).astype(np.float32)

    def synthesize(self, amplitudes: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """(..., cosines then sines) to (..., points): a matrix product, or a chirp z-transform on a very long axis."""
        if self._matrix is not None:
            return np.matmul(amplitudes, self._matrix, out=out)
        from scipy.signal import zoom_fft

        cosines, sines = np.split(amplitudes, 2, axis=-1)
        span = [0, self._angle * self.count]
        out = np.empty((len(amplitudes), self.count), np.float32) if out is None else out
        out[...] = zoom_fft(cosines + 1j * sines, span, self.count, fs=2 * math.pi).real
        return out


class Spectral:
    """`draw` gives a level's random numbers, which may be blended with other levels'; `synthesize` makes its field."""

    def __init__(self, ny: int, nx: int, length: float) -> None:
        self._shape, self._white = (ny, nx), length < WHITE
        if self._white:
            return
        self._y, self._x = y, x = _Axis(ny, length), _Axis(nx, length)
        q, p = np.indices((y.waves, x.waves)).reshape(2, -1)
        squared = (q * y.step) ** 2 + (p * x.step) ** 2
        outward = np.lexsort((q, squared))[: np.count_nonzero(squared <= CUTOFF**2)]
        q, p = q[outward], p[outward]
        # Each (q, p) stands for two waves, which lean left and right. On an axis they are one wave, counted twice.
        power = np.exp(-squared[outward] / 4) * np.where(q, 1, 0.5) * np.where(p, 1, 0.5)
        self._amplitude = np.sqrt(power / power.sum()).astype(np.float32)
        self._places = q * 2 * x.waves + p

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        if self._white:
            return rng.standard_normal(self._shape, np.float32)
        phase = rng.random((len(self._places), 2), np.float32).T * np.float32(2 * math.pi)
        (cos_a, cos_b), (sin_a, sin_b) = np.cos(phase) * self._amplitude, np.sin(phase) * self._amplitude
        # cos(X + Y + a) + cos(X - Y + b), written as products of a cosine or sine of Y with one of X.
        amplitudes = np.zeros((2 * self._y.waves, 2 * self._x.waves), np.float32)
        flat, sine_x, sine_y = amplitudes.reshape(-1), self._x.waves, amplitudes.size // 2
        flat[self._places] = cos_a + cos_b
        flat[self._places + sine_x] = -sin_a - sin_b
        flat[self._places + sine_y] = sin_b - sin_a
        flat[self._places + sine_y + sine_x] = cos_b - cos_a
        return amplitudes

    def synthesize(self, drawn: np.ndarray, out: np.ndarray) -> None:
        if self._white:
            out[...] = drawn
        else:
            self._x.synthesize(self._y.synthesize(drawn.T).T, out)
