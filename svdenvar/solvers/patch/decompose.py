"""Decompose: the eigenvectors of A'A that truncation drops, for eight patches at once.

They are the M - K smallest, and few. So: tridiagonalize, find those eigenvalues by bisection and Newton's method,
polish each with twisted factorizations, check the outcome, and transform the vectors back. Matrices are packed lower
triangles.
"""

from svdenvar.kernels import inlined, stage
from svdenvar.solvers.patch.simd import (
    COUNT_ZERO,
    PARTS,
    Lanes,
    Vectors,
    absolute,
    ahead,
    any_less,
    count_sign_change,
    if_less,
    keep_loops_rolled,
    part,
    splat,
    splat_like,
    sqrt,
)

# The tridiagonal matrix is scaled to unit trace, so these are shares of the trace.
SMALLEST = 1e-16  # where bisection starts
RESIDUAL = 2e-16  # an eigenvector with a smaller residual is as good as LAPACK's
GAP = 1e-13  # the least distance between a dropped eigenvalue and a kept one
TINY = 1e-100  # stands in for a zero pivot

BISECTIONS = 16
NEWTON_STEPS = 3
POLISHES = 8
UNSCALED = 16  # rows over which a leading minor cannot underflow


@stage
def triangle(n: int) -> int:
    """Where row n of a triangle starts."""
    return n * (n + 1) >> 1


@stage
def trace_of(a: Vectors, n: int) -> Lanes:
    total = splat(0.0)
    for i in range(n):
        total += a[triangle(i) + i]
    return total


@inlined
def dot(a: Vectors, b: Vectors, n: int) -> Lanes:
    """In two chains, since each addition must wait for the one before."""
    even, odd = a[0] * b[0] if n & 1 else splat(0.0), splat(0.0)
    for i in range(n & 1, n, 2):
        even += a[i] * b[i]
        odd += a[i + 1] * b[i + 1]
    return even + odd


@inlined
def subtract(x: Vectors, factor: Lanes, v: Vectors, n: int) -> None:
    """x -= factor v."""
    for i in range(n):
        x[i] -= factor * v[i]


@stage
def symmetric_product(a: Vectors, u: Vectors, n: int, out: Vectors) -> None:
    """out = A u. Two rows at a time, which halves the traffic on `u` and `out`."""
    keep_loops_rolled()
    if n & 1:
        out[0] = a[0] * u[0]
    for i in range(n & 1, n, 2):
        upper, lower = ahead(a, triangle(i)), ahead(a, triangle(i + 1))
        u0, u1 = u[i], u[i + 1]
        s0, s1 = upper[i] * u0 + lower[i] * u1, lower[i] * u0 + lower[i + 1] * u1
        for j in range(i):
            a0, a1, uj = upper[j], lower[j], u[j]
            s0 += a0 * uj
            s1 += a1 * uj
            out[j] = out[j] + a0 * u0 + a1 * u1
        out[i], out[i + 1] = s0, s1


@stage
def rank_two_update(a: Vectors, u: Vectors, q: Vectors, n: int) -> None:
    """A -= u q' + q u', two rows at a time."""
    keep_loops_rolled()
    if n & 1:
        a[0] -= 2.0 * u[0] * q[0]
    for i in range(n & 1, n, 2):
        upper, lower = ahead(a, triangle(i)), ahead(a, triangle(i + 1))
        u0, u1, q0, q1 = u[i], u[i + 1], q[i], q[i + 1]
        for j in range(i + 1):
            uj, qj = u[j], q[j]
            upper[j] = upper[j] - u0 * qj - q0 * uj
            lower[j] = lower[j] - u1 * qj - q1 * uj
        lower[i + 1] -= 2.0 * u1 * q1


@stage
def update_and_multiply(a: Vectors, u: Vectors, q: Vectors, v: Vectors, n: int, out: Vectors) -> None:
    """`rank_two_update` and then out = A v, in one pass over A."""
    keep_loops_rolled()
    if n & 1:
        a[0] -= 2.0 * u[0] * q[0]
        out[0] = a[0] * v[0]
    for i in range(n & 1, n, 2):
        upper, lower = ahead(a, triangle(i)), ahead(a, triangle(i + 1))
        u0, u1, q0, q1, v0, v1 = u[i], u[i + 1], q[i], q[i + 1], v[i], v[i + 1]
        upper[i] = corner0 = upper[i] - (u0 + u0) * q0
        lower[i] = between = lower[i] - u1 * q0 - q1 * u0
        lower[i + 1] = corner1 = lower[i + 1] - (u1 + u1) * q1
        s0, s1 = corner0 * v0 + between * v1, between * v0 + corner1 * v1
        for j in range(i):
            uj, qj, vj = u[j], q[j], v[j]
            a0, a1 = upper[j] - u0 * qj - q0 * uj, lower[j] - u1 * qj - q1 * uj
            upper[j], lower[j], out[j] = a0, a1, out[j] + a0 * v0 + a1 * v1
            s0 += a0 * vj
            s1 += a1 * vj
        out[i], out[i + 1] = s0, s1


@stage
def tridiagonalize(a: Vectors, n: int, diagonal: Vectors, beside: Vectors, work: Vectors) -> None:
    """Householder's reduction, from the last row up. beside[i] joins rows i - 1 and i. The result has unit trace.

    Row i of `a` is left holding v and then beta, of its reflection I - beta v v'. Each reflection's update
    A -= u q' + q u' waits for the next one, which shares its pass over the matrix.
    """
    keep_loops_rolled()
    q, product = work, ahead(work, n)
    u = q
    for i in range(n):
        q[i] = splat(0.0)
    scale = 1.0 / (trace_of(a, n) + TINY)
    for i in range(n - 1, 0, -1):
        v, ui, qi = ahead(a, triangle(i)), u[i], q[i]
        for j in range(i):
            v[j] = v[j] - ui * q[j] - qi * u[j]
        squares = dot(v, v, i)
        last = v[i - 1]
        norm = if_less(last, 0.0, 1.0, -1.0) * sqrt(squares)
        beta = if_less(TINY, squares * scale * scale, 1.0 / (squares - last * norm), 0.0)
        diagonal[i], beside[i] = (v[i] - (ui + ui) * qi) * scale, norm * scale
        v[i - 1], v[i] = last - norm, beta
        for h in range(PARTS):
            update_and_multiply(part(a, h), part(u, h), part(q, h), part(v, h), i, part(product, h))
        half, u = 0.5 * beta * beta * dot(v, product, i), v
        for j in range(i):
            q[j] = beta * product[j] - half * v[j]
    diagonal[0], beside[0], beside[n] = (a[0] - 2.0 * u[0] * q[0]) * scale, splat(0.0), splat(0.0)


@stage
def nonzero(pivot: Lanes) -> Lanes:
    return if_less(absolute(pivot), TINY, TINY, pivot)


@stage
def count_below(diagonal: Vectors, beside: Vectors, n: int, x: Lanes) -> Lanes:
    """How many eigenvalues lie below x: as many as T - x has negative pivots."""
    pivot = splat(1.0)
    below = splat(0.0)
    for i in range(n):
        pivot = diagonal[i] - x - (beside[i] * beside[i] + TINY) / pivot
        below += if_less(pivot, 0.0, 1.0, 0.0)
    return below


Sturm = tuple[Lanes, Lanes, Lanes]  # a leading minor of T - x, the one before it, and the changes of sign so far


@stage
def next_minor(sturm: Sturm, shifted: Lanes, square: Lanes) -> Sturm:
    minor, before, changes = sturm
    following = shifted * minor - square * before
    return following, minor, count_sign_change(changes, following, minor)


@stage
def rescaled(sturm: Sturm) -> Sturm:
    minor, before, changes = sturm
    scale = 1.0 / (absolute(minor) + absolute(before))
    return minor * scale, before * scale, changes


@stage
def bisect(diagonal: Vectors, squares: Vectors, n: int, lowest: int, values: Vectors) -> float:
    """Three eigenvalues from the `lowest` on, by bisecting their logarithms. Returns the factor of the next step.

    The leading minors of T - x change sign once for each eigenvalue below x (Sturm). That is quicker than
    `count_below`, but fails if one is zero.
    """
    keep_loops_rolled()
    x = y = z = splat_like(SMALLEST**0.5, diagonal[0])
    start = splat_like(1.0, x), splat_like(0.0, x), splat_like(COUNT_ZERO, x)
    factor = SMALLEST**-0.25
    for _ in range(BISECTIONS):
        of_x = of_y = of_z = start
        for first in range(0, n, UNSCALED):
            if first:
                of_x, of_y, of_z = rescaled(of_x), rescaled(of_y), rescaled(of_z)
            for i in range(first, min(first + UNSCALED, n)):
                of_x = next_minor(of_x, diagonal[i] - x, squares[i])
                of_y = next_minor(of_y, diagonal[i] - y, squares[i])
                of_z = next_minor(of_z, diagonal[i] - z, squares[i])
        x *= if_less(COUNT_ZERO + lowest, of_x[2], 1 / factor, factor)
        y *= if_less(COUNT_ZERO + lowest + 1, of_y[2], 1 / factor, factor)
        z *= if_less(COUNT_ZERO + lowest + 2, of_z[2], 1 / factor, factor)
        factor **= 0.5
    values[lowest], values[lowest + 1], values[lowest + 2] = x, y, z
    return factor


@stage
def newton_step(diagonal: Vectors, squares: Vectors, n: int, x: Lanes) -> Lanes:
    """The determinant of T - x over its derivative."""
    minor = splat(1.0)
    before = slope = slope_before = splat(0.0)
    for first in range(0, n, UNSCALED):
        if first:
            scale = 1.0 / (absolute(minor) + absolute(before))
            minor, before = minor * scale, before * scale
            slope, slope_before = slope * scale, slope_before * scale
        for i in range(first, min(first + UNSCALED, n)):
            shifted = diagonal[i] - x
            slope, slope_before = shifted * slope - (squares[i] * slope_before + minor), slope
            minor, before = shifted * minor - squares[i] * before, minor
    return minor / slope


@stage
def bracket(diagonal: Vectors, beside: Vectors, n: int, wanted: int, values: Vectors, squares: Vectors) -> None:
    """The `wanted` smallest eigenvalues, by bisecting their logarithms and then by Newton's steps that stay close.

    They take turns, so that the processor has work while each waits for its last result. `squares` is scratch, and
    `values` has room for two more.
    """
    for i in range(n):
        squares[i] = beside[i] * beside[i]
    factor = 1.0
    for e in range(0, wanted, 3):
        for h in range(PARTS):
            factor = bisect(part(diagonal, h), part(squares, h), n, e, part(values, h))
    for _ in range(NEWTON_STEPS):
        for e in range(wanted):
            step = newton_step(diagonal, squares, n, values[e])
            values[e] -= if_less(absolute(step), 4 * (factor - 1) * values[e], step, 0.0)


@stage
def twisted_vector(diagonal: Vectors, beside: Vectors, n: int, value: Lanes, z: Vectors, work: Vectors) -> Lanes:
    """Solve (T - value) z = gamma e_r with z[r] = 1, for the r that gives the least |gamma|; returns gamma."""
    down, up = work, ahead(work, n)  # beside[i + 1] over pivot i from the top; beside[i] over pivot i from the bottom
    from_top = from_bottom = splat(0.0)
    for i in range(n):
        j = n - 1 - i
        down[i] = from_top = beside[i + 1] / nonzero(diagonal[i] - value - from_top * beside[i])
        up[j] = from_bottom = beside[j] / nonzero(diagonal[j] - value - from_bottom * beside[j + 1])
    gamma, twist = splat(1e300), splat(0.0)
    for i in range(n):
        here = diagonal[i] - value
        if i > 0:
            here -= down[i - 1] * beside[i]
        if i < n - 1:
            here -= up[i + 1] * beside[i + 1]
        twist = if_less(absolute(here), absolute(gamma), i, twist)
        gamma = if_less(absolute(here), absolute(gamma), here, gamma)
    last = splat(0.0)
    for i in range(n - 1, -1, -1):
        z[i] = last = if_less(i, twist, 0.0 - down[i] * last, 1.0)
    for i in range(n):
        z[i] = last = if_less(twist, i, 0.0 - up[i] * last, z[i])
    return gamma


@stage
def polish(diagonal: Vectors, beside: Vectors, n: int, value: Lanes, z: Vectors, work: Vectors) -> tuple[Lanes, Lanes]:
    """Rayleigh-quotient iteration to a unit eigenvector z; returns its eigenvalue and its residual.

    A lane that has converged keeps its value, and so its vector, while the others go on.
    """
    residual = squares = splat(1.0)
    for _ in range(POLISHES):
        gamma = twisted_vector(diagonal, beside, n, value, z, work)
        squares = dot(z, z, n)
        residual = absolute(gamma) / sqrt(squares)
        if not any_less(RESIDUAL, residual):
            break
        value = if_less(RESIDUAL, residual, value + gamma / squares, value)
    scale = 1.0 / sqrt(squares)
    for i in range(n):
        z[i] *= scale
    return value, residual


@stage
def transform_back(reflections: Vectors, n: int, x: Vectors, y: Vectors, z: Vectors) -> None:
    """Undo the reflections of `tridiagonalize` in three vectors, some of which may be one and the same."""
    keep_loops_rolled()
    along_x = along_y = along_z = splat(0.0)
    for i in range(n - 1):  # undo reflection i, and in the same pass measure the vectors along the next
        v = ahead(reflections, triangle(i))
        following = ahead(reflections, triangle(i + 1))
        next_x, next_y, next_z = following[i] * x[i], following[i] * y[i], following[i] * z[i]
        for j in range(i):
            xj, yj, zj = x[j] - along_x * v[j], y[j] - along_y * v[j], z[j] - along_z * v[j]
            x[j], y[j], z[j] = xj, yj, zj
            next_x += following[j] * xj
            next_y += following[j] * yj
            next_z += following[j] * zj
        beta = following[i + 1]
        along_x, along_y, along_z = beta * next_x, beta * next_y, beta * next_z
    v = ahead(reflections, triangle(n - 1))
    for j in range(n - 1):
        x[j], y[j], z[j] = x[j] - along_x * v[j], y[j] - along_y * v[j], z[j] - along_z * v[j]


@stage
def dropped_vectors(a: Vectors, n: int, wanted: int, out: Vectors, work: Vectors) -> Lanes:
    """Write the `wanted` smallest eigenvectors of `a`, orthonormal, one after another. Destroys `a`.

    Returns 1 in the lanes where they passed every check, and 0 elsewhere. `work` holds 5 n + 4 vectors.
    """
    keep_loops_rolled()
    diagonal, beside, values, spare = work, ahead(work, n), ahead(work, 2 * n + 1), ahead(work, 3 * n + 4)
    tridiagonalize(a, n, diagonal, beside, spare)
    bracket(diagonal, beside, n, wanted, values, spare)
    sound, largest = splat(1.0), splat(-1.0)
    for e in range(wanted):
        z = ahead(out, e * n)
        value, residual = polish(diagonal, beside, n, values[e], z, spare)
        largest = if_less(largest, value, value, largest)
        for before in range(e):
            subtract(z, dot(z, ahead(out, before * n), n), ahead(out, before * n), n)
        squares = dot(z, z, n)
        sound = if_less(residual, 2 * RESIDUAL, if_less(0.5, squares, sound, 0.0), 0.0)
        scale = 1.0 / sqrt(squares)
        for i in range(n):
            z[i] *= scale
    sound = if_less(count_below(diagonal, beside, n, largest + GAP), wanted + 0.5, sound, 0.0)
    for e in range(0, wanted, 3):
        last = wanted - 1
        transform_back(a, n, ahead(out, e * n), ahead(out, min(e + 1, last) * n), ahead(out, min(e + 2, last) * n))
    return sound
