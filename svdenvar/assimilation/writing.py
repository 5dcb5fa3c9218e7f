"""The last step: the analysis, its feedback and its summary, into files or into the result."""

import json
import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from obs.files import flush, publish, staging, writing
from obs.qc import WITHHELD, Screening
from obs.table import COLUMNS, empty_table
from obs.writers import write_netcdf
from svdenvar.assimilation import radiances
from svdenvar.assimilation.destination import COPIES_TO_WRITE, open_template
from svdenvar.assimilation.impact import impact
from svdenvar.assimilation.job import Journal, bias_file_of, output_files
from svdenvar.assimilation.loops import fill_equivalents, persisted, predict_other_times
from svdenvar.assimilation.records import Analysed, Departures, Fields, Inputs, of_member
from svdenvar.assimilation.responding import flag_unanswered
from svdenvar.assimilation.result import Analysis, in_memory, read_fields, read_output
from svdenvar.assimilation.summary import summarize, warn_of_results
from svdenvar.modelfiles.increments import write_increment
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.template import fill_template
from svdenvar.parallel.team import Held, Team


class Staged(NamedTuple):
    """A finished file that does not have its name yet."""

    temporary: Path
    path: Path
    publish: Callable[[Path, Path], None] = publish


class Prepared(NamedTuple):
    """An analysis whose files are all finished, and have no names yet."""

    result: Held[Analysis]
    states: Held[list[Staged]]


def _write_state(state: State, changes: Fields, template: State | None, temporary: Path) -> None:
    held = {name: values for name, values in changes.items() if name in state.variables}
    if template:
        template.copier.copy(temporary)
        fill_template(template, state.changed(held), list(held), temporary)
    else:
        state.copier.copy(temporary)
        state.copier.write(temporary, held)


def _name_members(inputs: Inputs, temporaries: ExitStack) -> list[Path]:
    return [temporaries.enter_context(staging(path)) for path in inputs.destination.member_paths]


def _write_members(analysed: Analysed, inputs: Inputs, temporaries: ExitStack, team: Team) -> list[Staged]:
    """The first node's ranks share the files: as many ranks as there is memory for."""
    members = inputs.ensemble.members
    paths = inputs.destination.member_paths
    if not paths:
        return []
    names = team.from_first(_name_members, inputs, temporaries)
    writers = min(team.node_size, 1 + inputs.memory.spare_copies() // COPIES_TO_WRITE)
    with team.together(), ExitStack() as files:
        if team.node == 0 and team.node_rank < writers:
            template = open_template(inputs.job, inputs.ensemble.background, files)
            for number in range(team.node_rank, len(paths), writers):
                team.checkpoint()
                with writing(paths[number]):
                    _write_state(members[number], of_member(analysed.members, number), template, names[number])
    return [Staged(name, path, one.copier.publish) for name, path, one in zip(names, paths, members, strict=True)]


def _write_analysis(analysed: Analysed, inputs: Inputs, team: Team) -> None:
    """The first node's last rank does this, as its first has the feedback to write."""
    output = inputs.job.output
    workspace = inputs.destination.workspace
    if output and workspace and team.node == 0 and team.node_rank == team.node_size - 1:
        background = inputs.ensemble.background
        with ExitStack() as files, writing(output):
            template = open_template(inputs.job, background, files)
            _write_state(background, analysed.fields, template, workspace / "analysis")
            flush(workspace / "analysis")


def _stage_states(analysed: Analysed, inputs: Inputs, temporaries: ExitStack) -> list[Staged]:
    """The increment, the scheme's own files, and last the analysis, which `_write_analysis` is yet to make."""
    job = inputs.job
    background = inputs.ensemble.background
    staged = []
    if job.increment:
        temporary = temporaries.enter_context(staging(job.increment))
        write_increment(background, background.changed(analysed.fields), temporary)
        staged.append(Staged(temporary, job.increment))
    if job.output:
        for side in inputs.plan.side_outputs:
            temporary = temporaries.enter_context(staging(side.beside(job.output)))
            side.write(analysed, inputs, temporary)
            staged.append(Staged(temporary, side.beside(job.output)))
    if job.output and inputs.destination.workspace:
        staged.append(Staged(inputs.destination.workspace / "analysis", job.output, background.copier.publish))
    return staged


def _feedback(
    screening: Screening, after: np.ndarray, analysed: Analysed, departures: Departures, inputs: Inputs
) -> pd.DataFrame:
    table = screening.table
    slot = departures.located.slot
    withheld = screening.rejected_for(WITHHELD)
    at_other_times = withheld[:0] if slot is None else withheld[slot[withheld] > 0]
    change = persisted(at_other_times, after, departures, inputs)
    predict_other_times(after, analysed, departures, table)
    after[at_other_times] = screening["background"][at_other_times] + change
    table["analysis"] = np.where(table["background"].isna(), np.nan, after)
    table["qc"] = screening.verdicts()
    stale = "forecast_impact"  # of the analysis whose feedback these observations were
    return table[[name for name in COLUMNS if name in table and name != stale]]


def _result_in_memory(summary: dict[str, Any], feedback: pd.DataFrame, analysed: Analysed, inputs: Inputs) -> Analysis:
    ensemble = inputs.ensemble
    fields = read_fields(ensemble.background.changed(analysed.fields), list(analysed.fields))
    result = in_memory(ensemble.background, fields, summary, feedback)
    if analysed.members:
        for number, member in enumerate(ensemble.members):
            changed = member.changed(of_member(analysed.members, number))
            result.members.append(read_fields(changed, list(analysed.members)))
    return result


def _result(
    screening: Screening,
    feedback: pd.DataFrame,
    signal: dict[str, Any],
    analysed: Analysed,
    inputs: Inputs,
    journal: Journal,
) -> Analysis:
    """All but the times and the warnings."""
    facts, biases = radiances.conclude(screening, feedback, inputs)
    summary = summarize(inputs, analysed, feedback, signal) | facts
    warn_of_results(summary, inputs.ensemble, journal)
    output = inputs.job.output
    if not output or not inputs.destination.workspace:
        result = _result_in_memory(summary, feedback, analysed, inputs)
        result.biases = biases
        return result
    background = Path(inputs.ensemble.background.name).resolve()
    summary["background"] = os.path.relpath(background, output.parent.resolve())  # so that the folder can be moved
    write_netcdf(feedback, inputs.destination.workspace / "feedback")
    flush(inputs.destination.workspace / "feedback")  # now, while another rank may still be writing the analysis
    return read_output(output, summary, feedback)


def _publish(result: Analysis, states: list[Staged], workspace: Path | None, journal: Journal) -> dict[str, Any]:
    """Complete and return the summary. The analysis is named last, so that once it is there, so is all else."""
    result.summary["seconds"] = journal.times()
    result.summary["warnings"] = journal.warnings
    if result.path and workspace:
        feedback, summary, _ = output_files(result.path)
        (workspace / "summary").write_text(json.dumps(result.summary, indent=2) + "\n")
        if (workspace / "bias").exists():
            publish(workspace / "bias", bias_file_of(result.path))
        for staged in (Staged(workspace / "feedback", feedback), Staged(workspace / "summary", summary), *states):
            staged.publish(staged.temporary, staged.path)
    return result.summary


def prepare(
    analysed: Analysed, departures: Departures, inputs: Inputs, temporaries: ExitStack, team: Team, journal: Journal
) -> Prepared:
    """Write every output under a temporary name. `temporaries` removes those that are not delivered."""

    def stage(table: pd.DataFrame) -> tuple[list[Staged], dict[str, Any]]:
        signal = {} if journal.quiet else impact(analysed.increment, departures, table)
        return members + _stage_states(analysed, inputs, temporaries), signal

    with journal.phase("write"):
        members = _write_members(analysed, inputs, temporaries, team)
        after = team.shared((inputs.memory.observations,), float)
        evaluate = partial(fill_equivalents, after, analysed, departures, inputs, team)
        staged = team.on_first(stage, inputs.table, meanwhile=evaluate)
        states, signal = staged.part(0), staged.part(1)
        team.on_first(flag_unanswered, departures.screening, departures, journal)
        feedback = team.on_first(_feedback, departures.screening, after, analysed, departures, inputs)
        team.release(*departures.used)
        result = team.on_first(
            _result,
            departures.screening,
            feedback,
            signal,
            analysed,
            inputs,
            journal,
            meanwhile=partial(_write_analysis, analysed, inputs, team),
        )
    return Prepared(result, states)


def deliver(prepared: Prepared, inputs: Inputs, team: Team, journal: Journal) -> Analysis:
    """Give the outputs their names."""
    summary = team.from_first(_publish, prepared.result, prepared.states, inputs.destination.workspace, journal)
    return prepared.result.otherwise(Analysis(summary, empty_table(), inputs.job.output, dict))


def write(analysed: Analysed, departures: Departures, inputs: Inputs, team: Team, journal: Journal) -> Analysis:
    with ExitStack() as temporaries:
        prepared = prepare(analysed, departures, inputs, temporaries, team, journal)
        return deliver(prepared, inputs, team, journal)
