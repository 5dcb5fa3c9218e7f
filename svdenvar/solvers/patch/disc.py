"""The horizontal filter for a round taper, which is no product of one along i and one along j.

A slice of the terms of a level's occupied cells is laid side by side, one vector at a time, so that the sums stream
through the cache. Each sum runs row by row, so a patch gets the same bits from any tile.
"""

import numpy as np

from svdenvar.cells import Box
from svdenvar.kernels import kernel, stage
from svdenvar.solvers.patch.filters import GROUP, put_group
from svdenvar.solvers.patch.panels import Slice, slice_at
from svdenvar.solvers.patch.problem import Method
from svdenvar.solvers.patch.products import PITCH, Level, row_products
from svdenvar.solvers.patch.simd import LANES, Vectors, ahead, splat, vectors
from svdenvar.solvers.patch.sums import Held, Scratch, Sums, place_across


def disc_taps(method: Method) -> np.ndarray:
    """The weights (|dj|, di). Each row is centred, and ends in GROUP - 1 zeros."""
    radius = method.horizontal_radius
    distance = np.hypot(np.arange(radius + 1)[:, None], np.arange(-radius, radius + 1))
    return np.pad(method.horizontal_weight(distance), ((0, 0), (GROUP - 1, GROUP - 1)))


@stage
def number_cells(occupied: np.ndarray, before: np.ndarray, places: np.ndarray) -> None:
    """before[j, i] counts the occupied cells ahead of that one, and places[n] is the nth one's i."""
    rows, columns = occupied.shape
    count = 0
    for j in range(rows):
        for i in range(columns):
            before[j, i] = count
            if occupied[j, i]:
                places[count] = i
                count += 1
        before[j, columns] = count


@stage
def lay_out(level: Level, part: Slice, before: np.ndarray, places: np.ndarray, scratch: Scratch) -> None:
    """Vector v of the nth occupied cell's slice goes to vector v * len(places) + n of `scratch.along_i`."""
    cells = vectors(scratch.cells, 0)
    planes = vectors(scratch.along_i, 0)
    for j in range(len(before)):
        row_products(level, j, 0, part, True, cells, PITCH)
        for n in range(before[j, 0], before[j, -1]):
            for v in range(part.lines):
                planes[v * len(places) + n] = cells[places[n] * PITCH + v]


@stage
def disc_sums(
    plane: Vectors, before: np.ndarray, places: np.ndarray, taps: np.ndarray, j: int, i: int, outputs: int,
    out: Vectors, step: int,
) -> None:  # fmt: skip
    """out[n * step] = one vector's weighted sum round the halo's cell (j, i + n), for n < outputs <= GROUP."""
    radius = len(taps) - 1
    left = max(i - radius, 0)
    right = min(i + outputs + radius, before.shape[1] - 1)
    origin = taps.shape[1] // 2 - i
    s0 = s1 = s2 = s3 = splat(0.0)
    for row in range(max(j - radius, 0), min(j + radius + 1, len(before))):
        apart = np.uintp(abs(row - j))
        for n in range(before[row, left], before[row, right]):
            x = plane[n]
            t = origin + places[np.uintp(n)]
            s0 += x * taps[apart, np.uintp(t)]
            s1 += x * taps[apart, np.uintp(t - 1)]
            s2 += x * taps[apart, np.uintp(t - 2)]
            s3 += x * taps[apart, np.uintp(t - 3)]
    put_group(out, step, outputs, (s0, s1, s2, s3))


@stage
def any_in_reach(before: np.ndarray, radius: int, j: int, i: int, outputs: int) -> bool:
    left = max(i - radius, 0)
    right = min(i + outputs + radius, before.shape[1] - 1)
    count = 0
    for row in range(max(j - radius, 0), min(j + radius + 1, len(before))):
        count += before[row, right] - before[row, left]
    return count > 0


@kernel
def sum_discs(
    level: Level, slot: int, tile: Box, halo: Box, taps: np.ndarray, terms: Sums, held: Held, scratch: Scratch,
    before: np.ndarray, places: np.ndarray,
) -> None:  # fmt: skip
    """What `sum_terms` does for a Gaussian. `before` and `places` are scratch; see `number_cells`."""
    number_cells(level.occupied, before, places)
    rows, columns, _ = held.across.shape
    step = terms.across[0, 0].size // LANES
    south = tile.j0 - halo.j0
    west = tile.i0 - halo.i0
    for row in range(rows):
        for first in range(0, columns, GROUP):
            outputs = min(GROUP, columns - first)
            is_reached = any_in_reach(before, len(taps) - 1, south + row, west + first, outputs)
            for n in range(outputs):
                held.across[row, first + n, slot] = is_reached
    for number in range(len(terms.slices)):
        part = slice_at(terms.slices, number)
        lay_out(level, part, before, places, scratch)
        for row in range(rows):
            for v in range(part.lines):
                plane = vectors(scratch.along_i, v * len(places))
                for first in range(0, columns, GROUP):
                    if held.across[row, first, slot]:
                        outputs = min(GROUP, columns - first)
                        out = ahead(place_across(terms, slot, part, row * columns + first), v)
                        disc_sums(plane, before, places, taps, south + row, west + first, outputs, out, step)
