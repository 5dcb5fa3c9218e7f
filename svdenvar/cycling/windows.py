"""4D-Var in a cycle. Its window starts at the cycle's time. Each outer loop is an analysis, and then a run from it."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.qc.reports import WINDOW_MARGIN
from obs.table import among
from obs.variables import STORM
from svdenvar.assimilation.fourdvar.settings import FourDVarSettings
from svdenvar.assimilation.job import boundary_file_of
from svdenvar.cycling.layout import Cycle
from svdenvar.cycling.settings import CycleSettings
from svdenvar.patterns import hours

Chosen = dict[str, Any]  # an analysis's settings, by section
_SET_BY_THE_CYCLE = ("boundary", "keep_control", "guess", "guess_run")


def check_settings(settings: CycleSettings) -> None:
    if not settings.window:
        return
    own = settings.section(FourDVarSettings)
    if own.window_hours and (own.window_hours % 1 or own.window_hours > settings.cycle.interval_hours):
        raise InputError(
            f"fourdvar.window_hours is {own.window_hours:g}. In a cycle it must be a whole number, "
            f"and no longer than the interval of {settings.cycle.interval_hours}."
        )
    for key in _SET_BY_THE_CYCLE:
        if getattr(own, key):
            raise InputError(f"fourdvar.{key} is for svdenvar analyze. A cycle sets it itself.")


def not_yet_used(cycle: Cycle, table: pd.DataFrame) -> pd.DataFrame:
    """Without the observations from before the window, or from the last one's. A bogus vortex needs its old fixes."""
    if not cycle.settings.window or "time" not in table:
        return table
    opens = cycle.time - hours(WINDOW_MARGIN)
    if cycle.warm:
        opens = max(opens, cycle.previous.window_end)
    is_old = table["time"].to_numpy() <= opens
    if cycle.settings.bogus.enabled:
        is_old &= ~among(table, "variable", STORM)
    return table[~is_old].reset_index(drop=True)


def has_hours(cycle: Cycle) -> bool:
    return all(path.is_file() for path in cycle.window.values())


def loop_analysis(cycle: Cycle, loop: int) -> Path:
    """Of an outer loop before the last, counted from 1."""
    return cycle.folder / "loops" / f"analysis_{loop}.nc"


def newest_loop(cycle: Cycle) -> int:
    """The last that has its analysis, or 0."""
    return next(loop for loop in itertools.count() if not loop_analysis(cycle, loop + 1).is_file())


def rerun_outputs(cycle: Cycle, loop: int) -> dict[np.datetime64, Path]:
    """Of the model's run from an outer loop's analysis."""
    leads = enumerate(cycle.window, 1)
    return {time: cycle.folder / "loops" / f"run_{loop}_f{lead:03d}.nc" for lead, time in leads}


def boundary_for(cycle: Cycle, analysis: Path) -> Path | None:
    """The boundary that 4D-Var analysed with it, or else the one that is given."""
    analysed = boundary_file_of(analysis)
    return analysed if analysed.is_file() else cycle.run.boundary(cycle.time)


def for_loop(cycle: Cycle, chosen: Chosen, loop: int) -> Chosen:
    """The settings of one outer loop, counted from 1."""
    settings = cycle.settings
    own = chosen.get("fourdvar", {}) | {"window_hours": settings.window}
    for key in ("coarsening", "iterations"):
        if len(own.get(key, ())) > 1:
            own[key] = [own[key][loop - 1]]
    boundary = cycle.run.boundary(cycle.time)
    if boundary and settings.model.kind != "command":  # whose boundary files may be of any format
        own["boundary"] = str(boundary)
    if loop < settings.analysis.outer_loops:
        own["keep_control"] = True
    if loop > 1:
        outermost = rerun_outputs(cycle, loop - 1).values()
        own["guess"] = str(loop_analysis(cycle, loop - 1))
        own["guess_run"] = [str(path) for one in outermost for path in cycle.run.of_each_domain(one)]
    analysis = chosen["analysis"] | {"outer_loops": 1}
    qc = {"time_window_hours": settings.window} | chosen["qc"]
    return chosen | {"analysis": analysis, "qc": qc, "fourdvar": own}


def for_3dvar(cycle: Cycle, chosen: Chosen) -> Chosen:
    """The same B with no model: FGAT, if the window's hours are there."""
    analysis = chosen["analysis"] | {"method": "hybrid" if cycle.settings.members else "3dvar"}
    qc = chosen["qc"]
    if has_hours(cycle):
        analysis["time_mode"] = "fgat"
        qc = {"time_window_hours": cycle.settings.window} | qc
    return chosen | {"analysis": analysis, "qc": qc, "fourdvar": {}}
