"""The background and the members at the other times of the window, for FGAT, 4DEnVar and 4D-Var."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from obs.errors import InputError
from svdenvar.assimilation.fourdvar import settings as fourdvar
from svdenvar.assimilation.fourdvar.states import later_states
from svdenvar.configuration.sections import SharedSettings
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.matching import SAME_TIME, find_record, show_time
from svdenvar.modelfiles.state import State

Slot = tuple[State, list[State]]  # with no members under FGAT


def _times(files: Sequence[Any]) -> list[np.datetime64]:
    """Each once, in order."""
    held = {time for file in files if isinstance(file, ModelFile) for time in file.times if time is not None}
    return sorted(held)


def _tolerance(backgrounds: Sequence[Any]) -> np.timedelta64:
    """How far apart two times may be and count as one. The backgrounds' own times are always told apart."""
    times = _times(backgrounds)
    return min([SAME_TIME, *((later - earlier) / 3 for earlier, later in pairwise(times))])


def analysis_time(
    backgrounds: Sequence[ModelFile], members: Sequence[Any], settings: SharedSettings
) -> np.datetime64 | None:
    """Where none is given: the members' one time; or else the middle of a window's; or else the file's own.

    4D-Var analyses the window's start.
    """
    held = _times(backgrounds)
    theirs = _times(members)
    if len(held) < 2:
        return None
    if fourdvar.is_chosen(settings):
        return held[0]
    if theirs and theirs[-1] - theirs[0] <= _tolerance(backgrounds):
        return theirs[0]
    if len(backgrounds) == 1 and settings.analysis.time_mode == "3d":
        return None
    if len(held) % 2 == 0:
        raise InputError(f"the backgrounds hold {len(held)} times, so none is the middle one. Choose one with --time.")
    return held[len(held) // 2]


def _holds(file: ModelFile, time: np.datetime64 | None, tolerance: np.timedelta64) -> bool:
    return time in file.times or find_record(file.times, time, tolerance) is not None


def holding(files: Sequence[Any], time: np.datetime64 | None, backgrounds: Sequence[Any]) -> list[Any]:
    """Those of a window's files that hold one time. If none does, all: opening them then says what is wrong."""
    tolerance = _tolerance(backgrounds)
    found = [file for file in files if not isinstance(file, ModelFile) or _holds(file, time, tolerance)]
    return found or list(files)


def other_times(
    backgrounds: Sequence[ModelFile], members: Sequence[Any], centre: State, count: int, settings: SharedSettings
) -> list[Slot]:
    """Members are told apart by their order, which must be the same at every time."""
    if fourdvar.is_chosen(settings):
        files = [file for file in backgrounds if isinstance(file, ModelFile)]
        return [(state, []) for state in later_states(files, centre, settings.section(fourdvar.FourDVarSettings))]
    mode = settings.analysis.time_mode
    if mode == "3d":
        return []
    times = _times(backgrounds)
    if len(times) < 2 or centre.time is None:
        raise InputError(f'analysis.time_mode is "{mode}", which needs the background at several times, and it has one')
    del times[find_record(times, centre.time) or 0]
    tolerance = _tolerance(backgrounds)
    member_files = [file for file in members if isinstance(file, ModelFile)] if mode == "4d" else []
    slots = []
    for time in times:
        if abs(time - centre.time) / np.timedelta64(1, "h") > 2 * settings.qc.time_window_hours:
            continue
        files = [file for file in backgrounds for held in file.times if held == time]
        if len(files) > 1:
            raise InputError(f"there are {len(files)} backgrounds for {show_time(time)}")
        background = files[0].state(time)
        states = []
        for file in member_files:
            if _holds(file, time, tolerance):
                states += file.states(time, centre)
        if mode == "4d" and len(states) != count:
            raise InputError(
                f"there are {len(states)} members for {show_time(time)}, and {count} for {show_time(centre.time)}. "
                'With members at one time only, use analysis.time_mode = "fgat".'
            )
        slots.append((background, states))
    return slots


def hours_of(centre: State, slots: Sequence[Slot], settings: SharedSettings) -> np.ndarray | None:
    """Of each of 4D-Var's states, after the first. Other methods have a window that reaches each way."""
    if not fourdvar.is_chosen(settings):
        return None
    times = np.array([centre.time, *(state.time for state, _ in slots)])
    return (times - times[0]) / np.timedelta64(1, "h")


def nearest_slot(times: np.ndarray, centre: State, slots: Sequence[Slot]) -> np.ndarray:
    """For each observation: 0 for the analysis time, or 1 more than the number of a nearer slot."""
    found, least = np.zeros(len(times), np.int16), np.abs(times - centre.time)
    for number, (background, _) in enumerate(slots, 1):
        nearer = (apart := np.abs(times - background.time)) < least
        found[nearer], least[nearer] = number, apart[nearer]
    return found
