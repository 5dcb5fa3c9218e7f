"""Solve: the members' weights V_K b, for eight patches at once.

With Z the dropped eigenvectors, the weights are the best fit among those with Z' w = 0, which needs no V_K. If
L L' = g (M - 1) I + C, then L' w is L^-1 r without its part along the columns of L^-1 Z.

With g = 0 that matrix may be singular along Z. Then, with P = I - Z Z', the weights solve (P C P + s Z Z') w = P r for
any s > 0, which is slower but as well conditioned as the K x K system itself.
"""

import numpy as np

from svdenvar.kernels import kernel, stage
from svdenvar.solvers.patch.decompose import (
    dot,
    dropped_vectors,
    rank_two_update,
    subtract,
    symmetric_product,
    trace_of,
    triangle,
)
from svdenvar.solvers.patch.panels import TRAILING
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
    transposed,
    vectors,
)

AUTO = -1.0  # stands for background_weight = "auto"


def work_size(members: int) -> int:
    """The vectors of scratch that `solve_patches` needs."""
    return 5 * (members + LANES) ** 2


@stage
def gather(table: np.ndarray, rows: np.ndarray, first: int, entries: np.ndarray, out: Vectors) -> None:
    """Lane n of `out` = the matrix in table[rows[first + n]] as `panels.entries` places it.

    The last row fills any lanes left over.
    """
    width, last = table.shape[1] // LANES, len(rows) - 1
    a, b = vectors(table, rows[first] * width), vectors(table, rows[min(first + 1, last)] * width)
    c, d = vectors(table, rows[min(first + 2, last)] * width), vectors(table, rows[min(first + 3, last)] * width)
    e, f = vectors(table, rows[min(first + 4, last)] * width), vectors(table, rows[min(first + 5, last)] * width)
    g, h = vectors(table, rows[min(first + 6, last)] * width), vectors(table, rows[min(first + 7, last)] * width)
    for v in range(len(entries)):
        across = transposed((a[v], b[v], c[v], d[v], e[v], f[v], g[v], h[v]))
        for n in range(LANES):
            out[entries[v, n]] = across[n]


@stage
def project(c: Vectors, r: Vectors, n: int, z: Vectors, s: Lanes, q: Vectors) -> None:
    """C becomes P C P + s z z', and r becomes P r, for one unit vector z."""
    symmetric_product(c, z, n, q)
    subtract(q, 0.5 * (dot(z, q, n) + s), z, n)
    rank_two_update(c, z, q, n)
    subtract(r, dot(z, r, n), z, n)


@stage
def cholesky(c: Vectors, ridge: Lanes, n: int, last: int, factor: Vectors) -> None:
    """The factor L of C + ridge I, with the reciprocal of its diagonal. NaN where that is not positive definite.

    Rows n to `last` of `c` are treated like the others, which makes each row r the solution of L y = r. Two columns
    are made at a time, in two rows at a time, which halves the loads.
    """
    keep_loops_rolled()
    first = second = link = splat(0.0)
    if n & 1:
        first = 1.0 / sqrt(c[0] + ridge)
        for i in range(1, last + 1):
            factor[triangle(i)] = c[triangle(i)] * first
        factor[0] = first
    for j in range(n & 1, n, 2):
        left, right = ahead(factor, triangle(j)), ahead(factor, triangle(j + 1))
        for i in range(j, last + 1, 2):
            r0, r1 = triangle(i), triangle(min(i + 1, last))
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
def solve_system(terms: Vectors, ridge: Lanes, n: int, last: int, factor: Vectors, w: Vectors) -> None:
    """Row n of `terms` is r. The weights are held orthogonal to the rows after it, up to the `last`."""
    keep_loops_rolled()
    cholesky(terms, ridge, n, last, factor)
    for row in range(last, n, -1):
        z = ahead(factor, triangle(row))
        scale = 1.0 / dot(z, z, n)
        for earlier in range(n, row):
            y = ahead(factor, triangle(earlier))
            subtract(y, dot(z, y, n) * scale, z, n)
    substitute_back(factor, ahead(factor, triangle(n)), n, w)


@stage
def fit(terms: Vectors, n: int, dropped: Vectors, wanted: int, g: float, w: Vectors, work: Vectors) -> Lanes:
    """Write the weights, and return an estimate of the system's condition number (NaN if singular).

    `terms` has room for a row more for each of the `wanted` dropped vectors.
    """
    keep_loops_rolled()
    r = ahead(terms, triangle(n))
    count = r[n + 1]
    trace = trace_of(terms, n)
    spare = work
    factor = ahead(work, n)
    last = n
    for e in range(wanted):
        z = ahead(dropped, e * n)
        if g == 0:
            project(terms, r, n, z, trace / n, spare)
        else:
            last += 1
            for i in range(n):
                terms[triangle(last) + i] = z[i]
    ridge = splat((1.0 if g == AUTO else g) * (n - 1))
    solve_system(terms, ridge, n, last, factor, w)
    if g == AUTO:
        misfit = r[n] - dot(w, r, n) - ridge * dot(w, w, n)  # sum(w e^2), by the normal equations
        excess = misfit - count
        if any_less(0.0, excess):
            stiffer = ridge * (1.0 + if_less(0.0, excess, excess, 0.0) / n)
            solve_system(terms, stiffer, n, last, terms, w)  # in place, which fits the cache
    squares = dot(w, w, n)
    if g != 0:
        return trace / ridge + 0.0 * squares
    # The weights already lean toward the worst observed direction, so one step of inverse iteration finds its size.
    y = ahead(factor, triangle(n))
    substitute_forward(factor, w, n, y)
    substitute_back(factor, y, n, spare)
    return trace * sqrt(dot(spare, spare, n) / squares)


@kernel
def solve_patches(
    gram: np.ndarray, gram_entries: np.ndarray, terms: np.ndarray, term_entries: np.ndarray, rows: np.ndarray,
    truncation: int, g: float, work: np.ndarray, weights: np.ndarray, condition: np.ndarray,
) -> None:  # fmt: skip
    """weights[p] and condition[p] of the patch whose sums are in row rows[p]. NaN marks a failed check."""
    n = weights.shape[1]
    wanted = n - truncation
    w = vectors(work, 0)
    dropped = ahead(w, n)
    matrix = ahead(dropped, wanted * n)
    spare = ahead(matrix, triangle(n + 1 + wanted) + TRAILING)
    for first in range(0, len(rows), LANES):
        sound = splat(1.0)
        if wanted:
            gather(gram, rows, first, gram_entries, matrix)
            sound = dropped_vectors(matrix, n, wanted, dropped, spare)
        gather(terms, rows, first, term_entries, matrix)
        estimate = if_less(0.5, sound, fit(matrix, n, dropped, wanted, g, w, spare), np.nan)
        for p in range(min(LANES, len(rows) - first)):
            condition[first + p] = lane(estimate, p)
            for m in range(n):
                weights[first + p, m] = lane(w[m], p)
