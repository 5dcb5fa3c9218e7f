"""What radiances add to an analysis: their own checks, their depth, and the correction of their biases.

The table's `value` becomes the corrected one, and `bias` what was taken off, so no later step needs to know of it.
"""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obs.operators.radiance import Outlook, outlook
from obs.qc import USED, Screening
from obs.qc.radiances import Radiances
from obs.radiance import bias_file
from obs.radiance.bias import PREDICTORS, Bias, predictors
from obs.radiance.rows import Stream, streams
from obs.radiance.sensors import SENSORS, angle_from_nadir
from obs.radiance.settings import RadianceSettings
from obs.sampling import Sampler
from obs.table import among, column
from obs.variables import RADIANCE
from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.job import Job, Journal
from svdenvar.assimilation.locating import Located, batches_of
from svdenvar.assimilation.records import Departures, Inputs
from svdenvar.assimilation.schemes.variational import VariationalPass
from svdenvar.configuration.sections import SharedSettings
from svdenvar.modelfiles.state import State
from svdenvar.parallel.team import Team
from svdenvar.solvers.depth import reach_of
from svdenvar.solvers.variational.bias import BiasTerm

NOT_CHOSEN = "channel_not_chosen"
MONITORED = "monitored"
PASSED = (USED, NOT_CHOSEN, MONITORED)  # the verdicts of the rows from which a bias is learnt


@dataclass(frozen=True)
class _Notes:
    """What the first rank keeps from one step to the next. `places` are among the radiances' rows."""

    radiances: Radiances
    places: dict[Stream, np.ndarray]
    predictors: np.ndarray
    biases: dict[Stream, Bias]  # empty if none is corrected


def _is_chosen(stream: Stream, settings: RadianceSettings, is_screened: bool) -> bool:
    """With the checks off, only a list of channels leaves any out."""
    return settings.uses(stream.sensor, stream.channel) or not (is_screened or stream.sensor in settings.channels)


def most_used(table: pd.DataFrame, background: State, settings: SharedSettings) -> int:
    """How many radiances can be left once their channels are chosen and thinned, for the estimate of memory."""
    rows = np.flatnonzero(among(table, "variable", [RADIANCE]) & ~np.isnan(column(table, "value")))
    if not len(rows):
        return 0
    boxes = len(rows)
    cells = 1e3 * settings.radiances.thinning_km / background.spacing
    if settings.qc.enabled and cells > 0:
        boxes = math.prod(int(side / cells) + 1 for side in background.shape[1:])
    return sum(
        min(len(places), boxes)
        for stream, places in streams(table, rows)
        if _is_chosen(stream, settings.radiances, settings.qc.enabled)
    )


def _corrects(job: Job) -> bool:
    settings = job.settings.radiances
    return settings.corrects or (settings.bias_correction == "auto" and job.biases is not None)


def _earlier_biases(job: Job) -> dict[Stream, Bias]:
    if not _corrects(job):
        return {}
    if job.biases:
        return dict(job.biases)
    path = job.settings.radiances.coefficients
    return bias_file.read_biases(Path(path)) if path else {}


def _outlook(rows: np.ndarray, located: Located, ensemble: Ensemble) -> Outlook:
    found = np.empty((len(Outlook._fields), len(rows)))
    order = np.argsort(located.j[rows], kind="stable")
    for batch in batches_of(rows[order], located, ensemble.background):
        for slot, some in located.by_slot(rows[order[batch]]):
            places = order[batch][some]
            state, _ = ensemble.at_slot(slot)
            for _, _, sites in located.groups(rows[places], state):
                found[:, places] = outlook(Sampler(state, sites, True, ensemble.setup))
    return Outlook(*found)


def _scan_angles(radiances: Radiances) -> np.ndarray:
    """From the scan position, or else from the zenith angle, with whatever sign that has."""
    angles = angle_from_nadir(radiances["zenith"])
    positions = radiances["scan_position"]
    for name, sensor in SENSORS.items():
        own = among(radiances.screening.table, "sensor", [name])[radiances.rows] & ~np.isnan(positions)
        angles[own] = sensor.scan_angle(positions[own])
    return angles


def _correct(notes: _Notes) -> None:
    """A table that was corrected before, as feedback is, has that correction undone."""
    radiances = notes.radiances
    table = radiances.screening.table
    bias = column(table, "bias").copy()
    value = column(table, "value").copy()
    for stream in notes.places.keys() & notes.biases.keys():
        places = notes.places[stream]
        rows = radiances.rows[places]
        measured = value[rows] + np.nan_to_num(bias[rows])
        bias[rows] = notes.biases[stream].at(notes.predictors[places])
        value[rows] = measured - bias[rows]
    table["value"] = value
    table["bias"] = bias


def _guess_new_biases(notes: _Notes) -> None:
    radiances = notes.radiances
    departures = radiances["value"] + np.nan_to_num(radiances["bias"]) - radiances["background"]
    alive = radiances.screening.alive[radiances.rows]
    for stream, places in notes.places.items():
        if stream not in notes.biases and alive[places].any():
            notes.biases[stream] = Bias.first_guess(departures[places[alive[places]]])


def correct_and_screen(screening: Screening, located: Located, inputs: Inputs, journal: Journal) -> None:
    """After H, and before the background check."""
    rows = screening.rows(variable=[RADIANCE])
    if not len(rows):
        return
    settings = inputs.job.settings.radiances
    radiances = Radiances(screening, rows, _outlook(rows, located, inputs.ensemble), settings)
    places = dict(streams(screening.table, rows))
    biases = _earlier_biases(inputs.job)
    notes = _Notes(radiances, places, predictors(radiances.outlook, _scan_angles(radiances)), biases)
    screening.notes[RADIANCE] = notes
    if notes.biases:
        _correct(notes)
    if screening.settings.enabled:
        for reason, unfit in radiances.unfit().items():
            screening.reject(reason, unfit)
    if _corrects(inputs.job):
        _guess_new_biases(notes)
        _correct(notes)
    elif settings.bias_correction == "auto" and np.isnan(radiances["bias"]).all():
        journal.warn(
            "the radiances are taken to have no bias. To correct them, set radiances.coefficients, or start without "
            "any by radiances.bias_correction = true"
        )


def set_aside(screening: Screening) -> None:
    """After every other filter: the radiances that are sound, and still not used."""
    notes: _Notes | None = screening.notes.get(RADIANCE)
    if not notes:
        return
    radiances = notes.radiances
    settings = radiances.settings
    if screening.settings.enabled:
        screening.reject("thinned", radiances.crowded())
    for stream, places in notes.places.items():
        if not _is_chosen(stream, settings, screening.settings.enabled):
            screening.reject(NOT_CHOSEN, radiances.rows[places])
        if stream in notes.biases and not notes.biases[stream].settled:
            screening.reject(MONITORED, radiances.rows[places])


def _for_solvers(screening: Screening, used_rows: np.ndarray) -> tuple[np.ndarray | None, BiasTerm | None]:
    notes: _Notes | None = screening.notes.get(RADIANCE)
    if not notes:
        return None, None
    radiances = notes.radiances
    _, numbers, places = np.intersect1d(used_rows, radiances.rows, assume_unique=True, return_indices=True)
    if not len(numbers):
        return None, None
    reach = np.zeros(len(used_rows), np.int16)
    reach[numbers] = reach_of(radiances.outlook.depth[places])
    if not notes.biases:
        return reach, None
    places = places[np.argsort(numbers)]
    group = np.empty(len(places), int)
    loading = np.empty((len(places), len(PREDICTORS)))
    for number, (stream, own) in enumerate(streams(screening.table, radiances.rows[places])):
        root = notes.biases[stream].root(len(own), radiances.settings.bias_memory)
        group[own] = number
        loading[own] = np.einsum("np,pm->nm", notes.predictors[places[own]], root)
    return reach, BiasTerm(np.sort(numbers), group, loading)


def with_radiances(departures: Departures, team: Team) -> Departures:
    if RADIANCE not in departures.located.names:
        return departures
    reach, bias = team.from_first(_for_solvers, departures.screening, departures.rows)
    return replace(departures, reach=reach, bias=bias)


def _described(departures: np.ndarray) -> dict[str, float]:
    return {"mean": float(departures.mean()), "deviation": float(departures.std())}


def _learn(notes: _Notes, feedback: pd.DataFrame, is_joint: bool) -> list[dict[str, Any]]:
    """Update the notes' biases. Returns each channel's entry for the summary.

    Unless the state and the biases were found jointly, the state has taken up most of any bias in the values that it
    used. Those then teach by their departures from the background, and the others by theirs from the analysis.
    Such departures hold the state's error too, so they count for less where the members differ, as in a storm.
    """
    radiances = notes.radiances
    passed = among(feedback, "qc", PASSED)[radiances.rows]
    used = among(feedback, "qc", [USED])[radiances.rows]
    corrected = radiances["value"] - radiances["background"]
    uncorrected = corrected + np.nan_to_num(radiances["bias"])
    by_background = np.isnan(radiances["analysis"]) | (used & (not is_joint))
    residual = np.where(by_background, corrected, radiances["value"] - radiances["analysis"])
    error = np.where(used & is_joint, radiances["error"], np.hypot(radiances["error"], radiances["spread"]))
    entries = []
    for stream, every in notes.places.items():
        places = every[passed[every]]
        if not len(places):
            continue
        entry = stream._asdict() | {"count": len(places), "used": int(used[places].sum())}
        entry |= {"uncorrected": _described(uncorrected[places]), "corrected": _described(corrected[places])}
        if stream in notes.biases:
            memory = radiances.settings.bias_memory
            bias = notes.biases[stream].updated(notes.predictors[places], residual[places], error[places], memory)
            notes.biases[stream] = bias
            entry["settled"] = bias.settled
            entry["coefficients"] = dict(zip(PREDICTORS, bias.coefficients.tolist(), strict=True))
        entries.append(entry)
    return entries


def conclude(screening: Screening, feedback: pd.DataFrame, inputs: Inputs) -> tuple[dict[str, Any], dict[Stream, Bias]]:
    """Stage the new biases, with those of channels not seen this time. Returns facts for the summary, and those."""
    notes: _Notes | None = screening.notes.get(RADIANCE)
    is_joint = isinstance(inputs.plan.passes[0], VariationalPass)
    facts = {"radiances": _learn(notes, feedback, is_joint)} if notes else {}
    biases = notes.biases if notes else _earlier_biases(inputs.job)
    if biases and inputs.destination.workspace:
        (inputs.destination.workspace / "bias").write_text(bias_file.as_json(biases))
    return facts, biases
