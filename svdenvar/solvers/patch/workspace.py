"""The memory in which a tile's sums are made."""

import math
from typing import NamedTuple

import numpy as np

from svdenvar.cells import Box, Shape
from svdenvar.solvers.patch import panels
from svdenvar.solvers.patch.boxes import TOGETHER
from svdenvar.solvers.patch.problem import Method
from svdenvar.solvers.patch.products import OVERRUN, PITCH, Level
from svdenvar.solvers.patch.simd import LANES, aligned
from svdenvar.solvers.patch.sums import Held, Scratch, Sums

TOGETHER_BYTES = 3 << 20  # of the tables of the columns that are filtered vertically and solved together, in cache
MOST_COLUMNS = 64


class Workspace(NamedTuple):
    first_observed: int  # the level at which `terms.across` starts
    lanes: np.ndarray  # see `bin_states`
    level: Level
    gram: Sums
    terms: Sums
    held: Held
    scratch: Scratch


def columns_at_once(tile: Box, method: Method) -> int:
    """Whole vectors of them, so that few lanes are idle."""
    width = panels.table_width(method.members + 1)
    if method.truncation < method.members:
        width += panels.table_width(method.members)
    fitting = TOGETHER_BYTES // (tile.shape[0] * width * 8 * LANES)
    return min(max(fitting // LANES, 1) * LANES, MOST_COLUMNS, tile.shape[1] * tile.shape[2])


def _shapes(tile: Box, halo: Box, observed_levels: int, fields: int, method: Method) -> dict[str, tuple[int, ...]]:
    """Of the large arrays. Odd numbers of vectors keep their rows out of the same cache sets."""
    m = method.members
    depth, rows, columns = tile.shape
    levels, halo_rows, halo_columns = halo.shape
    gram, terms = panels.table_width(m), panels.table_width(m + 1)
    truncates = method.truncation < m
    padded_columns = LANES * math.ceil(halo_columns / LANES)
    kept_columns = columns if method.taper == "gaussian" else halo_columns  # see `disc`
    patches = depth * columns_at_once(tile, method)
    return {
        "states": (panels.panel_count(m), halo_rows * padded_columns * fields if truncates else 0, LANES),
        "cells": (halo_columns, (TOGETHER * LANES + OVERRUN) | 1, LANES),
        "work": (max(TOGETHER * max(halo.shape), rows * LANES), LANES),
        "along_i": (kept_columns, halo_rows | 1, PITCH, LANES),
        "gram across": (rows, columns, levels if truncates else 0, LANES * gram),
        "terms across": (rows, columns, observed_levels, LANES * terms),
        "gram patches": (patches if truncates else 0, LANES * gram),
        "terms patches": (patches, LANES * terms),
    }


def observation_bytes(method: Method) -> int:
    """What each observation on one level of a halo takes."""
    return 8 * LANES * (panels.panel_count(method.members + 1) + 1)


def scratch_bytes(tile: Box, shape: Shape, method: Method, fields: int, observed_levels: int) -> int:
    """The most memory that a `TileSolver` needs for this tile, if each observed level has one value a cell."""
    halo = tile._replace(j1=tile.j0 + 1, i1=tile.i0 + 1) if any(method.periodic) else method.reach(tile, shape)
    sums = sum(map(math.prod, _shapes(tile, halo, min(observed_levels, halo.shape[0]), fields, method).values()))
    weights = (tile.size + columns_at_once(tile, method) * tile.shape[0]) * method.width
    numbering = 6 * tile.size
    return 8 * (sums + weights + numbering) + halo.shape[1] * halo.shape[2] * observation_bytes(method)


class Arena:
    """Memory that is reused from tile to tile, since touching it for the first time is slow."""

    def __init__(self) -> None:
        self._values = aligned(0)

    def _cut(self, shapes: dict[str, tuple[int, ...]]) -> dict[str, np.ndarray]:
        ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
        if ends[-1] > len(self._values):
            self._values = aligned(0)  # let go of the old one first
            self._values = aligned(int(ends[-1]))
        parts = np.split(self._values, ends)
        return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=False)}

    def lay_out(self, tile: Box, halo: Box, per_level: np.ndarray, fields: int, method: Method) -> Workspace:
        """For a tile whose halo has `per_level` observations. It lasts until the next call."""
        m = method.members
        observed_levels = np.flatnonzero(per_level)
        slots = int(np.ptp(observed_levels)) + 1
        large = self._cut(_shapes(tile, halo, slots, fields, method))
        depth, rows, columns = tile.shape
        _, halo_rows, halo_columns = halo.shape
        observations = aligned(panels.panel_count(m + 1) + 1, int(per_level.max()), LANES)
        observations[-1] = 1
        before = np.empty((halo_rows, halo_columns + 1), np.int64)
        occupied = np.empty((halo_rows, halo_columns), bool)
        near = np.zeros((max(halo.shape), 2), np.int64)
        held = Held(
            along_i=np.zeros((columns, halo_rows), bool),
            across=np.zeros((rows, columns, slots), bool),
            patches=np.zeros(depth, bool),
        )
        return Workspace(
            first_observed=halo.k0 + int(observed_levels[0]),
            lanes=aligned(LANES * panels.panel_count(m), LANES),
            level=Level(large["states"], observations, before, occupied),
            gram=Sums(panels.slices(m, counted=False), large["gram across"], large["gram patches"]),
            terms=Sums(panels.slices(m + 1, counted=True), large["terms across"], large["terms patches"]),
            held=held,
            scratch=Scratch(large["cells"], large["along_i"], large["work"], near),
        )
