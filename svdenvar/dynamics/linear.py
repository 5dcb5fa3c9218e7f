"""The tangent linear model about a trajectory, and its adjoint."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from svdenvar.dynamics.domain import FIELDS, Domain, Fields
from svdenvar.dynamics.linear_steps import AdjointStepper, Band, Share, TangentStepper
from svdenvar.dynamics.marching import PHYSICS_EVERY
from svdenvar.dynamics.mesh import SPARE, Flat
from svdenvar.dynamics.stepping import BlowUpError
from svdenvar.dynamics.trajectory import Flow, Trajectory

LEAST_BAND = 40_000  # cells: a thread with fewer would spend its time waiting

Output = int | Mapping[int, float]  # the state at a step, or a weighted sum of those at several


@dataclass(frozen=True)
class Gradient:
    """With respect to the start, and to the boundary at the trajectory's two ends."""

    start: Fields
    boundary: tuple[Fields, Fields]


def _checked(fields: Fields, model: str) -> Fields:
    if not all(np.isfinite(values).all() for values in fields.values()):
        raise BlowUpError(f"the {model} model blew up")
    return fields


class LinearModel:
    """Fields are shaped as an `Atmosphere`'s, and in an input one that is left out is zero.

    Outputs also have the "rain" since the start, in mm. The bits are the same with any count of `threads`.
    """

    def __init__(self, trajectory: Trajectory, threads: int = 1) -> None:
        self.trajectory = trajectory
        self.mesh = mesh = trajectory.mesh
        count = max(min(threads, mesh.domain.nz * mesh.points // LEAST_BAND, mesh.domain.ny), 1)
        self._bands = [Band(span, np.zeros((3, mesh.points), mesh.dtype)) for span in mesh.spans(count)]

    @staticmethod
    def working_bytes(domain: Domain, dtype: type = np.float32) -> int:
        """About what a run needs beside the trajectory's allowance, and beside its inputs and outputs."""
        cells = (domain.nz + 1) * (domain.ny + 1 + 2 * SPARE) * (domain.nx + 1)
        return 150 * cells * np.dtype(dtype).itemsize

    @contextmanager
    def _sharing(self) -> Iterator[Share]:
        """Threads last for one run only, so that the process can still be forked."""
        own, *others = self._bands
        with ThreadPoolExecutor(max(len(others), 1)) as pool, np.errstate(all="ignore"):

            def share(phase: Callable[[Flow, Band], None], flow: Flow) -> None:
                running = [pool.submit(phase, flow, band) for band in others]
                phase(flow, own)
                for future in running:
                    future.result()

            yield share

    def _schedule(self, outputs: Sequence[Output]) -> dict[int, list[tuple[int, float]]]:
        """For each step, the outputs that it enters, with its weight."""
        schedule = defaultdict(list)
        for place, output in enumerate(outputs):
            weights = output if isinstance(output, Mapping) else {output: 1.0}
            for step, weight in weights.items():
                if not 0 <= step <= self.trajectory.steps:
                    raise ValueError(f"step {step} is not among the trajectory's 0 to {self.trajectory.steps}")
                schedule[int(step)].append((place, float(weight)))
        return schedule

    def _flat(self, fields: Fields) -> Flat:
        """Those that are given, with zeros at the spare points."""
        flat = {}
        for name in fields.keys() & {*FIELDS, "rain"}:
            levels = 1 if name in ("ps", "rain") else self.mesh.domain.nz
            flat[name] = np.zeros((levels, self.mesh.points), self.mesh.dtype)
            self.mesh.view(name, flat[name])[...] = fields[name]
        return flat

    def _lateness(self, step: int) -> float:
        """The share of the last boundary in the one that is held from a step on."""
        return min((step + PHYSICS_EVERY / 2) / self.trajectory.steps, 1.0)

    def tangent(
        self, start: Fields, outputs: Sequence[Output], boundary: tuple[Fields, Fields] | None = None
    ) -> list[Fields]:
        """The change in each output for a change in the start, and in the boundary at the trajectory's two ends."""
        schedule = self._schedule(outputs)
        last_step = max(schedule, default=0)
        early, late = (self.mesh.zeros() | self._flat(side) for side in boundary or ({}, {}))
        with self._sharing() as share:
            model = TangentStepper(self.trajectory, share)
            first = self.mesh.zeros() | self._flat(start)
            for state in model.history:
                for name in FIELDS:
                    state[name][...] = first[name]
            totals = [{name: np.zeros_like(values) for name, values in model.state.items()} for _ in outputs]
            for step in range(last_step + 1):
                for place, weight in schedule.get(step, ()):
                    for name, values in model.state.items():
                        totals[place][name] += weight * values
                if step == last_step:
                    break
                if step % PHYSICS_EVERY == 0:
                    self._hold(model, step, early, late)
                model.step(self.trajectory.flow(step))
        return [_checked(self.mesh.unflatten(total), "tangent linear") for total in totals]

    def _hold(self, model: TangentStepper, step: int, early: Flat, late: Flat) -> None:
        lateness = self._lateness(step)
        model.outside = {name: (1 - lateness) * early[name] + lateness * late[name] for name in FIELDS}
        for tendency in model.slow.values():
            tendency[...] = 0
        self.trajectory.slow_terms(step).tangent(model.state, model.outside, model.slow)

    def adjoint(self, outputs: Sequence[Output], forcing: Sequence[Fields]) -> Gradient:
        """The transpose of `tangent`. `forcing` has a result's gradient with respect to each of the outputs."""
        if len(forcing) != len(outputs):
            raise ValueError(f"there are {len(outputs)} outputs, and forcing for {len(forcing)}")
        schedule = self._schedule(outputs)
        last_step = max(schedule, default=0)
        asked = [self._flat(fields) for fields in forcing]
        early, late = self.mesh.zeros(), self.mesh.zeros()
        with self._sharing() as share:
            model = AdjointStepper(self.trajectory, share)
            for step in range(last_step, -1, -1):
                if step < last_step:
                    model.step(self.trajectory.flow(step))
                    if step % PHYSICS_EVERY == 0:
                        self._hold_adjoint(model, step, early, late)
                for place, weight in schedule.get(step, ()):
                    for name, values in asked[place].items():
                        model.state[name] += weight * values
            _, now, before, earlier = model.history
            start = {name: now[name] + before[name] + earlier[name] for name in FIELDS}
        found = [_checked(self.mesh.unflatten(flat), "adjoint") for flat in (start, early, late)]
        return Gradient(found[0], (found[1], found[2]))

    def _hold_adjoint(self, model: AdjointStepper, step: int, early: Flat, late: Flat) -> None:
        a_outside = {name: model.pull[name] * model.held[name] for name in FIELDS}
        for name, a_slow in model.held.items():
            a_slow *= model.dt * (1 - model.pull.get(name, 0))
        self.trajectory.slow_terms(step).adjoint(model.held, model.state, a_outside)
        lateness = self._lateness(step)
        for name, asked in a_outside.items():
            early[name] += (1 - lateness) * asked
            late[name] += lateness * asked
        for total in model.held.values():
            total[...] = 0
