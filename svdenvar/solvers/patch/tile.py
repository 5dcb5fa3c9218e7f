"""The fast path: the weights of every triggered cell in a tile. Their bits do not depend on the tiling."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from svdenvar.cells import Box, Shape
from svdenvar.solvers.patch import direct, disc, fallback, literal, panels, transform
from svdenvar.solvers.patch.band import Band
from svdenvar.solvers.patch.filters import line_taps
from svdenvar.solvers.patch.problem import Method, Observations
from svdenvar.solvers.patch.products import bin_observations, bin_states
from svdenvar.solvers.patch.simd import LANES, aligned
from svdenvar.solvers.patch.solve import AUTO, solve_patches, work_size
from svdenvar.solvers.patch.sums import sum_columns, sum_gram, sum_terms
from svdenvar.solvers.patch.workspace import Arena, Workspace, columns_at_once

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


def _groups(marks: np.ndarray, method: Method, size: int) -> Iterator[tuple[np.ndarray, ...]]:
    """The triggered columns, `size` at a time; and of their marked cells, the rows in a group's tables, the marks, and
    the flat places in the tile."""
    depth = len(marks)
    by_column = marks.reshape(depth, -1).T
    if method.filter:
        by_column = np.where(by_column > 1, by_column, 0)  # see `mark`
    triggered = np.flatnonzero(by_column.any(axis=1))
    place, level = np.nonzero(by_column[triggered])
    rows = place % size * depth + level
    counts = by_column[triggered[place], level]
    cells = level * len(by_column) + triggered[place]
    firsts = range(0, len(triggered), size)
    ends = np.searchsorted(place, np.add(firsts, size)).tolist()
    for first, (start, stop) in zip(firsts, pairwise([0, *ends]), strict=True):
        yield triggered[first : first + size], rows[start:stop], counts[start:stop], cells[start:stop]


class TileSolver:
    """Holds the scratch memory, which is reused from tile to tile. It calls `pause` between its short steps."""

    def __init__(
        self, observed: Observations, shape: Shape, method: Method, pause: Callable[[], None] = lambda: None
    ) -> None:
        self._pause = pause
        self.observed, self.shape, self.method = observed, shape, method
        self.tally = Tally()
        self._arena = Arena()
        self._weights = np.empty(0)
        self._work = aligned(work_size(method.members), LANES)
        self._horizontal = line_taps(method.horizontal_radius, method.horizontal_scale, method.taper)
        self._vertical = line_taps(method.vertical_radius, method.vertical_scale, method.taper)
        self._disc = None if method.taper == "gaussian" else disc.disc_taps(method)

    def sums(self, band: Band, tile: Box, marks: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """For a few columns at a time: the tables of A'A and of the observation terms, and the rest of `_groups`."""
        method, halo = self.method, self.method.reach(tile, self.shape)
        space = None if any(method.periodic) else self._filter_across(band, tile, halo)
        for columns, rows, counts, cells in _groups(marks, method, columns_at_once(tile, method)):
            self._pause()
            if space:
                vertical = space.first_observed, self._vertical, method.vertical_radius
                sum_columns(columns, tile, halo, *vertical, space.gram, space.terms, space.held, space.scratch)
                gram, terms = space.gram.patches, space.terms.patches
            elif any(method.periodic):
                gram, terms = direct.column_sums(band, self.observed, columns, tile, method)
            else:
                return
            yield gram, terms, rows, counts, cells

    def _filter_across(self, band: Band, tile: Box, halo: Box) -> Workspace | None:
        """Bin, and filter along i and j. Returns None if the halo holds no observation."""
        method = self.method
        runs = self.observed.runs(halo, self.shape)
        per_level = (runs[..., 1] - runs[..., 0]).sum(axis=1)
        if not per_level.any():
            return None
        space = self._arena.lay_out(tile, halo, per_level, len(band.layout), method)
        truncates = method.truncation < method.members
        for number, k in enumerate(range(halo.k0, halo.k1)):
            self._pause()
            if truncates or per_level[number]:
                bin_observations(self.observed, runs[number], space.level)
            if per_level[number]:
                self._sum_terms(space, k - space.first_observed, tile, halo)
            if truncates:
                fields = bin_states(band.values, band.layout, k, halo, method.members, space.lanes, space.level)
                sum_gram(space.level, fields, number, tile, halo, method.horizontal_radius, space.gram, space.scratch)
        return space

    def _sum_terms(self, space: Workspace, slot: int, tile: Box, halo: Box) -> None:
        arrays = space.terms, space.held, space.scratch
        if self._disc is None:
            sum_terms(space.level, slot, tile, halo, self._horizontal, *arrays)
        else:
            before = np.empty_like(space.level.before)
            places = np.empty(space.level.occupied.size, np.int64)
            disc.sum_discs(space.level, slot, tile, halo, self._disc, *arrays, before, places)

    def weights(self, band: Band, tile: Box, marks: np.ndarray) -> np.ndarray:
        """The weights (k, j, i, weight) over `tile`; zero where its `marks` are. They last until the next call."""
        size = tile.size * self.method.width
        if size > len(self._weights):
            self._weights = np.empty(size)
        weights = self._weights[:size].reshape(tile.size, -1)
        weights.fill(0)
        for gram, terms, rows, counts, cells in self.sums(band, tile, marks):
            if self.method.filter:
                is_seen = panels.counts(terms, self.method.members + 1)[rows] > 0
                weights[cells[is_seen]] = self._solve_filter(terms, rows[is_seen])
            else:
                weights[cells] = self._solve(gram, terms, rows, counts, tile, cells)
        return weights.reshape(*tile.shape, -1)

    def slabs(self, band: Band, tile: Box, marks: np.ndarray) -> Iterator[tuple[Box, np.ndarray]]:
        """Parts of the tile, each with its weights. This solver needs only one."""
        yield tile, self.weights(band, tile, marks)

    def _solve(
        self, gram: np.ndarray, terms: np.ndarray, rows: np.ndarray, counts: np.ndarray, tile: Box, cells: np.ndarray
    ) -> np.ndarray:
        """The weights of the patches whose sums are in `rows`. `cells` are their flat places in the tile."""
        method = self.method
        weights, condition = np.empty((len(rows), method.members)), np.empty(len(rows))
        g = AUTO if method.background_weight == "auto" else float(method.background_weight)
        tables = gram, panels.entries(method.members), terms, panels.entries(method.members + 1)
        solve_patches(*tables, rows, method.truncation, g, self._work, weights, condition)
        self.tally.patches += len(rows)
        if condition.max() < ILL_CONDITIONED:
            return weights
        doubtful = ~(condition < ILL_CONDITIONED)
        from_rows = doubtful & (counts <= FEW * method.members) & (g == 0)
        failed = np.flatnonzero(from_rows | ~(condition < TRUSTED))
        self.tally.ill_conditioned += int(doubtful.sum()) if g == 0 else 0
        self.tally.fallbacks += len(failed)
        if len(failed):
            v, exact = fallback.kept_vectors(gram, rows[failed], method), from_rows[failed]
            weights[failed[~exact]] = fallback.solve(v[~exact], terms[rows[failed[~exact]]], method)
            for patch, kept in zip(failed[exact], v[exact], strict=True):
                k, j, i = map(int, np.add(np.unravel_index(cells[patch], tile.shape), tile[::2]))
                weights[patch] = self._solve_from_rows((k, j, i), kept)
        return weights

    def _solve_filter(self, terms: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The LESTKF's weights for the mean and, if it is wanted, its transform."""
        method, m = self.method, self.method.members
        forgetting = float(method.forgetting)
        mean = np.empty((len(rows), m))
        condition = np.empty(len(rows))
        table = terms, panels.entries(m + 1)
        solve_patches(*table, *table, rows, m, forgetting, self._work, mean, condition)
        weights = np.empty((len(rows), method.width))
        weights[:, :m] = mean
        if method.transforms:
            transform.transform_patches(*table, rows, m, forgetting, transform.RULE, self._work, weights)
        failed = np.flatnonzero(~(1 + condition < transform.WIDEST))
        if len(failed):
            weights[failed] = transform.by_eigenvectors(terms[rows[failed]], method)[:, : method.width]
        self.tally.patches += len(rows)
        self.tally.fallbacks += len(failed)
        return weights

    def _solve_from_rows(self, cell: Shape, kept: np.ndarray) -> np.ndarray:
        numbers, w = direct.in_patch(self.observed, cell, self.shape, self.method)
        return literal.solve(kept, *self.observed.scaled(numbers), w, self.method)
