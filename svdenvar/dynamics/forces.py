"""The Coriolis and pressure forces, with their tangent linears and adjoints."""

import numpy as np

from obs.earth import KAPPA, REFERENCE_PRESSURE
from svdenvar.dynamics.mesh import ONE, Flat, Mesh, Span
from svdenvar.kernels import kernel, stage

QUARTER = np.float32(0.25)


@kernel
def coriolis(
    u: np.ndarray, v: np.ndarray, f: np.ndarray, row: np.uint64, span: Span, du: np.ndarray, dv: np.ndarray
) -> None:
    """Add it. `f` is at the west faces, and then at the cells. It is its own tangent linear."""
    faces, cells = f[0], f[1]
    for k in range(len(u)):
        for c in range(*span):
            du[k, c] += QUARTER * faces[c] * (v[k, c] + v[k, c + row] + v[k, c - ONE] + v[k, c + row - ONE])
        for c in range(*span):
            b = c - row
            dv[k, c] -= QUARTER * (cells[c] * (u[k, c] + u[k, c + ONE]) + cells[b] * (u[k, b] + u[k, b + ONE]))


@kernel
def coriolis_adjoint(
    a_du: np.ndarray, a_dv: np.ndarray, f: np.ndarray, row: np.uint64, span: Span, a_u: np.ndarray, a_v: np.ndarray
) -> None:
    """Add to `a_u` and `a_v`."""
    faces, cells = f[0], f[1]
    for k in range(len(a_u)):
        for c in range(*span):
            b = c - row
            north = faces[c] * a_du[k, c] + faces[c + ONE] * a_du[k, c + ONE]
            south = faces[b] * a_du[k, b] + faces[b + ONE] * a_du[k, b + ONE]
            a_v[k, c] += QUARTER * (north + south)
        for c in range(*span):
            b = c - ONE
            east = cells[c] * (a_dv[k, c] + a_dv[k, c + row])
            west = cells[b] * (a_dv[k, b] + a_dv[k, b + row])
            a_u[k, c] -= QUARTER * (east + west)


def surface_exner(ps: np.ndarray) -> np.ndarray:
    return (ps.astype(float) / REFERENCE_PRESSURE) ** KAPPA


def add_pressure_force(state: Flat, mesh: Mesh, du: np.ndarray, dv: np.ndarray) -> None:
    """Add -grad(phi) - cp theta grad(pi), where the Exner pressure pi is sigma^kappa times that at the surface."""
    column = state["theta"], surface_exner(state["ps"][0]), mesh.geopotential
    _pressure_force(*column, mesh.layers, mesh.reaches, mesh.row, mesh.whole, np.empty(mesh.points), du, dv)


@kernel
def _pressure_force(
    theta: np.ndarray,
    surface: np.ndarray,
    ground: np.ndarray,
    layers: np.ndarray,
    reach: np.ndarray,
    row: np.uint64,
    span: Span,
    phi: np.ndarray,
    du: np.ndarray,
    dv: np.ndarray,
) -> None:
    """`phi` is scratch for the geopotential, which is summed hydrostatically from that of the `ground` up."""
    wider = (span[0] - row, span[1])
    for c in range(*wider):
        phi[c] = ground[c]
    for k in range(len(theta)):
        here, under = theta[k], theta[max(k - 1, 0)]
        drop, own = layers[k, 0], layers[k, 1]
        for c in range(*wider):
            phi[c] += drop * (here[c] + under[c]) * surface[c]
        for out, step, per_metre in ((du[k], ONE, reach[0]), (dv[k], row, reach[1])):
            for c in range(*span):
                b = c - step
                out[c] -= (phi[c] - phi[b] + own * (here[c] + here[b]) * (surface[c] - surface[b])) * per_metre[c]


@kernel
def pressure_force_tangent(
    theta: np.ndarray,
    surface: np.ndarray,
    slope: np.ndarray,
    layers: np.ndarray,
    reach: np.ndarray,
    row: np.uint64,
    span: Span,
    scratch: np.ndarray,
    d_theta: np.ndarray,
    d_ps: np.ndarray,
    d_du: np.ndarray,
    d_dv: np.ndarray,
) -> None:
    """`slope` is the derivative of `surface` with respect to ps."""
    d_phi, d_surface = scratch[0], scratch[1]
    wider = (span[0] - row, span[1])
    for c in range(*wider):
        d_phi[c] = 0
        d_surface[c] = slope[c] * d_ps[c]
    for k in range(len(theta)):
        here, under = theta[k], theta[max(k - 1, 0)]
        d_here, d_under = d_theta[k], d_theta[max(k - 1, 0)]
        drop, own = layers[k, 0], layers[k, 1]
        for c in range(*wider):
            d_phi[c] += drop * ((d_here[c] + d_under[c]) * surface[c] + (here[c] + under[c]) * d_surface[c])
        for out, step, per_metre in ((d_du[k], ONE, reach[0]), (d_dv[k], row, reach[1])):
            for c in range(*span):
                b = c - step
                by_theta = (d_here[c] + d_here[b]) * (surface[c] - surface[b])
                by_surface = (here[c] + here[b]) * (d_surface[c] - d_surface[b])
                out[c] -= (d_phi[c] - d_phi[b] + own * (by_theta + by_surface)) * per_metre[c]


@stage
def _pressure_axis_adjoint(
    theta: np.ndarray,
    surface: np.ndarray,
    own: float,
    per_metre: np.ndarray,
    step: np.uint64,
    span: Span,
    a_out: np.ndarray,
    a_phi: np.ndarray,
    a_theta: np.ndarray,
    a_surface: np.ndarray,
) -> None:
    """Add what a cell gave, on one level, to the forces at its two faces along one axis."""
    for c in range(*span):
        b, n = c - step, c + step
        entering, leaving = a_out[c] * per_metre[c], a_out[n] * per_metre[n]
        a_phi[c] += leaving - entering
        a_theta[c] -= own * (entering * (surface[c] - surface[b]) + leaving * (surface[n] - surface[c]))
        a_surface[c] += own * (leaving * (theta[n] + theta[c]) - entering * (theta[c] + theta[b]))


@kernel
def pressure_force_adjoint(
    theta: np.ndarray,
    surface: np.ndarray,
    slope: np.ndarray,
    layers: np.ndarray,
    reach: np.ndarray,
    row: np.uint64,
    span: Span,
    scratch: np.ndarray,
    a_du: np.ndarray,
    a_dv: np.ndarray,
    a_theta: np.ndarray,
    a_ps: np.ndarray,
) -> None:
    """Set `a_theta` and `a_ps`. The hydrostatic sum is undone from the top down."""
    a_phi, a_surface, from_above = scratch[0], scratch[1], scratch[2]
    for c in range(*span):
        a_phi[c] = a_surface[c] = from_above[c] = 0
    for k in range(len(theta) - 1, -1, -1):
        here, under, result = theta[k], theta[max(k - 1, 0)], a_theta[k]
        drop, own = layers[k, 0], layers[k, 1]
        for c in range(*span):
            result[c] = from_above[c]
        _pressure_axis_adjoint(here, surface, own, reach[0], ONE, span, a_du[k], a_phi, result, a_surface)
        _pressure_axis_adjoint(here, surface, own, reach[1], row, span, a_dv[k], a_phi, result, a_surface)
        for c in range(*span):
            from_above[c] = drop * a_phi[c] * surface[c]
            result[c] += from_above[c]
            a_surface[c] += drop * a_phi[c] * (here[c] + under[c])
    for c in range(*span):
        a_theta[0, c] += from_above[c]  # the lowest level also stands for the air under it
        a_ps[c] = slope[c] * a_surface[c]
