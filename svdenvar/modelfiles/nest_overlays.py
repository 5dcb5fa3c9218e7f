"""A state of a moving nest, read on the grid of the control, which lies whole cells away. Nothing is interpolated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from obs.earth import EARTH_RADIUS
from svdenvar.cells import Box
from svdenvar.modelfiles.copies import Copier
from svdenvar.modelfiles.grids import on_sphere
from svdenvar.modelfiles.nests import SAME_PLACE
from svdenvar.modelfiles.shifting import moving_fields
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.storage import Variable
from svdenvar.modelfiles.wrf import WrfState

BASES = {"P": "PB", "PH": "PHB", "MU": "MUB"}  # each field that is a departure, and what from
SAMPLE = 20  # rows, and columns, at which two grids are compared


def _spread_over(first: int, stop: int) -> np.ndarray:
    return np.linspace(first, stop - 1, min(stop - first, SAMPLE)).astype(int)


def _overlap(shape: Sequence[int], offset: tuple[int, int]) -> Box:
    nz, ny, nx = shape
    along_j, along_i = offset
    return Box(0, nz, max(along_j, 0), ny + min(along_j, 0), max(along_i, 0), nx + min(along_i, 0))


def cells_apart(state: State, control: State) -> tuple[int, int] | None:
    """The control's (j, i) of the state's first cell. None unless the grids overlap, and their cells coincide there."""
    if not state.grid or not control.grid or state.shape != control.shape:
        return None
    _, ny, nx = state.shape
    rows, columns = np.meshgrid(_spread_over(0, ny), _spread_over(0, nx), indexing="ij")
    j, i = control.grid.locate(state.grid.lat[rows, columns].ravel(), state.grid.lon[rows, columns].ravel())
    inside = (np.abs(j - (ny - 1) / 2) < ny / 2) & (np.abs(i - (nx - 1) / 2) < nx / 2)
    if not inside.any():
        return None
    along_j = round(np.median((j - rows.ravel())[inside]))
    along_i = round(np.median((i - columns.ravel())[inside]))
    shared = _overlap(state.shape, (along_j, along_i))
    rows, columns = np.ix_(_spread_over(shared.j0, shared.j1), _spread_over(shared.i0, shared.i1))
    own = rows - along_j, columns - along_i
    here = on_sphere(state.grid.lat[own], state.grid.lon[own])
    there = on_sphere(control.grid.lat[rows, columns], control.grid.lon[rows, columns])
    metres = np.linalg.norm(here - there, axis=-1).max() * EARTH_RADIUS
    return (along_j, along_i) if metres <= max(SAME_PLACE * control.grid.spacing, 5) else None


def bases_differ(state: State, control: State) -> bool:
    """As they do where the two nests came by different paths, and so have different terrain."""
    _, ny, nx = state.shape
    ground = Box(0, 1, 0, ny, 0, nx)
    shared = [name for name in BASES.values() if name in state.variables and name in control.variables]
    return any(not np.array_equal(state.read(name, ground), control.read(name, ground)) for name in shared)


@dataclass(frozen=True)
class Window:
    """The `cells` of the control's grid that a state supplies. Its own indices are the control's less `offset`."""

    state: WrfState
    control: WrfState
    offset: tuple[int, int]
    cells: Box

    @classmethod
    def onto(cls, state: WrfState, control: WrfState, offset: tuple[int, int]) -> "Window":
        return cls(state, control, offset, _overlap(control.shape, offset))

    def part_of(self, name: str, box: Box) -> Box | None:
        """The points of a field in `box` that it supplies."""
        points = self.state.field(name).points(self.cells)
        j0, j1 = max(box.j0, points.j0), min(box.j1, points.j1)
        i0, i1 = max(box.i0, points.i0), min(box.i1, points.i1)
        return Box(box.k0, box.k1, j0, j1, i0, i1) if j0 < j1 and i0 < i1 else None

    def own(self, name: str, part: Box) -> np.ndarray:
        """The state's values, as it holds them."""
        along_j, along_i = self.offset
        rows = part.j0 - along_j, part.j1 - along_j
        columns = part.i0 - along_i, part.i1 - along_i
        return self.state.read(name, Box(part.k0, part.k1, *rows, *columns))

    def rebasing(self, name: str, part: Box) -> np.ndarray | float:
        """What must be added to the state's values of a field to put them on the control's base state."""
        base = BASES.get(name, name)
        if base not in BASES.values() or base not in self.state.variables or base not in self.control.variables:
            return 0.0
        excess = self.own(base, part) - self.control.read(base, part)
        return excess if name in BASES else -excess

    def read(self, name: str, part: Box) -> np.ndarray:
        """The values on the control's base state, so that a difference from the control is that of the totals."""
        return self.own(name, part) + self.rebasing(name, part)


class Filler(Protocol):
    """What stands in where a state has no cells. Any state can."""

    @property
    def variables(self) -> Mapping[str, Variable]: ...

    def read(self, name: str, box: Box) -> np.ndarray: ...


class MeanFiller:
    """The mean weather of the members that have each cell; where none has, and for the ground, the control's."""

    def __init__(self, windows: Sequence[Window], control: State) -> None:
        self.variables = control.variables
        self._windows = windows
        self._control = control
        self._means: dict[str, np.ndarray] = {}

    def _mean(self, name: str) -> np.ndarray:
        mean = self._control.read(name)
        whole = Box.whole(mean.shape)
        total = np.zeros(mean.shape)
        count = np.zeros(mean.shape[1:])
        for window in (window for window in self._windows if name in window.state.variables):
            part = window.part_of(name, whole)
            if part:
                total[part.slices] += window.read(name, part)
                count[part.slices[1:]] += 1
        return np.divide(total, count, out=mean, where=count > 0, casting="same_kind")

    def read(self, name: str, box: Box) -> np.ndarray:
        if name in BASES.values() or not moving_fields(self._control, [name]):
            return self._control.read(name, box)
        if name not in self._means:
            self._means[name] = self._mean(name)
        return self._means[name][box.slices]


class _OverlaidStorage:
    def __init__(self, window: Window, filler: Filler) -> None:
        self.variables = window.state.storage.variables
        self._window = window
        self._filler = filler

    def read(self, name: str, box: Box, out: np.ndarray) -> bool:
        part = self._window.part_of(name, box)
        if part != box:
            out[...] = self._filler.read(name, box) if name in self._filler.variables else 0
        if part:
            out[part.within(box)] = self._window.read(name, part)
        return False


class OverlaidState(WrfState):
    """A state on the control's grid: its own values in the window, and the filler's elsewhere."""

    def __init__(self, window: Window, filler: Filler) -> None:
        super().__init__(window.state.name, window.state.stored, window.state.time)
        self.window = window
        self.storage = _OverlaidStorage(window, filler)
        self.grid = window.control.grid
        self.rotation = window.control.rotation

    @property
    def is_filed(self) -> bool:
        return self.window.state.is_filed

    @property
    def copier(self) -> Copier:
        return _OverlaidCopier(self)


class _OverlaidCopier(Copier):
    """The copy lies at the control's place. It keeps the state's own base, which goes with its own terrain."""

    def __init__(self, state: OverlaidState) -> None:
        window = state.window
        super().__init__(window.state.copier.path)
        self._state = state
        self._is_displaced = any(window.offset)
        self._model = window.control if self._is_displaced else window.state

    def copy(self, temporary: Path) -> None:
        self._model.copier.copy(temporary)
        if self._is_displaced:
            for name in self._state.storage.variables:
                if name in self._model.storage.variables and not name.startswith(("XLAT", "XLONG")):
                    self.write(temporary, {name: self._state.read(name)})

    def _on_own_base(self, name: str, values: np.ndarray) -> np.ndarray:
        window = self._state.window
        part = window.part_of(name, Box.whole(values.shape))
        assert part
        own = values.copy()
        own[part.slices] -= window.rebasing(name, part)
        return own

    def write(self, copy: Path, changes: Mapping[str, np.ndarray]) -> None:
        for name, values in changes.items():
            self._model.copier.write(copy, {name: self._on_own_base(name, values)})
