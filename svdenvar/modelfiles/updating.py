"""From increments to a state's new values: clipping, packing, and the fields that follow."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from svdenvar.cells import Box
from svdenvar.modelfiles.plain_floats import LIMIT
from svdenvar.modelfiles.state import State

SLAB = 1 << 18  # cells


def slabs(state: State, cells: int = SLAB) -> list[Box]:
    """Runs of whole rows, of about so many cells: by default, few enough to update in cache."""
    nz, ny, nx = state.shape
    step = max(cells // (nz * nx), 1)
    return [Box(0, nz, j, min(j + step, ny), 0, nx) for j in range(0, ny, step)]


def _new_values(state: State, name: str, increment: np.ndarray, cells: Box) -> tuple[np.ndarray, int]:
    """A field as its file can hold it, with NaN where nothing changes; and how many points were clipped."""
    variable = state.variables[name]
    old = state.read(name, state.own_points(name, cells))
    new = np.where(increment != 0, old + increment, np.nan)
    clipped = 0
    if state.is_moisture(name):
        negative = new < 0
        clipped += int(np.count_nonzero(negative))
        new[negative] = 0
    if variable.stored.kind != "f":
        scale, offset = variable.packing or (1.0, 0.0)
        wanted = new
        new = variable.pack(wanted) * scale + offset
        clipped += int(np.count_nonzero(np.abs(new - wanted) > abs(scale)))
        if state.is_moisture(name):
            new[new < 0] += abs(scale)
    return new, clipped


def update(state: State, changes: Mapping[str, np.ndarray], derived: Sequence[str], cells: Box) -> Counter[str]:
    """In one slab of whole arrays, turn increments into new values, and fill in the `derived` fields.

    NaN then stands for no change. Returns how many points of each field were clipped.
    """
    views = {name: whole[state.own_points(name, cells).slices] for name, whole in changes.items()}
    values = {}
    clipped = Counter[str]()
    for name, increment in views.items():
        if name not in derived:
            values[name], clipped[name] = _new_values(state, name, increment, cells)
    values |= state.derive(values, derived, cells)
    for name, new in values.items():
        if np.fmax.reduce(np.abs(new), axis=None) > LIMIT:
            raise ArithmeticError(f"the new values of {name} are not finite")
        views[name][...] = new
    return clipped
