"""The LESTKF's transform of the members, sqrt(M - 1) (ridge I + C)^(-1/2), for eight patches at once.

No eigenvectors are needed. C is reduced to a tridiagonal matrix T, whose inverse root is a weighted sum of inverses
of shifted copies of it (Hale, Higham and Trefethen, 2008), and the reflections are undone. Nothing iterates.
"""

import numpy as np

from svdenvar.kernels import kernel, stage
from svdenvar.solvers.patch import fallback, panels
from svdenvar.solvers.patch.decompose import dot, rank_two_update, symmetric_product, trace_of, triangle, tridiagonalize
from svdenvar.solvers.patch.panels import TRAILING
from svdenvar.solvers.patch.problem import Method
from svdenvar.solvers.patch.simd import LANES, Lanes, Vectors, ahead, keep_loops_rolled, lane, splat, vectors
from svdenvar.solvers.patch.solve import gather

WIDEST = 1e6  # the condition number up to which the sum is exact to rounding
POLES = 32


def root_rule() -> np.ndarray:
    """Rows of (shift, weight), such that x^(-1/2) is the sum of weight / (shift + x) for x from 1 to WIDEST.

    It is the midpoint rule for (2 / pi) times the integral of dt / (t^2 + x), with t Jacobi's elliptic function sc(u).
    That comes from its series in the complementary nome, and past the middle of its quarter period by symmetry.
    """
    nome = 1 / (16 * WIDEST)
    theta2 = 2 * nome**0.25 * (1 + nome**2)
    theta3 = 1 + 2 * nome
    modulus = (theta2 / theta3) ** 2
    step = -np.log(nome) / 2 / POLES
    odd = np.arange(1, 13, 2)[:, None]
    series = nome ** (odd / 2) * np.sinh(odd * step * (np.arange(POLES // 2) + 0.5)) / (1 - nome**odd)
    lower = 4 / theta2**2 * series.sum(axis=0)
    shifts = np.concatenate([lower, 1 / (modulus * lower)]) ** 2
    weights = 2 / np.pi * step * theta3**2 * np.sqrt((1 + shifts) * (1 + modulus**2 * shifts))
    return np.column_stack([shifts, weights])


RULE = root_rule()


@stage
def add_inverse(
    diagonal: Vectors, beside: Vectors, n: int, scale: Lanes, shift: float, weight: float, out: Vectors, work: Vectors
) -> None:
    """out += weight (shift I + scale T)^-1. Below the diagonal, each of its columns is a multiple of the next."""
    keep_loops_rolled()
    pivots = work  # their reciprocals
    column = ahead(work, n)
    pivot = splat(0.0)
    for i in range(n):
        link = scale * beside[i]
        pivots[i] = pivot = 1.0 / (shift + scale * diagonal[i] - link * link * pivot)
    corner = splat(0.0)
    for i in range(n - 1, -1, -1):
        ratio = 0.0 - scale * beside[i + 1] * pivots[i]
        column[i] = corner = weight * pivots[i] + ratio * ratio * corner
        at = triangle(i) + i
        out[at] += corner
        for j in range(i + 1, n):
            at += j
            column[j] = entry = column[j] * ratio
            out[at] += entry


@stage
def undo_reflections(reflections: Vectors, n: int, a: Vectors, work: Vectors) -> None:
    """A becomes H A H, for each reflection H that `tridiagonalize` left, from its last to its first."""
    v = work
    q = ahead(work, n)
    for j in range(n):
        v[j] = splat(0.0)
    for i in range(1, n):
        row = ahead(reflections, triangle(i))
        for j in range(i):
            v[j] = row[j]
        beta = row[i]
        symmetric_product(a, v, n, q)
        half = 0.5 * beta * beta * dot(v, q, n)
        for j in range(n):
            q[j] = beta * q[j] - half * v[j]
        rank_two_update(a, v, q, n)


@kernel
def transform_patches(
    terms: np.ndarray, entries: np.ndarray, rows: np.ndarray, n: int, forgetting: float, rule: np.ndarray,
    work: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """out[p, n:] = the triangle of the transform less I, for the patch whose sums are in row rows[p]."""
    size = triangle(n)
    c = vectors(work, 0)
    root = ahead(c, triangle(n + 1) + TRAILING)
    diagonal = ahead(root, size)
    beside = ahead(diagonal, n)
    spare = ahead(beside, n + 1)
    gain = 1 / np.sqrt(forgetting)
    for first in range(0, len(rows), LANES):
        gather(terms, rows, first, entries, c)
        trace = trace_of(c, n)
        tridiagonalize(c, n, diagonal, beside, spare)
        for e in range(size):
            root[e] = splat(0.0)
        scale = trace / (forgetting * (n - 1))
        for pole in range(len(rule)):
            add_inverse(diagonal, beside, n, scale, 1 + rule[pole, 0], gain * rule[pole, 1], root, spare)
        for i in range(n):
            root[triangle(i) + i] -= 1.0
        undo_reflections(c, n, root, spare)
        for p in range(min(LANES, len(rows) - first)):
            for e in range(size):
                out[first + p, n + e] = lane(root[e], p)


def by_eigenvectors(terms: np.ndarray, method: Method) -> np.ndarray:
    """The plain twin, on LAPACK. For each patch: the mean's weights, then the triangle of the transform less I."""
    m = method.members
    whole = panels.unpack(terms, m + 1)
    values, basis = fallback.eigh(np.ascontiguousarray(whole[:, :m, :m]))
    stiffness = method.forgetting * (m - 1) + values.clip(0)
    weights = (np.ascontiguousarray(whole[:, m:, :m]) @ basis / stiffness[:, None]) @ basis.mT
    change = (basis * np.sqrt((m - 1) / stiffness)[:, None]) @ basis.mT - np.eye(m)
    return np.hstack([weights[:, 0], change[:, *np.tril_indices(m)]])
