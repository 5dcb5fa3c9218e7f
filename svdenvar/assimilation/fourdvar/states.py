"""The states through the window: those of the user's run, or from a lone start, the built-in model's own."""

import copy
import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from obs.errors import InputError
from svdenvar.assimilation.fourdvar.settings import USUAL_HOURS, FourDVarSettings
from svdenvar.dynamics.domain import FIELDS, Atmosphere
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.builtin import BuiltinState, in_memory
from svdenvar.modelfiles.matching import SAME_TIME, show_time
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.wrf import WrfState

HOUR = np.timedelta64(3600, "s")
MOST_GIVEN_HOURS = 12.0  # of a window whose length is not set
LONGEST_GAP = 3 * HOUR  # between two states; a storm moves too far in more
_ADVICE = "Give --background the run's states for every hour of the window"


def _after(start: np.datetime64, hours: float) -> np.datetime64:
    return start + np.timedelta64(round(3600 * hours), "s")


def _refuse_gaps(times: Sequence[np.datetime64]) -> None:
    """The step is an hour, or else the shortest there is. States that are closer may come at any times."""
    step = max(min(np.diff(times)), HOUR)
    if step > LONGEST_GAP + SAME_TIME:
        step = HOUR
    missing = []
    for earlier, later in pairwise(times):
        missing += [show_time(earlier + count * step) for count in range(1, round((later - earlier) / step))]
    if missing:
        listed = ", ".join(missing if len(missing) < 7 else [*missing[:3], "...", missing[-1]])
        raise InputError(f"4D-Var lacks the background for {listed}. {_ADVICE}.")


def _given(files: Sequence[ModelFile], start: State, hours: float | None) -> list[State]:
    """The states after the start; none if the files hold no later time."""
    assert start.time is not None
    held = sorted({time for file in files for time in file.times if time is not None})
    later = [time for time in held if time > start.time + SAME_TIME]
    if not later:
        return []
    end = _after(start.time, hours or MOST_GIVEN_HOURS)
    times = [time for time in later if time <= end + SAME_TIME]
    if not times or (hours and times[-1] < end - SAME_TIME):
        raise InputError(
            f"4D-Var's window ends at {show_time(end)}, and there is no background for that time. "
            f"{_ADVICE}, or change fourdvar.window_hours."
        )
    _refuse_gaps([start.time, *times])
    states = []
    for time in times:
        holders = [file for file in files if time in file.times]
        if len(holders) > 1:
            raise InputError(f"there are {len(holders)} backgrounds for {show_time(time)}")
        states.append(holders[0].state(time))
    return states


def atmosphere_of(state: BuiltinState) -> Atmosphere:
    assert state.time is not None
    return Atmosphere(state.domain, state.time, {name: state.read(name) for name in FIELDS}, state.sea_temperature)


def run_builtin(
    start: Atmosphere, sides: Sequence[Atmosphere], times: Sequence[np.datetime64], with_physics: bool, name: str
) -> list[Atmosphere]:
    """The built-in model's states at rising times. `name` says what it starts from."""
    from svdenvar.dynamics.stepping import BlowUpError, Integrator  # every analysis imports this module

    try:
        return list(Integrator(start, sides, with_physics).run(times))
    except BlowUpError as error:
        raise InputError(f"4D-Var has no trajectory: in the run from {name}, {error}") from None


def _own_run(start: BuiltinState, settings: FourDVarSettings) -> list[State]:
    """With no boundary file, the sides keep their first values."""
    from svdenvar.models.builtin import read_sides

    first = atmosphere_of(start)
    hours = settings.window_hours or USUAL_HOURS
    times = [_after(first.time, hour) for hour in np.linspace(0, hours, math.ceil(hours) + 1)[1:]]
    sides = read_sides(Path(settings.boundary), first) if settings.boundary else [first]
    states = run_builtin(first, sides, times, settings.physics, start.name)
    return [in_memory(state, f"the run from {start.name}") for state in states]


def linked(start: State, later: Sequence[State]) -> list[State]:
    """Copies of the later states that know those before them, and so the rain that fell since each."""
    states = [start]
    for state in map(copy.copy, later):
        state.earlier = tuple(states)
        states.append(state)
    return states[1:]


def check_kind(start: State) -> None:
    if not isinstance(start, WrfState | BuiltinState) or not start.grid or start.time is None:
        raise InputError(
            f'analysis.method = "4dvar" takes the files of WRF, on a map, and of the built-in model. {start.name} is '
            'neither. For it, use "3dvar" or "hybrid", with analysis.time_mode = "fgat" or "4d".'
        )


def later_states(files: Sequence[ModelFile], start: State, settings: FourDVarSettings) -> list[State]:
    """Those after the start of the window, in order."""
    check_kind(start)
    assert start.time is not None
    later = _given(files, start, settings.window_hours)
    if not later and isinstance(start, BuiltinState):
        later = _own_run(start, settings)
    if not later:
        raise InputError(
            f"4D-Var's window starts at {show_time(start.time)}, and there is no background after that. "
            f"{_ADVICE}, and --time its start."
        )
    return linked(start, later)
