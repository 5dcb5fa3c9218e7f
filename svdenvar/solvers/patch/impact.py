"""Degrees of freedom for signal: how far the analysis at an observation follows that observation."""

import numpy as np

from svdenvar.cells import Shape, cell_indices
from svdenvar.solvers.patch.direct import in_patch
from svdenvar.solvers.patch.problem import SINGULAR, Method, Observations


def self_sensitivity(n: int, observed: Observations, shape: Shape, method: Method) -> float:
    """The diagonal element of HK for observation n, from its own cell's solve, without truncation."""
    (k, j, i), m = map(int, cell_indices(observed.cell[n], shape)), method.members
    numbers, weight = in_patch(observed, (k, j, i), shape, method)
    kept = weight > 1e-4
    (y, d), own, weight = observed.scaled(numbers[kept]), observed.scaled(np.array([n]))[0][0], weight[kept]
    weighted = y.T * weight
    c = weighted @ y
    g = method.forgetting if method.filter else method.background_weight
    if g == "auto":
        fit = y @ _solve(c, m - 1, weighted @ d)
        g = 1 + max(0, weight @ (d - fit) ** 2 - weight.sum()) / m
    return float(own @ _solve(c, float(g) * (m - 1), own))


def _solve(c: np.ndarray, ridge: float, right: np.ndarray) -> np.ndarray:
    """(C + ridge I)^-1 times `right`, leaving out any direction that counts as unobserved."""
    stiffness = c + ridge * np.eye(len(c))
    if ridge > SINGULAR * stiffness.trace():  # there is none, and eigenvectors cost ten times as much
        return np.linalg.solve(stiffness, right)
    return np.linalg.pinv(stiffness, SINGULAR, hermitian=True) @ right
