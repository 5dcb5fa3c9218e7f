"""Cutting a node's share of the patches into bands and tiles that fit its memory."""

import math
from dataclasses import dataclass

from svdenvar.assimilation.allowance import Allowance
from svdenvar.cells import Box, Shape
from svdenvar.parallel.memory import shared_room
from svdenvar.parallel.schedule import SMALLEST_BAND, Work
from svdenvar.solvers.patch import strided
from svdenvar.solvers.patch.band import band_size
from svdenvar.solvers.patch.problem import Method
from svdenvar.solvers.patch.workspace import scratch_bytes

LARGEST_TILE = 48  # cells on a side: past that a smaller halo no longer pays for the cache misses
BAND_PER_RANK = 400_000_000  # a band may always be this large


@dataclass(frozen=True)
class Cutting:
    bands: list[Box]
    values: int  # in the largest band
    edge: int  # of a tile


NOTHING = Cutting([], 0, 1)


@dataclass(frozen=True)
class Budget:
    memory: Allowance
    method: Method

    @property
    def _shape(self) -> Shape:
        return self.memory.ensemble.background.shape

    @property
    def _marks(self) -> int:
        return 2 * math.prod(self._shape)

    def _band_bytes(self, cells: Box) -> int:
        ensemble = self.memory.ensemble
        return band_size(ensemble.fields, cells, self._shape, self.method) * ensemble.dtype.itemsize

    def _square(self, edge: int, levels: Box) -> Box:
        """A box in the middle of the grid, where its halo is largest."""
        _, ny, nx = self._shape
        j, i = max((ny - edge) // 2, 0), max((nx - edge) // 2, 0)
        return Box(levels.k0, levels.k1, j, min(j + edge, ny), i, min(i + edge, nx))

    def _scratch(self, edge: int, levels: Box) -> int:
        tile = self._square(edge, levels)
        needed = strided.scratch_bytes if self.method.stride > 1 else scratch_bytes
        return needed(tile, self._shape, self.method, len(self.memory.ensemble.fields))

    def least(self) -> int:
        """The bytes of the marks, the smallest band and the smallest tiles."""
        whole = Box.whole(self._shape)
        band = self._band_bytes(self._square(SMALLEST_BAND, whole))
        return self._marks + band + self.memory.ranks * self._scratch(2, whole)

    def cut(self, work: Work, share: Box) -> Cutting:
        trimmed = work.trim([share])
        if not trimmed:
            return NOTHING
        cells = trimmed[0]
        memory = self.memory
        spare = memory.limit - memory.fixed - self.least()
        room = memory.limit - memory.fixed - self._marks
        if memory.processes <= spare:
            room -= memory.processes
        # Scratch is each rank's own, so it is kept to a small part of the ensemble, which they share.
        whole = self._band_bytes(Box.whole(work.shape))
        scratch = min(max(whole / 8, 24e6), spare / 3 / memory.ranks, room / 3 / memory.ranks)
        sizes = range(LARGEST_TILE * self.method.stride, 2, -1)
        edge = next((size for size in sizes if self._scratch(size, cells) <= scratch), 2)
        room -= memory.ranks * self._scratch(edge, cells)
        if memory.ranks > 1:
            room = int(min(room, 0.95 * shared_room()))
        # Touching memory for the first time costs about twice what reading a halo again does, so more is not faster.
        middle = work.shape[1] // 2
        halo = self._band_bytes(cells._replace(j0=middle, j1=middle + 1))
        balanced = halo + math.sqrt(halo * self._band_bytes(cells) / 2)
        room = min(room, max(int(balanced), BAND_PER_RANK * memory.ranks))
        bands = work.bands(share, lambda band: self._band_bytes(band) <= room)
        return Cutting(bands, max(map(self._band_bytes, bands)) // memory.ensemble.dtype.itemsize, edge)
