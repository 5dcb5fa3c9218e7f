"""How the sums of a symmetric matrix are laid out: as a row of vectors in a table.

Panel p is the matrix's columns from 8 p to 8 p + 7. It has a vector for each row from 8 p down, and the panels follow
one another. One more vector holds the count of the observations. A slice is eight rows of a panel, or that count.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from svdenvar.kernels import stage
from svdenvar.solvers.patch.simd import LANES


class Slice(NamedTuple):
    down: int  # the panel whose columns are this slice's rows
    across: int  # its own panel
    lines: int  # vectors
    offset: int  # of its first vector, in the table's row


@stage
def slice_at(table: np.ndarray, number: int) -> Slice:
    return Slice(table[number, 0], table[number, 1], table[number, 2], table[number, 3])


@stage
def panel_start(panel: int, size: int) -> int:
    """The vectors before a panel, in a matrix of `size` rows."""
    return panel * size - LANES * (panel * (panel - 1) // 2)


def panel_count(size: int) -> int:
    return -(-size // LANES)


def count_vector(size: int) -> int:
    """Which vector holds the count."""
    return panel_start.py_func(panel_count(size), size)


def table_width(size: int) -> int:
    """The vectors in a table's row. An odd number keeps neighbouring rows out of the same cache sets."""
    return (count_vector(size) + 1) | 1


@cache
def slices(size: int, counted: bool) -> np.ndarray:
    """A row for each `Slice`. The count is the product of a panel past the last, which holds ones, with itself."""
    panels = panel_count(size)
    found = []
    for across in range(panels):
        for down in range(across, panels):
            offset = panel_start.py_func(across, size) + LANES * (down - across)
            found.append(Slice(down, across, min(LANES, size - LANES * down), offset))
    if counted:
        found.append(Slice(panels, panels, 1, count_vector(size)))
    return np.array(found, np.int64)


@cache
def _places(size: int) -> np.ndarray:
    rows, columns = np.indices((size, size))
    panel, lane = np.divmod(np.minimum(rows, columns), LANES)
    vector = panel_start.py_func(panel, size) + np.maximum(rows, columns) - LANES * panel
    return LANES * vector + lane


def unpack(table: np.ndarray, size: int) -> np.ndarray:
    """The symmetric matrices (patch, size, size) of a table."""
    return np.take(table, _places(size), axis=1)


def counts(table: np.ndarray, size: int) -> np.ndarray:
    """The weighted number of observations in each row of a table."""
    return table[:, LANES * count_vector(size)]


def pack(matrices: np.ndarray, observations: np.ndarray | float = 0.0) -> np.ndarray:
    """The table of symmetric matrices (patch, size, size), each with its weighted number of `observations`."""
    size = matrices.shape[1]
    rows, columns = np.tril_indices(size)
    table = np.zeros((len(matrices), LANES * table_width(size)))
    table[:, _places(size)[rows, columns]] = matrices[:, rows, columns]
    counts(table, size)[:] = observations
    return table
