"""Partition and reassign: from the marks to nodes' shares, bands that fit in memory, and ranks' tiles.

Nothing here calls MPI. Every rank makes the same plan from the same marks.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Literal

import numpy as np

from svdenvar.cells import Box, Shape
from svdenvar.solvers.patch.problem import Method

Schedule = Literal["dynamic", "even", "static"]

HALO_COST = 0.12  # binning and filtering one cell of a tile's halo, in units of the rest of one patch's work
MISJUDGED = 0.4  # the share of the last tiles' cost that is expected to be spent waiting, as estimates err
SMALLEST_BAND = 8  # cells on a side; below that nearly all the time would go to reading halos


def cut(box: Box, axis: int, at: int) -> tuple[Box, Box]:
    """Two boxes, parted along j (axis 1) or i (axis 2) after `at` cells."""
    if axis == 1:
        return box._replace(j1=box.j0 + at), box._replace(j0=box.j0 + at)
    return box._replace(i1=box.i0 + at), box._replace(i0=box.i0 + at)


def halves(box: Box) -> tuple[Box, Box]:
    axis = 1 if box.shape[1] >= box.shape[2] else 2
    return cut(box, axis, box.shape[axis] // 2)


def _pieces(box: Box, rows: int, columns: int) -> list[Box]:
    """Nearly equal boxes of at most that many rows and columns."""
    j = np.linspace(box.j0, box.j1, -(-box.shape[1] // rows) + 1).round().astype(int).tolist()
    i = np.linspace(box.i0, box.i1, -(-box.shape[2] // columns) + 1).round().astype(int).tolist()
    return [Box(box.k0, box.k1, *js, *is_) for js in itertools.pairwise(j) for is_ in itertools.pairwise(i)]


def divide(box: Box, weights: np.ndarray, sizes: Sequence[int], rows: int | None = None) -> list[Box]:
    """One box for each of `sizes`, holding that share of the (j, i) `weights`, by recursive bisection.

    It cuts the longer side, or between rows as long as each part can keep `rows` of them, as files are read by rows.
    """
    if len(sizes) == 1:
        return [box]
    half = len(sizes) // 2
    axis = 1 if box.shape[1] >= min(box.shape[2], 2 * rows if rows else box.shape[2]) else 2
    running = np.concatenate([[0], np.cumsum(weights[box.slices[1:]].sum(axis=2 - axis))])
    first, second = cut(box, axis, int(np.abs(running - running[-1] * sum(sizes[:half]) / sum(sizes)).argmin()))
    return divide(first, weights, sizes[:half], rows) + divide(second, weights, sizes[half:], rows)


def partition(shape: Shape, node_sizes: Sequence[int], node: int) -> list[Box]:
    """The first partition, by area: a box for each rank of a node."""
    area = np.ones(shape[1:], np.int8)
    return divide(divide(Box.whole(shape), area, node_sizes)[node], area, [1] * node_sizes[node])


def summarize(marks: np.ndarray) -> np.ndarray:
    """For each column of (k, j, i) marks: its triggered cells, the first one's level, and the level after the last."""
    triggered = marks > 0
    count = triggered.sum(axis=0)
    return np.where(count > 0, [count, triggered.argmax(axis=0), len(marks) - triggered[::-1].argmax(axis=0)], 0)


class Work:
    """The triggered cells of the whole grid, from `summarize`."""

    def __init__(self, columns: np.ndarray, shape: Shape, method: Method) -> None:
        self.counts, self._high = columns[0], columns[2]
        self._low = np.where(self.counts > 0, columns[1], shape[0])
        self.shape, self.method = shape, method

    def patches(self, box: Box) -> int:
        return int(self.counts[box.slices[1:]].sum())

    def columns(self, box: Box) -> int:
        return int(np.count_nonzero(self.counts[box.slices[1:]]))

    def halo_cells(self, boxes: Iterable[Box]) -> int:
        """The cells of each box with its halo, all told."""
        return sum(self.method.reach(box, self.shape).size for box in boxes)

    def cost(self, tile: Box) -> float:
        return self.patches(tile) + HALO_COST * self.method.reach(tile, self.shape).size

    def trim(self, boxes: Sequence[Box]) -> list[Box]:
        """The smallest box round the triggered cells in the columns of each box that has any."""
        trimmed = []
        for box in boxes:
            counts = self.counts[plan := box.slices[1:]]
            if len(j := np.flatnonzero(counts.any(axis=1)) + box.j0):
                i = np.flatnonzero(counts.any(axis=0)) + box.i0
                edges = self._low[plan].min(), self._high[plan].max(), j[0], j[-1] + 1, i[0], i[-1] + 1
                trimmed.append(Box(*map(int, edges)))
        return trimmed

    def shares(self, schedule: Schedule, node_sizes: Sequence[int]) -> list[Box]:
        """Each node's part of the grid."""
        whole, rows = Box.whole(self.shape), 2 * self.method.horizontal_radius + 1
        if schedule == "static":
            return divide(whole, np.ones(self.shape[1:], np.int8), node_sizes)
        if schedule == "even":
            return divide(whole, self.counts, node_sizes, rows)
        radius = self.method.vertical_radius
        levels = np.minimum(self._high + radius, self.shape[0]) - np.maximum(self._low - radius, 0)
        return divide(whole, self.counts + 3 * HALO_COST * levels * (self.counts > 0), node_sizes, rows)

    def bands(self, share: Box, fits: Callable[[Box], bool]) -> list[Box]:
        """Bands of rows that each fit in memory, cut across too if they would be thin. The smallest may not fit."""
        bands = []
        for box in self.trim([share]):
            two = self.trim(halves(box))
            if self.halo_cells(two) < self.halo_cells([box]) / 2:
                bands += [band for half in two for band in self.bands(half, fits)]  # far apart: skip what is between
                continue
            if fits(box) or max(box.shape[1:]) <= SMALLEST_BAND:
                bands.append(box)
                continue
            thinnest = max(2 * self.method.horizontal_radius, SMALLEST_BAND)
            for count in range(2, box.shape[1] // thinnest + 1):
                if all(map(fits, parts := self.trim(_pieces(box, -(-box.shape[1] // count), box.shape[2])))):
                    bands += parts
                    break
            else:
                across = box.shape[2] > thinnest and box.shape[1] > 2 * thinnest
                for half in cut(box, 2, box.shape[2] // 2) if across else halves(box):
                    bands += self.bands(half, fits)
        return bands

    def tiles(self, box: Box, edge: int) -> list[Box]:
        """Tiles that, with or without their halos, cover no more than a square of that `edge` does."""
        return [tile for part in self.trim([box]) for tile in self.trim(self.tiling(part, edge))]

    def tiling(self, box: Box, edge: int) -> list[Box]:
        """Squares; or taller and narrower tiles, as a band that is a little taller than a square cuts badly."""
        squares = _pieces(box, edge, edge)
        tiers = box.shape[1] // edge
        if not tiers:
            return squares
        rows = math.ceil(box.shape[1] / tiers)
        margin = 2 * self.method.horizontal_radius
        columns = (edge + margin) ** 2 // (rows + margin) - margin
        if columns < 1:
            return squares
        return min(squares, _pieces(box, rows, columns), key=self.halo_cells)

    def static(self, band: Box, own: Box, edge: int) -> list[Box]:
        """The tiles of a band that lie in a rank's `own` box of the first partition."""
        j0, j1, i0, i1 = (pick(a, b) for pick, a, b in zip((max, min) * 2, band[2:], own[2:], strict=True))
        return self.tiles(Box(band.k0, band.k1, j0, max(j0, j1), i0, max(i0, i1)), edge)

    def even(self, band: Box, ranks: int, edge: int) -> list[list[Box]]:
        """Tiles for each rank, with equal counts of patches to within 1% or one column."""
        waiting, given = self.tiles(band, edge)[::-1], 0
        share = self.patches(band) / ranks
        dealt: list[list[Box]] = [[] for _ in range(ranks)]
        while waiting:
            tile = waiting.pop()
            count = self.patches(tile)
            rank = min(int((given + count / 2) / share), ranks - 1)
            overhang = max(rank * share - given, given + count - (rank + 1) * share)
            if overhang > 0.005 * share and max(tile.shape[1:]) > 1:
                waiting += self.trim(halves(tile))[::-1]
            else:
                dealt[rank].append(tile)
                given += count
        return dealt

    def _tapered(self, tiles: list[Box], ranks: int, finest: float) -> list[Box]:
        """Costliest first, halving each tile that is large for the work that remains, down to the cost `finest`."""
        heap = sorted((-self.cost(tile), tile) for tile in tiles)
        remaining, queue = -sum(cost for cost, _ in heap), []
        while heap:
            cost, tile = heapq.heappop(heap)
            remaining += cost
            if -cost > max(remaining / ranks, finest) and max(tile.shape[1:]) > 2:
                for half in self.trim(halves(tile)):
                    heapq.heappush(heap, (-self.cost(half), half))
                    remaining += self.cost(half)
            else:
                queue.append(tile)
        return queue

    def dynamic(self, band: Box, ranks: int, edge: int) -> list[Box]:
        """The queue that a node's ranks claim from.

        Small tiles at its end let the ranks finish together, but each brings a halo. So several queues are tried.
        """
        tiles = self.tiles(band, edge)
        if ranks == 1 or not tiles:
            return tiles

        def expected_end(queue: list[Box]) -> float:
            costs = list(map(self.cost, queue))
            clocks = finishing_times(costs, ranks)
            return 2 * max(clocks) - sum(clocks) / ranks + MISJUDGED * max(costs[-ranks:])

        load = sum(map(self.cost, tiles)) / ranks
        boxes = [tile for box in divide(band, self.counts, [1] * ranks) for tile in self.tiles(box, edge)]
        queues = [self._tapered(tiles, ranks, load / 2**n) for n in range(7)]
        return min([*queues, sorted(boxes, key=self.cost, reverse=True)], key=expected_end)


def finishing_times(costs: Iterable[float], ranks: int) -> list[float]:
    """When each rank is done, if whichever is free takes the next tile."""
    clocks = [0.0] * ranks
    for cost in costs:
        heapq.heapreplace(clocks, clocks[0] + cost)
    return clocks
