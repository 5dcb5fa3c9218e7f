"""Solve: the members' weights V_K b, for eight patches at once.

With Z the dropped eigenvectors and P = I - Z Z', the weights solve (g (M - 1) I + P C P + s Z Z') w = P r for any
s > 0. That needs no V_K, and is as well conditioned as the K x K system itself.
"""

import numpy as np

from svdenvar.kernels import kernel, stage
from svdenvar.solvers.patch.decompose import (
    dot,
    dropped_vectors,
    rank_two_update,
    subtract,
    symmetric_product,
    triangle,
)
from svdenvar.solvers.patch.panels import panel_start
from svdenvar.solvers.patch.simd import (
    LANES,
    Lanes,
    Vectors,
    ahead,
    any_less,
    if_less,
    keep_loops_rolled,
    lane,
    splat,
    sqrt,
    transpose,
    vectors,
)

AUTO = -1.0  # stands for background_weight = "auto"


def work_size(members: int) -> int:
    """The vectors of scratch that `solve_patches` needs."""
    return 2 * (members + LANES) ** 2 + 8 * members


@stage
def gather(table: np.ndarray, rows: np.ndarray, first: int, size: int, out: Vectors) -> None:
    """Lane n of `out` = the matrix in table[rows[first + n]] as a triangle, then its count, and then overshoot.

    The last row fills any lanes left over.
    """
    width, last = table.shape[1] // LANES, len(rows) - 1
    a, b = vectors(table, rows[first] * width), vectors(table, rows[min(first + 1, last)] * width)
    c, d = vectors(table, rows[min(first + 2, last)] * width), vectors(table, rows[min(first + 3, last)] * width)
    e, f = vectors(table, rows[min(first + 4, last)] * width), vectors(table, rows[min(first + 5, last)] * width)
    g, h = vectors(table, rows[min(first + 6, last)] * width), vectors(table, rows[min(first + 7, last)] * width)
    panels = (size + LANES - 1) // LANES
    for panel in range(panels - 1, -1, -1):  # in this order, each overshoots into what is written after it
        for row in range(panel * LANES, size):
            v = panel_start(panel, size) + row - panel * LANES
            transpose((a[v], b[v], c[v], d[v], e[v], f[v], g[v], h[v]), ahead(out, triangle(row) + panel * LANES), 1)
    v = panel_start(panels, size)
    transpose((a[v], b[v], c[v], d[v], e[v], f[v], g[v], h[v]), ahead(out, triangle(size)), 1)


@stage
def project(c: Vectors, r: Vectors, n: int, z: Vectors, s: Lanes, q: Vectors) -> None:
    """C becomes P C P + s z z', and r becomes P r, for one unit vector z."""
    symmetric_product(c, z, n, q)
    subtract(q, 0.5 * (dot(z, q, n) + s), z, n)
    rank_two_update(c, z, q, n)
    subtract(r, dot(z, r, n), z, n)


@stage
def cholesky(c: Vectors, ridge: Lanes, n: int, factor: Vectors) -> None:
    """The factor L of C + ridge I, with the reciprocal of its diagonal. NaN where that is not positive definite.

    Row n of `c` is r, and is treated like the others, which makes it the solution of L y = r. Two columns are
    made at a time, in two rows at a time, which halves the loads.
    """
    keep_loops_rolled()
    first = second = link = splat(0.0)
    if n & 1:
        first = 1.0 / sqrt(c[0] + ridge)
        for i in range(1, n + 1):
            factor[triangle(i)] = c[triangle(i)] * first
        factor[0] = first
    for j in range(n & 1, n, 2):
        left, right = ahead(factor, triangle(j)), ahead(factor, triangle(j + 1))
        for i in range(j, n + 1, 2):
            r0, r1 = triangle(i), triangle(min(i + 1, n))
            a0, b0 = c[r0 + j], c[r0 + j + 1]
            a1, b1 = c[r1 + j], c[r1 + j + 1]
            for p in range(j):
                a0 -= factor[r0 + p] * left[p]
                b0 -= factor[r0 + p] * right[p]
                a1 -= factor[r1 + p] * left[p]
                b1 -= factor[r1 + p] * right[p]
            if i == j:
                left[j] = first = 1.0 / sqrt(a0 + ridge)
                right[j] = link = a1 * first
                right[j + 1] = second = 1.0 / sqrt(b1 + ridge - link * link)
            else:
                a0, a1 = a0 * first, a1 * first
                factor[r0 + j], factor[r0 + j + 1] = a0, (b0 - a0 * link) * second
                factor[r1 + j], factor[r1 + j + 1] = a1, (b1 - a1 * link) * second


@stage
def substitute_forward(factor: Vectors, r: Vectors, n: int, y: Vectors) -> None:
    """Solve L y = r."""
    keep_loops_rolled()
    for i in range(n):
        row = ahead(factor, triangle(i))
        y[i] = (r[i] - dot(row, y, i)) * row[i]


@stage
def substitute_back(factor: Vectors, y: Vectors, n: int, x: Vectors) -> None:
    """Solve L' x = y. Destroys y."""
    keep_loops_rolled()
    for i in range(n - 1, -1, -1):
        row = ahead(factor, triangle(i))
        x[i] = y[i] * row[i]
        subtract(y, x[i], row, i)


@stage
def fit(terms: Vectors, n: int, g: float, trace: Lanes, factor: Vectors, w: Vectors, spare: Vectors) -> Lanes:
    """Write the weights, and return an estimate of the system's condition number (NaN if singular)."""
    r = ahead(terms, triangle(n))
    y = ahead(factor, triangle(n))
    ridge = splat((1.0 if g == AUTO else g) * (n - 1))
    cholesky(terms, ridge, n, factor)
    substitute_back(factor, y, n, w)
    if g == AUTO:
        misfit = r[n] - dot(w, r, n) - ridge * dot(w, w, n)  # sum(w e^2), by the normal equations
        excess = misfit - r[n + 1]
        if any_less(0.0, excess):
            cholesky(terms, ridge * (1.0 + if_less(0.0, excess, excess, 0.0) / n), n, factor)
            substitute_back(factor, y, n, w)
    squares = dot(w, w, n)
    if g != 0:
        return trace / ridge + 0.0 * squares
    # The weights already lean toward the worst observed direction, so one step of inverse iteration finds its size.
    substitute_forward(factor, w, n, y)
    substitute_back(factor, y, n, spare)
    return trace * sqrt(dot(spare, spare, n) / squares)


@kernel
def solve_patches(
    gram: np.ndarray, terms: np.ndarray, rows: np.ndarray, truncation: int, g: float, work: np.ndarray,
    weights: np.ndarray, condition: np.ndarray,
) -> None:  # fmt: skip
    """weights[p] and condition[p] of the patch whose sums are in row rows[p]. NaN marks a failed check."""
    n = weights.shape[1]
    matrix = vectors(work, 0)
    c = ahead(matrix, triangle(n + 1) + LANES)
    dropped = ahead(c, triangle(n + 1) + 1 + LANES)
    w = ahead(dropped, n * n)
    spare = ahead(w, n)
    for first in range(0, len(rows), LANES):
        sound = splat(1.0)
        if truncation < n:
            gather(gram, rows, first, n, matrix)
            sound = dropped_vectors(matrix, n, n - truncation, dropped, spare)
        gather(terms, rows, first, n + 1, c)
        trace = splat(0.0)
        for i in range(n):
            trace += c[triangle(i) + i]
        for e in range(n - truncation):
            project(c, ahead(c, triangle(n)), n, ahead(dropped, e * n), trace / n, spare)
        estimate = if_less(0.5, sound, fit(c, n, g, trace, matrix, w, spare), np.nan)
        for p in range(min(LANES, len(rows) - first)):
            condition[first + p] = lane(estimate, p)
            for m in range(n):
                weights[first + p, m] = lane(w[m], p)
