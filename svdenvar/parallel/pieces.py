"""What the nodes claim under the dynamic schedule: their shares, in pieces that halve in size.

A piece is a list of boxes. It is cut where its share's bands or tiles part anyway, and so brings no halo of its own.
Only a large tile that is left alone is cut through.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from svdenvar.cells import Box
from svdenvar.parallel.schedule import Work, cut, halves

FINEST = 1 / 16  # of a share
SMALLEST = 24**2  # columns for each rank; the halos of less cost more than waiting does

Piece = list[Box]


class Share(NamedTuple):
    """A node's part of the grid, as it would work through that alone."""

    bands: Piece
    edge: int  # of a tile
    ranks: int


def _patches(work: Work, piece: Piece) -> int:
    return sum(map(work.patches, piece))


def _between_tiles(work: Work, band: Box, edge: int) -> Piece:
    """The band in two nearly equal parts: between rows if it has tiers of tiles, as files are read by rows."""
    tiles = work.tiling(band, edge)
    cuts = [cut(band, 1, tile.j0 - band.j0) for tile in tiles if tile.i0 == band.i0 and tile.j0 > band.j0]
    cuts = cuts or [cut(band, 2, tile.i0 - band.i0) for tile in tiles[1:]] or [halves(band)]
    return work.trim(min(cuts, key=lambda two: max(map(work.patches, two))))


def _halved(work: Work, piece: Piece, edge: int) -> tuple[Piece, Piece]:
    """The boxes that make up at most half of it, or else its first; and the rest."""
    whole = _patches(work, piece)
    boxes = []
    for box in piece:
        boxes += _between_tiles(work, box, edge) if work.patches(box) > 2 / 3 * whole else [box]
    running = np.cumsum(list(map(work.patches, boxes)))
    count = max(int(np.count_nonzero(running <= whole / 2)), 1)
    return boxes[:count], boxes[count:]


def _parts(work: Work, share: Share) -> list[Piece]:
    finest = FINEST * _patches(work, share.bands)
    parts = []
    rest = share.bands
    while _patches(work, rest) > finest and sum(map(work.columns, rest)) >= 2 * share.ranks * SMALLEST:
        part, rest = _halved(work, rest, share.edge)
        parts.append(part)
    return [*parts, rest]


def pieces(work: Work, shares: Sequence[Share]) -> list[Piece]:
    """First one for each node, in their order; then the rest, costliest first."""
    firsts = []
    others = []
    for share in shares:
        first, *more = _parts(work, share)
        firsts.append(first)
        others += more
    return firsts + sorted(others, key=lambda piece: _patches(work, piece), reverse=True)
