"""The part of the ensemble that is in memory, and the increments that it gives."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from svdenvar.cells import Box, Field, Shape
from svdenvar.kernels import kernel
from svdenvar.solvers.patch.problem import Method
from svdenvar.solvers.patch.simd import LANES, lane, load, prefetch, splat

TURNED = 1 << 17  # weights that are laid out by member at once, so that they stay in cache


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
        self._truncation = method.truncation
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

    def serves(self, cells: Box, method: Method) -> bool:
        """Whether it holds all that another pass needs to analyse `cells`."""
        needed = extents(list(self.extents), cells, self.shape, method)
        is_covered = all(self.extents[field].covers(box) for field, box in needed.items())
        return is_covered and method.truncation == self._truncation

    def served(self, field: Field, tile: Box, weights: np.ndarray) -> tuple[Box, Shape, np.ndarray]:
        """The points that take their weights from `tile`, where they start in the band, and their levels' weights."""
        points = field.points(tile)
        if field.stagger is not None and tile[2 * field.stagger + 1] < self.shape[field.stagger]:
            points = replace(field, stagger=None).points(tile)  # the far faces belong to the next tile
        if field.level is not None and points.size:
            weights = weights[field.level - tile.k0, None]
        k, j, i = (part.start for part in points.within(self.extents[field]))
        return points, (k, j, i), weights

    def add_increments(self, tile: Box, weights: np.ndarray, out: Mapping[str, np.ndarray]) -> None:
        """Add X V_K b to each field's whole array in `out`, at the points that take their weights from `tile`."""
        step = max(TURNED // weights[0].size, 1)
        for k in range(tile.k0, tile.k1, step):
            slab = tile._replace(k0=k, k1=min(k + step, tile.k1))
            self._add_slab(slab, weights[slab.within(tile)], out)

    def _add_slab(self, tile: Box, weights: np.ndarray, out: Mapping[str, np.ndarray]) -> None:
        levels, rows, columns, members = weights.shape
        by_member = np.empty((levels, rows, members, columns + LANES))
        by_member[..., :columns] = weights.swapaxes(2, 3)
        by_member[..., columns:] = by_member[..., columns - 1, None]  # the outermost face, and what vectors overrun
        for field, states in self.states.items():
            points, corner, own = self.served(field, tile, by_member)
            if points.size:
                _combine(states, *corner, own, points, out[field.name])


@kernel
def _combine(states: np.ndarray, k0: int, j0: int, i0: int, weights: np.ndarray, points: Box, out: np.ndarray) -> None:
    """`weights` is (k, j, member, i), and starts at `points` as states[:, k0, j0, i0] does."""
    levels, rows, members, columns = weights.shape
    _, held_levels, held_rows, held_columns = states.shape
    step = held_levels * held_rows * held_columns
    for k in range(points.k1 - points.k0):
        for j in range(points.j1 - points.j0):
            row = out[points.k0 + k, points.j0 + j, points.i0 : points.i1]
            first_state = ((k0 + k) * held_rows + j0 + j) * held_columns + i0
            first_weight = (min(k, levels - 1) * rows + min(j, rows - 1)) * members * columns
            for i in range(0, len(row), LANES):
                at = first_state + i
                background = load(states, at)
                total = splat(0.0)
                for m in range(members):
                    at += step
                    prefetch(states, at + held_columns)  # the processor does not foresee so many short runs
                    total += (load(states, at) - background) * load(weights, first_weight + m * columns + i)
                for n in range(min(LANES, len(row) - i)):
                    change = lane(total, n)
                    row[i + n] += out.dtype.type(change if change == change else 0.0)  # NaN where it is masked
