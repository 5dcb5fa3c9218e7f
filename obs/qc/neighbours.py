"""Finding an observation's nearest neighbours among observations that are already sorted by cell."""

import numpy as np

from obs.compiling import compiled_loop

BUDDIES = 8
LEVELS = 3.5  # the search's radius, in levels
SAME_PLACE = 1e-3  # of the radius: a station does not vouch for itself
MOST_IN_RUN = 256  # of a crowd, such as a radar's gates, an even sample is looked at


@compiled_loop
def _first_from(cells: np.ndarray, cell: int, low: int, high: int) -> int:
    """As np.searchsorted between `low` and `high`, which in a kernel would import half of SciPy on every run."""
    while low < high:
        middle = (low + high) // 2
        if cells[middle] < cell:
            low = middle + 1
        else:
            high = middle
    return low


@compiled_loop
def _forget(distances: np.ndarray, rows: np.ndarray, furthest: float) -> None:
    for slot in range(len(rows)):
        distances[slot] = furthest
        rows[slot] = -1


@compiled_loop
def _keep_nearest(distances: np.ndarray, rows: np.ndarray, distance: float, row: int) -> None:
    slot = len(rows) - 1
    while slot and distances[slot - 1] > distance:
        distances[slot], rows[slot] = distances[slot - 1], rows[slot - 1]
        slot -= 1
    distances[slot], rows[slot] = distance, row


def run_starts(cells: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
    """The first observation of each run along i. Observation n lies in cells[n] = (j nz + k) nx + i, which rises."""
    nz, ny, nx = shape
    return np.searchsorted(cells, nx * np.arange(ny * nz + 1))


def nearest(
    asked: np.ndarray,
    cells: np.ndarray,
    starts: np.ndarray,
    kind: np.ndarray,
    heard: np.ndarray,
    j: np.ndarray,
    i: np.ndarray,
    shape: tuple[int, int, int],
    radius: float,
) -> np.ndarray:
    """The numbers (asked, BUDDIES) of the nearest others of the same kind that are `heard`; -1 where there are too few.

    The search widens until it has enough, or reaches `radius` cells.
    """
    found = np.empty((len(asked), BUDDIES), np.int64)
    _search(asked, cells, starts, kind, heard, j, i, shape, radius, found, np.empty(BUDDIES))
    return found


@compiled_loop
def _search(
    asked: np.ndarray, cells: np.ndarray, starts: np.ndarray, kind: np.ndarray, heard: np.ndarray, j: np.ndarray,
    i: np.ndarray, shape: tuple[int, int, int], radius: float, found: np.ndarray, distances: np.ndarray,
) -> None:  # fmt: skip
    """Making arrays here would import much of the compiler."""
    nz, ny, nx = shape
    for n in range(len(asked)):
        own, level, reach = asked[n], cells[asked[n]] // nx % nz, 0.75
        _forget(distances, found[n], 0.0)
        while found[n, -1] < 0 and reach < radius:
            reach = min(2 * reach, radius)
            _forget(distances, found[n], (reach / radius) ** 2 + 1e-9)
            depth = int(LEVELS * reach / radius)
            west, east = max(int(i[own] - reach + 0.5), 0), min(int(i[own] + reach + 0.5), nx - 1)
            for line in range(max(int(j[own] - reach + 0.5), 0), min(int(j[own] + reach + 0.5), ny - 1) + 1):
                for k in range(max(level - depth, 0), min(level + depth, nz - 1) + 1):
                    first, end = starts[line * nz + k], starts[line * nz + k + 1]
                    first = _first_from(cells, (line * nz + k) * nx + west, first, end)
                    last = first
                    while last < end and cells[last] <= (line * nz + k) * nx + east:
                        last += 1
                    for row in range(first, last, (last - first) // MOST_IN_RUN + 1):
                        if kind[row] == kind[own] and heard[row]:
                            across = ((j[row] - j[own]) ** 2 + (i[row] - i[own]) ** 2) / radius**2
                            distance = across + ((k - level) / LEVELS) ** 2
                            if SAME_PLACE**2 < distance < distances[-1]:
                                _keep_nearest(distances, found[n], distance, row)
