"""What B needs to know of a grid."""

import math
from dataclasses import dataclass

import numpy as np

from svdenvar.cells import Shape

USUAL_CORIOLIS = 1e-4  # s-1: balance is stated for this value, and scaled to each place's own


@dataclass(frozen=True)
class Frame:
    """`dx` and `dy` are a typical cell's sides in metres, negative where an index runs against its wind."""

    shape: Shape
    dx: float
    dy: float
    pressures: np.ndarray  # Pa, typical of each level
    rotation_rate: np.ndarray  # (j, i), s-1: what balances wind and mass; negative in the south, zero on the equator
    periodic: tuple[bool, bool] = (False, False)  # along j and i

    @property
    def spacing(self) -> float:
        return math.sqrt(abs(self.dx * self.dy))

    @property
    def width(self) -> float:
        """The grid's longer side, in metres."""
        return max(abs(self.dy) * self.shape[1], abs(self.dx) * self.shape[2])

    @property
    def lowest_level(self) -> int:
        return int(self.pressures.argmax())

    def nearest(self, j: np.ndarray, i: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns nearest to fractional indices."""
        _, ny, nx = self.shape
        rows = np.clip(np.rint(j), 0, ny - 1).astype(int)
        columns = np.rint(i).astype(int)
        columns = columns % nx if self.periodic[1] else np.clip(columns, 0, nx - 1)
        return rows, columns

    def balance_at(self, j: np.ndarray, i: np.ndarray) -> np.ndarray:
        """The rotation rate over the usual one, at the columns nearest to fractional indices."""
        return self.rotation_rate[self.nearest(j, i)] / USUAL_CORIOLIS

    def separations(self, j: np.ndarray, i: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Metres along y and x from each point (column) to each other (row), the short way round."""
        found = []
        for index, size, side, wraps in zip((j, i), self.shape[1:], (self.dy, self.dx), self.periodic, strict=True):
            cells = np.subtract.outer(index, index, dtype=float)
            if wraps:
                cells -= size * np.rint(cells / size)
            found.append(cells * side)
        return found[0], found[1]


def root_of(covariance: np.ndarray, kept: float = 0.995) -> np.ndarray:
    """(level, mode): the leading vertical modes, each times its standard deviation.

    They are those of the correlation, so that levels with small errors are represented as well as the others.
    """
    deviation = np.sqrt(np.diag(covariance).clip(0))
    if not deviation.any():
        return np.zeros((len(covariance), 0))
    safe = np.where(deviation > 0, deviation, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    values = values[::-1].clip(0)
    count = int(np.searchsorted(np.cumsum(values), kept * values.sum())) + 1
    root = vectors[:, ::-1][:, :count] * np.sqrt(values[:count])
    return root * (deviation / np.linalg.norm(root, axis=1).clip(1e-12))[:, None]


def vertical_correlation(pressures: np.ndarray, depth: float) -> np.ndarray:
    """A Gaussian in ln(p), with the standard deviation `depth`."""
    logarithm = np.log(pressures)
    return np.exp(-0.5 * (np.subtract.outer(logarithm, logarithm) / depth) ** 2)
