"""Whether two states are on the same grid at the same time."""

from collections.abc import Sequence

import numpy as np

from obs.earth import EARTH_RADIUS
from obs.errors import InputError
from svdenvar.modelfiles.grids import on_sphere
from svdenvar.modelfiles.state import State

# A model with an adaptive step writes at its first step past the hour, and steps are seldom longer than this.
SAME_TIME = np.timedelta64(180, "s")


def show_time(time: np.datetime64) -> str:
    return f"{time.astype('datetime64[s]')}Z"


def find_record(
    times: Sequence[np.datetime64 | None], time: np.datetime64 | None, within: np.timedelta64 = SAME_TIME
) -> int | None:
    """Which of a file's times is nearest to `time`; None if none is `within` reach."""
    if time is None:
        return None
    apart = {record: abs(held - time) for record, held in enumerate(times) if held is not None}
    return min((record for record in apart if apart[record] <= within), key=apart.__getitem__, default=None)


def check_time(state: State, background: State) -> None:
    if state.time is not None and background.time is not None and not abs(state.time - background.time) <= SAME_TIME:
        raise InputError(
            f"{state.name} is valid at {show_time(state.time)}, "
            f"and the background {background.name} at {show_time(background.time)}"
        )


def check_match(state: State, background: State) -> None:
    check_time(state, background)
    check_grid(state, background)


def _levels_differ(state: State, other: State) -> bool:
    if state.shape[0] != other.shape[0]:
        return True
    if not len(state.levels) or not len(other.levels) or np.array_equal(state.levels, other.levels):
        return False
    return not np.allclose(state.levels, other.levels, rtol=1e-4)


def check_levels(nest: State, parent: State) -> None:
    if _levels_differ(nest, parent):
        raise InputError(f"{nest.name} has other levels than its parent {parent.name}. Analyse each domain alone.")


def check_grid(state: State, background: State) -> None:
    def differs(what: str) -> InputError:
        return InputError(f"{state.name} is on another grid than the background {background.name}: {what}")

    if state.shape != background.shape:
        raise differs("it has {} x {} x {} cells, not {} x {} x {}".format(*state.shape[::-1], *background.shape[::-1]))
    if state.grid and background.grid and state.grid is not background.grid:
        sample = np.ix_(*(np.linspace(0, n - 1, min(n, 20)).astype(int) for n in state.shape[1:]))
        here, there = (on_sphere(grid.lat[sample], grid.lon[sample]) for grid in (state.grid, background.grid))
        distance = np.linalg.norm(here - there, axis=-1).max() * EARTH_RADIUS
        if distance > np.fmax(0.05 * background.grid.spacing, 5):
            raise differs(f"its points lie up to {distance / 1000:.1f} km from the background's")
    if _levels_differ(state, background):
        raise differs("its levels differ")
