"""The slow terms, whose tendencies are held for some steps, with their tangent linear and adjoint."""

import numpy as np

from svdenvar.dynamics.curvature import Turning, bends
from svdenvar.dynamics.mesh import SCALARS, WINDS, Flat, Mesh
from svdenvar.dynamics.moisture import Condensation, condensation_adjoint, condensation_tangent
from svdenvar.dynamics.surface import Exchange, Surface

RESTORING = 86_400.0  # seconds in which radiation and subsidence restore the environment's theta and q
SPONGE = 21_600.0  # seconds in which the top level's wind returns to the environment's
_RESTORED = {name: (slice(None), RESTORING) for name in SCALARS} | {name: (slice(-1, None), SPONGE) for name in WINDS}


def restoring(state: Flat, outside: Flat, mesh: Mesh, out: Flat) -> None:
    """Add the pull towards the environment, which is the mean of the boundary's rows. It is its own tangent linear."""
    for name, (levels, seconds) in _RESTORED.items():
        environment = outside[name][:, mesh.ring].mean(axis=1, keepdims=True)
        out[name][levels] += (environment[levels] - state[name][levels]) / seconds


def restoring_adjoint(a_out: Flat, mesh: Mesh, a_state: Flat, a_outside: Flat) -> None:
    for name, (levels, seconds) in _RESTORED.items():
        a_gap = a_out[name][levels] / seconds
        a_state[name][levels] -= a_gap
        a_outside[name][levels, mesh.ring] += a_gap.sum(axis=1, keepdims=True) / len(mesh.ring)


class SlowTerms:
    """The physics, unless it is switched off, and the map's curvature."""

    def __init__(self, mesh: Mesh, sea_temperature: float, with_physics: bool) -> None:
        self.mesh = mesh
        self.bends = bends(mesh)
        self.surface = Surface(mesh, sea_temperature) if with_physics else None

    def add(self, state: Flat, outside: Flat, out: Flat) -> np.ndarray | float:
        """Add the tendencies, and return the rain in mm/s."""
        if self.bends is not None:
            Turning(state, self.mesh, self.bends).add(out)
        if self.surface is None:
            return 0.0
        Exchange(state, self.surface).add(out)
        rain = Condensation(state, self.mesh).add(out)
        restoring(state, outside, self.mesh, out)
        return rain


class LinearSlowTerms:
    """The same about one state. Tendencies have one more field, the "rain" in mm/s."""

    def __init__(self, terms: SlowTerms, state: Flat) -> None:
        self.mesh = terms.mesh
        self.parts: list[Turning | Exchange] = []
        self.slopes = None
        if terms.bends is not None:
            self.parts.append(Turning(state, terms.mesh, terms.bends))
        if terms.surface is not None:
            self.parts.append(Exchange(state, terms.surface))
            self.slopes = Condensation(state, terms.mesh).slopes()

    def tangent(self, d_state: Flat, d_outside: Flat, d_out: Flat) -> None:
        """Add to `d_out`."""
        for part in self.parts:
            part.tangent(d_state, d_out)
        if self.slopes is not None:
            causes = d_state["theta"], d_state["q"], d_state["ps"]
            condensation_tangent(self.slopes, self.mesh.whole, *causes, d_out["theta"], d_out["q"], d_out["rain"])
            restoring(d_state, d_outside, self.mesh, d_out)

    def adjoint(self, a_out: Flat, a_state: Flat, a_outside: Flat) -> None:
        """Add to `a_state` and `a_outside`."""
        for part in self.parts:
            part.adjoint(a_out, a_state)
        if self.slopes is not None:
            effects = a_out["theta"], a_out["q"], a_out["rain"]
            condensation_adjoint(self.slopes, self.mesh.whole, *effects, a_state["theta"], a_state["q"], a_state["ps"])
            restoring_adjoint(a_out, self.mesh, a_state, a_outside)
