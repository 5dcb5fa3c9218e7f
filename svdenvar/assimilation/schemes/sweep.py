"""A patch solver at work: mark, reassign, and solve the tiles band by band."""

import itertools
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from svdenvar import logs
from svdenvar.assimilation.bands import Bands
from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.records import Targets
from svdenvar.assimilation.schemes.budget import NOTHING, Budget, Cutting
from svdenvar.cells import Box, Shape
from svdenvar.modelfiles.ahead import reading_ahead
from svdenvar.parallel.pieces import Share, pieces
from svdenvar.parallel.schedule import Schedule, Work, partition, summarize
from svdenvar.parallel.team import Team
from svdenvar.solvers.patch import lestkf
from svdenvar.solvers.patch.band import Band, extents
from svdenvar.solvers.patch.mark import MARK, mark
from svdenvar.solvers.patch.problem import Method, Observations
from svdenvar.solvers.patch.strided import StridedSolver
from svdenvar.solvers.patch.tile import TileSolver

MARKED_AT_ONCE = 1 << 21  # cells


def mark_cells(observed: Observations, shape: Shape, method: Method, team: Team) -> tuple[np.ndarray, Work]:
    """Each rank marks its box of the first partition, and the marks are gathered on every node."""
    marks, columns = team.shared(shape, MARK), team.shared((3, *shape[1:]), np.int32)
    with team.together():
        own = partition(shape, team.node_sizes, team.node)[team.node_rank]
        step = max(MARKED_AT_ONCE // max(shape[0] * own.shape[2], 1), 2 * method.horizontal_radius, 1)
        for j in range(own.j0, own.j1, step):
            box = own._replace(j0=j, j1=min(j + step, own.j1))
            mark(observed, box, shape, method, marks)
            columns[:, *box.slices[1:]] = summarize(marks[box.slices])
    team.merge(marks, columns)
    work = Work(columns.copy(), shape, method)
    team.release(columns)
    return marks, work


def _claimed_bands(cuttings: list[Cutting], team: Team) -> Iterator[tuple[Box, Box | None, int]]:
    """Each band of the pieces that this node claims; the next one of its piece, if any; and the edge of its tiles."""
    for piece in team.claim_for_node(cuttings):
        for cells, following in itertools.zip_longest(piece.bands, piece.bands[1:]):
            yield cells, following, piece.edge


def _reassign(cells: Box, work: Work, schedule: Schedule, edge: int, team: Team) -> Iterable[Box]:
    """This rank's tiles of a band."""
    if schedule == "static":
        return work.static(cells, partition(work.shape, team.node_sizes, team.node)[team.node_rank], edge)
    if schedule == "even":
        return work.even(cells, team.node_size, edge)[team.node_rank]
    return team.claim(work.dynamic(cells, team.node_size, edge))


def _add_weights(
    band: Band, cells: Box, weights: np.ndarray, method: Method, targets: Targets, used: Observations
) -> None:
    if method.filter:
        for field in band.extents:
            mean = targets.increments[field.name]
            lestkf.update(band, field, cells, weights, method, mean, targets.members.get(field.name))
    else:
        band.add_increments(cells, weights, targets.increments)
    if targets.fitted is not None:
        used.fit(cells, weights, band.shape, targets.fitted)


@dataclass(frozen=True)
class Sweep:
    """One solver's way through the marked cells."""

    ensemble: Ensemble
    bands: Bands
    observed: Observations
    marks: np.ndarray
    work: Work
    schedule: Schedule
    team: Team
    journal: Journal

    def run(self, budget: Budget, targets: Targets, used: Observations, share: float) -> dict[str, Any]:
        """Add `share` of this node's increments, at the cells and at the `used`. Returns what this rank did."""
        team, journal, work = self.team, self.journal, self.work
        cuttings = self._cuttings(budget)
        patches = work.patches(Box.whole(work.shape))
        journal.info("analysing", patches=patches, bands=sum(len(one.bands) for one in cuttings), ranks=team.size)
        values = team.shared((max(one.values for one in cuttings),), self.ensemble.dtype, zeroed=False)
        kind = StridedSolver if work.method.stride > 1 else TileSolver
        solver = kind(self.observed, work.shape, work.method, team.checkpoint)
        busy = 0.0
        bands = 0
        expected = patches * team.node_size // team.size
        is_shown = journal.speaks and not journal.quiet
        with team.together(), logs.progress("analysing", expected, is_shown) as show:
            for cells, following, edge in _claimed_bands(cuttings, team):
                with journal.phase("load"):
                    band = self.bands.load(cells, self.ensemble, work.method, values, team)
                with journal.phase("solve"), team.together(node=True), self._reading_ahead(following):
                    began = time.perf_counter()
                    for tile in _reassign(cells, work, self.schedule, edge, team):
                        team.checkpoint()
                        for part, weights in solver.slabs(band, tile, self.marks[tile.slices]):
                            if share != 1:
                                weights *= share
                            _add_weights(band, part, weights, work.method, targets, used)
                        show(team.advance(work.patches(tile)))
                    busy += time.perf_counter() - began
                bands += 1
        team.release(values)
        return asdict(solver.tally) | {"seconds": busy, "bands": bands}

    def _reading_ahead(self, cells: Box | None) -> AbstractContextManager[None]:
        """Each rank of a node asks for its share of the states."""
        boxes = extents(self.ensemble.fields, cells, self.work.shape, self.work.method) if cells else {}
        states = self.ensemble.states[self.team.node_rank :: self.team.node_size]
        return reading_ahead(states, {field.name: box for field, box in boxes.items()})

    def _cuttings(self, budget: Budget) -> list[Cutting]:
        """What the nodes claim, as this node's own memory needs it. It will never be given another node's first."""
        team = self.team
        share = self.work.shares(self.schedule, team.node_sizes)[team.node]
        own = team.from_first_of_node(budget.cut, self.work, share)
        if self.schedule != "dynamic" or not team.spans_nodes:
            return [own if node == team.node else NOTHING for node in range(len(team.node_sizes))]
        told = team.allgather(Share(own.bands, own.edge, team.node_size) if team.node_rank == 0 else None)
        return team.from_first_of_node(self._cut_pieces, [one for one in told if one], own, budget)

    def _cut_pieces(self, shares: list[Share], own: Cutting, budget: Budget) -> list[Cutting]:
        work = self.work
        usual = own if own.bands else budget.cut(work, Box.whole(work.shape))
        cuttings = []
        for number, piece in enumerate(pieces(work, shares)):
            may_get = number == self.team.node or number >= len(shares)
            cuttings.append(budget.fitted(work, piece, usual.room, usual.scratch) if piece and may_get else NOTHING)
        return cuttings
