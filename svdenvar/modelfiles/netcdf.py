"""Fields in a netCDF file: reading boxes of them, and writing a changed copy."""

import hashlib
import itertools
import math
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import netCDF4
import numpy as np

from obs.errors import InputError
from obs.files import numbers, open_netcdf
from obs.netcdf3 import Placement
from svdenvar.cells import Box
from svdenvar.modelfiles.plain_floats import LIMIT
from svdenvar.modelfiles.storage import Variable, plane_offsets, read_raw

PIECE = 1 << 20  # values that are read and converted at once, so that they stay in cache
KEPT = 1 << 18  # bytes of a file's small variables that stay in memory, where they cost less than copies on disk
_DESCRIBING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "units", "standard_name"}


def attributes_of(owner: Any) -> dict[str, Any]:
    """Those of a dataset or a variable."""
    return {name: owner.getncattr(name) for name in owner.ncattrs()}


@dataclass(frozen=True)
class Axes:
    """What a file's dimensions mean: an axis (0, 1, 2 for k, j, i), or one index to take, as of a time or a member.

    Along a dimension in `orders`, the state's points are those of the file at these indices.
    """

    spatial: Mapping[str, int]
    taken: Mapping[str, int]
    staggered: tuple[str, ...] = ()
    member: str = ""
    orders: Mapping[str, np.ndarray] = field(default_factory=dict)

    def at(self, dimension: str, index: int) -> Self:
        return replace(self, taken={**self.taken, dimension: index})

    def ordered(self, dimension: str, values: np.ndarray, axis: int = 0) -> np.ndarray:
        """Values along a whole dimension, from the file's order to the state's."""
        return values.take(self.orders[dimension], axis) if dimension in self.orders else values

    def index(self, dimensions: tuple[str, ...], box: Box) -> tuple[slice, ...]:
        one = {name: slice(self.taken.get(name, 0), self.taken.get(name, 0) + 1) for name in dimensions}
        return tuple(box.slices[self.spatial[name]] if name in self.spatial else one[name] for name in dimensions)

    def as_kji(self, dimensions: tuple[str, ...], values: np.ndarray) -> np.ndarray:
        """A (k, j, i) view of what `index` selected."""
        axes = [self.spatial.get(name, -1) for name in dimensions]
        ordered = values.transpose(sorted(range(len(axes)), key=axes.__getitem__))
        return ordered[(0,) * (ordered.ndim - 3)] if ordered.ndim > 2 else ordered[None]


class NetcdfFile:
    """An open file. Compressed variables are unpacked once into `scratch`, if there is one, for every rank to read."""

    on_disk = True

    def __init__(self, path: Path, scratch: Path | None = None, room: int = KEPT, dataset: Any = None) -> None:
        self.path = path
        self.scratch = scratch
        self.dataset, self._places = open_netcdf(path) if dataset is None else (dataset, {})
        self._room = room  # bytes that may still be kept in memory
        self._copies: dict[Any, tuple[Path, Placement] | None] = {}
        self._kept: dict[str, np.ndarray] = {}

    @cached_property
    def attributes(self) -> Mapping[str, Any]:
        try:
            return attributes_of(self.dataset)
        except AttributeError as error:
            raise InputError(f"{self.path}: it is damaged, and its attributes cannot be read ({error})") from None

    def close(self) -> None:
        if self.dataset.isopen():
            self.dataset.close()
        self._kept.clear()

    def holds(self, name: str) -> bool:
        """Whether there is a variable of that name, be it a field or not."""
        return name in self.dataset.variables

    def size(self, dimension: str) -> int:
        """1 for a dimension that the file does not have."""
        return len(self.dataset.dimensions[dimension]) if dimension in self.dataset.dimensions else 1

    def name_of(self, member: str, number: int) -> str:
        """What messages call the state at one index of the `member` dimension."""
        return f"{self.path} ({member} {number})" if self.size(member) > 1 else str(self.path)

    def describe(self, axes: Axes) -> Mapping[str, Variable]:
        """The variables that are fields on the grid."""
        found = {name: self._field(name, axes) for name in self.dataset.variables}
        return {name: variable for name, variable in found.items() if variable}

    def _field(self, name: str, axes: Axes) -> Variable | None:
        variable = self.dataset.variables.get(name)
        if variable is None or getattr(variable.dtype, "kind", "") not in ("f", "i", "u"):
            return None
        sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
        extent = {axes.spatial[d]: n for d, n in sizes.items() if d in axes.spatial}
        others = [n for d, n in sizes.items() if d not in axes.spatial and d not in axes.taken]
        if {1, 2} - set(extent) or math.prod(others) != 1:
            return None
        given = {key: variable.getncattr(key) for key in variable.ncattrs() if key in _DESCRIBING}
        fills = [given.get("_FillValue", netCDF4.default_fillvals.get(variable.dtype.str[1:], np.inf))]
        fills += [fill for fill in np.ravel(given.get("missing_value", [])) if not isinstance(fill, str)]
        packing = float(given.get("scale_factor", 1)), float(given.get("add_offset", 0))
        unsigned = str(given.get("_Unsigned")).strip().lower() == "true"
        stored = np.dtype(("u" if unsigned else variable.dtype.kind) + str(variable.dtype.itemsize))
        return Variable(
            shape=(extent.get(0, 1), extent[1], extent[2]),
            stored=stored,
            flat=0 not in extent,
            stagger=next((axes.spatial[d] for d in sizes if d in axes.staggered), None),
            units=str(given.get("units", "")).strip(),
            standard_name=str(given.get("standard_name", "")).strip(),
            fills=tuple(float(np.array(f).astype(stored)) for f in fills if abs(float(f)) < LIMIT),
            packing=None if packing == (1, 0) else packing,
        )

    def placement(self, name: str) -> Placement | None:
        """Where a variable lies in the file, if it lies there plainly."""
        return self._places.get(name)

    def read(self, name: str, axes: Axes, box: Box) -> np.ndarray:
        """The stored values (k, j, i) in `box`."""
        dimensions = self.dataset.variables[name].dimensions
        index = axes.index(dimensions, box)
        if name in self._places:
            values = read_raw(self.path, self._places[name], index)
        elif self._keeps(name):
            values = self._kept[name][index]
        elif unpacked := self._unpacked(name, axes):
            shifted = (slice(0, 1) if n == 1 else part for part, n in zip(index, unpacked[1].shape, strict=True))
            values = read_raw(*unpacked, tuple(shifted))
        else:
            values = self._through_library(name, (*index[:-1], slice(None)))[..., index[-1]]
        return axes.as_kji(dimensions, values)

    def _keeps(self, name: str) -> bool:
        """Whether the whole variable is in memory. It is read now if it is small, and there is room."""
        if name not in self._kept:
            variable = self.dataset.variables[name]
            size = math.prod(variable.shape) * variable.dtype.itemsize
            if size <= self._room:
                self._room -= size
                variable.set_var_chunk_cache(0)  # or the library would keep it too
                self._kept[name] = self._through_library(name, (slice(None),) * variable.ndim)
        return name in self._kept

    def _through_library(self, name: str, index: tuple[slice, ...]) -> np.ndarray:
        variable = self.dataset.variables[name]
        variable.set_auto_maskandscale(False)
        try:
            return variable[index]
        except (OSError, RuntimeError) as error:
            raise InputError(f"{self.path} is damaged: {name} cannot be read ({error})") from None
        finally:
            variable.set_auto_maskandscale(True)

    def _unpacked(self, name: str, axes: Axes) -> tuple[Path, Placement] | None:
        """The plain copy of a compressed variable, at the chosen time and for every member; made if need be."""
        variable = self.dataset.variables[name]
        taken = tuple(None if d == axes.member else axes.taken.get(d) for d in variable.dimensions)
        if (name, taken) in self._copies:
            return self._copies[name, taken]
        variable.set_var_chunk_cache(0)  # 16 MB or more for each variable of each member, otherwise
        ranges = [range(n) if at is None else range(at, at + 1) for at, n in zip(taken, variable.shape, strict=True)]
        place, copy = Placement(0, tuple(map(len, ranges)), variable.dtype), None
        if self.scratch and any(variable.filters().values()):
            path = self.scratch / hashlib.sha256(repr((self.path, name, taken)).encode()).hexdigest()[:24]
            if not path.exists() and shutil.disk_usage(self.scratch).free > 4 * (place.end + self.path.stat().st_size):
                self._unpack(name, ranges, place, path)
            copy = (path, place) if path.exists() else None
        self._copies[name, taken] = copy
        return copy

    def _unpack(self, name: str, ranges: list[range], place: Placement, path: Path) -> None:
        """Copy in blocks of whole chunks, so that each is decompressed once."""
        steps = self.dataset.variables[name].chunking()[:-2]
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            for corner in itertools.product(*(whole[::step] for whole, step in zip(ranges, steps, strict=False))):
                index = [slice(at, min(at + step, r.stop)) for at, step, r in zip(corner, steps, ranges, strict=False)]
                block = self._through_library(name, (*index, slice(None), slice(None))).astype(place.dtype, copy=False)
                leading = [range(p.start - r.start, p.stop - r.start) for p, r in zip(index, ranges, strict=False)]
                for plane, offset in zip(np.ndindex(block.shape[:-2]), plane_offsets(place, leading), strict=True):
                    file.seek(offset)
                    file.write(block[plane].data)
        Path(file.name).replace(path)


class NetcdfStorage:
    """One time, and one member, of a file."""

    def __init__(self, file: NetcdfFile, axes: Axes, variables: Mapping[str, Variable] | None = None) -> None:
        self.file, self.axes = file, axes
        self.variables = file.describe(axes) if variables is None else variables

    def small(self, name: str) -> np.ndarray:
        """A coordinate, a profile or a constant at this time and member: float64, with axes in the order k, j, i."""
        variable = self.file.dataset.variables[name]
        index = tuple(self.axes.taken.get(dimension, slice(None)) for dimension in variable.dimensions)
        values = numbers(variable, index or ...)
        left = [dimension for dimension in variable.dimensions if dimension not in self.axes.taken]
        for axis, dimension in enumerate(left):
            values = self.axes.ordered(dimension, values, axis)
        return values.transpose(np.argsort([self.axes.spatial.get(dimension, -1) for dimension in left]).tolist())

    def _orders(self, name: str) -> dict[int, np.ndarray]:
        """By the axis, for a field that the file holds in another order than the state's."""
        own = self.file.dataset.variables[name].dimensions
        return {self.axes.spatial[one]: self.axes.orders[one] for one in own if one in self.axes.orders}

    def read(self, name: str, box: Box, out: np.ndarray) -> bool:
        if not self.axes.orders:
            return self._read_as_stored(name, box, out)
        orders = self._orders(name)
        wanted = [orders.get(axis, np.arange(part.stop))[part] for axis, part in enumerate(box.slices)]
        around = Box(*(int(end) for indices in wanted for end in (indices.min(), indices.max() + 1)))
        values = np.empty(around.shape, out.dtype)
        gaps = self._read_as_stored(name, around, values)
        out[...] = values[np.ix_(*(indices - indices.min() for indices in wanted))]
        return gaps and bool(np.isnan(out).any())

    def _read_as_stored(self, name: str, box: Box, out: np.ndarray) -> bool:
        variable, gaps = self.variables[name], False
        by_level = self.axes.spatial.get(self.file.dataset.variables[name].dimensions[-1]) != 0
        step = max(PIECE // (box.shape[1] * variable.shape[2]), 1) if by_level else box.shape[0]
        for k in range(box.k0, box.k1, step):
            stored = self.file.read(name, self.axes, box._replace(k0=k, k1=min(k + step, box.k1)))
            if stored.dtype.kind != variable.stored.kind:
                stored = stored.astype(variable.stored)  # unsigned values in a signed type
            gaps |= variable.unpack(stored, out[k - box.k0 : k - box.k0 + step])
        return gaps

    def write(self, copy: Path, changes: Mapping[str, np.ndarray]) -> None:
        """Put new values into a copy of the file. NaN among the `changes` leaves a point as it is."""
        with netCDF4.Dataset(copy, "r+") as dataset:
            dataset.set_auto_maskandscale(False)
            for name, new in changes.items():
                for axis, order in self._orders(name).items():
                    new = new.take(np.argsort(order), axis)
                changed, variable = ~np.isnan(new), dataset.variables[name]
                if not len(levels := np.flatnonzero(changed.any(axis=(1, 2)))):
                    continue
                box = Box.whole(new.shape)._replace(k0=int(levels[0]), k1=int(levels[-1]) + 1)
                index = self.axes.index(variable.dimensions, box)
                stored = variable[index]
                target = self.axes.as_kji(variable.dimensions, stored).view(self.variables[name].stored)
                with np.errstate(invalid="ignore"):
                    packed = self.variables[name].pack(new[box.slices])
                    np.copyto(target, packed, where=changed[box.slices], casting="unsafe")
                variable[index] = stored
