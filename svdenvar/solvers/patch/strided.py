"""With a stride: solve once for each block of columns, and interpolate the weights (Yang et al., 2009).

The blocks are the cells of a coarser grid, on which the usual solver runs, so that every stage of it gains. An
observation belongs to its block, and the states at a block's middle stand for the whole block in A'A.
"""

from collections.abc import Callable, Iterator

import numpy as np

from svdenvar.cells import Box, Field, Shape, cell_indices, cell_number
from svdenvar.kernels import kernel, stage
from svdenvar.solvers.patch import tile as exact
from svdenvar.solvers.patch import workspace
from svdenvar.solvers.patch.band import Band, band_size
from svdenvar.solvers.patch.mark import MARK, mark
from svdenvar.solvers.patch.problem import Method, Observations
from svdenvar.solvers.patch.simd import prefetch

SLAB = 1 << 19  # interpolated weights that are held at once
PER_CELL = 80  # bytes to sort a halo's observations into blocks, if each cell has one


def scratch_bytes(tile: Box, shape: Shape, method: Method, fields: int, observed_levels: int) -> int:
    """The most memory that a `StridedSolver` needs for this tile."""
    coarse = method.on_blocks()
    grid = method.block_grid(shape)
    blocks = method.blocks(tile, shape)
    samples = 8 * (1 + method.members) * fields * coarse.reach(blocks, grid).size
    slab = 8 * min(SLAB, tile.shape[1] * tile.shape[2] * method.width)
    halo = method.reach(tile, shape)
    per_column = PER_CELL * min(observed_levels, halo.shape[0]) + workspace.observation_bytes(method)
    observations = halo.shape[1] * halo.shape[2] * per_column
    return workspace.scratch_bytes(blocks, grid, coarse, fields, observed_levels) + samples + slab + observations


def _between(cells: range, stride: int, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """For each cell: the blocks on its two sides, counted from `first`, and the second's share of its weights."""
    below, remainder = np.divmod(2 * np.array(cells) + 1 - stride, 2 * stride)
    sides = np.column_stack([below, below + (remainder > 0)])
    return sides.clip(first, stop - 1) - first, remainder / (2 * stride)


@kernel
def _interpolate(
    solved: np.ndarray, rows: np.ndarray, north: np.ndarray, columns: np.ndarray, east: np.ndarray,
    marks: np.ndarray, unreached: int, out: np.ndarray,
) -> None:  # fmt: skip
    """Bilinear, from one level's `solved` (j, i, weight). A cell that is not triggered gets zeros."""
    for j in range(len(rows)):
        for i in range(len(columns)):
            a, b = solved[rows[j, 0], columns[i, 0]], solved[rows[j, 0], columns[i, 1]]
            c, d = solved[rows[j, 1], columns[i, 0]], solved[rows[j, 1], columns[i, 1]]
            x, y = east[i], north[j]
            weights = out[j, i]
            if marks[j, i] > unreached:
                for m in range(len(weights)):
                    weights[m] = (1 - y) * ((1 - x) * a[m] + x * b[m]) + y * ((1 - x) * c[m] + x * d[m])
            else:
                for m in range(len(weights)):
                    weights[m] = 0.0


@stage
def _prefetch_row(states: np.ndarray, m: int, k: int, j: int, i: int, count: int) -> None:
    """Ask for states[m, k, j, i : i + count], since the processor does not foresee a jump to another short run."""
    _, levels, rows, columns = states.shape
    first = ((m * levels + k) * rows + j) * columns + i
    per_line = 64 // states.itemsize
    for at in range(first, first + count + per_line - 1, per_line):
        prefetch(states, at)


@kernel
def _sample(states: np.ndarray, first_level: int, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """out[m, k, j, i] = states[m, first_level + k, rows[j], columns[i]]."""
    for m in range(out.shape[0]):
        for k in range(out.shape[1]):
            for j in range(len(rows)):
                source = states[m, first_level + k, rows[j]]
                target = out[m, k, j]
                _prefetch_row(states, m, first_level + k + 1, rows[j], columns[0], columns[-1] + 1 - columns[0])
                for i in range(len(columns)):
                    target[i] = source[np.uintp(columns[i])]


class StridedSolver:
    """Stands in for a `TileSolver`. Its tally counts the cells that it serves as patches."""

    def __init__(
        self, observed: Observations, shape: Shape, method: Method, pause: Callable[[], None] = lambda: None
    ) -> None:
        self.observed, self.shape, self.method = observed, shape, method
        self._coarse = exact.TileSolver(observed, method.block_grid(shape), method.on_blocks(), pause)
        self._marks = np.zeros(self._coarse.shape, MARK)
        self._samples = np.zeros(0)
        self.tally = self._coarse.tally

    def _in_blocks(self, halo: Box) -> Observations:
        observed, stride = self.observed, self.method.stride
        numbers = observed.in_box(halo, self.shape)
        k, j, i = cell_indices(observed.cell[numbers], self.shape)
        block = cell_number(k, j // stride, i // stride, self._coarse.shape)
        order = np.argsort(block, kind="stable")
        return observed.only(numbers[order])._replace(cell=block[order])

    def _sampled(self, band: Band, blocks: Box) -> Band:
        """The states that enter A'A, at the blocks' middles. A staggered field is taken at the cell's near face."""
        method, grid = self._coarse.method, self._coarse.shape
        truncates = method.truncation < method.members
        active = {Field(one.name, level=one.level): one for one in band.extents if truncates and not one.passive}
        size = band_size(list(active), blocks, grid, method)
        if size > len(self._samples):
            self._samples = np.zeros(size, band.values.dtype)
        sampled = Band(self._samples, list(active), blocks, grid, method)
        stride = self.method.stride
        for field, box in sampled.extents.items():
            if not box.size:
                continue
            held = band.extents[active[field]]
            j = np.minimum(np.arange(box.j0, box.j1) * stride + stride // 2, self.shape[1] - 1) - held.j0
            i = np.minimum(np.arange(box.i0, box.i1) * stride + stride // 2, self.shape[2] - 1) - held.i0
            _sample(band.states[active[field]], box.k0 - held.k0, j, i, sampled.states[field])
        return sampled

    def _solve(self, band: Band, tile: Box, blocks: Box) -> np.ndarray:
        coarse = self._coarse
        coarse.observed = self._in_blocks(self.method.reach(tile, self.shape))
        self._marks[blocks.slices] = 0
        mark(coarse.observed, blocks, coarse.shape, coarse.method, self._marks)
        return coarse.weights(self._sampled(band, blocks), blocks, self._marks[blocks.slices])

    def slabs(self, band: Band, tile: Box, marks: np.ndarray) -> Iterator[tuple[Box, np.ndarray]]:
        """Parts of the tile, each with its weights (k, j, i, weight), which last until the next part."""
        method = self.method
        blocks = method.blocks(tile, self.shape)
        unreached = int(method.filter)  # see `mark`
        patches = self.tally.patches + int(np.count_nonzero(marks > unreached))
        solved = self._solve(band, tile, blocks)
        self.tally.patches = patches
        rows, north = _between(range(tile.j0, tile.j1), method.stride, blocks.j0, blocks.j1)
        columns, east = _between(range(tile.i0, tile.i1), method.stride, blocks.i0, blocks.i1)
        step = min(max(SLAB // (len(columns) * method.width), 1), len(rows))
        space = np.empty((step, len(columns), method.width))
        for k in range(tile.shape[0]):
            for j in range(0, len(rows), step):
                part = slice(j, j + step)
                out = space[: len(rows[part])]
                own_marks = np.ascontiguousarray(marks[k, part])
                _interpolate(solved[k], rows[part], north[part], columns, east, own_marks, unreached, out)
                yield Box(tile.k0 + k, tile.k0 + k + 1, tile.j0 + j, tile.j0 + j + len(out), *tile[4:]), out[None]
