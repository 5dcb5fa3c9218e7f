"""The flow of mass, with its tangent linear and its adjoint.

Here and in the other terms, `d_x` is a small change in x, and `a_x` is a result's gradient with respect to x.
"""

from dataclasses import dataclass

import numpy as np

from svdenvar.dynamics.mesh import ONE, Flat, Mesh, Span
from svdenvar.kernels import kernel


@dataclass(frozen=True)
class Fluxes:
    """In Pa/s, through each cell's west face, south face and floor."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray

    @staticmethod
    def zeros(mesh: Mesh) -> "Fluxes":
        levels = mesh.domain.nz
        return Fluxes(*(np.zeros((count, mesh.points), mesh.dtype) for count in (levels, levels, levels + 1)))

    def find(self, state: Flat, mesh: Mesh, change: np.ndarray) -> None:
        """Set them to those of a state, and `change` to its surface pressure's tendency."""
        row, span = mesh.row, mesh.whole
        face_flux(state["u"], state["ps"][0], mesh.widths[0], ONE, span, self.x)
        face_flux(state["v"], state["ps"][0], mesh.widths[1], row, span, self.y)
        continuity(self.x, self.y, mesh.areas["q"], mesh.depth, row, span, change, self.z)


@kernel
def face_flux(
    wind: np.ndarray, ps: np.ndarray, width: np.ndarray, shift: np.uint64, span: Span, flux: np.ndarray
) -> None:
    """Through the faces between the cells c - shift and c."""
    for k in range(len(wind)):
        for c in range(*span):
            flux[k, c] = (ps[c - shift] + ps[c]) * wind[k, c] * width[c]


@kernel
def face_flux_tangent(
    wind: np.ndarray,
    ps: np.ndarray,
    width: np.ndarray,
    shift: np.uint64,
    span: Span,
    d_wind: np.ndarray,
    d_ps: np.ndarray,
    d_flux: np.ndarray,
) -> None:
    for k in range(len(wind)):
        for c in range(*span):
            b = c - shift
            d_flux[k, c] = ((ps[b] + ps[c]) * d_wind[k, c] + (d_ps[b] + d_ps[c]) * wind[k, c]) * width[c]


@kernel
def face_flux_adjoint(
    wind: np.ndarray,
    ps: np.ndarray,
    width: np.ndarray,
    shift: np.uint64,
    span: Span,
    a_flux: np.ndarray,
    a_divergence: np.ndarray,
    a_wind: np.ndarray,
    a_mass: np.ndarray,
) -> None:
    """Add to `a_wind`, and to `a_mass`, where a face's mass is the sum of its two cells' ps.

    `a_flux` is what advection asks of the flux, and `a_divergence` is from `continuity_adjoint`.
    """
    for k in range(len(wind)):
        for c in range(*span):
            b = c - shift
            asked = (a_flux[k, c] + a_divergence[k, b] - a_divergence[k, c]) * width[c]
            a_wind[k, c] += asked * (ps[b] + ps[c])
            a_mass[c] += asked * wind[k, c]


@kernel
def continuity(
    fx: np.ndarray,
    fy: np.ndarray,
    area: np.ndarray,
    depth: np.ndarray,
    row: np.uint64,
    span: Span,
    change: np.ndarray,
    fz: np.ndarray,
) -> None:
    """The surface pressure's `change`, and the upward flux through each layer's floor. It is its own tangent linear.

    `depth` is in sigma, and `area` is the product of the map factors.
    """
    for c in range(*span):
        change[c] = 0
    for k in range(len(depth)):
        for c in range(*span):
            change[c] -= depth[k] * ((fx[k, c + ONE] - fx[k, c] + fy[k, c + row] - fy[k, c]) * area[c])
            fz[k + 1, c] = change[c]
    below = np.float32(0)
    for k in range(len(depth)):
        below += depth[k]
        for c in range(*span):
            fz[k + 1, c] -= below * change[c]


@kernel
def continuity_adjoint(
    area: np.ndarray, depth: np.ndarray, span: Span, a_change: np.ndarray, a_fz: np.ndarray, a_divergence: np.ndarray
) -> None:
    """Set the gradient with respect to each cell's outflow less its inflow. `a_change` is used up."""
    below = np.float32(0)
    for k in range(len(depth)):
        below += depth[k]
        for c in range(*span):
            a_change[c] -= below * a_fz[k + 1, c]
    for k in range(len(depth) - 1, -1, -1):
        for c in range(*span):
            a_change[c] += a_fz[k + 1, c]
            a_divergence[k, c] = -depth[k] * area[c] * a_change[c]
