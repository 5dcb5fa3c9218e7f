"""Bin: the rows of X and Y on one level of a halo, and the sums of their outer products in each cell.

A cell's observation terms are [y, d] [y, d]', which holds C, r and d^2, and their count.
"""

from typing import NamedTuple

import numpy as np

from svdenvar.cells import Box
from svdenvar.kernels import inlined, kernel, stage
from svdenvar.solvers.patch.panels import Slice
from svdenvar.solvers.patch.problem import Observations
from svdenvar.solvers.patch.simd import (
    LANES,
    Lanes,
    Vectors,
    ahead,
    if_less,
    keep_loops_rolled,
    load,
    prefetch,
    repeat,
    rotations,
    splat,
    sqrt,
    transposed,
    vectors,
)

PITCH = LANES + 1  # vectors from one cell's slice to the next; an odd number spreads them over the cache's sets
OVERRUN = 4  # vectors that may be written past the end of a slice of fewer than LANES

# The columns of a layout, which has one row a field. Member m (0 is the background) at point (k, j, i) is at
# ORIGIN + m MEMBER + k LEVEL + j ROW + i, and the cell's other face is FACE further on. ONLY is a 2-D field's level.
# Each point counts AREA times.
ORIGIN, MEMBER, LEVEL, ROW, FACE, ONLY, AREA = range(7)


class Level(NamedTuple):
    """The rows of A in one level of a halo, cell after cell, cut into panels."""

    states: np.ndarray  # (panel, j * i * field, lane): X
    observations: np.ndarray  # (panel, observation, lane): [y, d], and then a panel of ones
    before: np.ndarray  # (j, i + 1): the observations ahead of each cell
    occupied: np.ndarray  # (j, i): whether it holds any


@inlined
def departures_at(values: np.ndarray, at: int, step: int, face: int, row: int, members: int, x: Vectors) -> Lanes:
    """x[m] for eight neighbouring cells: the departures at mass points. Returns the sum of their squares."""
    near, far = load(values, at), load(values, at + face)
    squares = splat(0.0)
    for m in range(members):
        at += step
        prefetch(values, at + row + face)  # each member is a stream of its own, too many for the processor to follow
        departure = load(values, at) - near
        if face:
            departure += load(values, at + face) - far
        x[m] = departure
        squares += departure * departure
    return squares


@inlined
def scaled(x: Lanes, scale: Lanes) -> Lanes:
    """Zero where the scale is, even if x is NaN."""
    return if_less(0.0, scale, x * scale, 0.0)


@inlined
def normalized_by_cell(x: Vectors, scale: Lanes) -> tuple[Lanes, ...]:
    """Of eight members: a vector for each cell."""
    first = scaled(x[0], scale), scaled(x[1], scale), scaled(x[2], scale), scaled(x[3], scale)
    second = scaled(x[4], scale), scaled(x[5], scale), scaled(x[6], scale), scaled(x[7], scale)
    return transposed(first + second)


@kernel
def bin_states(
    values: np.ndarray, layout: np.ndarray, k: int, halo: Box, members: int, lanes: np.ndarray, level: Level
) -> int:
    """Write X on level k: each field's departures, with a mean square of AREA, or zero where they have no spread.

    Returns the number of fields that have this level. `lanes` is scratch, of zeros at first.
    """
    x = vectors(lanes, 0)
    panels, length, _ = level.states.shape
    rows = halo.j1 - halo.j0
    per_row = length // rows
    fields = 0
    for f in range(len(layout)):
        fields += layout[f, ONLY] < 0 or layout[f, ONLY] == k
    for row in range(rows):
        place = row * per_row
        for f in range(len(layout)):
            if layout[f, ONLY] >= 0 and layout[f, ONLY] != k:
                continue
            at = layout[f, ORIGIN] + k * layout[f, LEVEL] + (halo.j0 + row) * layout[f, ROW]
            step, face, area = layout[f, MEMBER], layout[f, FACE], layout[f, AREA]
            for i in range(halo.i0, halo.i1, LANES):
                squares = departures_at(values, at + i, step, face, layout[f, ROW], members, x)
                scale = if_less(0.0, squares, sqrt(area * members / squares), 0.0)
                for panel in range(panels):
                    by_cell = normalized_by_cell(ahead(x, panel * LANES), scale)
                    first = panel * length + place + (i - halo.i0) * fields
                    target = vectors(level.states, first)
                    for n in range(LANES):
                        target[n * fields] = by_cell[n]
                        prefetch(level.states, (first + n * fields + per_row) * LANES)
            place += 1
    return fields


@stage
def prefetch_observations(column: np.ndarray, departures: np.ndarray, first: int, stop: int) -> None:
    for n in range(first, stop, LANES):
        for m in range(len(departures)):
            prefetch(departures, m * departures.shape[1] + column[n])


@kernel
def bin_observations(observed: Observations, runs: np.ndarray, level: Level) -> None:
    """Write [y, d] on one level, and where each cell's are. `runs` is that level of `Observations.runs`."""
    members = np.uintp(len(observed.departures))
    lanes = np.uintp(LANES)
    out = level.observations
    rows, columns = level.occupied.shape
    count = 0
    for row in range(rows):
        if row + 1 < rows:
            prefetch_observations(observed.column, observed.departures, runs[row + 1, 0], runs[row + 1, 1])
        n, stop, origin = runs[row, 0], runs[row, 1], runs[row, 2]
        for i in range(columns):
            level.before[row, i] = count
            while n < stop and observed.cell[n] == origin + i:
                scale = 1.0 / observed.error[n]
                source = np.uintp(observed.column[n])
                for m in range(members):
                    out[m // lanes, count, m % lanes] = observed.departures[m, source] * scale
                out[members // lanes, count, members % lanes] = observed.innovation[n] * scale
                count += 1
                n += 1
            level.occupied[row, i] = count > level.before[row, i]
        level.before[row, columns] = count


Rows = tuple[Vectors, Vectors, int]  # of A, in one cell: their two panels, and how many they are


@inlined
def add_products(rows: Rows, line: int, sums: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """To four lines of a slice below the diagonal."""
    down, across, count = rows
    s0, s1, s2, s3 = sums
    for n in range(count):
        x = across[n]
        s0 += x * repeat(down, n * LANES + line)
        s1 += x * repeat(down, n * LANES + line + 1)
        s2 += x * repeat(down, n * LANES + line + 2)
        s3 += x * repeat(down, n * LANES + line + 3)
    return s0, s1, s2, s3


@inlined
def add_six_products(rows: Rows, sums: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """To the first six lines, which is as many as AVX2 has registers for."""
    down, across, count = rows
    s0, s1, s2, s3, s4, s5 = sums
    for n in range(count):
        x = across[n]
        s0 += x * repeat(down, n * LANES)
        s1 += x * repeat(down, n * LANES + 1)
        s2 += x * repeat(down, n * LANES + 2)
        s3 += x * repeat(down, n * LANES + 3)
        s4 += x * repeat(down, n * LANES + 4)
        s5 += x * repeat(down, n * LANES + 5)
    return s0, s1, s2, s3, s4, s5


@inlined
def add_diagonals(rows: Rows, sums: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    """To a slice on the diagonal."""
    _, across, count = rows
    s0, s1, s2, s3, s4 = sums
    for n in range(count):
        x = rotations(across[n])
        s0 += x[0] * x[0]
        s1 += x[0] * x[1]
        s2 += x[0] * x[2]
        s3 += x[0] * x[3]
        s4 += x[0] * x[4]
    return s0, s1, s2, s3, s4


@inlined
def rows_from(panels: np.ndarray, part: Slice, first: int, count: int) -> Rows:
    length = panels.shape[1]
    return vectors(panels, part.down * length + first), vectors(panels, part.across * length + first), count


@stage
def row_products(level: Level, row: int, fields: int, part: Slice, is_sparse: bool, out: Vectors, step: int) -> None:
    """out[i * step + line] = a slice of the sum of a a', over the observations and `fields` rows of X in cell i.

    If it `is_sparse`, a cell with no observation is not written.
    """
    keep_loops_rolled()
    before = level.before[row]
    start = row * (level.states.shape[1] // len(level.before))
    zero = splat(0.0)
    for i in range(len(before) - 1):
        first = before[np.uintp(i)]
        count = before[np.uintp(i + 1)] - first
        if is_sparse and count == 0:
            continue
        x = rows_from(level.states, part, start + i * fields, fields)
        y = rows_from(level.observations, part, first, count)
        cell = ahead(out, i * step)
        if part.down == part.across:
            sums = add_diagonals(y, add_diagonals(x, (zero, zero, zero, zero, zero)))
            cell[0], cell[1], cell[2], cell[3], cell[4] = sums
            continue
        if 4 < part.lines <= 6:
            six = add_six_products(y, add_six_products(x, (zero, zero, zero, zero, zero, zero)))
            cell[0], cell[1], cell[2], cell[3], cell[4], cell[5] = six
            continue
        for line in range(0, part.lines, 4):
            four = add_products(y, line, add_products(x, line, (zero, zero, zero, zero)))
            cell[line], cell[line + 1], cell[line + 2], cell[line + 3] = four
