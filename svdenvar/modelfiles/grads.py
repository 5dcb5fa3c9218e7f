"""GrADS-described binaries: on pressure levels, or the GRAPES family's modelvar (TRAMS, CMA-MESO)."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from obs import units
from obs.errors import InputError
from obs.files import open_input, publish, replacing
from obs.sampling import Footprint
from svdenvar.cells import Box
from svdenvar.modelfiles.copies import Copier
from svdenvar.modelfiles.descriptor import Descriptor, is_descriptor, read_descriptor
from svdenvar.modelfiles.grids import Grid, LatLonGrid
from svdenvar.modelfiles.named import NamedState
from svdenvar.modelfiles.plain_floats import LIMIT
from svdenvar.modelfiles.quantities import RAW
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.storage import Variable

_STANDARD = {"h": "geopotential_height", "zz": "geopotential_height", "u10m": "eastward_wind", "v10m": "northward_wind"}
_GROUND_PRESSURES = ("ps", "psfc", "sp", "psl", "slp", "msl", "mslp", "prmsl")
_PERTURBATIONS = {"pi": "pip", "th": "thp"}


class GradsFile:
    def __init__(self, path: Path) -> None:
        self.path, self.descriptor = path, read_descriptor(path)

    def close(self) -> None:
        pass


def open_file(path: Path, scratch: Path | None) -> GradsFile | None:
    return GradsFile(path) if is_descriptor(path) else None


def times(file: GradsFile) -> list[np.datetime64 | None]:
    return list(np.array(file.descriptor.times, "datetime64[ms]"))


def states(file: GradsFile, record: int, time: np.datetime64 | None, like: State | None) -> list[State]:
    storage = GradsStorage(file.descriptor, record)
    return [(GrapesState if storage.staggered else GradsState)(str(file.path), storage, time)]


class GradsStorage:
    """One time. In a modelvar file the cells are the theta levels, and `pi` lies on their faces.

    A wind there lies on its cell's east or north face, half a level up. It is shown with a west or south face and a
    top level that repeat their neighbours, and are never written.
    """

    def __init__(self, descriptor: Descriptor, record: int) -> None:
        self.descriptor = descriptor
        self.record = record
        self.path = descriptor.data_path(record)
        nz, ny, nx = (len(descriptor.axes[axis]) for axis in "zyx")
        counts = {name.lower(): entry.levels for name, entry in descriptor.entries.items()}
        self.staggered = nz > 2 and [counts.get(name) for name in ("pi", "th", "u", "v")] == [
            nz,
            nz - 1,
            nz - 2,
            nz - 2,
        ]
        self._step, self._start = self._find_planes(4 * ny * nx)
        self.variables: dict[str, Variable] = {}
        for name in descriptor.entries:
            if variable := self._variable(name, nz, ny, nx):
                self.variables[name] = variable
        if not self.variables:
            raise InputError(f"none of its variables has the {nz} levels of zdef, or is a surface field")

    def _find_planes(self, plane: int) -> tuple[int, int]:
        """The bytes from one plane to the next, and where this time's first starts. The data must fit them."""
        descriptor, headers = self.descriptor, self.descriptor.headers
        marker = 4 if "sequential" in descriptor.options else 0
        step = plane + 2 * marker + headers["xyheader"]
        block = headers["theader"] + step * sum(max(entry.levels, 1) for entry in descriptor.entries.values())
        held = descriptor.sharing(self.record)
        start = headers["fileheader"] + held.index(self.record) * block + headers["theader"] + headers["xyheader"]
        with open_input(self.path) as file:
            size = file.seek(0, 2)
            wanted = headers["fileheader"] + len(held) * block
            if size < wanted or (size - headers["fileheader"]) % block:
                raise InputError(
                    f"its data, {self.path}, has {size:,} bytes, and {wanted:,} are described. "
                    "Is it cut short, or is the option sequential wrong?"
                )
            file.seek(start)
            if marker and np.frombuffer(file.read(4), descriptor.dtype.str[0] + "u4")[0] != plane:
                raise InputError(f"the record markers of {self.path} do not match the grid. Is the byte order right?")
        return step, start + marker

    def _variable(self, name: str, nz: int, ny: int, nx: int) -> Variable | None:
        """None for one on levels of its own, such as the soil's."""
        levels = self.descriptor.entries[name].levels
        stagger = None
        if self.staggered and name.lower() in ("u", "v"):
            stagger = 2 if name.lower() == "u" else 1
            levels = nz - 1
        elif self.staggered and levels == nz:
            stagger = 0
        elif levels not in (0, nz - 1 if self.staggered else nz):
            return None
        undef = self.descriptor.undef
        return Variable(
            shape=(max(levels, 1), ny + (stagger == 1), nx + (stagger == 2)),
            stored=np.dtype("f4"),
            flat=levels == 0,
            stagger=stagger,
            units=self._units(name),
            standard_name=_STANDARD.get(name.lower(), ""),
            fills=(float(np.float32(undef)),) if abs(undef) < LIMIT else (),
        )

    def _units(self, name: str) -> str:
        """Those in brackets at the end of its description. A pressure at the ground shows its own by its size."""
        stated = re.search(r"[(\[]([^()]*)[)\]]\s*$", self.descriptor.entries[name].description[-80:])
        if stated and units.parse(stated[1]):
            return stated[1]
        if name.lower() in _GROUND_PRESSURES:
            values = self._mapped(self.path, name, "r")[0]
            if np.count_nonzero((values > 400) & (values < 1100)) > values.size / 2:
                return "hPa"
        return ""

    def _mapped(self, path: Path, name: str, mode: Any) -> np.ndarray:
        """The stored values (k, j, i), from the south and the lowest level."""
        descriptor, entry = self.descriptor, self.descriptor.entries[name]
        ny, nx = (len(descriptor.axes[axis]) for axis in "yx")
        shape, offset = (max(entry.levels, 1), ny, nx), self._start + entry.plane * self._step
        values: np.ndarray = np.ndarray(
            shape, descriptor.dtype, np.memmap(path, mode=mode), offset, (self._step, 4 * nx, 4)
        )
        return values[:: -1 if "zrev" in descriptor.options else 1, :: -1 if "yrev" in descriptor.options else 1]

    def read(self, name: str, box: Box, out: np.ndarray) -> bool:
        stored, variable = self._mapped(self.path, name, "r"), self.variables[name]
        if not variable.stagger:
            return variable.unpack(stored[box.slices], out)
        k, j, i = (
            np.arange(part.start, part.stop) - (axis == variable.stagger) for axis, part in enumerate(box.slices)
        )
        return variable.unpack(stored[np.ix_(k.clip(0, len(stored) - 1), j.clip(0), i.clip(0))], out)

    def write(self, copy: Path, changes: Mapping[str, np.ndarray]) -> None:
        """Through a file, not a mapping, on which a full disk would be a crash."""
        with copy.open("r+b") as file:
            for name, new in changes.items():
                if stagger := self.variables[name].stagger:
                    new = new[:-1, int(stagger == 1) :, int(stagger == 2) :]
                old, options = self._mapped(copy, name, "r"), self.descriptor.options
                for k in np.flatnonzero(~np.isnan(new).all(axis=(1, 2))):
                    plane = np.where(np.isnan(new[k]), old[k], new[k])[:: -1 if "yrev" in options else 1]
                    place = self.descriptor.entries[name].plane + (len(old) - 1 - k if "zrev" in options else k)
                    file.seek(self._start + int(place) * self._step)
                    file.write(plane.astype(self.descriptor.dtype).tobytes())


class GradsCopier(Copier):
    """A copy is a descriptor under the name asked for, and its data beside it, ending in .dat."""

    def __init__(self, storage: GradsStorage) -> None:
        super().__init__(storage.path)
        self._data = storage

    def write(self, copy: Path, changes: Mapping[str, np.ndarray]) -> None:
        self._data.write(copy, {name: new for name, new in changes.items() if name in self._data.variables})

    def files_of(self, path: Path) -> list[Path]:
        return [path.with_suffix(".dat") if path.suffix.lower() in (".ctl", ".nc") else Path(f"{path}.dat"), path]

    def publish(self, temporary: Path, path: Path) -> None:
        data = self.files_of(path)[0]
        path.unlink(missing_ok=True)  # an old descriptor must never stand over the new data
        publish(temporary, data)
        with replacing(path) as text:
            text.write_text(self._data.descriptor.renamed(self._data.record, data.name), "utf-8")


class GradsState(NamedState):
    def __init__(self, name: str, storage: GradsStorage, time: np.datetime64 | None) -> None:
        super().__init__(name, storage, time)
        self._data, self._axes = storage, storage.descriptor.axes

    @cached_property
    def grid(self) -> Grid:
        try:
            return LatLonGrid(self._axes["y"], self._axes["x"])
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    @cached_property
    def levels(self) -> np.ndarray:
        return self._axes["z"]

    @cached_property
    def profiles(self) -> dict[str, np.ndarray]:
        """A descriptor gives no unit. Levels that fall from about 1000 are hPa, and from about 100000 Pa."""
        z = self._axes["z"]
        steps = np.diff(z)
        are_numbers = len(z) > 1 and (steps == -1).all()  # model levels, counted from the top
        if self._data.staggered or are_numbers or not (steps < 0).all():
            return {}
        if 100 <= z[0] <= 1100:
            return {"pressure": 100 * z}
        return {"pressure": z} if 1e4 <= z[0] <= 1.1e5 else {}

    @property
    def copier(self) -> Copier:
        return GradsCopier(self._data)


class GrapesState(GradsState):
    @cached_property
    def _lower(self) -> dict[str, str]:
        return {name.lower(): name for name in self.variables}

    def default_variables(self) -> list[str]:
        return [self._lower[name] for name in ("u", "v", "th", "pi", "qv") if name in self._lower]

    def is_moisture(self, name: str) -> bool:
        return name.lower() in ("qv", "qc", "qr", "qi", "qs", "qg")

    def companions(self, analysed: Sequence[str], carried: set[str]) -> tuple[list[str], list[str]]:
        wanted = (_PERTURBATIONS.get(name.lower(), "") for name in analysed)
        return [], [self._lower[name] for name in wanted if name in self._lower]

    def derive(self, values: Mapping[str, np.ndarray], derived: Sequence[str], cells: Box) -> dict[str, np.ndarray]:
        found = {}
        for name in derived:
            whole = self._lower[name.lower()[:-1]]
            points = self.own_points(name, cells)
            found[name] = self.read(name, points) + (values[whole] - self.read(whole, points))
        return found

    def columns(self, quantity: str, footprint: Footprint, levels: range) -> np.ndarray:
        """The winds are brought from between the theta levels on to them."""
        if quantity not in ("u", "v"):
            return super().columns(quantity, footprint, levels)
        stored = super().columns(RAW + self._lower[quantity], footprint, range(max(levels.start - 1, 0), levels.stop))
        stored = stored if levels.start else np.concatenate([stored[:1], stored])
        return (stored[:-1] + stored[1:]) / 2
