"""The turning of the wind where a map's axes are curved, with its linearisation."""

import numpy as np

from svdenvar.dynamics.mesh import WINDS, Flat, Mesh


def bends(mesh: Mesh) -> Flat | None:
    """How fast the wind turns clockwise, in 1/s, for each m/s of u and of v. None on a plane."""
    domain, factors = mesh.domain, mesh.ground.map_factors
    if factors is None:
        return None
    along_x, along_y = np.broadcast_to(factors, (2, domain.ny, domain.nx)).astype(float)
    by_u = -along_x * along_y * np.gradient(1 / along_x, domain.dx, axis=0)
    by_v = along_x * along_y * np.gradient(1 / along_y, domain.dx, axis=1)
    return {"u": mesh.level(by_u).astype(mesh.dtype), "v": mesh.level(by_v).astype(mesh.dtype)}


class Turning:
    """The term in one state. It acts as an addition to the Coriolis parameter."""

    def __init__(self, state: Flat, mesh: Mesh, bends: Flat) -> None:
        self.mesh = mesh
        self.bends = bends
        self.u, self.v = (mesh.at_cells(name, state[name]) for name in WINDS)

    def _spin(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.bends["u"] * u + self.bends["v"] * v

    def add(self, out: Flat) -> None:
        spin = self._spin(self.u, self.v)
        out["u"] += self.mesh.at_points("u", spin * self.v)
        out["v"] -= self.mesh.at_points("v", spin * self.u)

    def tangent(self, d_state: Flat, d_out: Flat) -> None:
        d_u, d_v = (self.mesh.at_cells(name, d_state[name]) for name in WINDS)
        spin, d_spin = self._spin(self.u, self.v), self._spin(d_u, d_v)
        d_out["u"] += self.mesh.at_points("u", d_spin * self.v + spin * d_v)
        d_out["v"] -= self.mesh.at_points("v", d_spin * self.u + spin * d_u)

    def adjoint(self, a_out: Flat, a_state: Flat) -> None:
        a_eastward, a_northward = (self.mesh.at_cells(name, a_out[name]) for name in WINDS)
        spin = self._spin(self.u, self.v)
        a_spin = a_eastward * self.v - a_northward * self.u
        a_state["u"] += self.mesh.at_points("u", self.bends["u"] * a_spin - spin * a_northward)
        a_state["v"] += self.mesh.at_points("v", self.bends["v"] * a_spin + spin * a_eastward)
