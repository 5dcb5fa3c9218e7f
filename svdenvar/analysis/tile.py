"""The fast path: the weights of every triggered cell in a tile. Their bits do not depend on the tiling."""

import math
from dataclasses import dataclass

import numpy as np

from svdenvar.analysis import fallback, literal
from svdenvar.analysis.band import Band
from svdenvar.analysis.filters import gaussian_taps
from svdenvar.analysis.problem import Box, Method, Observations, Shape
from svdenvar.analysis.simd import LANES, aligned
from svdenvar.analysis.solve import AUTO, solve_patches, work_size
from svdenvar.analysis.sums import Scratch, Sums, sum_columns, sum_level

COLUMNS = 8  # filtered vertically and solved together, while they are in cache

# Summing C squares the condition number of Y. Past ILL_CONDITIONED that costs digits which count, so a patch with
# at most FEW observations a member is solved from its rows. One with more keeps its result up to TRUSTED.
ILL_CONDITIONED = 1e6
TRUSTED = 1e10
FEW = 8


@dataclass
class Tally:
    """Counts of patches."""

    patches: int = 0
    fallbacks: int = 0
    ill_conditioned: int = 0


def _whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def _shapes(tile: Box, halo: Box, observed_levels: int, method: Method) -> list[tuple[int, ...]]:
    """The arrays of the two `Sums`, and the weights."""
    m, (depth, rows, columns), (levels, halo_rows, halo_columns) = method.members, tile.shape, halo.shape
    gram = _whole_vectors(m * (m + 1) // 2)
    # An even number of vectors is filtered. One more keeps neighbouring cells out of the same cache sets.
    terms = 2 * _whole_vectors(-(-((m + 1) * (m + 2) // 2 + 1) // 2)) + LANES
    shapes: list[tuple[int, ...]] = []
    for width, count in ((gram, levels if method.truncation < m else 0), (terms, observed_levels)):
        shapes += [
            (halo_columns + 3, width),  # `outer_products` overshoots
            (columns, halo_rows, width),
            (rows, columns, count, width),
            (COLUMNS * depth, width),
        ]
    return [*shapes, (*tile.shape, m)]


def scratch_bytes(tile: Box, shape: Shape, method: Method) -> int:
    """The most memory that a `TileSolver` needs for this tile."""
    halo = method.reach(tile, shape)
    return 8 * sum(map(math.prod, _shapes(tile, halo, halo.shape[0], method)))


class TileSolver:
    """Holds the scratch memory, which is reused from tile to tile."""

    def __init__(self, observed: Observations, shape: Shape, method: Method) -> None:
        self.observed, self.shape, self.method = observed, shape, method
        self.tally = Tally()
        self._arena = aligned(0)
        self._work = aligned(work_size(method.members), LANES)
        self._horizontal = gaussian_taps(method.horizontal_radius, method.horizontal_scale)
        self._vertical = gaussian_taps(method.vertical_radius, method.vertical_scale)

    def weights(self, band: Band, tile: Box, marks: np.ndarray) -> np.ndarray:
        """The weights (k, j, i, member) over `tile`; zero where its `marks` are. They last until the next call."""
        method, halo = self.method, self.method.reach(tile, self.shape)
        runs = self.observed.runs(halo, self.shape)
        observed_levels = np.flatnonzero((runs[..., 1] - runs[..., 0]).any(axis=1))
        if not len(observed_levels):
            return np.zeros((*tile.shape, method.members))
        lowest, slots = int(observed_levels[0]), int(np.ptp(observed_levels)) + 1
        weights, arrays = self._allocate(tile, halo, slots, len(band.layout), runs)
        for level in range(halo.shape[0]):
            slot = level - lowest if level in observed_levels else -1
            if slot >= 0 or method.truncation < method.members:
                where = runs[level], tile, halo, halo.k0 + level, slot
                filtering = self._horizontal, method.horizontal_radius
                sum_level(band.values, band.layout, self.observed, *where, *filtering, *arrays)
        by_column = marks.reshape(tile.shape[0], -1).T
        triggered = np.flatnonzero(by_column.any(axis=1))
        for first in range(0, len(triggered), COLUMNS):
            columns = triggered[first : first + COLUMNS]
            sum_columns(columns, tile, halo, halo.k0 + lowest, self._vertical, method.vertical_radius, *arrays)
            counts = by_column[columns].ravel()
            rows = np.flatnonzero(counts)
            cells = rows % tile.shape[0] * len(by_column) + columns[rows // tile.shape[0]]
            found = self._solve(arrays[0].patches, arrays[1].patches, rows, counts[rows], tile, cells)
            weights.reshape(-1, method.members)[cells] = found
        return weights

    def _allocate(
        self, tile: Box, halo: Box, slots: int, fields: int, runs: np.ndarray
    ) -> tuple[np.ndarray, tuple[Sums, Sums, Sums, Scratch]]:
        shapes = _shapes(tile, halo, slots, self.method)
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        if ends[-1] > len(self._arena):
            self._arena = aligned(0)  # let go of the old one first
            self._arena = aligned(int(ends[-1]))
        arrays = [part.reshape(shape) for part, shape in zip(np.split(self._arena, ends), shapes, strict=False)]
        held = Sums(*(np.zeros(shape[:-1], bool) for shape in shapes[4:8]))
        m, width = self.method.members, _whole_vectors(self.method.members)
        scratch = Scratch(
            lanes=aligned(width, LANES),
            state_rows=aligned(_whole_vectors(halo.shape[2]) * fields, width),
            observation_rows=aligned(int(np.max(runs[..., 1] - runs[..., 0])), _whole_vectors(m + 1)),
            running=aligned(shapes[0][1]),
            near=np.zeros(max(halo.shape), np.int64),
        )
        arrays[8].fill(0)
        return arrays[8], (Sums(*arrays[:4]), Sums(*arrays[4:8]), held, scratch)

    def _solve(
        self, gram: np.ndarray, terms: np.ndarray, rows: np.ndarray, counts: np.ndarray, tile: Box, cells: np.ndarray
    ) -> np.ndarray:
        """The weights of the patches whose sums are in `rows`. `cells` are their flat places in the tile."""
        method = self.method
        weights, condition = np.empty((len(rows), method.members)), np.empty(len(rows))
        g = AUTO if method.background_weight == "auto" else float(method.background_weight)
        solve_patches(gram, terms, rows, method.truncation, g, self._work, weights, condition)
        self.tally.patches += len(rows)
        doubtful = ~(condition < ILL_CONDITIONED)
        if not doubtful.any():
            return weights
        from_rows = doubtful & (counts <= FEW * method.members) & (g == 0)
        failed = np.flatnonzero(from_rows | ~(condition < TRUSTED))
        self.tally.ill_conditioned += int(doubtful.sum()) if g == 0 else 0
        self.tally.fallbacks += len(failed)
        if len(failed):
            v, exact = fallback.kept_vectors(gram[rows[failed]], method), from_rows[failed]
            weights[failed[~exact]] = fallback.solve(v[~exact], terms[rows[failed[~exact]]], method)
            for patch, kept in zip(failed[exact], v[exact], strict=True):
                k, j, i = map(int, np.add(np.unravel_index(cells[patch], tile.shape), tile[::2]))
                weights[patch] = self._solve_from_rows((k, j, i), kept)
        return weights

    def _solve_from_rows(self, cell: Shape, kept: np.ndarray) -> np.ndarray:
        k, j, i = cell
        inside = self.observed.in_box(self.method.reach(Box(k, k + 1, j, j + 1, i, i + 1), self.shape), self.shape)
        w = literal.localize(cell, self.observed.cell[inside], self.shape, self.method)
        return literal.solve(kept, *self.observed.scaled(inside), w, self.method)
