"""Cells of a grid, and the fields on them. Arrays are indexed (k, j, i): level, row, column."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Shape = tuple[int, int, int]


class Box(NamedTuple):
    """The cells k0 <= k < k1, j0 <= j < j1, i0 <= i < i1."""

    k0: int
    k1: int
    j0: int
    j1: int
    i0: int
    i1: int

    @classmethod
    def whole(cls, shape: Sequence[int]) -> "Box":
        return cls(0, shape[0], 0, shape[1], 0, shape[2])

    @property
    def shape(self) -> Shape:
        return self.k1 - self.k0, self.j1 - self.j0, self.i1 - self.i0

    @property
    def size(self) -> int:
        return (self.k1 - self.k0) * (self.j1 - self.j0) * (self.i1 - self.i0)

    @property
    def slices(self) -> tuple[slice, slice, slice]:
        return slice(self.k0, self.k1), slice(self.j0, self.j1), slice(self.i0, self.i1)

    def covers(self, other: "Box") -> bool:
        pairs = zip(self.slices, other.slices, strict=True)
        return not other.size or all(own.start <= part.start and part.stop <= own.stop for own, part in pairs)

    def within(self, outer: "Box") -> tuple[slice, slice, slice]:
        """Where these cells lie in an array that holds `outer`."""
        k, j, i = outer.k0, outer.j0, outer.i0
        return Box(self.k0 - k, self.k1 - k, self.j0 - j, self.j1 - j, self.i0 - i, self.i1 - i).slices


@dataclass(frozen=True)
class Field:
    """A model field that takes an increment.

    `stagger` is the axis (0, 1 or 2 for k, j or i) along which it has one more point than the grid has cells.
    A 2-D field has one level, which sits at `level`. A `passive` field takes the weights without entering the SVD.
    """

    name: str
    stagger: int | None = None
    level: int | None = None
    passive: bool = False

    def points(self, cells: Box) -> Box:
        """The points of the field's own array that lie in or on the faces of `cells`; may be empty."""
        edges = list(cells)
        if self.stagger is not None:
            edges[2 * self.stagger + 1] += 1
        if self.level is not None:
            edges[:2] = 0, int(cells.k0 <= self.level < cells.k1)
        return Box(*edges)

    def shape(self, grid: Shape) -> Shape:
        return self.points(Box.whole(grid)).shape


def cell_number(k: np.ndarray | int, j: np.ndarray | int, i: np.ndarray | int, shape: Shape) -> np.ndarray:
    return (np.asarray(j, np.int64) * shape[0] + k) * shape[2] + i


def cell_indices(cell: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inverse of `cell_number`."""
    row, i = np.divmod(cell, shape[2])
    j, k = np.divmod(row, shape[0])
    return k, j, i


def spell_out(first: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every index of the runs first[n] <= index < stop[n], and the n of each."""
    counts = stop - first
    run = np.repeat(np.arange(len(first)), counts)
    return (first - (np.cumsum(counts) - counts))[run] + np.arange(len(run)), run
