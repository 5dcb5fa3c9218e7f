"""How the sums of a symmetric matrix are laid out: as a row of vectors in a table.

A panel is eight of the matrix's rows or columns, and a slice is the block where two panels meet. Below the diagonal a
slice has a vector for each row. On the diagonal, lane l of vector d is the block's entry (l, l + d), counted round
eight, so five vectors hold all of it. One more vector holds the count of the observations.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from svdenvar.kernels import stage
from svdenvar.solvers.patch.simd import LANES

DIAGONALS = LANES // 2 + 1
TRAILING = 2  # places after a packed triangle: the count, and one for all the padding


class Slice(NamedTuple):
    down: int  # the panel of its rows
    across: int  # that of its columns
    lines: int  # vectors
    offset: int  # of its first vector, in the table's row


@stage
def slice_at(table: np.ndarray, number: int) -> Slice:
    return Slice(table[number, 0], table[number, 1], table[number, 2], table[number, 3])


def panel_count(size: int) -> int:
    return -(-size // LANES)


@cache
def slices(size: int, counted: bool) -> np.ndarray:
    """A row for each `Slice`. The count is the product of a panel past the last, which holds ones, with itself."""
    panels = panel_count(size)
    found = []
    offset = 0
    for across in range(panels):
        for down in range(across, panels):
            lines = min(DIAGONALS if down == across else LANES, size - LANES * down)
            found.append(Slice(down, across, lines, offset))
            offset += lines
    if counted:
        found.append(Slice(panels, panels, 1, offset))
    return np.array(found, np.int64)


def count_vector(size: int) -> int:
    """Which vector holds the count."""
    return int(Slice(*slices(size, counted=True)[-1]).offset)


def table_width(size: int) -> int:
    """The vectors in a table's row. An odd number keeps neighbouring rows out of the same cache sets."""
    return (count_vector(size) + 1) | 1


@cache
def entries(size: int) -> np.ndarray:
    """For each (vector, lane): its place in a packed lower triangle, which the count follows, and then any padding."""
    count = size * (size + 1) // 2
    lanes = np.arange(LANES)
    found = []
    for down, across, lines, _ in slices(size, counted=False):
        for line in range(lines):
            rows = LANES * down + ((lanes + line) % LANES if down == across else line)
            columns = LANES * across + lanes
            row = np.maximum(rows, columns)
            found.append(np.where(row < size, row * (row + 1) // 2 + np.minimum(rows, columns), count + 1))
    found.append(np.where(lanes == 0, count, count + 1))
    return np.array(found, np.uint32)


@cache
def _places(size: int) -> np.ndarray:
    """Where each entry (row, column) is in a table's row."""
    _, first = np.unique(entries(size), return_index=True)
    places = np.empty((size, size), np.intp)
    rows, columns = np.tril_indices(size)
    places[rows, columns] = places[columns, rows] = first[: len(rows)]
    return places


def unpack(table: np.ndarray, size: int) -> np.ndarray:
    """The symmetric matrices (patch, size, size) of a table."""
    return np.take(table, _places(size), axis=1)


def counts(table: np.ndarray, size: int) -> np.ndarray:
    """The weighted number of observations in each row of a table."""
    return table[:, LANES * count_vector(size)]


def pack(matrices: np.ndarray, observations: np.ndarray | float = 0.0) -> np.ndarray:
    """The table of symmetric matrices (patch, size, size), each with its weighted number of `observations`."""
    patches, size, _ = matrices.shape
    values = np.zeros((patches, size * (size + 1) // 2 + TRAILING))
    values[:, :-TRAILING] = matrices[:, *np.tril_indices(size)]
    values[:, -TRAILING] = observations
    table = np.zeros((patches, LANES * table_width(size)))
    table[:, : entries(size).size] = values[:, entries(size).ravel()]
    return table
