"""Degrees of freedom for signal: how far the analysis at an observation follows that observation."""

import numpy as np

from svdenvar.cells import Shape, cell_indices
from svdenvar.solvers.patch.direct import in_patch
from svdenvar.solvers.patch.problem import SINGULAR, Method, Observations

FAINTEST = 1e-4  # weight of an observation that counts
AT_ONCE = 1 << 18  # values of the matrices that are solved together


def _terms(cell: Shape, observed: Observations, shape: Shape, method: Method) -> tuple[np.ndarray, float]:
    """The weighted sum of [y, d] [y, d]' over a cell's patch, and that of the weights."""
    numbers, weight = in_patch(observed, cell, shape, method)
    kept = weight > FAINTEST
    numbers = numbers[kept]
    weight = weight[kept]
    rows = np.empty((method.members + 1, len(numbers)))
    rows[:-1] = observed.departures.take(observed.column[numbers], axis=1)
    rows[-1] = observed.innovation[numbers]
    rows *= np.sqrt(weight) / observed.error[numbers]
    return rows @ rows.T, weight.sum()


def self_sensitivities(numbers: np.ndarray, observed: Observations, shape: Shape, method: Method) -> np.ndarray:
    """The diagonal element of HK for each numbered observation, from its own cell's solve, without truncation."""
    batches = np.array_split(numbers, len(numbers) * method.members**2 // AT_ONCE + 1)
    return np.concatenate([_of_batch(some, observed, shape, method) for some in batches])


def _of_batch(numbers: np.ndarray, observed: Observations, shape: Shape, method: Method) -> np.ndarray:
    m = method.members
    terms = np.empty((len(numbers), m + 1, m + 1))
    counts = np.empty(len(numbers))
    for place, (k, j, i) in enumerate(np.transpose(cell_indices(observed.cell[numbers], shape)).tolist()):
        terms[place], counts[place] = _terms((k, j, i), observed, shape, method)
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
