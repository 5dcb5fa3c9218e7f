"""Opening the background and the members, which may be files, xarray's objects, arrays or states."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError
from svdenvar.assimilation import window
from svdenvar.assimilation.job import Job, Journal
from svdenvar.modelfiles import ModelFile, Opener, array_state
from svdenvar.modelfiles.labelled import LONE_FIELD, LabelledFile, is_labelled, lone_name
from svdenvar.modelfiles.matching import show_time
from svdenvar.modelfiles.members import open_member
from svdenvar.modelfiles.netcdf import NetcdfFile
from svdenvar.modelfiles.state import State

MOST_MEMBERS = 500
MOST_TIMES = 25  # of a window


def _opened(given: Any, name: str, lone: str, scratch: Path | None, files: ExitStack, opener: Opener) -> Any:
    """A ModelFile for a path or an xarray object. Anything else is left as it is."""
    if isinstance(given, Path):
        return files.enter_context(ModelFile(given, scratch, opener))
    if is_labelled(given):
        return ModelFile(LabelledFile(given, name, lone))
    return given


def _named(arrays: Any, lone: str) -> Mapping[str, Any]:
    return arrays if isinstance(arrays, Mapping) else {lone: arrays}


def _array_members(arrays: Mapping[str, Any], background: State, before: int) -> list[State]:
    """One member, or several if its arrays have one more axis than the background's, in front."""
    shared = {name: np.asanyarray(array) for name, array in arrays.items() if name in background.variables}
    counts = set()
    for name, array in shared.items():
        axes = 2 if background.variables[name].flat else 3
        counts.add(len(array) if array.ndim > axes else 0)
    if len(counts) > 1:
        raise InputError("the members' arrays differ in their number of members")
    count = max(counts, default=0)
    each = [{name: array[number] for name, array in shared.items()} for number in range(count)] or [dict(arrays)]
    return [array_state(f"member {before + number}", one, background.time) for number, one in enumerate(each)]


def _background(backgrounds: Sequence[Any], members: Sequence[Any], windowed: bool, job: Job) -> State:
    if backgrounds and all(isinstance(given, ModelFile) for given in backgrounds):
        time = job.time or window.analysis_time(backgrounds, members, job.settings)
        first, *more = window.holding(backgrounds, time, backgrounds) if windowed else backgrounds
        background = first.state(time)
        if more:
            raise InputError(
                f"there are {len(more) + 1} backgrounds for the analysis time, {background.name} among them"
            )
        return background
    if len(backgrounds) != 1 or windowed:
        raise InputError("give one background; or for several times, files or xarray Datasets")
    if isinstance(backgrounds[0], State):
        return backgrounds[0]
    return array_state("the background", _named(backgrounds[0], LONE_FIELD), job.time)


def _members(sources: Sequence[Any], background: State, lone: str) -> list[State]:
    members: list[State] = []
    for given in sources:
        if isinstance(given, State):
            members.append(given)
        elif isinstance(given, ModelFile):
            members += given.states(background.time, background)
        else:
            members += _array_members(_named(given, lone), background, len(members))
    return members


def _warn_of_times(dated: Sequence[tuple[str, np.datetime64]], time: np.datetime64 | None, journal: Journal) -> None:
    """Of states that are taken for `time`, and are not quite valid then."""
    if not dated:
        return
    wanted = dated[0][1] if time is None else time
    seconds = {name: abs(own - wanted) / np.timedelta64(1, "s") for name, own in dated if own != wanted}
    if seconds:
        furthest = max(seconds, key=seconds.__getitem__)
        journal.warn(
            f"{len(seconds)} of the states are taken as valid at {show_time(wanted)}, and are up to "
            f"{seconds[furthest]:,.0f} s from that ({furthest})"
        )


def open_states(
    job: Job, scratch: Path | None, files: ExitStack, journal: Journal, needs_members: bool = True
) -> tuple[State, list[State], list[window.Slot]]:
    """The background and the members at the analysis time, and at the window's other times."""
    windowed = job.settings.analysis.time_mode != "3d" or len(job.backgrounds) > 1
    if len(job.members) > MOST_MEMBERS * (MOST_TIMES if windowed else 1):
        raise InputError(f"there are {len(job.members)} members, and the limit is {MOST_MEMBERS}")
    lone = lone_name(job.backgrounds[0]) if job.backgrounds else LONE_FIELD
    backgrounds = [_opened(given, "the background", lone, scratch, files, NetcdfFile) for given in job.backgrounds]
    opener = partial(open_member, files=len(job.members))
    sources = []
    for number, given in enumerate(job.members if needs_members else []):
        name = f"member {number}" if len(job.members) > 1 else "the ensemble"
        sources.append(_opened(given, name, lone, scratch, files, opener))

    background = _background(backgrounds, sources, windowed, job)
    own_time = background.time
    if job.time is not None and isinstance(backgrounds[0], ModelFile):
        background.time = job.time
    now = window.holding(sources, background.time, backgrounds) if windowed else sources
    members = _members(now, background, lone)
    if needs_members and not 2 <= len(members) <= MOST_MEMBERS:
        named = f" ({members[0].name})" if len(members) == 1 else ""
        raise InputError(f"an ensemble needs from 2 to {MOST_MEMBERS} members, and this has {len(members)}{named}")
    times = [(background.name, own_time), *((member.name, member.time) for member in members)]
    _warn_of_times([(name, time) for name, time in times if time is not None], background.time, journal)
    return background, members, window.other_times(backgrounds, sources, background, len(members), job.settings)
