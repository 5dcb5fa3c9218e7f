"""The steps of one analysis, in order. Every rank runs them all."""

import json
import os
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from obs import qc
from obs.errors import InputError
from obs.files import publish
from obs.table import COLUMNS, empty_table
from obs.writers import write_netcdf
from svdenvar import outputs
from svdenvar.assimilation import observe
from svdenvar.assimilation.budget import Budget, default_limit
from svdenvar.assimilation.ensemble import (
    Ensemble,
    choose_fields,
    choose_method,
    open_states,
)
from svdenvar.assimilation.inputs import read_observations
from svdenvar.assimilation.job import Job, Journal, output_files
from svdenvar.assimilation.result import Analysis, read_fields, read_output
from svdenvar.assimilation.summary import summarize
from svdenvar.assimilation.sweep import mark_cells, sweep
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.template import check_template, fill_template
from svdenvar.parallel.team import Team


def _prepare(job: Job, stack: ExitStack) -> Path | None:
    """The workspace, in which the outputs are made and compressed inputs are unpacked."""
    if job.output is None:
        return None
    if not isinstance(job.background, Path):
        raise InputError("an output is a copy of the background's file, so the background must be a path")
    outputs.check_targets(output_files(job.output), job.input_files)
    return stack.enter_context(outputs.workspace(job.output.parent))


def _finish(ensemble: Ensemble, changes: Mapping[str, np.ndarray], team: Team) -> Counter[str]:
    """Turn increments into new values, NaN where there is none, on the node that writes them."""
    state, clipped = ensemble.background, Counter[str]()
    with team.together():
        for cells in team.claim(state.slabs()) if team.node == 0 else ():
            clipped += state.apply(changes, ensemble.derived, cells)
    return sum(team.allgather(clipped), Counter())


def _write_analysis(ensemble: Ensemble, template: State | None, changes: Mapping[str, np.ndarray], path: Path) -> None:
    background = ensemble.background
    (template or background).copy(path)
    if template:
        fill_template(template, background.changed(changes), list(changes), path)
    else:
        background.write(path, changes)


def _warn_of_results(summary: dict[str, Any], ensemble: Ensemble, journal: Journal) -> None:
    if summary["ill_conditioned"]:
        journal.warn(
            f"{summary['ill_conditioned']:,} of {summary['patches']:,} patches are ill-conditioned at background_weight"
            ' 0, which needs dense observations; their increments may be wild. Consider "auto".'
        )
    if summary["observations"]["used"] and not summary["patches"]:
        journal.warn("no patch holds analysis.min_observations, so the analysis equals the background")
    for name, count in summary["clipped"].items():
        if not ensemble.background.is_moisture(name):
            journal.warn(f"{count:,} values of {name} were held to the range that the file's packing can store")


def _run(job: Job, team: Team, stack: ExitStack, journal: Journal) -> Analysis:
    with journal.phase("read"):
        with team.together():
            limit, scratch = job.memory or default_limit(), _prepare(job, stack) if team.rank == 0 else None
        limit, scratch = team.broadcast(limit, node=True), team.broadcast(scratch)
        with team.together():
            background, members = open_states(job, scratch if scratch and scratch.is_dir() else None, stack)
            ensemble = choose_fields(background, members, job.settings, journal)
            method = choose_method(ensemble, job.settings)
            template = None
            if job.template and team.rank == 0:
                template = stack.enter_context(ModelFile(job.template)).state(background.time)
                check_template(template, background)
        table = read_observations(job, ensemble, team, journal)
        rows = team.broadcast(0 if table is None else len(table))
        with team.together():
            budget = Budget(limit, team.node_size, ensemble, method, rows)
            if warning := budget.check():
                journal.warn(warning)
            if scratch and team.rank == 0:
                outputs.check_space(scratch.parent, (template or background).stored_bytes + 120 * rows)
                outputs.check_targets(
                    background.files_of(job.output or scratch),
                    [state.path for state in ensemble.states if state.is_filed],
                )

    with journal.phase("locate"):
        screening = None if table is None else qc.Screening(table, job.settings.qc, background.time)
        located = observe.locate(screening, background, team)
        order, batches = observe.arrange(screening, located, background, team)
    with journal.phase("observe"):
        observed = observe.observe(order, batches, located, ensemble, team)
        used, order = observe.select(screening, located, observed, background, team, journal), observed.order
    with journal.phase("mark"):
        marks, work = mark_cells(used, background.shape, method, team)

    names = [*(field.name for field in ensemble.fields), *ensemble.derived]
    changes = {name: team.shared(background.variables[name].shape, ensemble.dtype) for name in names}
    ranks = team.allgather(
        sweep(ensemble, used, marks, work, job.settings.parallel.schedule, budget, changes, team, journal)
    )
    team.release(marks, *used)
    del marks, used, observed

    with journal.phase("finish"):
        team.merge(*(changes[field.name] for field in ensemble.fields))
        clipped = _finish(ensemble, changes, team)
    with journal.phase("write"):
        analysed, after = background.changed(changes), team.shared((rows,), float)
        with team.together():
            if scratch and team.rank == 0:
                _write_analysis(ensemble, template, changes, scratch / "analysis")
            for batch in team.claim(batches) if team.node == 0 else ():
                observe.analysis_equivalents(order, batch, located, analysed, ensemble.setup, after)
        result = Analysis({}, empty_table(), job.output, dict)
        with team.together():
            if screening:
                table = screening.table
                table["analysis"], table["qc"] = (
                    np.where(table["background"].isna(), np.nan, after),
                    screening.verdicts(),
                )
                result.feedback = table[[name for name in COLUMNS if name in table]]
                result.summary = summarize(ensemble, job.settings, method, result.feedback, ranks, clipped)
                if job.output:  # relative, so that the folder can be moved
                    result.summary["background"] = os.path.relpath(
                        job.background.resolve(), job.output.parent.resolve()
                    )
                _warn_of_results(result.summary, ensemble, journal)
                if job.output:
                    result = read_output(job.output, result.summary, result.feedback)
                    write_netcdf(result.feedback, scratch / "feedback")
                else:
                    result.fields = read_fields(analysed, names)
    with team.together():
        if team.rank == 0:
            seconds = journal.seconds | {"total": time.perf_counter() - journal.began}
            result.summary |= {"seconds": {k: round(v, 3) for k, v in seconds.items()}, "warnings": journal.warnings}
            if job.output:
                (scratch / "summary").write_text(json.dumps(result.summary, indent=2) + "\n")
                for name, path in zip(("feedback", "summary"), output_files(job.output), strict=False):
                    publish(scratch / name, path)
                background.publish(scratch / "analysis", job.output)
    result.summary = team.broadcast(result.summary)
    return result


def run(job: Job, team: Team) -> Analysis:
    with ExitStack() as stack:
        return _run(job, team, stack, Journal(speaks=team.rank == 0))
