"""A column's sums taken directly, for what the filters cannot do: a periodic domain."""

from typing import Any

import numpy as np

from svdenvar.cells import Box, Shape, cell_indices, cell_number
from svdenvar.solvers.patch.band import Band
from svdenvar.solvers.patch.panels import pack
from svdenvar.solvers.patch.problem import Method, Observations
from svdenvar.solvers.patch.simd import aligned


def window(centre: int, size: int, radius: int, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """The indices within `radius` along one axis, and their distances."""
    distance = np.abs(np.arange(size) - centre)
    distance = np.minimum(distance, size - distance) if periodic else distance
    return np.flatnonzero(distance <= radius), distance[distance <= radius]


def nearby(observed: Observations, j: int, i: int, shape: Shape, method: Method) -> tuple[np.ndarray, ...]:
    """The observations round a column, level by level: their numbers, their levels and their horizontal weights."""
    (rows, dj), (columns, di) = (
        window(at, size, method.horizontal_radius, wraps)
        for at, size, wraps in zip((j, i), shape[1:], method.periodic, strict=True)
    )
    cells = cell_number(np.arange(shape[0])[:, None, None], rows[:, None], columns, shape).ravel()
    numbers, owner = observed.in_cells(cells)
    level, place = np.divmod(owner, len(rows) * len(columns))
    return numbers, level, method.horizontal_weight(np.hypot(dj[:, None], di).ravel())[place]


def in_patch(observed: Observations, cell: Shape, shape: Shape, method: Method) -> tuple[np.ndarray, np.ndarray]:
    """The observations in one cell's patch: their numbers and their weights."""
    k, j, i = cell
    numbers = observed.in_box(method.reach(Box(k, k + 1, j, j + 1, i, i + 1), shape), shape)
    apart = np.abs(np.array(cell_indices(observed.cell[numbers], shape)) - np.array(cell)[:, None])
    for axis, wraps in enumerate(method.periodic, start=1):
        if wraps:
            apart[axis] = np.minimum(apart[axis], shape[axis] - apart[axis])
    inside = apart[1:].max(axis=0) <= method.horizontal_radius
    dk, dj, di = apart[:, inside]
    return numbers[inside], method.horizontal_weight(np.hypot(dj, di)) * method.vertical_weight(dk)


def _state_products(band: Band, j: int, i: int, method: Method) -> np.ndarray:
    """X'X (level, member, member) over the patch's cells on each level that the band holds."""
    nz, ny, nx = band.shape
    rows, columns = (
        window(at, n, method.horizontal_radius, wraps)[0]
        for at, n, wraps in zip((j, i), (ny, nx), method.periodic, strict=True)
    )
    products = np.zeros((nz, method.members, method.members))
    for field, box in band.extents.items():
        if field.passive or not box.size:
            continue
        levels = np.arange(box.shape[0] - (field.stagger == 0))
        index = np.ix_(levels, rows - box.j0, columns - box.i0)
        states: Any = band.states[field]
        x = states[:, *index].astype(float)
        if field.stagger is not None:
            x = (x + states[:, *(part + (axis == field.stagger) for axis, part in enumerate(index))]) / 2
        x = np.ascontiguousarray((x[1:] - x[0]).reshape(method.members, len(levels), -1).transpose(1, 2, 0))
        rms = np.sqrt(np.mean(x**2, axis=2, keepdims=True))
        x = np.divide(x, rms, out=np.zeros_like(x), where=rms > 0)
        products[levels + (box.k0 if field.level is None else field.level)] += x.mT @ x
    return products


def column_sums(
    band: Band, observed: Observations, columns: np.ndarray, tile: Box, method: Method
) -> tuple[np.ndarray, np.ndarray]:
    """A'A, and the weighted observation terms, for each cell of the tile's numbered columns: (column * k, terms)."""
    nz, m = band.shape[0], method.members
    apart = np.abs(np.arange(nz)[:, None] - np.arange(nz))
    inside = 1.0 * (apart <= method.vertical_radius)
    vertical, grams, terms = inside * method.vertical_weight(apart), [], []
    for column in columns.tolist():
        j, i = tile.j0 + column // tile.shape[2], tile.i0 + column % tile.shape[2]
        numbers, level, weight = nearby(observed, j, i, band.shape, method)
        rows, edges = np.column_stack(observed.scaled(numbers)), np.searchsorted(level, np.arange(nz + 1))
        parts = [slice(*edges[k : k + 2]) for k in range(nz)]
        weighted = np.array([(rows[part].T * weight[part]) @ rows[part] for part in parts])
        # Every level is summed, whatever the tile, so that its bits do not depend on the tile.
        terms.append((vertical @ pack(weighted, np.bincount(level, weight, nz)))[tile.k0 : tile.k1])
        if method.truncation < m:
            plain = np.array([rows[part, :m].T @ rows[part, :m] for part in parts]) + _state_products(
                band, j, i, method
            )
            grams.append((inside @ pack(plain))[tile.k0 : tile.k1])
    tables = np.concatenate(grams or terms), np.concatenate(terms)
    gram, summed = (aligned(*table.shape) for table in tables)
    gram[...], summed[...] = tables
    return gram, summed
