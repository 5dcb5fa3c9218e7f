"""Degrees of freedom for signal: how far the analysis at an observation follows that observation."""

import numpy as np

from svdenvar.cells import Box, Shape, cell_indices
from svdenvar.kernels import kernel, stage
from svdenvar.solvers.patch.problem import SINGULAR, Method, Observations

FAINTEST = 1e-4  # weight of an observation that counts
AT_ONCE = 1 << 18  # values of the matrices that are solved together


@stage
def _apart(first: int, second: int, period: int) -> int:
    """The distance along an axis, whose `period` is 0 unless it wraps."""
    distance = abs(first - second)
    return min(distance, period - distance) if period else distance


@kernel
def _weighted_rows(
    observed: Observations, runs: np.ndarray, patch: Box, cell: Shape, periods: tuple[int, int],
    horizontal: np.ndarray, vertical: np.ndarray, out: np.ndarray,
) -> tuple[int, float]:  # fmt: skip
    """Write [y, d] times the root of the weight for each observation that counts. Returns their number and weight.

    `horizontal` holds the weights by the distances along j and i, and `vertical` by that along k.
    """
    members = len(observed.departures)
    count = 0
    total = 0.0
    for k in range(patch.k0, patch.k1):
        for j in range(patch.j0, patch.j1):
            first, stop, origin = runs[k - patch.k0, j - patch.j0]
            dj = _apart(j, cell[1], periods[0])
            for n in range(first, stop):
                di = _apart(patch.i0 + observed.cell[n] - origin, cell[2], periods[1])
                if max(dj, di) >= len(horizontal):
                    continue
                weight = horizontal[dj, di] * vertical[abs(k - cell[0])]
                if weight <= FAINTEST:
                    continue
                scale = np.sqrt(weight) / observed.error[n]
                column = np.uintp(observed.column[n])
                row = out[count]
                for m in range(members):
                    row[m] = observed.departures[m, column] * scale
                row[members] = observed.innovation[n] * scale
                count += 1
                total += weight
    return count, total


def _terms(numbers: np.ndarray, observed: Observations, shape: Shape, method: Method) -> tuple[np.ndarray, np.ndarray]:
    """Over the patch of each numbered observation: the weighted sum of [y, d] [y, d]', and that of the weights."""
    steps = np.arange(method.horizontal_radius + 1)
    horizontal = method.horizontal_weight(np.hypot(steps[:, None], steps))
    vertical = method.vertical_weight(np.arange(method.vertical_radius + 1))
    periods = shape[1] * method.periodic[0], shape[2] * method.periodic[1]
    width = method.members + 1
    terms = np.empty((len(numbers), width, width))
    counts = np.empty(len(numbers))
    rows = np.empty((0, width))
    for place, (k, j, i) in enumerate(np.transpose(cell_indices(observed.cell[numbers], shape)).tolist()):
        patch = method.reach(Box(k, k + 1, j, j + 1, i, i + 1), shape)
        runs = observed.runs(patch, shape)
        most = int((runs[..., 1] - runs[..., 0]).sum())
        if most > len(rows):
            rows = np.empty((most, width))
        written, counts[place] = _weighted_rows(observed, runs, patch, (k, j, i), periods, horizontal, vertical, rows)
        terms[place] = rows[:written].T @ rows[:written]
    return terms, counts


def self_sensitivities(numbers: np.ndarray, observed: Observations, shape: Shape, method: Method) -> np.ndarray:
    """The diagonal element of HK for each numbered observation, from its own cell's solve, without truncation."""
    batches = np.array_split(numbers, len(numbers) * method.members**2 // AT_ONCE + 1)
    return np.concatenate([_of_batch(some, observed, shape, method) for some in batches])


def _of_batch(numbers: np.ndarray, observed: Observations, shape: Shape, method: Method) -> np.ndarray:
    m = method.members
    terms, counts = _terms(numbers, observed, shape, method)
    c = terms[:, :m, :m]
    g = method.forgetting if method.filter else method.background_weight
    ridge = np.full(len(numbers), (m - 1) * (1.0 if g == "auto" else float(g)))
    if g == "auto":
        r = terms[:, m, :m]
        w = _solve(c, ridge, r)
        misfit = terms[:, m, m] - np.vecdot(w, r) - ridge * np.vecdot(w, w)  # by the normal equations
        ridge *= 1 + np.maximum(0, misfit - counts) / m
    own, _ = observed.scaled(numbers)
    return np.vecdot(own, _solve(c, ridge, own))


def _solve(c: np.ndarray, ridge: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each (C + ridge I)^-1 times its row of `right`, leaving out any direction that counts as unobserved."""
    stiffness = c + ridge[:, None, None] * np.eye(c.shape[1])
    is_stiff = ridge > SINGULAR * stiffness.trace(axis1=1, axis2=2)  # there is none, and eigenvectors cost far more
    found = np.empty((*right.shape, 1))
    found[is_stiff] = np.linalg.solve(stiffness[is_stiff], right[is_stiff, :, None])
    found[~is_stiff] = np.linalg.pinv(stiffness[~is_stiff], SINGULAR, hermitian=True) @ right[~is_stiff, :, None]
    return found[..., 0]
