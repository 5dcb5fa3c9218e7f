"""The real scheduler on the paper's case, for more ranks than there are, over tile costs that are measured here."""

import heapq
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from benchmarks import charts, measure
from benchmarks.dense import PAPER, Case
from svdenvar.assimilation.schemes.budget import LARGEST_TILE
from svdenvar.cells import Box, Field, cell_number
from svdenvar.parallel.pieces import Share
from svdenvar.parallel.pieces import pieces as claimed_pieces
from svdenvar.parallel.schedule import Schedule, Work, finishing_times
from svdenvar.solvers.patch.band import Band, band_size
from svdenvar.solvers.patch.problem import Method, Observations
from svdenvar.solvers.patch.tile import TileSolver

METHOD = Method(30, 27)
FIELDS = [Field(name) for name in ("u", "v", "theta", "pi", "q")]
TRIGGERED = 42  # levels
RANKS = (64, 256, 1024, 3200, 9600)
TIMED = ((40, 40), (20, 40), (20, 20), (28, 7), (14, 14), (7, 14), (7, 7), (4, 4))  # tiles' rows and columns
PER_NODE = 64
NODE_BAND = 8e9  # bytes; assumed
FILE_SYSTEM = 20e9  # bytes a second, for all nodes together; assumed


def _terms(tile: Box, halo: Box) -> list[float]:
    """What a tile's time is fitted to: itself, its patches, and the cells of its first and second filter passes."""
    return [1, tile.size, halo.size, halo.size * tile.shape[2] / halo.shape[2]]


def measure_tiles(case: Case) -> Callable[[Box], float]:
    """A model of a tile's seconds, fitted to the timing of real ones."""
    whole = Box.whole(case.shape)
    band = Band(np.zeros(band_size(FIELDS, whole, case.shape, METHOD), "f4"), FIELDS, whole, case.shape, METHOD)
    for field, states in measure.read_box([case.background, *case.members], whole).items():
        band.states[field][...] = states
    j, k, i = np.mgrid[: case.shape[1], 7:32, : case.shape[2]].reshape(3, -1)
    u = band.states[FIELDS[0]][:, k, j, i]
    innovation, count = np.random.default_rng(0).normal(0, 2, len(k)), len(k)
    departures = np.ascontiguousarray(u[1:] - u[0])
    observed = Observations(cell_number(k, j, i, case.shape), np.arange(count), innovation, np.ones(count), departures)
    solver, out = TileSolver(observed, case.shape, METHOD), np.zeros(case.shape, "f4")
    terms, seconds = [], []
    for rows, columns in [TIMED[0], *TIMED, *TIMED]:
        tile = Box(0, TRIGGERED, 10, 10 + rows, 10, 10 + columns)
        began = time.process_time()
        weights = solver.weights(band, tile, np.full(tile.shape, 9999, np.uint16))
        band.add_increments(tile, weights, {field.name: out for field in FIELDS})
        seconds.append(time.process_time() - began)
        terms.append(_terms(tile, METHOD.reach(tile, case.shape)))
    relative = np.array(terms[1:]) / np.array(seconds[1:])[:, None]  # the first tile paid for start-up
    fitted = nnls(relative, np.ones(len(relative)))[0]
    print(f"Tile model: {np.round(fitted * 1e6, 2)} us, RMS misfit {np.std(relative @ fitted):.0%}")
    return lambda tile: float(fitted @ _terms(tile, METHOD.reach(tile, PAPER)))


class Piece(NamedTuple):
    """What a piece of the grid takes of the node that claims it."""

    seconds: float  # until its last rank is done
    busy: float  # seconds, over all its ranks
    planning: float  # seconds
    held: int  # bytes of its largest band
    read: int  # bytes


def _band_bytes(band: Box) -> int:
    return 4 * band_size(FIELDS, band, PAPER, METHOD)


def _solve_piece(work: Work, bands: list[Box], schedule: Schedule, seconds: Callable[[Box], float]) -> Piece:
    began = time.process_time()
    end = 0.0
    busy = 0.0
    for band in bands:
        if schedule == "dynamic":
            clocks = finishing_times(map(seconds, work.dynamic(band, PER_NODE, LARGEST_TILE)), PER_NODE)
        else:
            clocks = [sum(map(seconds, tiles)) for tiles in work.even(band, PER_NODE, LARGEST_TILE)]
        end += max(clocks)
        busy += sum(clocks)
    read = sum(_band_bytes(band._replace(i0=0, i1=PAPER[2])) for band in bands)  # files are read by lines
    return Piece(end, busy, time.process_time() - began, max(map(_band_bytes, bands)), read)


def _finish(pieces: Sequence[Piece], speeds: Sequence[float]) -> float:
    """When the last node is done. Each starts on its own piece, and whichever is free then claims the next."""
    clocks = [(piece.seconds / speed, speed) for piece, speed in zip(pieces, speeds, strict=False)]
    heapq.heapify(clocks)
    for piece in pieces[len(speeds) :]:
        clock, speed = heapq.heappop(clocks)
        heapq.heappush(clocks, (clock + piece.seconds / speed, speed))
    return max(clocks)[0]


def simulate(ranks: int, schedule: Schedule, seconds: Callable[[Box], float]) -> dict[str, float]:
    work = Work(np.array([TRIGGERED, 0, TRIGGERED])[:, None, None] * np.ones(PAPER[1:], int), PAPER, METHOD)
    nodes = ranks // PER_NODE
    shares = [
        Share(work.bands(box, lambda band: _band_bytes(band) <= NODE_BAND), LARGEST_TILE, PER_NODE)
        for box in work.shares(schedule, [PER_NODE] * nodes)
    ]
    began = time.process_time()
    claimed = claimed_pieces(work, shares) if schedule == "dynamic" and nodes > 1 else [one.bands for one in shares]
    sharing = time.process_time() - began
    # Every column has the same work, so one piece stands for all whose bands have its shapes and its halos'.
    kinds = [tuple((band.shape, METHOD.reach(band, PAPER).shape) for band in bands) for bands in claimed]
    examples = dict(zip(kinds, claimed, strict=True))
    solved = {kind: _solve_piece(work, bands, schedule, seconds) for kind, bands in examples.items()}
    pieces = [solved[kind] for kind in kinds]
    end = _finish(pieces, [1.0] * nodes)
    read = sum(piece.read for piece in pieces)
    return {
        "pieces": len(pieces),
        "solve s": end,
        "solve s with one node at half speed": _finish(pieces, [0.5] + [1.0] * (nodes - 1)),
        "slowest over mean": end * ranks / sum(piece.busy for piece in pieces),
        "planning s": sharing + max(piece.planning for piece in pieces),
        "GB held by a node": max(piece.held for piece in pieces) / 1e9,
        "read s": read / FILE_SYSTEM,
    }


def report(case: Case, chart: Path) -> None:
    seconds = measure_tiles(case)
    schedules: list[Schedule] = ["dynamic", "even"]
    found = {schedule: [simulate(ranks, schedule, seconds) for ranks in RANKS] for schedule in schedules}
    for schedule, rows in found.items():
        for ranks, row in zip(RANKS, rows, strict=True):
            print(f"{schedule} {ranks}:", ", ".join(f"{value:.3g} {name}" for name, value in row.items()))

    def lines(key: str) -> dict[str, list[float]]:
        return {schedule: [row[key] for row in rows] for schedule, rows in found.items()}

    times = {f"solving, {schedule}": line for schedule, line in lines("solve s").items()}
    times[f"reading at {FILE_SYSTEM / 1e9:g} GB/s (assumed)"] = lines("read s")["dynamic"]
    charts.draw(
        chart,
        f"Simulation: the paper's case on nodes of {PER_NODE} ranks",
        charts.Panel("ranks", "predicted time (s)", RANKS, times),
        charts.Panel("ranks", "with one slow node (s)", RANKS, lines("solve s with one node at half speed")),
    )
