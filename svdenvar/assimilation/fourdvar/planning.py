"""The plan of a 4D-Var analysis: its loops, its pass and its own files."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from obs.errors import InputError
from svdenvar.assimilation import covariance
from svdenvar.assimilation.allowance import Allowance
from svdenvar.assimilation.fourdvar import rerunning, solving
from svdenvar.assimilation.fourdvar.boundary import write_boundary
from svdenvar.assimilation.fourdvar.control_file import write_control
from svdenvar.assimilation.fourdvar.filtering import Filter
from svdenvar.assimilation.fourdvar.grid import FEWEST_CELLS, coarse_shape, usual_resolution
from svdenvar.assimilation.fourdvar.points import samples_along
from svdenvar.assimilation.fourdvar.settings import METHOD, FourDVarSettings
from svdenvar.assimilation.fourdvar.solving import Guess, Loop, Solution
from svdenvar.assimilation.fourdvar.states import check_kind
from svdenvar.assimilation.job import Journal, boundary_file_of, control_file_of, expand
from svdenvar.assimilation.records import Analysed, Departures, Inputs, Outcome, Plan, SideOutput, Targets
from svdenvar.assimilation.schemes import hybrid, static, variational
from svdenvar.assimilation.schemes.variational import VariationalPass, VariationalSettings
from svdenvar.configuration.sections import SharedSettings
from svdenvar.dynamics.domain import Domain
from svdenvar.dynamics.linear import LinearModel
from svdenvar.modelfiles.builtin import BuiltinState
from svdenvar.modelfiles.state import State
from svdenvar.models.boundaries import open_sides
from svdenvar.parallel.team import Team

USUAL_ITERATIONS = 30
PERSISTENCE = 0.4  # where the linear model is not the trajectory's own
MODEL_ERROR = 1.0  # likewise
ROW_BYTES = 12 * 8  # the minimiser's vectors, for each row of the cost
SAMPLING_BYTES = 8 * 12  # the eight cells round an entry of H

Value = TypeVar("Value")


def _for_each_loop(values: Sequence[Value], default: Value, loops: int, key: str) -> list[Value]:
    if len(values) not in (0, 1, loops):
        raise InputError(
            f"fourdvar.{key} has {len(values)} values, and analysis.outer_loops is {loops}. "
            f"Give one value, or set analysis.outer_loops = {len(values)}."
        )
    return list(values) if len(values) == loops else loops * [values[0] if values else default]


def _loops(background: State, settings: SharedSettings) -> list[Loop]:
    own = settings.section(FourDVarSettings)
    shared = settings.section(VariationalSettings)
    count = settings.analysis.outer_loops
    nz = background.shape[0]
    usual_coarsening, usual_levels = usual_resolution(background)
    usual_persistence = 0.0 if isinstance(background, BuiltinState) else PERSISTENCE
    usual_iterations = shared.iterations if "iterations" in shared.model_fields_set else USUAL_ITERATIONS
    levels = own.levels or usual_levels
    coarsenings = _for_each_loop(own.coarsening, usual_coarsening, count, "coarsening")
    _, rows, columns = coarse_shape(background, max(coarsenings), levels)
    if min(rows, columns) < FEWEST_CELLS or nz < 3:
        raise InputError(
            f"4D-Var needs 3 levels and {FEWEST_CELLS} cells each way. {background.name} has {nz} levels, "
            f"and {columns} x {rows} cells at fourdvar.coarsening = {max(coarsenings):g}."
        )
    iterations = _for_each_loop(own.iterations, usual_iterations, count, "iterations")
    first = Loop(
        coarsening=coarsenings[0],
        levels=levels,
        iterations=iterations[0],
        tolerance=shared.tolerance,
        huber=shared.huber,
        digital_filter=Filter(own.filter_weight, 3600 * own.filter_hours),
        controls_boundary=own.boundary_control,
        boundary_correlation=own.boundary_correlation,
        persistence=usual_persistence if own.persistence is None else own.persistence,
        with_physics=own.physics,
        threads=own.threads,
    )
    return [replace(first, coarsening=one, iterations=most) for one, most in zip(coarsenings, iterations, strict=True)]


def _window_bytes(loop: Loop, memory: Allowance) -> int:
    """What a loop holds besides B and the stored trajectory."""
    ensemble = memory.ensemble
    nz, ny, nx = coarse_shape(ensemble.background, loop.coarsening, loop.levels)
    values = (4 * nz + 1) * ny * nx
    times = 1 + len(ensemble.slots)
    entries = 2 * samples_along(loop.coarsening) ** 2 * variational.ENTRY_BYTES
    members = len(ensemble.members) * ensemble.dtype.itemsize
    for_each_value = (2 + loop.controls_boundary) * entries + members + 20 * times + 64
    rows = memory.observations + (values if loop.digital_filter.weight else 0)
    model = LinearModel.working_bytes(Domain(nz, ny, nx, 1.0, 0.0, 0.0), np.float32)
    regridding = 10 * 8 * math.prod(ensemble.background.shape)
    observing = memory.observations * (variational.ENTRIES * SAMPLING_BYTES + members)
    return values * for_each_value + rows * ROW_BYTES + model + regridding + observing


def _facts(solution: Solution | None) -> dict[str, Any]:
    if solution is None:
        return {"minimisation": [{"cost": [0.0], "gradient": [0.0]}], "static_errors": {}}
    loops = solution.progress.minimisation
    untold = loops[-1:] if solution.guess.number else loops  # the first loop tells of those behind `fourdvar.guess` too
    return {"minimisation": untold, "static_errors": covariance.described(solution.errors)}


def _signal(solution: Solution | None, departures: Departures) -> np.ndarray:
    if solution is None:
        return np.zeros(0)
    explained = solution.progress.explained
    return explained * (departures.used.innovation - explained) / solution.errors.variance


@dataclass(frozen=True)
class WindowPass(VariationalPass):
    """The first rank minimises, on the linear model's threads."""

    loops: Sequence[Loop] = ()
    model_error: float = 0.0

    def least_memory(self, memory: Allowance) -> int:
        """Of B's noise there are three copies, for each control variable."""
        copies = 3 * (1 + self.loops[0].controls_boundary)
        alone = replace(memory, ranks=1, observations=0)
        of_errors = super().least_memory(memory) + (copies - 1) * super().least_memory(alone) // 2
        return of_errors + max(_window_bytes(loop, memory) for loop in self.loops)

    def _fitted(self, inputs: Inputs, departures: Departures) -> covariance.Fitted:
        errors = solving.fitted_errors(self.errors, departures, inputs.nested)
        return solving.with_model_error(errors, departures, self.model_error)

    def _solve(
        self,
        guess: Guess | None,
        table: pd.DataFrame,
        inputs: Inputs,
        departures: Departures,
        targets: Targets,
        journal: Journal,
    ) -> Solution | None:
        """None, if there is no observation."""
        if not len(departures.used.innovation):
            return None
        guess = guess or rerunning.given_guess(departures, table, inputs, journal)
        with journal.phase("fit"):
            errors = guess.errors or self._fitted(inputs, departures)
        memory = inputs.memory
        spare = max(memory.limit - memory.fixed - memory.processes - self.least_memory(memory), 0)
        loop = self.loops[guess.number]
        solution = solving.solve_loop(loop, guess, errors, departures, inputs.ensemble.background, spare, journal)
        with journal.phase("increment"):
            solving.add_increment(solution.progress.noise[0], errors, departures, targets.increments)
        if targets.fitted is not None:
            targets.fitted[...] = solution.progress.explained
        return solution

    def run(self, inputs: Inputs, departures: Departures, targets: Targets, team: Team, journal: Journal) -> Outcome:
        began = time.perf_counter()
        solution = team.on_first(self._solve, departures.guess, inputs.table, inputs, departures, targets, journal)
        signal = team.on_first(_signal, solution, departures).otherwise(np.zeros(0))
        work = {"seconds": time.perf_counter() - began}
        facts = team.from_first(_facts, solution)
        return Outcome(work, facts, partial(variational.sensitivities, signal), kept=solution)


def _solution_of(analysed: Analysed) -> Solution | None:
    (outcome,) = analysed.increment.outcomes
    return outcome.kept.otherwise(None)


def _write_boundary(boundary: Path, analysed: Analysed, inputs: Inputs, copy: Path) -> None:
    solution = _solution_of(analysed)
    analysis = inputs.ensemble.background.changed(analysed.fields)
    write_boundary(boundary, inputs.ensemble, analysis, solution.at_end if solution else {}, copy)


def _write_control(analysed: Analysed, inputs: Inputs, temporary: Path) -> None:
    solution = _solution_of(analysed)
    write_control(solution.progress if solution else None, temporary)


def _side_files(background: State, own: FourDVarSettings) -> tuple[list[Path], list[SideOutput]]:
    """What is read, and what is written, besides what every scheme has."""
    read = []
    written = []
    if own.boundary:
        open_sides(Path(own.boundary), background)  # to refuse it now, if it does not fit
        read.append(Path(own.boundary))
        written.append(SideOutput(boundary_file_of, partial(_write_boundary, Path(own.boundary))))
    if own.guess:
        read += [Path(own.guess), control_file_of(Path(own.guess)), *expand(own.guess_run)]
    if own.keep_control:
        written.append(SideOutput(control_file_of, _write_control))
    return read, written


def _check_settings(members: int, settings: SharedSettings) -> None:
    own = settings.section(FourDVarSettings)
    if settings.analysis.time_mode != "3d":
        raise InputError(f'analysis.time_mode has no effect when analysis.method is "{METHOD}"')
    if not members and settings.section(hybrid.HybridSettings).model_fields_set:
        raise InputError("the settings in [hybrid] have no effect without members")
    if bool(own.guess) != bool(own.guess_run):
        raise InputError("fourdvar.guess and fourdvar.guess_run go together: an analysis, and the model's run from it")
    if own.guess and settings.analysis.outer_loops > 1:
        raise InputError("with fourdvar.guess an analysis makes one outer loop, so analysis.outer_loops must be 1")


def plan(background: State, members: int, settings: SharedSettings) -> Plan:
    """B is that of 3D-Var, or with members that of the hybrid."""
    check_kind(background)
    _check_settings(members, settings)
    usual = (hybrid if members else static).plan(background, members, settings)
    assert usual.errors
    loops = _loops(background, settings)
    own = settings.section(FourDVarSettings)
    side_inputs, side_outputs = _side_files(background, own)
    usual_error = 0.0 if isinstance(background, BuiltinState) else MODEL_ERROR
    model_error = usual_error if own.model_error is None else own.model_error
    resolved = {
        "coarsening": [round(loop.coarsening, 3) for loop in loops],
        "iterations": [loop.iterations for loop in loops],
        "levels": loops[0].levels,
        "persistence": loops[0].persistence,
        "model_error": model_error,
    }
    return replace(
        usual,
        name=f"hybrid-{METHOD}" if members else METHOD,
        passes=[WindowPass(usual.errors, settings.section(VariationalSettings), loops, model_error)],
        resolved={"fourdvar": resolved},
        balances=False,
        next_loop=rerunning.next_loop,
        side_inputs=side_inputs,
        side_outputs=side_outputs,
    )
