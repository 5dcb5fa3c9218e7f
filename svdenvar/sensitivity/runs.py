"""A forecast as the built-in model's adjoint takes it: hour by hour, on that model's grid."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from obs.errors import InputError
from svdenvar.assimilation.fourdvar.solving import cores
from svdenvar.assimilation.job import expand, is_path
from svdenvar.dynamics.domain import FIELDS, Atmosphere, Fields
from svdenvar.dynamics.linear import LinearModel
from svdenvar.dynamics.stepping import BlowUpError, Integrator
from svdenvar.dynamics.trajectory import GivenTrajectory
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.builtin import BuiltinState
from svdenvar.modelfiles.labelled import LONE_FIELD, LabelledFile, is_labelled
from svdenvar.modelfiles.matching import SAME_TIME, check_grid, find_record
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.wrf import WrfState

HOUR = np.timedelta64(3600, "s")


def open_files(given: Any, name: str, files: ExitStack) -> list[ModelFile]:
    """Paths, a glob or xarray's objects."""
    sources = [given] if is_labelled(given) else expand(given)
    if not sources or not all(is_path(one) or is_labelled(one) for one in sources):
        raise InputError(f"{name} must be model files, or xarray's objects")
    named = [one if is_path(one) else LabelledFile(one, name, LONE_FIELD) for one in sources]
    return [files.enter_context(ModelFile(one)) for one in named]


def every_state(opened: Sequence[ModelFile], like: State | None = None) -> list[State]:
    """One run's, in the order of their times. They must be on one grid, which is that of `like`."""
    states = [file.state(time) for file in opened for time in file.times]
    for state in states:
        check_grid(state, like or states[0])
    if any(state.time is None for state in states):
        return states
    states.sort(key=lambda state: state.time)  # type: ignore[arg-type, return-value]
    for earlier, later in pairwise(states):
        if earlier.time == later.time:
            raise InputError(f"{earlier.name} and {later.name} are for the same time, and should be of one run")
    return states


def has_adjoint(state: State) -> bool:
    return isinstance(state, WrfState | BuiltinState) and bool(state.grid) and state.time is not None


def hours_between(start: np.datetime64, end: np.datetime64) -> list[np.datetime64]:
    count = math.ceil((end - start - SAME_TIME) / HOUR)
    return [*(start + hour * HOUR for hour in range(count)), end]


def filled(
    given: Sequence[Atmosphere], times: Sequence[np.datetime64], sides: Sequence[Atmosphere] = ()
) -> list[Atmosphere]:
    """A state for each of the times, the first of which is given. The built-in model runs through the gaps.

    There its boundary goes from one given state to the next. After the last it is `sides`, or else stands still.
    """
    held = [state.time for state in given]
    states: list[Atmosphere] = []
    model = None
    for time in times:
        record = find_record(held, time)
        if record is not None:
            states.append(given[record])
            model = None
            continue
        if model is None:
            later = [state for state in given if state.time > time][:1]
            model = Integrator(states[-1], [states[-1], *later] if later or not sides else sides)
        states += model.run([time])
    return states


def mean_of(one: Atmosphere, other: Atmosphere) -> Atmosphere:
    return one.with_fields({name: (one.fields[name] + other.fields[name]) / 2 for name in FIELDS})


def _rim(state: Atmosphere) -> np.ndarray:
    """The winds and theta of the outermost cells, which a boundary sets outright."""
    fields = [state.fields[name] for name in ("u", "v", "theta")]
    sides = [side for field in fields for side in (field[:, [0, -1]], field[..., [0, -1]])]
    return np.concatenate([side.ravel() for side in sides], dtype=float)


def boundary_memory(one: Sequence[Atmosphere], other: Sequence[Atmosphere]) -> np.ndarray:
    """For each hour of two runs, the share of their first difference that their boundaries still hold.

    A boundary that was updated for an analysis forgets it over its first interval, whose length only the runs tell.
    """
    differences = np.array([_rim(state) - _rim(twin) for state, twin in zip(one, other, strict=True)])
    kept = differences @ differences[0]
    if not kept[0]:
        return np.zeros(len(kept))
    return np.minimum.accumulate((kept / kept[0]).clip(0))


def carried_back(gradient: Fields, states: Sequence[Atmosphere], remembered: np.ndarray | None = None) -> Fields:
    """From a gradient with respect to the last of the hourly states to one with respect to the first.

    `remembered` is the share of a change in the first that the boundary holds at each. The default is none.
    """
    shares = np.zeros(len(states)) if remembered is None else remembered
    by_boundary = dict.fromkeys(FIELDS, np.zeros(1))
    for hour in reversed(range(len(states) - 1)):
        trajectory = GivenTrajectory(states[hour : hour + 2])
        found = LinearModel(trajectory, cores()).adjoint([trajectory.steps], [gradient])
        gradient = found.start
        for share, side in zip(shares[hour : hour + 2], found.boundary, strict=True):
            by_boundary = {name: by_boundary[name] + share * side[name] for name in FIELDS}
    return {name: gradient[name] + by_boundary[name] for name in FIELDS}


@contextmanager
def refusing_blow_ups(start: State) -> Iterator[None]:
    try:
        yield
    except BlowUpError as error:
        raise InputError(
            f"the adjoint cannot follow the forecast from {start.name}: {error}. "
            "Check its states, and give one for every hour."
        ) from None
