"""Cutting a node's share of the patches into bands and tiles that fit its memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from svdenvar.assimilation.allowance import Allowance
from svdenvar.cells import Box, Shape
from svdenvar.parallel.memory import shared_room
from svdenvar.parallel.schedule import HALO_COST, SMALLEST_BAND, Work
from svdenvar.solvers.patch import strided
from svdenvar.solvers.patch.band import band_size
from svdenvar.solvers.patch.problem import Method
from svdenvar.solvers.patch.workspace import scratch_bytes

LARGEST_TILE = 56  # cells on a side: past that a smaller halo no longer pays for the cache misses
BAND_PER_RANK = 400_000_000  # a band may always be this large
SCRATCH_SHARES = (1 / 3, 0.6, 0.5, 0.42, 0.2)  # of the spare memory: the first, unless that leaves several bands
READING_COST = 0.03  # of one cell of the ensemble, in the units of HALO_COST


@dataclass(frozen=True)
class Cutting:
    bands: list[Box]
    values: int  # in the largest band
    edge: int  # of a tile
    room: int = 0  # the bytes that a band may take
    scratch: int = 0  # and a rank's tiles


NOTHING = Cutting([], 0, 1)


@dataclass(frozen=True)
class Budget:
    memory: Allowance
    method: Method
    observed_levels: int | None = None  # from the lowest observation to the highest; if not known, all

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
        fields = len(self.memory.ensemble.fields)
        return needed(tile, self._shape, self.method, fields, self.observed_levels or self._shape[0])

    def least(self) -> int:
        """The bytes of the marks, the smallest band and the smallest tiles."""
        whole = Box.whole(self._shape)
        band = self._band_bytes(self._square(SMALLEST_BAND, whole))
        return self._marks + band + self.memory.ranks * self._scratch(2, whole)

    def cut(self, work: Work, share: Box) -> Cutting:
        if not work.patches(share):
            return NOTHING
        memory = self.memory
        spare = memory.limit - memory.fixed - self.least()
        room = memory.limit - memory.fixed - self._marks
        if memory.processes <= spare:
            room -= memory.processes
        # Scratch is each rank's own, so it is kept to a small part of the ensemble, which they share.
        whole = self._band_bytes(Box.whole(work.shape))
        most = max(whole / 8, 24e6)
        usual, *others = dict.fromkeys(min(most, part * min(spare, room) / memory.ranks) for part in SCRATCH_SHARES)
        first = self._cutting(work, share, room, usual)
        if len(first.bands) == 1 or not others:
            return first
        cuttings = [first, *(self._cutting(work, share, room, scratch) for scratch in others)]
        return min(cuttings, key=partial(self._overhead, work))

    def _cutting(self, work: Work, share: Box, room: int, scratch: float) -> Cutting:
        """The largest tiles that fit a rank's `scratch`, and bands for the rest of the node's `room`."""
        memory = self.memory
        cells = work.trim([share])[0]
        taken = self._scratch(self._edge(scratch, cells), cells)
        room -= memory.ranks * taken
        if memory.ranks > 1:
            room = int(min(room, 0.95 * shared_room()))
        # Touching memory for the first time costs about twice what reading a halo again does, so more is not faster.
        middle = work.shape[1] // 2
        halo = self._band_bytes(cells._replace(j0=middle, j1=middle + 1))
        balanced = halo + math.sqrt(halo * self._band_bytes(cells) / 2)
        room = min(room, max(int(balanced), BAND_PER_RANK * memory.ranks))
        return self.fitted(work, [share], room, taken)

    def _edge(self, scratch: float, levels: Box) -> int:
        sizes = range(LARGEST_TILE * self.method.stride, 2, -1)
        return next((size for size in sizes if self._scratch(size, levels) <= scratch), 2)

    def fitted(self, work: Work, boxes: Sequence[Box], room: int, scratch: int) -> Cutting:
        """Boxes with patches in them, cut into bands that fit the `room` and tiles that fit the `scratch`."""
        bands = [band for box in boxes for band in work.bands(box, lambda band: self._band_bytes(band) <= room)]
        values = max(map(self._band_bytes, bands)) // self.memory.ensemble.dtype.itemsize
        edge = min(self._edge(scratch, box) for box in work.trim(boxes))
        return Cutting(bands, values, edge, room, scratch)

    def _overhead(self, work: Work, cutting: Cutting) -> float:
        """What reading and filtering cost, in patches."""
        tiles = [tile for band in cutting.bands for tile in work.tiles(band, cutting.edge)]
        filtered = work.halo_cells(tiles) / self.method.stride**2
        lines = [band._replace(i0=0, i1=work.shape[2]) for band in cutting.bands]  # files are read by whole rows
        return READING_COST * work.halo_cells(lines) + HALO_COST * filtered
