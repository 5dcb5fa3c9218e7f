"""Moving a nest's file to another place in its parent, as WRF moves a nest while it runs."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from obs.errors import InputError
from obs.files import replacing
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.grids import on_sphere
from svdenvar.modelfiles.matching import check_levels, find_record
from svdenvar.modelfiles.nests import ALONG_I, ALONG_J, Placement, parent_indices, place_in, to_nest
from svdenvar.modelfiles.wrf import WrfState
from svdenvar.modelfiles.wrf_layout import time_dimension

# These are smooth functions of the place alone, so a cubic spline through the parent's is exact to rounding.
_GEOMETRY = {"F", "E", "SINALPHA", "COSALPHA", "CLAT", "MF_VX_INV"}
_GEOMETRY |= {f"MAPFAC_{points}{axis}" for points in "MUV" for axis in ("", "X", "Y")}
_COORDINATES = {f"{name}{points}": axis for axis, name in enumerate(("XLAT", "XLONG")) for points in ("", "_U", "_V")}
# Any other 2-D field may depend on what the ground is, and must come from the same cell as the land mask.
_SMOOTH = {"HGT", "MU", "MUB", "PC", "PCB", "PSFC", "U10", "V10", "T2", "TH2", "Q2", "PBLH", "COSZEN"}
_NEEDED = {"U", "V", "W", "T", "THM", "P", "PB", "PH", "PHB", "MU", "MUB", "QVAPOR", "HGT", "LANDMASK", *_GEOMETRY}
_POWERS_OF_SPACING = {"DX2D": 1, "AREA2D": 2}
_ROWS = ("south_north", "south_north_stag")
_COLUMNS = ("west_east", "west_east_stag")


def _state(file: ModelFile, time: np.datetime64 | None) -> WrfState:
    state = file.state(time)
    if not isinstance(state, WrfState) or not state.grid:
        raise InputError(f"{state.name} is not a WRF file with XLAT and XLONG, which moving a nest needs")
    return state


def _centred_start(centre: float, cells: int, parent_cells: int, margin: int) -> int:
    spare = parent_cells - cells
    margin = min(margin, spare // 2)
    return 1 + int(np.clip(np.rint(centre - (cells - 1) / 2), margin, spare - margin))


def start_for(nest: Path, parent: Path, lat: float, lon: float, margin: int) -> tuple[int, int]:
    """The (i_start, j_start), counted from 1, that bring the nest's centre nearest to a point.

    lat, lon: the point, in degrees.
    margin: the parent's cells to keep between the nest and each edge, as far as there is room.
    """
    with ModelFile(nest) as nest_file, ModelFile(parent) as parent_file:
        inner = _state(nest_file, nest_file.times[-1])
        outer = _state(parent_file, parent_file.times[-1])
        ratio = place_in(inner, outer).ratio
        assert outer.grid
        (j,), (i,) = outer.grid.locate(np.array([lat], float), np.array([lon], float))
        if not np.isfinite(j + i):
            raise InputError(f"the nest cannot be centred on latitude {lat}, longitude {lon}, far outside {parent}")
        i_start = _centred_start(i, inner.shape[2] // ratio, outer.shape[2], margin)
        j_start = _centred_start(j, inner.shape[1] // ratio, outer.shape[1], margin)
    return i_start, j_start


def _spline(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A field (j, i, ...) at fractional indices, which may lie a little beyond its ends."""
    from scipy.interpolate import CubicSpline

    by_rows = CubicSpline(np.arange(values.shape[0]), values, axis=0)(rows)
    return CubicSpline(np.arange(values.shape[1]), by_rows, axis=1)(columns)


@dataclass(frozen=True)
class _Move:
    """At one time of the nest's file."""

    nest: WrfState
    parent: WrfState
    old: Placement
    new: Placement

    def _indices(self, on_j_faces: bool, on_i_faces: bool) -> tuple[np.ndarray, np.ndarray]:
        """Of the new place's points, among the parent's cells."""
        _, ny, nx = self.nest.shape
        rows = parent_indices(self.new.j_start, self.new.ratio, ny, on_j_faces) - on_j_faces / 2
        columns = parent_indices(self.new.i_start, self.new.ratio, nx, on_i_faces) - on_i_faces / 2
        return rows, columns

    @cached_property
    def _parents_points(self) -> np.ndarray:
        assert self.parent.grid
        return on_sphere(self.parent.grid.lat, self.parent.grid.lon)

    def _degrees(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(2, j, i): latitude and longitude. Vectors are interpolated, as they know no pole and no date line."""
        x, y, z = np.moveaxis(_spline(self._parents_points, rows, columns), -1, 0)
        return np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])

    def centre(self) -> np.ndarray:
        """The new latitude and longitude."""
        rows, columns = self._indices(False, False)
        return self._degrees(rows.mean(keepdims=True), columns.mean(keepdims=True)).ravel()

    def corners(self) -> dict[str, float]:
        """WRF's LAT_LL_T and the like: of the cells, of U's and V's points, and of the cells' own corners."""
        found = {}
        for points, faces in {"T": (False, False), "U": (False, True), "V": (True, False), "D": (True, True)}.items():
            rows, columns = self._indices(*faces)
            lat, lon = self._degrees(rows[[0, -1]], columns[[0, -1]])
            for corner, index in {"LL": (0, 0), "LR": (0, 1), "UL": (1, 0), "UR": (1, 1)}.items():
                found[f"LAT_{corner}_{points}"] = lat[index]
                found[f"LON_{corner}_{points}"] = lon[index]
        return found

    def from_parent(self, name: str, values: np.ndarray, dimensions: tuple[str, ...], stagger: int | None) -> Any:
        """The parent's `values` of a field, over the whole of the new place."""
        _, ny, nx = self.nest.shape
        if name in _GEOMETRY:
            rows = parent_indices(self.new.j_start, self.new.ratio, ny, stagger == ALONG_J)
            columns = parent_indices(self.new.i_start, self.new.ratio, nx, stagger == ALONG_I)
            return _spline(values.astype(float), rows, columns)
        is_air = name in _SMOOTH or any(dimension.startswith("bottom_top") for dimension in dimensions)
        fine = to_nest(values, self.new, (ny, nx), stagger, nearest=values.dtype.kind != "f" or not is_air)
        return fine / self.new.ratio ** _POWERS_OF_SPACING[name] if name in _POWERS_OF_SPACING else fine

    def field(self, name: str, own: np.ndarray, parents: np.ndarray | None, dimensions: tuple[str, ...]) -> np.ndarray:
        """The nest's `own` values shifted, with the new strip filled. What the parent lacks is carried on outwards."""
        stagger = {_ROWS[1]: ALONG_J}.get(dimensions[-2]) or {_COLUMNS[1]: ALONG_I}.get(dimensions[-1])
        ny, nx = own.shape[-2:]
        rows = np.arange(ny) + (self.new.j_start - self.old.j_start) * self.new.ratio
        columns = np.arange(nx) + (self.new.i_start - self.old.i_start) * self.new.ratio
        shifted = own.take(rows, axis=-2, mode="clip").take(columns, axis=-1, mode="clip")
        if name in _COORDINATES:
            strip = self._degrees(*self._indices(stagger == ALONG_J, stagger == ALONG_I))[_COORDINATES[name]]
        elif parents is not None and parents.shape[:-2] == own.shape[:-2]:
            strip = self.from_parent(name, parents, dimensions, stagger)
        elif name in _NEEDED:
            raise InputError(f"{self.parent.name} has no variable {name}, which is needed to move {self.nest.name}")
        else:
            return shifted
        is_kept = np.outer((rows >= 0) & (rows < ny), (columns >= 0) & (columns < nx))
        return np.where(is_kept, shifted, strip)


def _plan(nest: WrfState, parent: WrfState, start: tuple[int, int]) -> _Move:
    check_levels(nest, parent)
    old = place_in(nest, parent)
    last_i = parent.shape[2] - nest.shape[2] // old.ratio + 1
    last_j = parent.shape[1] - nest.shape[1] // old.ratio + 1
    i_start, j_start = start
    if not (1 <= i_start <= last_i and 1 <= j_start <= last_j):
        raise InputError(
            f"{nest.name} cannot start at i = {i_start}, j = {j_start}: to lie inside {parent.name}, i must be from 1 "
            f"to {last_i}, and j from 1 to {last_j}"
        )
    return _Move(nest, parent, old, replace(old, i_start=i_start, j_start=j_start))


def _at(variable: Any, records: Mapping[str, int]) -> tuple[Any, ...]:
    return tuple(records.get(dimension, slice(None)) for dimension in variable.dimensions)


def _write_record(move: _Move, output: Any, record: int, parent: Any, parent_record: int) -> None:
    own_time = {time_dimension(move.nest.stored.file): record}
    parents_time = {time_dimension(move.parent.stored.file): parent_record}
    corners = move.corners()
    for name, variable in output.variables.items():
        dimensions = variable.dimensions
        here = _at(variable, own_time)
        if len(dimensions) > 1 and dimensions[-2] in _ROWS and dimensions[-1] in _COLUMNS:
            source = parent.variables.get(name)
            parents = None if source is None else source[_at(source, parents_time)]
            variable[here] = move.field(name, variable[here], parents, dimensions)
        elif name in corners:
            variable[here] = corners[name]
        elif _ROWS[0] in dimensions and _COLUMNS[0] in dimensions:
            raise InputError(f"{move.nest.name} holds {name} in another order than WRF's, so it cannot be moved")
    lat, lon = move.centre()
    output.setncatts({"I_PARENT_START": np.int32(move.new.i_start), "J_PARENT_START": np.int32(move.new.j_start)})
    output.setncatts({"CEN_LAT": np.float32(lat), "CEN_LON": np.float32(lon)})


def move_nest(nest: Path, parent: Path, start: tuple[int, int], output: Path) -> None:
    """Write a nest's wrfinput or wrfout at another place. Cells that it had keep their values exactly.

    parent: a file of the parent's that holds the nest's times. It fills the new cells, with its own coarse terrain.
    start: the new (i_start, j_start), as in WRF's namelist.
    """
    with ModelFile(nest) as nest_file, ModelFile(parent) as parent_file:
        moves = [_plan(_state(nest_file, time), _state(parent_file, time), start) for time in nest_file.times]
        with replacing(output) as temporary:
            shutil.copyfile(nest, temporary)
            with netCDF4.Dataset(temporary, "r+") as moved, netCDF4.Dataset(parent) as source:
                moved.set_auto_mask(False)
                source.set_auto_mask(False)
                for record, move in enumerate(moves):
                    parent_record = find_record(parent_file.times, move.nest.time) or 0
                    _write_record(move, moved, record, source, parent_record)
