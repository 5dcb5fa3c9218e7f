"""Integrating the built-in model by the generalized forward-backward scheme of Shchepetkin and McWilliams (2005).

Fluxes and advection are taken at a state extrapolated to the half step. Mass and heat go first, and the winds then
feel a pressure that includes the new ones. It is second order, for one evaluation a step.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from svdenvar.dynamics import advection, forces, marching
from svdenvar.dynamics.domain import FIELDS, FRAME, Atmosphere, Fields
from svdenvar.dynamics.marching import HALF_STEP, PHYSICS_EVERY, PRESSURE, RELAXING, SPEED
from svdenvar.dynamics.mass import Fluxes
from svdenvar.dynamics.mesh import SCALARS, WINDS, Flat, Mesh
from svdenvar.dynamics.physics import SlowTerms
from svdenvar.dynamics.terrain import imbalance

FASTEST = 300.0  # m/s: a run with a greater wind has blown up


class BlowUpError(ArithmeticError):
    pass


def copied(state: Flat) -> Flat:
    return {name: values.copy() for name, values in state.items()}


class Integrator:
    """`boundary` holds states at one time or more, of which the outer rows count. With none, the sides are walls."""

    def __init__(
        self,
        start: Atmosphere,
        boundary: Sequence[Atmosphere],
        with_physics: bool = True,
        longest: float | None = None,
        dtype: type = np.float32,
    ) -> None:
        self.start = start
        self.domain = start.domain
        self.mesh = mesh = Mesh(start.domain, start.ground, dtype, np.float64)
        self.dt = marching.even_step(longest or mesh.spacing / SPEED)
        self.steps = 0

        fields = {name: start.fields[name].astype(float) for name in FIELDS}
        if not boundary:
            fields["u"][..., [FRAME, -1 - FRAME]] = fields["v"][:, [FRAME, -1 - FRAME]] = 0
        first = mesh.flatten(fields)
        self.history = [copied(first) for _ in range(4)]  # the newest is second
        self.half = copied(first)
        self.pressing = {name: first[name].copy() for name in ("ps", "theta")}  # the state that the winds feel
        self.fast, self.slow = mesh.zeros(), mesh.zeros()
        self.fluxes = Fluxes.zeros(mesh)

        self.relaxing = RELAXING * self.dt / mesh.spacing if boundary else 0.0
        self.pull = {name: mesh.pull(name, self.relaxing) for name in FIELDS}
        self.sides = [mesh.flatten({name: one.fields[name] for name in FIELDS}) for one in boundary] or [first]
        self.side_seconds = [float((one.time - start.time) / np.timedelta64(1, "s")) for one in boundary] or [0.0]
        self.outside = self.sides[0]

        self.slow_terms = SlowTerms(mesh, start.sea_temperature, with_physics)
        self.imbalance = imbalance(boundary[0] if boundary else start, mesh, with_physics)
        self.rain = np.zeros((1, mesh.points))
        self.raining: np.ndarray | float = 0.0
        self.forcing: Flat = {}
        self.forced_steps = 0

    def add_gradually(self, increments: Fields, seconds: float) -> None:
        """Spread an analysis increment evenly over the next so many seconds."""
        steps = max(round(seconds / self.dt), 1)
        self.forced_steps = self.steps + steps
        self.forcing |= {name: x / (steps * self.dt) for name, x in self.mesh.flatten(increments, float).items()}

    def _update_slow_terms(self) -> None:
        """The boundary's values, the physics and any forcing, which are held for some steps."""
        middle = (self.steps + PHYSICS_EVERY / 2) * self.dt
        place = float(np.interp(middle, self.side_seconds, np.arange(len(self.sides))))
        before, after, share = self.sides[int(place)], self.sides[math.ceil(place)], place % 1
        self.outside = (
            {name: before[name] + share * (after[name] - before[name]) for name in FIELDS} if share else before
        )
        for name, tendency in self.slow.items():
            tendency[...] = self.forcing.get(name, 0) if self.steps < self.forced_steps else 0
        for name, tendency in self.imbalance.items():
            self.slow[name] -= tendency
        self.raining = self.slow_terms.add(self.history[1], self.outside, self.slow)

    def _advance(self, *names: str) -> None:
        new, old = self.history[:2]
        for name in names:
            tendencies = self.fast[name], self.slow[name]
            marching.advance(
                old[name], *tendencies, self.dt, self.pull[name], self.outside[name], self.mesh.whole, new[name]
            )

    def step(self) -> None:
        if self.steps % PHYSICS_EVERY == 0 or self.steps == self.forced_steps:
            self._update_slow_terms()
        mesh, half, fast, span = self.mesh, self.half, self.fast, self.mesh.whole
        for name in FIELDS:
            marching.blend(
                *(state[name] for state in (self.history[1], *self.history[1:])), HALF_STEP, span, half[name]
            )
        self.fluxes.find(half, mesh, fast["ps"][0])
        for name in (*SCALARS, *WINDS):
            advection.advect(name, half[name], self.fluxes, half["ps"][0], mesh, span, fast[name])
            advection.diffuse(half[name], mesh, span, fast[name])
        forces.coriolis(half["u"], half["v"], mesh.coriolis, mesh.row, span, fast["u"], fast["v"])
        self._advance("ps", *SCALARS)
        for name, blended in self.pressing.items():
            marching.blend(*(state[name] for state in self.history), PRESSURE, span, blended)
        forces.add_pressure_force(self.pressing, mesh, fast["u"], fast["v"])
        self._advance(*WINDS)
        self.rain += self.dt * self.raining
        self.history.insert(0, self.history.pop())
        self.steps += 1

    def check(self) -> np.datetime64:
        """The time that has been reached, unless the run has blown up."""
        time = self.start.time + np.timedelta64(round(self.steps * self.dt), "s")
        if not all(np.abs(self.history[1][name]).max() < FASTEST for name in WINDS):
            raise BlowUpError(f"the test bed blew up before {time.astype('M8[m]')}")
        return time

    def state(self) -> Atmosphere:
        """Among its fields are the upward mass flux `rising`, in Pa/s, and the `rain` since the start, in mm."""
        time = self.check()
        self.fluxes.find(self.history[1], self.mesh, self.fast["ps"][0])
        rising = (self.fluxes.z[:-1] + self.fluxes.z[1:]) / 2
        fields = self.mesh.unflatten(self.history[1] | {"rising": rising, "rain": self.rain})
        fields["rising"][:, 0] = 0  # nothing is known of what enters the southern row
        return replace(self.start, time=time, fields=fields, rain_seconds=self.steps * self.dt)

    def run(self, times: Sequence[np.datetime64]) -> Iterator[Atmosphere]:
        """The state at each of the rising times."""
        for time in times:
            with np.errstate(all="ignore"):
                while self.steps < round((time - self.start.time) / np.timedelta64(1, "s") / self.dt):
                    self.step()
            yield replace(self.state(), time=time)
