"""A later outer loop, in which H and the linear model are taken about the full model's run from the analysis so far.

The built-in model is run here. Any other is run between two analyses, of which the second is given `fourdvar.guess`.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.table import column
from svdenvar.assimilation import linearising
from svdenvar.assimilation.equivalents import ensemble_equivalents
from svdenvar.assimilation.fourdvar.control_file import read_control
from svdenvar.assimilation.fourdvar.settings import FourDVarSettings
from svdenvar.assimilation.fourdvar.solving import Guess, Progress, Solution, first_guess
from svdenvar.assimilation.fourdvar.states import atmosphere_of, linked, run_builtin
from svdenvar.assimilation.job import Journal, control_file_of, expand
from svdenvar.assimilation.nest_gathering import gather
from svdenvar.assimilation.records import Analysed, Departures, Fields, Inputs
from svdenvar.dynamics.domain import FIELDS, Atmosphere
from svdenvar.modelfiles import ModelFile, builtin_files
from svdenvar.modelfiles.builtin import BuiltinState
from svdenvar.modelfiles.matching import check_grid, show_time
from svdenvar.modelfiles.nests import by_domain, placement_of
from svdenvar.modelfiles.state import State
from svdenvar.parallel.team import Team

SAME_INNOVATION = 0.01  # of the observation's error; two machines may round differently


def _analysed_sides(given: Sequence[Atmosphere], analysis: Atmosphere, at_end: Fields) -> list[Atmosphere]:
    """The increment goes linearly from the analysis's to that at the window's end."""
    first = given[0]
    sides = []
    for side in given:
        share = (side.time - first.time) / (given[-1].time - first.time)
        fields = {}
        for name in FIELDS:
            at_start = analysis.fields[name] - first.fields[name]
            fields[name] = side.fields[name] + (1 - share) * at_start + share * at_end.get(name, 0.0)
        sides.append(side.with_fields(fields))
    return sides


def _rerun_builtin(states: Sequence[State], analysis: BuiltinState, at_end: Fields, with_physics: bool) -> list[State]:
    """The later states, changed by what the analysis changes in the model's run.

    The run from the background is taken off, since the states may have been moved, or made with other boundaries.
    """
    given = [atmosphere_of(state) for state in states if isinstance(state, BuiltinState)]
    times = [one.time for one in given[1:]]
    start = atmosphere_of(analysis)
    before = run_builtin(given[0], given, times, with_physics, states[0].name)
    after = run_builtin(start, _analysed_sides(given, start, at_end), times, with_physics, "its analysis")
    changed = []
    for state, old, new in zip(
        states[1:], map(builtin_files.stored, before), map(builtin_files.stored, after), strict=True
    ):
        fields = {name: state.read(name) + (new[name] - old[name]) for name in new if name in state.variables}
        changed.append(state.changed(fields | {"q": fields["q"].clip(0)}))
    return changed


def _about(states: Sequence[State], earlier: Progress, departures: Departures, table: pd.DataFrame) -> Guess:
    """A new trajectory, with the used observations' equivalents and derivatives on it."""
    ensemble = replace(
        departures.ensemble.without_members(), background=states[0], slots=[(one, []) for one in states[1:]]
    )
    located = departures.located
    rows = departures.rows
    equivalents = np.empty(len(rows))
    parts = []
    for batch in departures.used_batches:
        equivalents[batch] = ensemble_equivalents(rows[batch], located, ensemble, 0, lenient=True)[0]
        parts += linearising.parts_of(rows[batch], batch.start, located, ensemble, states[0])
    explained = departures.used.innovation - (column(table, "value")[rows] - equivalents)
    explained = np.where(np.isfinite(explained), explained, earlier.explained)
    return Guess(states, linearising.joined(parts), explained, earlier)


def _run_from(start: State, patterns: Sequence[str], inputs: Inputs, journal: Journal) -> list[State]:
    """The states of the start's own domain, at the window's later times."""
    paths = by_domain(expand(patterns)).get(placement_of(start).domain, [])
    files = [inputs.files.enter_context(ModelFile(path)) for path in paths]
    states = []
    for background, _ in inputs.ensemble.slots:
        assert background.time is not None
        holders = [file for file in files if background.time in file.times]
        if len(holders) != 1:
            raise InputError(
                f"fourdvar.guess_run has {len(holders) or 'no'} states for {show_time(background.time)}. It needs one "
                f"for each of the background's times, from the run that starts from {start.name}."
            )
        states.append(holders[0].state(background.time))
    _, slots = gather(start, [], [(state, []) for state in states], False, journal)
    first, *others = (state for state, _ in slots)
    return [first, *linked(first, others)]  # not to the start, whose own rain is that of the run before


def given_guess(departures: Departures, table: pd.DataFrame, inputs: Inputs, journal: Journal) -> Guess:
    """The background's trajectory, unless the settings give an earlier analysis and the run from it."""
    settings = inputs.job.settings.section(FourDVarSettings)
    if not settings.guess:
        return first_guess(departures)
    background = inputs.ensemble.background
    start = inputs.files.enter_context(ModelFile(Path(settings.guess))).state(background.time)
    check_grid(start, background)
    earlier = read_control(control_file_of(Path(settings.guess)))
    used = departures.used
    if earlier.innovation.shape != used.innovation.shape or (
        (np.abs(earlier.innovation - used.innovation) > SAME_INNOVATION * used.error).any()
    ):
        raise InputError(f"fourdvar.guess, {settings.guess}, was made from other backgrounds, observations or settings")
    return _about([start, *_run_from(start, settings.guess_run, inputs, journal)], earlier, departures, table)


def _next_guess(
    solution: Solution | None, analysed: Analysed, departures: Departures, table: pd.DataFrame, inputs: Inputs
) -> Guess | None:
    if solution is None:
        return None
    background = inputs.ensemble.background
    guess = first_guess(departures)._replace(earlier=solution.progress)
    if isinstance(background, BuiltinState):
        fields = {name: new.copy() for name, new in analysed.fields.items()}  # the loop reuses those
        analysis = background.changed(fields)
        physics = inputs.job.settings.section(FourDVarSettings).physics
        later = _rerun_builtin(guess.states, analysis, solution.at_end, physics)
        guess = _about([analysis, *linked(analysis, later)], solution.progress, departures, table)
    return guess._replace(errors=solution.errors, number=solution.guess.number + 1)


def next_loop(old: Departures, analysed: Analysed, inputs: Inputs, team: Team, journal: Journal) -> Departures:
    """With no model to rerun, the next loop goes on about the same trajectory, on its own grid."""
    (outcome,) = analysed.increment.outcomes
    with journal.phase("rerun"):
        guess = team.on_first(_next_guess, outcome.kept, analysed, old, inputs.table, inputs)
    assert analysed.increment.fitted is not None
    team.release(analysed.increment.fitted)
    return replace(old, guess=guess)
