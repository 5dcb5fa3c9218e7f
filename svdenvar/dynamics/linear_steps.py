"""One step of the tangent linear model, and one of its adjoint, in the order of `Integrator.step`.

A step is a few phases. In each, a band of rows reads from its neighbours only what an earlier phase has written.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from svdenvar.dynamics import advection, forces, marching, mass
from svdenvar.dynamics.domain import FIELDS
from svdenvar.dynamics.mass import Fluxes
from svdenvar.dynamics.mesh import SCALARS, WINDS, Flat, Span
from svdenvar.dynamics.trajectory import Flow, Trajectory


@dataclass(frozen=True)
class Band:
    span: Span
    scratch: np.ndarray  # three levels of its own


Share = Callable[[Callable[[Flow, Band], None], Flow], None]  # runs a phase on every band, and waits for all


class _Stepper:
    """The arrays of an `Integrator`, as changes or as gradients."""

    def __init__(self, trajectory: Trajectory, share: Share) -> None:
        self.mesh = mesh = trajectory.mesh
        self.share = share
        self.dt = mesh.precision(trajectory.dt)
        self.pull = {name: mesh.pull(name, trajectory.relaxing) for name in FIELDS}
        self.half_weights = tuple(map(mesh.precision, marching.HALF_STEP))
        self.pressure_weights = tuple(map(mesh.precision, marching.PRESSURE))
        self.pressure_terms = mesh.layers, mesh.reaches, mesh.row
        self.history = [mesh.zeros() for _ in range(4)]  # the newest is second
        self.half, self.fast = mesh.zeros(), mesh.zeros()
        self.pressing = {name: np.zeros_like(self.half[name]) for name in ("ps", "theta")}
        self.fluxes = Fluxes.zeros(mesh)
        self.rain = np.zeros_like(self.half["ps"])

    @property
    def state(self) -> Flat:
        return self.history[1] | {"rain": self.rain}

    def _times(self, name: str) -> tuple[np.ndarray, ...]:
        return tuple(state[name] for state in self.history)


class TangentStepper(_Stepper):
    """The caller sets `slow` and `outside` whenever the model would."""

    def __init__(self, trajectory: Trajectory, share: Share) -> None:
        super().__init__(trajectory, share)
        self.slow = self.mesh.zeros() | {"rain": np.zeros_like(self.rain)}
        self.outside = self.mesh.zeros()
        self.by_fluxes = np.zeros_like(self.half["q"])

    def step(self, flow: Flow) -> None:
        self._extrapolate("ps", self.mesh.whole)
        for phase in (self._face_fluxes, self._mass_and_heat, self._winds):
            self.share(phase, flow)
        self.rain += self.dt * self.slow["rain"]
        self.history.insert(0, self.history.pop())

    def _extrapolate(self, name: str, span: Span) -> None:
        _, *past = self._times(name)
        marching.blend(past[0], *past, self.half_weights, span, self.half[name])

    def _carry(self, name: str, flow: Flow, span: Span) -> None:
        mesh, ps, out = self.mesh, flow.half["ps"][0], self.fast[name]
        advection.advect(name, self.half[name], flow.fluxes, ps, mesh, span, out)
        advection.advect(name, flow.half[name], self.fluxes, ps, mesh, span, self.by_fluxes)
        advection.advect_tangent(
            flow.advection[name], flow.lightness[name], mesh.shifts[name], span, self.by_fluxes, self.half["ps"][0], out
        )
        advection.diffuse(self.half[name], mesh, span, out)

    def _advance(self, name: str, span: Span) -> None:
        new, old, *_ = self._times(name)
        marching.advance(old, self.fast[name], self.slow[name], self.dt, self.pull[name], self.outside[name], span, new)

    def _face_fluxes(self, flow: Flow, band: Band) -> None:
        for name in (*SCALARS, *WINDS):
            self._extrapolate(name, band.span)
        for name, width, flux in zip(WINDS, self.mesh.widths, (self.fluxes.x, self.fluxes.y), strict=True):
            about = flow.half[name], flow.half["ps"][0], width, self.mesh.shifts[name]
            mass.face_flux_tangent(*about, band.span, self.half[name], self.half["ps"][0], flux)

    def _mass_and_heat(self, flow: Flow, band: Band) -> None:
        mesh, fluxes, span = self.mesh, self.fluxes, band.span
        mass.continuity(fluxes.x, fluxes.y, mesh.areas["q"], mesh.depth, mesh.row, span, self.fast["ps"][0], fluxes.z)
        self._advance("ps", span)
        for name in SCALARS:
            self._carry(name, flow, span)
            self._advance(name, span)
        for name, blended in self.pressing.items():
            marching.blend(*self._times(name), self.pressure_weights, span, blended)

    def _winds(self, flow: Flow, band: Band) -> None:
        mesh, span = self.mesh, band.span
        tendencies = self.fast["u"], self.fast["v"]
        for name in WINDS:
            self._carry(name, flow, span)
        forces.coriolis(self.half["u"], self.half["v"], mesh.coriolis, mesh.row, span, *tendencies)
        pressing = self.pressing["theta"], self.pressing["ps"][0]
        forces.pressure_force_tangent(*flow.column, *self.pressure_terms, span, band.scratch, *pressing, *tendencies)
        for name in WINDS:
            self._advance(name, span)


class AdjointStepper(_Stepper):
    """`held` sums the gradients with respect to the new states, until the caller takes and clears it."""

    def __init__(self, trajectory: Trajectory, share: Share) -> None:
        super().__init__(trajectory, share)
        self.held = self.mesh.zeros() | {"rain": np.zeros_like(self.rain)}
        self.divergence = np.zeros_like(self.half["q"])
        self.masses = {name: np.zeros_like(self.rain[0]) for name in self.mesh.shifts}

    def step(self, flow: Flow) -> None:
        self.history.append(self.history.pop(0))
        self.held["rain"] += self.rain
        for phase in (self._new_winds, self._winds, self._mass_and_heat, self._face_fluxes):
            self.share(phase, flow)
        self.half["ps"][0] = 2 * sum(self.mesh.at_cells(name, asked) for name, asked in self.masses.items())
        self._extrapolate("ps", self.mesh.whole)

    def _extrapolate(self, name: str, span: Span) -> None:
        marching.blend_adjoint(self._times(name), self.half_weights, span, self.half[name])

    def _carry(self, name: str, flow: Flow, band: Band) -> None:
        mesh, asked = self.mesh, self.fast[name]
        grid = flow.lightness[name], mesh.areas[name], mesh.thinness, mesh.row, mesh.shifts[name], band.span
        carrying = flow.fluxes.x, flow.fluxes.y, flow.fluxes.z
        advection.advect_adjoint_field(*carrying, *grid, band.scratch, asked, self.half[name])
        advection.diffuse(asked, mesh, band.span, self.half[name])
        gradients = self.fluxes.x, self.fluxes.y, self.fluxes.z, self.masses[name]
        advection.advect_adjoint_mass(flow.half[name], flow.advection[name], *grid, band.scratch, asked, *gradients)

    def _advance(self, name: str, span: Span) -> None:
        new, old, *_ = self._times(name)
        marching.advance_adjoint(self.dt, self.pull[name], span, new, old, self.fast[name], self.held[name])

    def _new_winds(self, flow: Flow, band: Band) -> None:
        for total in (self.fluxes.x, self.fluxes.y, self.fluxes.z, *self.masses.values()):
            total[..., slice(*band.span)] = 0
        for name in WINDS:
            self._advance(name, band.span)

    def _winds(self, flow: Flow, band: Band) -> None:
        mesh, span = self.mesh, band.span
        tendencies = self.fast["u"], self.fast["v"]
        for name in WINDS:
            self._carry(name, flow, band)
        forces.coriolis_adjoint(*tendencies, mesh.coriolis, mesh.row, span, self.half["u"], self.half["v"])
        pressing = self.pressing["theta"], self.pressing["ps"][0]
        forces.pressure_force_adjoint(*flow.column, *self.pressure_terms, span, band.scratch, *tendencies, *pressing)
        for name, asked in self.pressing.items():
            marching.blend_adjoint(self._times(name), self.pressure_weights, span, asked)
        for name in ("ps", *SCALARS):
            self._advance(name, span)

    def _mass_and_heat(self, flow: Flow, band: Band) -> None:
        mesh = self.mesh
        for name in SCALARS:
            self._carry(name, flow, band)
            self._extrapolate(name, band.span)
        mass.continuity_adjoint(
            mesh.areas["q"], mesh.depth, band.span, self.fast["ps"][0], self.fluxes.z, self.divergence
        )

    def _face_fluxes(self, flow: Flow, band: Band) -> None:
        for name, width, flux in zip(WINDS, self.mesh.widths, (self.fluxes.x, self.fluxes.y), strict=True):
            about = flow.half[name], flow.half["ps"][0], width, self.mesh.shifts[name]
            mass.face_flux_adjoint(*about, band.span, flux, self.divergence, self.half[name], self.masses[name])
            self._extrapolate(name, band.span)
