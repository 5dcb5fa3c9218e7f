"""The part of the ensemble that is in memory, and the increments that it gives."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from svdenvar.cells import Box, Field, Shape
from svdenvar.kernels import kernel, stage
from svdenvar.solvers.patch.problem import Method
from svdenvar.solvers.patch.simd import LANES, prefetch


def extents(fields: Sequence[Field], cells: Box, shape: Shape, method: Method) -> dict[Field, Box]:
    """The points of each field that the analysis of `cells` reads."""
    halo = method.reach(cells, shape) if method.truncation < method.members else cells
    return {field: field.points(cells if field.passive else halo) for field in fields}


def band_size(fields: Sequence[Field], cells: Box, shape: Shape, method: Method) -> int:
    """How many values a band needs to analyse `cells`. Kernels read whole vectors, so a little past the end."""
    return (1 + method.members) * sum(box.size for box in extents(fields, cells, shape, method).values()) + 2 * LANES


class Band:
    """Views into one flat array: `states[field]` is (1 + M, k, j, i) over `extents[field]`, the background first."""

    def __init__(self, values: np.ndarray, fields: Sequence[Field], cells: Box, shape: Shape, method: Method) -> None:
        self.values, self.shape = values, shape
        self.extents = extents(fields, cells, shape, method)
        self.states: dict[Field, np.ndarray] = {}
        layout, start = [], 0
        for field, box in self.extents.items():
            stop = start + (1 + method.members) * box.size
            self.states[field] = values[start:stop].reshape(1 + method.members, *box.shape)
            if box.size and not field.passive and method.truncation < method.members:
                steps = (box.shape[1] * box.shape[2] if field.level is None else 0), box.shape[2], 1
                origin = start - box.k0 * steps[0] - box.j0 * steps[1] - box.i0
                face = 0 if field.stagger is None else steps[field.stagger]
                only = -1 if field.level is None else field.level
                layout.append((origin, box.size, *steps[:2], face, only, method.area))
            start = stop
        self.layout = np.array(layout, np.int64).reshape(-1, 7)  # as `products` describes

    def served(self, field: Field, tile: Box, weights: np.ndarray) -> tuple[Box, Shape, np.ndarray]:
        """The points that take their weights from `tile`, where they start in the band, and their levels' weights."""
        points = field.points(tile)
        if field.stagger is not None and tile[2 * field.stagger + 1] < self.shape[field.stagger]:
            points = replace(field, stagger=None).points(tile)  # the far faces belong to the next tile
        if field.level is not None and points.size:
            weights = weights[field.level - tile.k0, None]
        k, j, i = (part.start for part in points.within(self.extents[field]))
        return points, (k, j, i), weights

    def increment(self, field: Field, tile: Box, weights: np.ndarray, out: np.ndarray) -> None:
        """Add X V_K b to the field's whole array `out`, at the points that take their weights from `tile`."""
        points, corner, own = self.served(field, tile, weights)
        if points.size:
            scratch = np.empty((own.shape[3] + 1, points.shape[2]))
            _combine(self.states[field], *corner, own, points, out, scratch)


@stage
def prefetch_row(states: np.ndarray, m: int, k: int, j: int, i: int, count: int) -> None:
    """Ask for states[m, k, j, i : i + count], since the processor does not foresee a jump to another short run."""
    _, levels, rows, columns = states.shape
    first = ((m * levels + k) * rows + j) * columns + i
    per_line = 64 // states.itemsize
    for at in range(first, first + count + per_line - 1, per_line):
        prefetch(states, at)


@kernel
def _combine(
    states: np.ndarray, k0: int, j0: int, i0: int, weights: np.ndarray, points: Box, out: np.ndarray,
    scratch: np.ndarray,
) -> None:  # fmt: skip
    """`weights` is (k, j, i, member), and starts at `points` as states[:, k0, j0, i0] does.

    A row is done at once, member by member, as the states lie. `scratch` holds its weights, and then its sums.
    """
    levels, rows, columns, members = weights.shape
    count = np.uintp(points.i1 - points.i0)
    totals = scratch[members]
    for k in range(points.k1 - points.k0):
        for j in range(points.j1 - points.j0):
            for i in range(count):
                w = weights[min(k, levels - 1), min(j, rows - 1), min(np.intp(i), columns - 1)]
                for m in range(np.uintp(members)):
                    scratch[m, i] = w[m]
                totals[i] = 0.0
            background = states[0, k0 + k, j0 + j, i0:]
            for m in range(members):
                member = states[m + 1, k0 + k, j0 + j, i0:]
                shares = scratch[m]
                prefetch_row(states, m + 1, k0 + k, j0 + j + 1, i0, np.intp(count))
                for i in range(count):
                    totals[i] += (member[i] - np.float64(background[i])) * shares[i]
            row = out[points.k0 + k, points.j0 + j, points.i0 :]
            for i in range(count):
                # NaN is a point that the background itself masks.
                row[i] += out.dtype.type(totals[i] if totals[i] == totals[i] else 0.0)
