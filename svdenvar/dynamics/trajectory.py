"""The states about which the model is linearised, kept within an allowance of memory."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obs.earth import KAPPA
from svdenvar.dynamics import advection, forces, marching
from svdenvar.dynamics.domain import FIELDS, Atmosphere
from svdenvar.dynamics.marching import PHYSICS_EVERY, RELAXING, SPEED
from svdenvar.dynamics.mass import Fluxes
from svdenvar.dynamics.mesh import Flat, Mesh
from svdenvar.dynamics.physics import LinearSlowTerms, SlowTerms
from svdenvar.dynamics.stepping import FASTEST, BlowUpError, Integrator, copied

HOLD = 1200.0  # seconds for which a given trajectory stands still
LONGEST_GIVEN = 200.0  # seconds in a step: with longer ones the held condensation would overshoot


class Flow:
    """What the fast terms of one step are linearised about."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.fluxes = Fluxes.zeros(mesh)
        self.advection = mesh.zeros()

    def about(self, half: Flat, pressing: Flat) -> "Flow":
        """Take the state at the half step, and the one whose pressure the winds feel."""
        mesh, ps = self.mesh, half["ps"][0]
        self.half = half
        self.fluxes.find(half, mesh, self.advection["ps"][0])
        for name in mesh.shifts:
            advection.advect(name, half[name], self.fluxes, ps, mesh, mesh.whole, self.advection[name])
        self.lightness = {name: 0.5 / mesh.at_points(name, ps) for name in mesh.shifts}
        surface = forces.surface_exner(pressing["ps"][0]).astype(mesh.dtype)
        self.column = pressing["theta"], surface, KAPPA * surface / pressing["ps"][0]
        return self


class Trajectory(ABC):
    """State n is at n * `dt` seconds, from 0 to `steps`. `relaxing` is the boundary zone's strongest pull."""

    def __init__(self, mesh: Mesh, seconds: float, dt: float, relaxing: float) -> None:
        self.domain = mesh.domain
        self.mesh = mesh
        self.dt = dt
        self.steps = round(seconds / dt)
        self.relaxing = relaxing

    def step_at(self, seconds: float) -> int:
        """The step nearest to a time."""
        return min(max(round(seconds / self.dt), 0), self.steps)

    def _bytes(self, fields: int, maps: int) -> int:
        return (fields * self.domain.nz + maps) * self.mesh.points * np.dtype(self.mesh.dtype).itemsize

    @abstractmethod
    def flow(self, step: int) -> Flow:
        """For the step from state `step` to the next. It is good until another is asked for."""

    @abstractmethod
    def slow_terms(self, step: int) -> LinearSlowTerms:
        """For the steps from `step`, which is a multiple of `PHYSICS_EVERY`."""


@dataclass(frozen=True)
class _Block:
    """The steps that share their slow terms, each as its half step and its pressing state."""

    slow_terms: LinearSlowTerms
    steps: list[tuple[Flat, Flat]]


def plan(blocks: int, block_bytes: int, checkpoint_bytes: int, memory: float) -> tuple[int, int]:
    """How many blocks to keep at a time, and how many lie between checkpoints, which is a multiple of that."""
    for kept in range(blocks, 0, -1):
        if kept * block_bytes + (math.ceil(blocks / kept) - 1) * checkpoint_bytes <= memory:
            return kept, kept
    kept = max(int(memory / 2 / block_bytes), 1)
    checkpoints = max(int((memory - kept * block_bytes) / checkpoint_bytes), 0)
    return kept, kept * math.ceil(blocks / kept / (checkpoints + 1))


class OwnTrajectory(Trajectory):
    """The model's own run for `seconds`, about which the linear model is the exact derivative.

    What does not fit in `memory` bytes is run again from a checkpoint. The other arguments are the `Integrator`'s.
    """

    def __init__(
        self,
        start: Atmosphere,
        boundary: Sequence[Atmosphere],
        seconds: float,
        *,
        with_physics: bool = True,
        longest: float | None = None,
        dtype: type = np.float32,
        memory: float | None = None,
    ) -> None:
        self._model = model = Integrator(start, boundary, with_physics, longest, dtype)
        super().__init__(Mesh(start.domain, start.ground, dtype, dtype), seconds, model.dt, model.relaxing)
        self._flow = Flow(self.mesh)
        self._blocks = max(math.ceil(self.steps / PHYSICS_EVERY), 1)
        block_bytes = self._bytes(5 * PHYSICS_EVERY + 11, 2 * PHYSICS_EVERY + 24)
        allowance = math.inf if memory is None else memory
        self._room, self._spacing = plan(self._blocks, block_bytes, self._bytes(12, 3), allowance)
        self._checkpoints: dict[int, list[Flat]] = {}
        self._kept: dict[int, _Block] = {}
        self._keep_around(self._blocks - 1)

    def _run_block(self, index: int, keep: bool) -> None:
        model = self._model
        if index % self._spacing == 0 and index not in self._checkpoints:
            self._checkpoints[index] = [copied(state) for state in model.history[1:]]
        if keep:
            self._kept[index] = _Block(LinearSlowTerms(model.slow_terms, model.history[1]), [])
        for _ in range(min(PHYSICS_EVERY, self.steps - model.steps)):
            model.step()
            if keep:
                self._kept[index].steps.append((copied(model.half), copied(model.pressing)))
        model.check()

    def _keep_around(self, index: int) -> None:
        """Run to a stretch of blocks from the model's present state or from a checkpoint, and keep it."""
        model = self._model
        first = index - index % self._room
        saved = max((block for block in self._checkpoints if block <= first), default=0)
        if not saved * PHYSICS_EVERY <= model.steps <= first * PHYSICS_EVERY:
            model.history[1:] = [copied(state) for state in self._checkpoints[saved]]
            model.steps = saved * PHYSICS_EVERY
        self._kept.clear()
        with np.errstate(all="ignore"):
            for block in range(model.steps // PHYSICS_EVERY, min(first + self._room, self._blocks)):
                self._run_block(block, keep=block >= first)

    def _block(self, step: int) -> _Block:
        index = step // PHYSICS_EVERY
        if index not in self._kept:
            self._keep_around(index)
        return self._kept[index]

    def flow(self, step: int) -> Flow:
        return self._flow.about(*self._block(step).steps[step % PHYSICS_EVERY])

    def slow_terms(self, step: int) -> LinearSlowTerms:
        return self._block(step).slow_terms


def _check_given(states: Sequence[Atmosphere]) -> None:
    for state in states:
        fields = state.fields
        finite = all(np.isfinite(fields[name]).all() for name in FIELDS)
        positive = fields["ps"].min() > 0 and fields["theta"].min() > 0
        if not (finite and positive and max(np.abs(fields[name]).max() for name in "uv") < FASTEST):
            raise BlowUpError(f"the trajectory has blown up at {state.time.astype('M8[m]')}")


class GivenTrajectory(Trajectory):
    """Two states or more at rising times, such as another model's hourly ones. It is linear in time between them.

    What does not fit in `memory` bytes is worked out again when it is needed.
    """

    def __init__(
        self,
        states: Sequence[Atmosphere],
        *,
        with_physics: bool = True,
        longest: float | None = None,
        dtype: type = np.float32,
        memory: float | None = None,
    ) -> None:
        start = states[0]
        self._states = states
        self._seconds = np.array([(state.time - start.time) / np.timedelta64(1, "s") for state in states])
        if len(states) < 2 or (np.diff(self._seconds) <= 0).any():
            raise ValueError("a trajectory needs two states or more, at rising times")
        _check_given(states)
        mesh = Mesh(start.domain, start.ground, dtype, dtype)
        dt = marching.even_step(longest or min(mesh.spacing / SPEED, LONGEST_GIVEN))
        super().__init__(mesh, self._seconds[-1], dt, RELAXING * dt / mesh.spacing)
        self._terms = SlowTerms(self.mesh, start.sea_temperature, with_physics)
        self._hold = PHYSICS_EVERY * max(round(HOLD / dt / PHYSICS_EVERY), 1)
        self._room = math.inf if memory is None else max(memory // self._bytes(22, 33), 1)
        self._kept: dict[int, tuple[Flow, LinearSlowTerms]] = {}

    def _state_at(self, seconds: float) -> Flat:
        place = float(np.interp(seconds, self._seconds, np.arange(len(self._states))))
        before, after = self._states[int(place)].fields, self._states[math.ceil(place)].fields
        state = {name: before[name] + place % 1 * (after[name] - before[name]) for name in FIELDS}
        # Another model's mixing may hold an unstable layer, in which this one's shortest waves would grow unchecked.
        state["theta"] = np.maximum.accumulate(state["theta"], axis=0)
        return self.mesh.flatten(state)

    def _held(self, step: int) -> tuple[Flow, LinearSlowTerms]:
        first = step - step % self._hold
        if first not in self._kept:
            if len(self._kept) >= self._room:
                self._kept.popitem()  # the latest, so that the others serve every pass
            state = self._state_at((first + min(first + self._hold, self.steps)) / 2 * self.dt)
            self._kept[first] = Flow(self.mesh).about(state, state), LinearSlowTerms(self._terms, state)
        return self._kept[first]

    def flow(self, step: int) -> Flow:
        return self._held(step)[0]

    def slow_terms(self, step: int) -> LinearSlowTerms:
        return self._held(step)[1]
