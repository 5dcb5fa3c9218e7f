"""What the patch solvers work on. Arrays are indexed (k, j, i): level, row, column."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from svdenvar.cells import Box, Shape, cell_indices, cell_number, spell_out
from svdenvar.kernels import kernel

# With background_weight 0, a direction whose eigenvalue is below this share of the largest counts as unobserved.
SINGULAR = 1e-12


def gaspari_cohn(x: np.ndarray) -> np.ndarray:
    """Their eq. 4.10 (1999), of the distance in half-widths."""
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], x)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], x) - 2 / (3 * np.maximum(x, 1))
    return np.where(x <= 1, near, np.where(x < 2, far.clip(0), 0))


@dataclass(frozen=True)
class Method:
    """The numbers that define an analysis. Lengths are in cells."""

    members: int
    truncation: int
    background_weight: float | Literal["auto"] = "auto"
    min_observations: int = 1
    horizontal_radius: int = 10
    vertical_radius: int = 10
    horizontal_scale: float = 3.0
    vertical_scale: float = 3.0
    taper: Literal["gaussian", "gaspari-cohn"] = "gaussian"  # the latter reaches zero at the scale
    periodic: tuple[bool, bool] = (False, False)  # along j and i
    filter: bool = False  # the LESTKF, in place of SVD-3DEnVar
    forgetting: float = 1.0
    relaxation: float = 0.0
    transforms: bool = False  # whether the filter's members are wanted, besides their mean
    stride: int = 1  # columns along each side of a block that is solved as one
    area: int = 1  # how many columns of the model each of these stands for

    def __post_init__(self) -> None:
        if not 1 <= self.truncation <= self.members or self.members < 2 or self.min_observations < 1:
            raise ValueError(f"need 1 <= truncation <= members, 2 <= members and 1 <= min_observations: {self}")

    @property
    def width(self) -> int:
        """The numbers that a cell is solved for: a weight for each member, then any transform's triangle."""
        triangle = self.members * (self.members + 1) // 2
        return self.members + (triangle if self.transforms else 0)

    def _weight(self, scaled: np.ndarray) -> np.ndarray:
        return np.exp(-(scaled**2) / 2) if self.taper == "gaussian" else gaspari_cohn(2 * scaled)

    def horizontal_weight(self, distance: np.ndarray) -> np.ndarray:
        return self._weight(distance / self.horizontal_scale)

    def vertical_weight(self, distance: np.ndarray) -> np.ndarray:
        return self._weight(distance / self.vertical_scale)

    def on_blocks(self) -> "Method":
        """The same analysis on the grid whose cells are the stride's blocks."""
        return replace(
            self,
            horizontal_radius=(2 * self.horizontal_radius + self.stride) // (2 * self.stride),
            horizontal_scale=self.horizontal_scale / self.stride,
            stride=1,
            area=self.stride**2,
        )

    def block_grid(self, shape: Shape) -> Shape:
        return shape[0], -(-shape[1] // self.stride), -(-shape[2] // self.stride)

    def blocks(self, box: Box, shape: Shape) -> Box:
        """The blocks between whose middles the cells of `box` lie."""
        _, rows, columns = self.block_grid(shape)
        j0, i0 = (max((2 * first + 1 - self.stride) // (2 * self.stride), 0) for first in (box.j0, box.i0))
        j1, i1 = ((2 * stop + self.stride - 2) // (2 * self.stride) + 1 for stop in (box.j1, box.i1))
        return Box(box.k0, box.k1, j0, min(j1, rows), i0, min(i1, columns))

    def reach(self, box: Box, shape: Shape) -> Box:
        """The union of the patches of the cells in `box`, cut off at the grid's edges; all of a periodic axis."""
        if self.stride > 1:
            halo = self.on_blocks().reach(self.blocks(box, shape), self.block_grid(shape))
            j0, j1, i0, i1 = (edge * self.stride for edge in halo[2:])
            return Box(halo.k0, halo.k1, j0, min(j1, shape[1]), i0, min(i1, shape[2]))
        (h, w), v = (max(shape) if wraps else self.horizontal_radius for wraps in self.periodic), self.vertical_radius
        return Box(
            *(max(box.k0 - v, 0), min(box.k1 + v, shape[0])),
            *(max(box.j0 - h, 0), min(box.j1 + h, shape[1])),
            *(max(box.i0 - w, 0), min(box.i1 + w, shape[2])),
        )


class Observations(NamedTuple):
    """The observations in use, sorted by cell.

    Observation n lies in `cell[n]`, which is (j * nz + k) * nx + i, so that a band of rows is one run.
    `departures[m, column[n]]` is its H(x_m) - H(x_b), and `innovation[n]` its y - H(x_b), not yet divided by `error`.
    """

    cell: np.ndarray
    column: np.ndarray
    innovation: np.ndarray
    error: np.ndarray
    departures: np.ndarray

    def runs(self, box: Box, shape: Shape) -> np.ndarray:
        """For each row (k, j) of `box`: its first observation, the one after its last, and its first cell's number."""
        origin = cell_number(np.arange(box.k0, box.k1)[:, None], np.arange(box.j0, box.j1), box.i0, shape)
        return np.stack([*np.searchsorted(self.cell, (origin, origin + box.shape[2])), origin], axis=-1)

    def level_span(self, shape: Shape) -> int:
        """The levels from the lowest observation to the highest, with both; 0 if there is none."""
        first, stop, _ = self.runs(Box.whole(shape), shape).T
        levels = np.flatnonzero((stop > first).any(axis=0))
        return int(np.ptp(levels)) + 1 if len(levels) else 0

    def in_box(self, box: Box, shape: Shape) -> np.ndarray:
        """The indices of those that lie in `box`."""
        first, stop, _ = self.runs(box, shape).reshape(-1, 3).T
        return spell_out(first, stop)[0]

    def in_cells(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The indices of those that lie in the numbered `cells`, and the place among `cells` of each one's."""
        first, stop = np.searchsorted(self.cell, (cells, cells + 1))
        return spell_out(first, stop)

    def only(self, chosen: np.ndarray) -> "Observations":
        return Observations(
            self.cell[chosen], self.column[chosen], self.innovation[chosen], self.error[chosen], self.departures
        )

    def fit(self, box: Box, weights: np.ndarray, shape: Shape, out: np.ndarray) -> None:
        """Write Y w: the increment at each observation in `box`, from its `weights` (k, j, i, member)."""
        numbers = self.in_box(box, shape)
        k, j, i = cell_indices(self.cell[numbers], shape)
        owner = np.ravel_multi_index((k - box.k0, j - box.j0, i - box.i0), box.shape)
        _fit(self.departures, self.column, numbers, owner, weights.reshape(box.size, -1), out)

    def scaled(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Y (observation, member) and d of the chosen ones: both divided by the error."""
        error = self.error[chosen]
        return (self.departures[:, self.column[chosen]] / error).T, self.innovation[chosen] / error


@kernel
def _fit(
    departures: np.ndarray,
    column: np.ndarray,
    numbers: np.ndarray,
    owner: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    for place, n in enumerate(numbers):
        total = 0.0
        for m in range(len(departures)):
            total += departures[m, column[n]] * weights[owner[place], m]
        out[n] = total
