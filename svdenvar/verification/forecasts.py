"""Verifying the states of one forecast."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.matching import show_time
from svdenvar.modelfiles.state import State
from svdenvar.verification import scores
from svdenvar.verification.nests import nests_beside
from svdenvar.verification.tracker import Fix, Tracker, best_track_fix


def _storm(state: State, path: Path, tracker: Tracker, files: ExitStack) -> Fix | None:
    nests = nests_beside(path, state.time, files)
    try:
        return tracker.follow(state, nests)
    except InputError:  # a state with no geography or pressure has no storm to verify
        return None


def verify(
    states: Mapping[Any, Path], truth: Callable[[np.datetime64], Path | None], best_track: pd.DataFrame | None = None
) -> tuple[list[dict[str, Any]], list[Fix]]:
    """An entry for each time, the first being lead 0; and the storm's track. The truth comes before a best track.

    The storm is measured on the nests whose files lie beside each path, and the fields on the path's own domain.
    """
    entries: list[dict[str, Any]] = []
    fixes: list[Fix] = []
    start = next(iter(states))
    tracker = Tracker()
    true_tracker = Tracker()
    for time, path in states.items():
        with ExitStack() as files:
            state = files.enter_context(ModelFile(path)).state(time)
            fix = _storm(state, path, tracker, files) if len(fixes) == len(entries) else None
            entry: dict[str, Any] = {"time": None, "lead_hours": 0.0}
            if time is not None:
                entry = {"time": show_time(time), "lead_hours": float((time - start) / np.timedelta64(1, "h"))}
            if true_path := truth(time):
                true_state = files.enter_context(ModelFile(true_path)).state(time)
                entry["fields"] = scores.field_errors(state, true_state)
                true_fix = _storm(true_state, true_path, true_tracker, files)
            else:
                true_fix = best_track_fix(best_track, fix) if fix and best_track is not None else None
        entries.append(entry | scores.storm_errors(fix, true_fix))
        fixes += [fix] if fix else []
    return entries, fixes
