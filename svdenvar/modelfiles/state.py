"""One state of a model, as the analysis and the observation operators see it."""

import copy
import shutil
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from obs.errors import InputError, suggest
from obs.files import publish, staging
from obs.sampling import Footprint
from obs.variables import VARIABLES
from svdenvar.analysis.problem import Box, Field, Shape
from svdenvar.modelfiles.grids import Grid
from svdenvar.modelfiles.netcdf import NetcdfStorage
from svdenvar.modelfiles.quantities import RULES, Rule
from svdenvar.modelfiles.storage import ArrayStorage, ChangedStorage, Storage

SLAB = 1 << 18  # cells

RAW = "model:"  # before a name: the file's field as it is, even if one of our quantities is spelt the same

# What `analysis.variables` may call a field, besides its own name.
ALIASES = {
    "theta": "potential_temperature",
    "p": "pressure",
    "q": "humidity",
    "specific_humidity": "humidity",
    "mixing_ratio": "humidity",
}


class State:
    """Fields on a grid. A file format fills in what it knows; as it stands, this is a state with no coordinates."""

    roles_required = False  # whether the default variables must all be there, or are whichever the members hold
    masks = True  # whether a field may lack values, as over land or under the ground

    def __init__(self, name: str, storage: Storage, time: np.datetime64 | None = None) -> None:
        self.name, self.storage, self.time = name, storage, time
        self.variables = storage.variables

    @cached_property
    def shape(self) -> Shape:
        sizes = [np.subtract(v.shape, np.arange(3) == v.stagger) for v in self.variables.values()]
        nz, ny, nx = map(int, np.max(sizes, axis=0))
        return nz, ny, nx

    @property
    def layered(self) -> bool:
        return not all(variable.flat for variable in self.variables.values())

    @cached_property
    def grid(self) -> Grid | None:
        return None

    @cached_property
    def levels(self) -> np.ndarray:
        """Numbers that define the vertical coordinate, to compare between files; none if it is not known."""
        return np.zeros(0)

    @cached_property
    def lowest_level(self) -> int:
        return 0

    @cached_property
    def rules(self) -> dict[str, Rule]:
        """This model's own ways to quantities."""
        return {}

    @cached_property
    def profiles(self) -> dict[str, np.ndarray]:
        """Quantities that depend on the level alone."""
        return {}

    @cached_property
    def rotation(self) -> np.ndarray:
        """The angle (j, i) of the grid's i axis, in radians anticlockwise from east."""
        return self.grid.rotation if self.grid else np.zeros(self.shape[1:])

    @cached_property
    def maps(self) -> dict[str, Callable[[slice], np.ndarray]]:
        """Quantities (j, i) that are not stored as fields, as functions of the rows wanted."""

        def grid() -> Grid:
            if not self.grid:
                raise InputError(f"{self.name} has no latitudes and longitudes")
            return self.grid

        return {
            "grid_cosine": lambda rows: np.cos(self.rotation[rows]),
            "grid_sine": lambda rows: np.sin(self.rotation[rows]),
            "grid_lat": lambda rows: grid().lat[rows],
            "grid_lon": lambda rows: grid().lon[rows],
        }

    @property
    def spacing(self) -> float:
        return self.grid.spacing if self.grid else np.nan

    @property
    def cell_sides(self) -> tuple[np.ndarray, np.ndarray] | None:
        """dx and dy (j, i), where the model's are not those of its latitudes and longitudes."""
        return None

    def layer_masses(self) -> Iterator[np.ndarray]:
        """Each layer's weight (j, i), in any one unit."""
        nz, ny, nx = self.shape
        depths = np.ones(nz)
        if self.rank("pressure") == 3 and nz > 1:
            sample = Footprint(range(ny // 2, ny // 2 + 1), np.arange(nx))
            depths = np.abs(np.gradient(np.nanmean(self.columns("pressure", sample, range(nz)), axis=1)))
        return (np.full((ny, nx), depth) for depth in depths)

    def in_cells(self, length: float | str, setting: str) -> float:
        """A setting's length, which may be such as "90km", in cells at the middle of the grid."""
        if not isinstance(length, str):
            return float(length)
        if not self.grid or not self.grid.spacing > 0:
            raise InputError(f"{setting} is in km, but {self.name} has no latitudes and longitudes")
        return float(length.removesuffix("km")) * 1000 / self.grid.spacing

    def changed(self, changes: Mapping[str, np.ndarray]) -> Self:
        other = copy.copy(self)
        other.storage = ChangedStorage(self.storage, changes)
        return other

    # Reading fields

    def require(self, name: str, purpose: str) -> None:
        if name not in self.variables:
            raise InputError(f"{self.name} has no variable {name}, which {purpose}")

    def read_into(self, name: str, box: Box, out: np.ndarray) -> bool:
        """Fill `out` with the field's values in `box`. Returns whether some are masked, and so NaN."""
        gaps = bool(box.size) and self.storage.read(name, box, out)
        if gaps and not self.masks:
            raise self.gap_error(name, box, np.isnan(out))
        return gaps

    def read(self, name: str, box: Box | None = None) -> np.ndarray:
        box = box or Box.whole(self.variables[name].shape)
        out = np.empty(box.shape, self.variables[name].dtype)
        self.read_into(name, box, out)
        return out

    def gap_error(self, name: str, box: Box, gaps: np.ndarray, remark: str = "") -> InputError:
        k, j, i = np.add(np.unravel_index(gaps.argmax(), gaps.shape), box[::2])
        where = f"level {k}, row {j}, column {i}"
        return InputError(f"{self.name} has NaN or a fill value in {name}, at {where}{remark}. Did the forecast fail?")

    # Choosing what to analyse, and finishing the analysis

    def field(self, name: str, passive: bool = False) -> Field:
        variable = self.variables[name]
        return Field(name, variable.stagger, self.lowest_level if variable.flat else None, passive)

    def default_variables(self) -> list[str]:
        return [name for name, v in self.variables.items() if v.stored.kind == "f" or v.packing]

    def roles(self) -> dict[str, str]:
        """Fields by what they are: "u", "potential_temperature", "humidity" and so on."""
        return {}

    def resolve(self, word: str) -> str:
        """The field that a user's word names."""
        roles, lower = self.roles(), {name.lower(): name for name in self.variables}
        role = ALIASES.get(word.lower(), word.lower())
        name = word if word in self.variables else roles.get(role) or lower.get(word.lower())
        if not name:
            raise InputError(
                f"{self.name} has no variable {word} on its grid. {suggest(word, [*self.variables, *roles])}"
            )
        return name

    def companions(self, analysed: Sequence[str], carried: set[str]) -> tuple[list[str], list[str]]:
        """The fields that must follow the analysed ones: those that take the weights, and those that `finish` derives.

        `carried` is what the members hold.
        """
        return [], []

    def is_moisture(self, name: str) -> bool:
        return False

    def finish(
        self, increments: Mapping[str, np.ndarray], derived: Sequence[str], cells: Box
    ) -> tuple[dict[str, np.ndarray], Counter[str]]:
        """New values in whole columns, NaN where nothing changes; and how many points of each field were clipped."""
        values, clipped = {}, Counter[str]()
        for name, increment in increments.items():
            variable = self.variables[name]
            new = np.where(increment != 0, self.read(name, self.own_points(name, cells)) + increment, np.nan)
            if self.is_moisture(name):
                clipped[name] += int(np.count_nonzero(negative := new < 0))
                new[negative] = 0
            if variable.stored.kind != "f":
                scale, offset = variable.packing or (1.0, 0.0)
                wanted, new = new, variable.pack(new) * scale + offset
                clipped[name] += int(np.count_nonzero(np.abs(new - wanted) > abs(scale)))
                if self.is_moisture(name):
                    new[new < 0] += abs(scale)
            values[name] = new
        return values, clipped

    def slabs(self) -> list[Box]:
        """Runs of whole rows, each small enough to `apply` in cache."""
        nz, ny, nx = self.shape
        step = max(SLAB // (nz * nx), 1)
        return [Box(0, nz, j, min(j + step, ny), 0, nx) for j in range(0, ny, step)]

    def apply(self, changes: Mapping[str, np.ndarray], derived: Sequence[str], cells: Box) -> Counter[str]:
        """In one slab of whole arrays, turn increments into new values and fill in the derived fields, by `finish`."""
        views = {name: values[self.own_points(name, cells).slices] for name, values in changes.items()}
        values, clipped = self.finish({name: x for name, x in views.items() if name not in derived}, derived, cells)
        for name, new in values.items():
            if np.fmax.reduce(np.abs(new), axis=None) > 1e30:
                raise ArithmeticError(f"the new values of {name} are not finite")
            views[name][...] = new
        return clipped

    def write(self, copy: Path, changes: Mapping[str, np.ndarray]) -> None:
        """Put new values into a copy of the state's file. NaN among the `changes` leaves a point as it is."""
        assert isinstance(self.storage, NetcdfStorage)
        self.storage.write(copy, {name: new for name, new in changes.items() if name in self.storage.variables})

    @property
    def is_filed(self) -> bool:
        return not isinstance(self.storage, ArrayStorage)

    @property
    def path(self) -> Path:
        assert isinstance(self.storage, NetcdfStorage)
        return self.storage.file.path

    @property
    def stored_bytes(self) -> int:
        """The size of a copy."""
        return self.path.stat().st_size

    def copy(self, temporary: Path) -> None:
        """Make the file that `write` changes."""
        shutil.copyfile(self.path, temporary)

    def publish(self, temporary: Path, path: Path) -> None:
        """Give a finished copy its name."""
        publish(temporary, path)

    def files_of(self, path: Path) -> list[Path]:
        """What `publish` writes."""
        return [path]

    def keep_as(self, path: Path, move: bool) -> None:
        """Put the state under another name. With `move`, its own file may be given up for that."""
        if move and isinstance(self.storage, NetcdfStorage) and not self.path.is_symlink():
            return publish(self.path, path)
        with staging(path) as temporary:
            self.copy(temporary)
            self.publish(temporary, path)

    def own_points(self, name: str, cells: Box) -> Box:
        """The field's points in these whole rows of cells. A face between two bands belongs to the later one."""
        points = self.field(name).points(cells)
        return points if cells.j1 == self.shape[1] else points._replace(j1=cells.j1)

    # The protocol that observation operators use

    def _route(self, quantity: str, visiting: tuple[str, ...] = ()) -> tuple[Rule | None, str]:
        """The rule for a quantity (None for what is stored), and the name of what it lacks, if anything."""
        if quantity.startswith(RAW) or quantity not in self.rules:
            stored = quantity.removeprefix(RAW)
            if stored in self.variables or stored in self.profiles or stored in self.maps:
                return None, ""
        rule = self.rules.get(quantity) or RULES.get(quantity)
        if not rule or quantity in visiting:
            return None, quantity.removeprefix(RAW)
        lacks = [self._route(need, (*visiting, quantity))[1] for need in rule.needs]
        if lacks == [*rule.needs] and quantity not in self.rules:
            return rule, quantity
        return rule, next(filter(None, lacks), "")

    def rank(self, quantity: str) -> int:
        rule, lacks = self._route(quantity)
        if lacks or rule:
            return 0 if lacks or not rule else max(map(self.rank, rule.needs))
        name = quantity.removeprefix(RAW)
        return 3 if name in self.profiles or (name in self.variables and not self.variables[name].flat) else 2

    def columns(self, quantity: str, footprint: Footprint, levels: range) -> np.ndarray:
        rule, lacks = self._route(quantity)
        if lacks:
            hint = (
                suggest(quantity, [*VARIABLES, *self.variables])
                if lacks == quantity not in {*VARIABLES, *RULES}
                else ""
            )
            raise InputError(f"{self.name} has no variable {lacks}, which is needed for {quantity}. {hint}".strip())
        if rule:
            return rule.function(*(self.columns(need, footprint, levels) for need in rule.needs))
        name, rows = quantity.removeprefix(RAW), footprint.rows
        if name in self.profiles:
            return np.repeat(self.profiles[name][levels, None], len(footprint.picked), axis=1)
        if name not in self.variables:
            return (
                self.maps[name](slice(rows.start, rows.stop)).ravel()[None, footprint.picked].astype(float, copy=False)
            )
        field, nx = self.field(name), self.shape[2]
        levels = levels if field.level is None else range(field.level, field.level + 1)
        slab = self.read(name, field.points(Box(levels.start, levels.stop, rows.start, rows.stop, 0, nx)))
        picked = footprint.picked + footprint.picked // nx if field.stagger == 2 else footprint.picked
        flat = slab.reshape(len(slab), -1)
        near = flat.take(picked, axis=1).astype(np.float64)
        if field.stagger is None:
            return near
        if field.stagger == 0:
            return (near[:-1] + near[1:]) / 2
        near += flat.take(picked + (nx if field.stagger == 1 else 1), axis=1)
        near *= 0.5
        return near
