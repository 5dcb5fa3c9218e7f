"""The next outer loop: the full model is run from the analysis, if it is at hand, and H is taken about that run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from obs.table import column
from svdenvar.assimilation import linearising
from svdenvar.assimilation.equivalents import ensemble_equivalents
from svdenvar.assimilation.fourdvar.settings import FourDVarSettings
from svdenvar.assimilation.fourdvar.solving import Guess, Solution, first_guess
from svdenvar.assimilation.fourdvar.states import atmosphere_of, linked, run_builtin
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.records import Analysed, Departures, Fields, Inputs
from svdenvar.dynamics.domain import FIELDS, Atmosphere
from svdenvar.modelfiles import builtin_files
from svdenvar.modelfiles.builtin import BuiltinState
from svdenvar.modelfiles.state import State
from svdenvar.parallel.team import Team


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


def _about(states: Sequence[State], solution: Solution, departures: Departures, table: pd.DataFrame) -> Guess:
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
    explained = np.where(np.isfinite(explained), explained, solution.explained)
    return Guess(states, linearising.joined(parts), explained, solution)


def _next_guess(
    solution: Solution | None, analysed: Analysed, departures: Departures, table: pd.DataFrame, inputs: Inputs
) -> Guess | None:
    if solution is None:
        return None
    background = inputs.ensemble.background
    if not isinstance(background, BuiltinState):
        return first_guess(departures)._replace(earlier=solution)
    analysis = background.changed({name: new.copy() for name, new in analysed.fields.items()})  # the loop reuses those
    physics = inputs.job.settings.section(FourDVarSettings).physics
    later = _rerun_builtin(first_guess(departures).states, analysis, solution.at_end, physics)
    return _about([analysis, *linked(analysis, later)], solution, departures, table)


def next_loop(old: Departures, analysed: Analysed, inputs: Inputs, team: Team, journal: Journal) -> Departures:
    """With no model to rerun, the next loop goes on about the same trajectory, on its own grid."""
    (outcome,) = analysed.increment.outcomes
    with journal.phase("rerun"):
        guess = team.on_first(_next_guess, outcome.kept, analysed, old, inputs.table, inputs)
    assert analysed.increment.fitted is not None
    team.release(analysed.increment.fitted)
    return replace(old, guess=guess)
