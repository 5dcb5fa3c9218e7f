"""Reading the observation files of an analysis, and refusing early what the model cannot be compared with."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import obs
from obs import qc
from obs.bogus import Background, bogus_observations
from obs.errors import InputError
from obs.files import absence
from obs.operators import equivalents
from obs.preparing import prepare
from obs.qc.reports import blocked
from obs.sampling import Places, Sampler
from obs.table import GEOMETRY, column, concatenate, empty_table, operand
from svdenvar.assimilation.absences import warn_of_absences
from svdenvar.assimilation.ensemble import Ensemble, fingerprints, refuse_copies
from svdenvar.assimilation.equivalents import at_rows
from svdenvar.assimilation.job import Job, Journal
from svdenvar.parallel.team import Held, Team


def _describe(given: Any) -> str:
    return str(given) if isinstance(given, Path) else "the observation table"


def _read(given: Any, job: Job, ensemble: Ensemble) -> pd.DataFrame:
    """One input's table. A missing file gives an empty one: late data must not cost the night's forecast."""
    if isinstance(given, Path):
        table = obs.read(given) if given.exists() else empty_table()
        if not len(table) and not table.attrs.get("doubts"):
            table.attrs["doubts"] = ["holds no observations" if given.exists() else absence(given)]
    else:
        table = obs.make_table(given)
        table.attrs |= {key: value for key, value in getattr(given, "attrs", {}).items() if key == "format"}
    try:
        return prepare(table, job.settings.qc, ensemble.background.time)
    except InputError as error:
        raise InputError(f"{_describe(given)}: {error}") from None


def _lacks(variable: str, table: pd.DataFrame, row: int, ensemble: Ensemble) -> str:
    """Why the ensemble cannot give a variable, or "". It is tried at one point, with a row's own columns."""
    rows = {name: operand(table, name)[row : row + 1] for name in ("height", *GEOMETRY)} | {"level": np.zeros(1)}
    places = Places(np.zeros(1), np.zeros(1), rows, ensemble.background.shape)
    try:
        for state in ensemble.states[:2]:
            equivalents(variable, Sampler(state, places, True, ensemble.setup))
    except InputError as error:
        return str(error) if variable in str(error) else f"for {variable}, {error}"
    return ""


def _check_usable(table: pd.DataFrame, source: str, job: Job, ensemble: Ensemble) -> None:
    """Refuse a table with a variable that the model cannot give.

    A provider's file holds whatever was measured, so there such a variable is only left out, if another can be used.
    """
    background = ensemble.background
    if not background.grid and np.isnan(column(table, "i")).all() and len(table):
        raise InputError(f"{source} gives lat and lon, but {background.name} has no coordinates. Give i and j.")
    screening = qc.Screening(table, job.settings.qc, None)
    screening.reject("missing_value", np.isnan(column(table, "value")))
    screening.apply({"blocked": blocked})
    variable, alive = table["variable"].cat, screening.alive
    codes = variable.codes.to_numpy()
    lacking = {
        variable.categories[code]: _lacks(
            variable.categories[code], table, int((alive & (codes == code)).argmax()), ensemble
        )
        for code in np.flatnonzero(np.bincount(codes[alive]))
    }
    for name, why in ((name, why) for name, why in lacking.items() if why):
        chosen = table.attrs.get("format", "table").startswith("table")
        if (chosen or all(lacking.values())) and not job.settings.qc.skip_unusable:
            raise InputError(
                f'{source}: {why.rstrip(".")}. To leave it out, set qc.block = ["variable={name}"].'.replace("?.", "?")
            )
        table.attrs.setdefault("unusable", []).append(name)
        table.attrs.setdefault("doubts", []).append(f"holds {name}, which is left out: {why}")


def _bogus(table: pd.DataFrame, job: Job, ensemble: Ensemble, journal: Journal) -> pd.DataFrame:
    """The bogus vortices of the table's fixes, in the variables that the members can give too."""
    state = ensemble.background
    background = Background(state.time, state.spacing, partial(at_rows, state, setup=ensemble.setup))
    rows, warnings = bogus_observations(table, job.settings.bogus, job.settings.qc, background)
    for warning in warnings:
        journal.warn(warning)
    for name in rows["variable"].unique():
        why = _lacks(name, rows, 0, ensemble)
        if why:
            journal.warn(f"the bogus vortex has no {name}: {why}")
            rows = rows[rows["variable"] != name]
    journal.info("made bogus observations", rows=len(rows))
    return rows.reset_index(drop=True)


def _join(gathered: list[dict[int, pd.DataFrame]], job: Job, ensemble: Ensemble, journal: Journal) -> pd.DataFrame:
    """One table from those that the ranks read, in the order of the inputs."""
    tables = {number: table for some in gathered for number, table in some.items()}
    ordered = [tables[number] for number in range(len(job.observations))]
    for given, table in zip(job.observations, ordered, strict=True):
        source = _describe(given)
        for doubt in table.attrs.get("doubts", []):
            journal.warn(f"the observation file {source} {doubt}" if isinstance(given, Path) else f"{source} {doubt}")
        journal.info("read observations", file=source, rows=len(table), skipped=table.attrs.get("skipped", {}))
    unusable = {name for table in ordered for name in table.attrs.get("unusable", ())}
    joined = concatenate(ordered)
    if job.settings.bogus.enabled:
        joined = concatenate([joined, _bogus(joined, job, ensemble, journal)])
    joined.attrs = {"unusable": sorted(unusable)}
    if not len(joined):
        journal.warn("there are no observations, so the analysis equals the background")
    return joined


def read_observations(job: Job, ensemble: Ensemble, team: Team, journal: Journal) -> Held[pd.DataFrame]:
    """The ranks share the files. Those with none to read start checking the members."""
    with team.together():
        mine = range(team.rank, len(job.observations), team.size)
        tables = {number: _read(job.observations[number], job, ensemble) for number in mine}
        found = fingerprints(ensemble, team)
        for number, table in tables.items():
            _check_usable(table, _describe(job.observations[number]), job, ensemble)
    if any(isinstance(member, Path) for member in job.members):
        team.on_first(refuse_copies, ensemble, team.gather(found), journal)
    analysed = [field.name for field in ensemble.fields]
    team.on_first(warn_of_absences, ensemble.states, analysed, team.gather(ensemble.asked), journal)
    return team.on_first(_join, team.gather(tables), job, ensemble, journal)
