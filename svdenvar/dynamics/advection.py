"""Advection and diffusion, with their tangent linears and adjoints.

A field's point c lies between the cells c - shift and c. Its mass is the sum of their ps, and its fluxes are the sums
of theirs.
"""

import numpy as np

from svdenvar.dynamics.mass import Fluxes
from svdenvar.dynamics.mesh import ONE, TWO, Mesh, Span
from svdenvar.kernels import kernel, stage

# Plain numbers would widen the arithmetic to float64.
SEVEN, TWELVE, TWELFTH = np.float32(7), np.float32(12), np.float32(1 / 12)
DAMPING = 12.0  # m/s: a wave of two cells decays in the time that this takes to cross one


def advect(name: str, f: np.ndarray, fluxes: Fluxes, ps: np.ndarray, mesh: Mesh, span: Span, out: np.ndarray) -> None:
    """Set `out` to the advection of `f`. It is linear in `f`, and in the fluxes."""
    _advect(
        f, fluxes.x, fluxes.y, fluxes.z, ps, mesh.areas[name], mesh.thinness, mesh.row, mesh.shifts[name], span, out
    )


@kernel
def _advect(
    f: np.ndarray,
    fx: np.ndarray,
    fy: np.ndarray,
    fz: np.ndarray,
    ps: np.ndarray,
    area: np.ndarray,
    thinness: np.ndarray,
    row: np.uint64,
    shift: np.uint64,
    span: Span,
    out: np.ndarray,
) -> None:
    """Faces take fourth-order values across, and second-order ones in the vertical."""
    for k in range(len(f)):
        here, under, over = f[k], f[max(k - 1, 0)], f[min(k + 1, len(f) - 1)]
        x, y, floor, roof, result, thin = fx[k], fy[k], fz[k], fz[k + 1], out[k], thinness[k]
        for c in range(*span):
            b, own = c - shift, here[c]
            e, w, n, s = here[c + ONE] - own, here[c - ONE] - own, here[c + row] - own, here[c - row] - own
            east = (x[c + ONE] + x[b + ONE]) * (SEVEN * e - w - (here[c + TWO] - own))
            west = (x[c] + x[b]) * (SEVEN * w - e - (here[c - TWO] - own))
            north = (y[c + row] + y[b + row]) * (SEVEN * n - s - (here[c + TWO * row] - own))
            south = (y[c] + y[b]) * (SEVEN * s - n - (here[c - TWO * row] - own))
            vertical = (roof[c] + roof[b]) * (over[c] - here[c]) - (floor[c] + floor[b]) * (under[c] - here[c])
            result[c] = -((east - west + north - south) * TWELFTH * area[c] + vertical * thin) / (ps[c] + ps[b])


@kernel
def advect_tangent(
    advection: np.ndarray,
    lightness: np.ndarray,
    shift: np.uint64,
    span: Span,
    by_fluxes: np.ndarray,
    d_ps: np.ndarray,
    d_out: np.ndarray,
) -> None:
    """Complete the product rule. `lightness` is one over the mass.

    `d_out` holds the advection of the field's change, and `by_fluxes` that of the field by the fluxes' change.
    """
    for k in range(len(d_out)):
        for c in range(*span):
            d_out[k, c] += by_fluxes[k, c] - advection[k, c] * (d_ps[c] + d_ps[c - shift]) * lightness[c]


@stage
def _weigh(
    a_out: np.ndarray, lightness: np.ndarray, area: np.ndarray, row: np.uint64, span: Span, out: np.ndarray
) -> None:
    """The gradient with respect to `east - west + north - south`, as far out as the span's stencils reach."""
    for c in range(span[0] - TWO * row, span[1] + TWO * row):
        out[c] = -a_out[c] * lightness[c] * area[c] * TWELFTH


@stage
def _add_upstream(
    flux: np.ndarray,
    weight: np.ndarray,
    step: np.uint64,
    shift: np.uint64,
    span: Span,
    faces: np.ndarray,
    a_f: np.ndarray,
) -> None:
    """Along one axis, what a point gave to the values at four faces, and to its own. `faces` is scratch."""
    for c in range(span[0] - step, span[1] + TWO * step):
        faces[c] = (flux[c] + flux[c - shift]) * (weight[c - step] - weight[c])
    for c in range(*span):
        after = c + step
        outflow = flux[after] + flux[after - shift] - flux[c] - flux[c - shift]
        near, far = faces[c] + faces[after], faces[c - step] + faces[after + step]
        a_f[c] += SEVEN * near - far - TWELVE * weight[c] * outflow


@kernel
def advect_adjoint_field(
    fx: np.ndarray,
    fy: np.ndarray,
    fz: np.ndarray,
    lightness: np.ndarray,
    area: np.ndarray,
    thinness: np.ndarray,
    row: np.uint64,
    shift: np.uint64,
    span: Span,
    scratch: np.ndarray,
    a_out: np.ndarray,
    a_f: np.ndarray,
) -> None:
    """Set the gradient with respect to the field that is carried."""
    weight, faces = scratch[0], scratch[1]
    for k in range(len(a_f)):
        result = a_f[k]
        for c in range(*span):
            result[c] = 0
        _weigh(a_out[k], lightness, area, row, span, weight)
        _add_upstream(fx[k], weight, ONE, shift, span, faces, result)
        _add_upstream(fy[k], weight, row, shift, span, faces, result)
        if k == 0:
            continue
        floor, lower, upper = fz[k], thinness[k - 1], thinness[k]
        for c in range(*span):
            a_jump = -(floor[c] + floor[c - shift]) * (a_out[k - 1, c] * lower + a_out[k, c] * upper) * lightness[c]
            result[c] += a_jump
            a_f[k - 1, c] -= a_jump


@stage
def _ask_faces(f: np.ndarray, weight: np.ndarray, step: np.uint64, span: Span, out: np.ndarray) -> None:
    """The gradient with respect to the flux between the points c - step and c."""
    for c in range(*span):
        b = c - step
        seen_from_before = SEVEN * (f[c] - f[b]) - (f[b - step] - f[b]) - (f[c + step] - f[b])
        seen_from_here = seen_from_before - TWELVE * (f[c] - f[b])
        out[c] = weight[b] * seen_from_before - weight[c] * seen_from_here


@stage
def _add_to_cells(own: np.ndarray, shift: np.uint64, span: Span, cells: np.ndarray) -> None:
    """The adjoint of summing the two cells beside a point."""
    for c in range(*span):
        cells[c] += own[c] + own[c + shift]


@kernel
def advect_adjoint_mass(
    f: np.ndarray,
    advection: np.ndarray,
    lightness: np.ndarray,
    area: np.ndarray,
    thinness: np.ndarray,
    row: np.uint64,
    shift: np.uint64,
    span: Span,
    scratch: np.ndarray,
    a_out: np.ndarray,
    a_fx: np.ndarray,
    a_fy: np.ndarray,
    a_fz: np.ndarray,
    a_mass: np.ndarray,
) -> None:
    """Add to the gradients with respect to the fluxes that carry the field, and to its points' mass."""
    weight, asked = scratch[0], scratch[1]
    wider = (span[0], span[1] + shift)
    for k in range(len(f)):
        _weigh(a_out[k], lightness, area, row, span, weight)
        _ask_faces(f[k], weight, ONE, wider, asked)
        _add_to_cells(asked, shift, span, a_fx[k])
        _ask_faces(f[k], weight, row, wider, asked)
        _add_to_cells(asked, shift, span, a_fy[k])
        for c in range(*span):
            a_mass[c] -= a_out[k, c] * advection[k, c] * lightness[c]
        if k == 0:
            continue
        lower, upper = thinness[k - 1], thinness[k]
        for c in range(*wider):
            asked[c] = (f[k - 1, c] - f[k, c]) * (a_out[k - 1, c] * lower + a_out[k, c] * upper) * lightness[c]
        _add_to_cells(asked, shift, span, a_fz[k])


def diffuse(f: np.ndarray, mesh: Mesh, span: Span, out: np.ndarray) -> None:
    """Add fourth-order diffusion. It is its own tangent linear, and its own adjoint."""
    _diffuse(f, mesh.precision(DAMPING / mesh.spacing), mesh.row, span, out)


@kernel
def _diffuse(f: np.ndarray, rate: float, row: np.uint64, span: Span, out: np.ndarray) -> None:
    """A wave of two cells decays at `rate`, whose type is that of the arithmetic."""
    real = type(rate)
    for k in range(len(f)):
        here, result = f[k], out[k]
        for c in range(*span):
            near = here[c - ONE] + here[c + ONE] + here[c - row] + here[c + row]
            far = here[c - TWO] + here[c + TWO] + here[c - TWO * row] + here[c + TWO * row]
            result[c] -= (rate / real(16)) * (far - real(4) * near + real(12) * here[c])
