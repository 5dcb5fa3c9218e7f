"""One state of a model: its fields, its grid, and what they mean.

`derivation` gets physical quantities from it, `updating` adds increments to it, and `copies` writes it.
"""

import copy
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from obs.errors import InputError, suggest
from obs.sampling import Footprint
from svdenvar.cells import Box, Field, Shape
from svdenvar.modelfiles import derivation
from svdenvar.modelfiles.copies import Copier, NetcdfCopier
from svdenvar.modelfiles.grids import Grid
from svdenvar.modelfiles.netcdf import NetcdfStorage
from svdenvar.modelfiles.quantities import Rule
from svdenvar.modelfiles.storage import ArrayStorage, ChangedStorage, Storage, Variable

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
    zeros: frozenset[str] = frozenset()  # fields that it does not store, and that read as zero
    earlier: Sequence["State"] = ()  # those before it in a window that a model links, from the first on

    def __init__(self, name: str, storage: Storage, time: np.datetime64 | None = None) -> None:
        self.name, self.storage, self.time = name, storage, time
        self.variables = storage.variables

    @cached_property
    def shape(self) -> Shape:
        sizes = [variable.cells for variable in self.variables.values()]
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

    @property
    def is_filed(self) -> bool:
        if isinstance(self.storage, NetcdfStorage):
            return self.storage.file.on_disk
        return not isinstance(self.storage, ArrayStorage)

    @property
    def copier(self) -> Copier:
        """What writes changed copies of the state's file."""
        assert isinstance(self.storage, NetcdfStorage)
        return NetcdfCopier(self.storage)

    def changed(self, changes: Mapping[str, np.ndarray]) -> Self:
        other = copy.copy(self)
        other.storage = ChangedStorage(self.storage, changes)
        return other

    def with_zeros(self, variables: Mapping[str, Variable]) -> Self:
        """The state with these fields too, which are zero and are never written."""
        other = copy.copy(self)
        other.variables = {**self.variables, **variables}
        other.zeros = frozenset(variables)
        vars(other).pop("rules", None)
        return other

    # Reading fields

    def require(self, name: str, purpose: str) -> None:
        if name not in self.variables:
            raise InputError(f"{self.name} has no variable {name}, which {purpose}")

    def read_into(self, name: str, box: Box, out: np.ndarray) -> bool:
        """Fill `out` with the field's values in `box`. Returns whether some are masked, and so NaN."""
        if name in self.zeros:
            out[...] = 0
            return False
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

    # What the fields are, and how they depend on each other

    def field(self, name: str, passive: bool = False) -> Field:
        variable = self.variables[name]
        return Field(name, variable.stagger, self.lowest_level if variable.flat else None, passive)

    def default_variables(self) -> list[str]:
        return [name for name, v in self.variables.items() if v.stored.kind == "f" or v.packing]

    def roles(self) -> dict[str, str]:
        """Fields by what they are: "u", "potential_temperature", "humidity", "u10", "surface_pressure" and so on.

        A field may have several roles. It need not hold the quantity itself, or in SI units: `rules` leads to that.
        """
        return {}

    def some_roles(self, wanted: Collection[str]) -> dict[str, str]:
        """Those of its `roles` that are `wanted`."""
        return {role: name for role, name in self.roles().items() if role in wanted}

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
        """The fields that must follow the analysed ones: those that take the weights, and those that `derive` gives.

        `carried` is what the members hold.
        """
        return [], []

    def is_moisture(self, name: str) -> bool:
        return False

    def derive(self, values: Mapping[str, np.ndarray], derived: Sequence[str], cells: Box) -> dict[str, np.ndarray]:
        """The `derived` fields that go with new `values` in whole columns. In both, NaN stands for no change."""
        return {}

    def own_points(self, name: str, cells: Box) -> Box:
        """The field's points in these whole rows of cells. A face between two bands belongs to the later one."""
        points = self.field(name).points(cells)
        return points if cells.j1 == self.shape[1] else points._replace(j1=cells.j1)

    # The protocol that observation operators use

    def rank(self, quantity: str) -> int:
        return derivation.rank(self, quantity)

    def columns(self, quantity: str, footprint: Footprint, levels: range) -> np.ndarray:
        return derivation.columns(self, quantity, footprint, levels)
