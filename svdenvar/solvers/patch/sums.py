"""A'A and the weighted observation terms of every patch of a tile: bin, then filter along i, j and k.

A level is binned and filtered one slice of the matrix at a time, so that only the result of both horizontal filters
leaves the cache.
"""

from typing import NamedTuple

import numpy as np

from svdenvar.cells import Box
from svdenvar.kernels import kernel, stage
from svdenvar.solvers.patch.boxes import TOGETHER, box_sums
from svdenvar.solvers.patch.filters import Line, copy_line, weighted_sums
from svdenvar.solvers.patch.panels import Slice, slice_at
from svdenvar.solvers.patch.products import OVERRUN, PITCH, Level, row_products
from svdenvar.solvers.patch.simd import LANES, Vectors, ahead, streamed, vectors


class Sums(NamedTuple):
    """A'A, or the observation terms."""

    slices: np.ndarray  # see `panels`
    across: np.ndarray  # (j, i, level, values): after both horizontal filters
    patches: np.ndarray  # (column * k, values): the table of a few columns


class Held(NamedTuple):
    """Which of the observation terms are written after each filter. The rest stand for zero."""

    along_i: np.ndarray  # (i, the halo's j)
    across: np.ndarray  # (j, i, level)
    patches: np.ndarray  # (k)


class Scratch(NamedTuple):
    cells: np.ndarray  # one slice of a few rows of the halo
    along_i: np.ndarray  # one slice of one level, by i and then the halo's j
    work: np.ndarray  # see `box_sums`
    near: np.ndarray  # see `weighted_sums`


@stage
def row_of_cells(scratch: Scratch, halo: Box) -> Line:
    return vectors(scratch.cells, 0), PITCH, halo.i0, halo.i1


@stage
def row_along_i(scratch: Scratch, row: int, tile: Box, halo: Box) -> Line:
    step = PITCH * ((halo.j1 - halo.j0) | 1)
    return vectors(scratch.along_i, row * PITCH), step, tile.i0, tile.i1


@stage
def column_along_i(scratch: Scratch, column: int, halo: Box) -> Line:
    step = PITCH * ((halo.j1 - halo.j0) | 1)
    return vectors(scratch.along_i, column * step), PITCH, halo.j0, halo.j1


@stage
def place_across(sums: Sums, level: int, part: Slice, column: int) -> Vectors:
    """A slice in `sums.across`. Columns are numbered row after row."""
    _, _, levels, values = sums.across.shape
    return vectors(sums.across, (column * levels + level) * (values // LANES) + part.offset)


@stage
def column_across(sums: Sums, level: int, part: Slice, column: int, tile: Box) -> Line:
    _, columns, levels, values = sums.across.shape
    return streamed(place_across(sums, level, part, column)), columns * levels * (values // LANES), tile.j0, tile.j1


@kernel
def sum_gram(
    level: Level, fields: int, slot: int, tile: Box, halo: Box, radius: int, gram: Sums, scratch: Scratch
) -> None:
    """A'A over each patch's cells on a level that has `fields` rows of X in a cell, into level `slot` of `across`."""
    work = vectors(scratch.work, 0)
    rows = halo.j1 - halo.j0
    for number in range(len(gram.slices)):
        part = slice_at(gram.slices, number)
        width = part.lines
        cell_step = (TOGETHER * width + OVERRUN) | 1
        column_step = (rows * width) | 1
        cells = vectors(scratch.cells, 0), cell_step, halo.i0, halo.i1
        for first in range(0, rows, TOGETHER):
            count = min(TOGETHER, rows - first)
            for n in range(count):
                row_products(level, first + n, fields, part, False, ahead(cells[0], n * width), cell_step)
            along_i = vectors(scratch.along_i, first * width), column_step, tile.i0, tile.i1
            box_sums(cells, along_i, radius, count * width, work, 1, (0, 0))
        along_j = vectors(scratch.along_i, 0), width, halo.j0, halo.j1
        apart = column_step, gram.across[0, 0].size // LANES
        box_sums(along_j, column_across(gram, slot, part, 0, tile), radius, width, work, tile.i1 - tile.i0, apart)


@kernel
def sum_terms(
    level: Level, slot: int, tile: Box, halo: Box, taps: np.ndarray, terms: Sums, held: Held, scratch: Scratch
) -> None:
    """The weighted terms of the observations on a level, into level `slot` of `across`."""
    cells = row_of_cells(scratch, halo)
    for number in range(len(terms.slices)):
        part = slice_at(terms.slices, number)
        for row in range(halo.j1 - halo.j0):
            reached = held.along_i[:, row]
            if level.before[row, 0] == level.before[row, -1]:
                for column in range(len(reached)):
                    reached[column] = False
                continue
            row_products(level, row, 0, part, True, cells[0], PITCH)
            along_i = row_along_i(scratch, row, tile, halo)
            weighted_sums(cells, level.occupied[row], along_i, reached, taps, part.lines, scratch.near)
        for column in range(tile.i1 - tile.i0):
            source = column_along_i(scratch, column, halo)
            sums = vectors(scratch.work, 0), part.lines, tile.j0, tile.j1
            reached = held.across[:, column, slot]
            weighted_sums(source, held.along_i[column], sums, reached, taps, part.lines, scratch.near)
            copy_line(sums, reached, column_across(terms, slot, part, column, tile), part.lines)


@stage
def vertical_lines(sums: Sums, lowest: int, column: int, place: int, tile: Box) -> tuple[Line, Line]:
    """One column: in `across`, whose first level is `lowest`; and as column `place` of `patches`."""
    levels = sums.across.shape[2]
    width = sums.across.shape[3] // LANES
    source = vectors(sums.across, column * levels * width), width, lowest, lowest + levels
    target = vectors(sums.patches, place * (tile.k1 - tile.k0) * width), width, tile.k0, tile.k1
    return source, target


@stage
def used_width(sums: Sums) -> int:
    last = slice_at(sums.slices, len(sums.slices) - 1)
    return last.offset + last.lines


@kernel
def sum_columns(
    columns: np.ndarray, tile: Box, halo: Box, first_observed: int, taps: np.ndarray, radius: int,
    gram: Sums, terms: Sums, held: Held, scratch: Scratch,
) -> None:  # fmt: skip
    """Filter vertically, into `patches`, the given columns of the tile. A `gram` with no levels is not wanted."""
    for place, column in enumerate(columns):
        j, i = divmod(column, tile.i1 - tile.i0)
        source, target = vertical_lines(terms, first_observed, column, place, tile)
        width = used_width(terms)
        weighted_sums(source, held.across[j, i], target, held.patches, taps, width, scratch.near, gram.across[j, i])
        if gram.across.size:
            source, target = vertical_lines(gram, halo.k0, column, place, tile)
            box_sums(source, target, radius, used_width(gram), vectors(scratch.work, 0), 1, (0, 0))
