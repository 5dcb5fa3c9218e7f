"""The built-in model's files, and its states in memory."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from svdenvar.cells import Box
from svdenvar.dynamics.domain import FIELDS, Atmosphere, Domain, exner, heights
from svdenvar.modelfiles import builtin_files, cf
from svdenvar.modelfiles.grids import Grid, LatLonGrid
from svdenvar.modelfiles.netcdf import Axes, NetcdfFile, NetcdfStorage
from svdenvar.modelfiles.quantities import RAW, Rule, same
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.storage import ArrayStorage, Storage

_ROLES = {"u": "u", "v": "v", "potential_temperature": "theta", "pressure": "ps", "humidity": "q"}

times = cf.times


def recognizes(file: NetcdfFile) -> bool:
    return builtin_files.is_ours(file.dataset)


def states(file: NetcdfFile, record: int, time: np.datetime64 | None, like: State | None) -> list[State]:
    axes = Axes({"level": 0, "lat": 1, "lat_v": 1, "lon": 2, "lon_u": 2}, {"time": record}, ("lat_v", "lon_u"))
    domain, sea = builtin_files.domain_of(file.dataset), float(file.dataset.sea_temperature)
    period = float(file.dataset["rain_seconds"][record]) if "rain_seconds" in file.dataset.variables else 0.0
    return [BuiltinState(str(file.path), NetcdfStorage(file, axes), time, domain, sea, period)]


def in_memory(state: Atmosphere, name: str) -> State:
    fields = builtin_files.stored(state)
    storage = ArrayStorage({key: x[0] if key in builtin_files.MAPS else x for key, x in fields.items()})
    for key, axis in (("u", 2), ("v", 1)):
        storage.variables[key] = replace(storage.variables[key], stagger=axis)
    return BuiltinState(name, storage, state.time, state.domain, state.sea_temperature, state.rain_seconds)


class BuiltinState(State):
    masks, roles_required = False, True

    def __init__(
        self,
        name: str,
        storage: Storage,
        time: np.datetime64 | None,
        domain: Domain,
        sea: float,
        rain_seconds: float = 0.0,
    ) -> None:
        super().__init__(name, storage, time)
        self.domain = domain
        self.sea_temperature = sea
        self._rain_seconds = rain_seconds

    @cached_property
    def grid(self) -> Grid:
        return LatLonGrid(*self.domain.degrees())

    @cached_property
    def levels(self) -> np.ndarray:
        return self.domain.sigma

    @cached_property
    def rules(self) -> dict[str, Rule]:
        quantities = {"u": "u", "v": "v", "potential_temperature": "theta", "specific_humidity": "q", "exner": "pi"}
        quantities |= {"surface_pressure": "ps", "rain_total": "rain"}
        return {quantity: same(RAW + name) for quantity, name in quantities.items()}

    @cached_property
    def maps(self) -> dict[str, Callable[[slice], np.ndarray]]:
        def constant(value: float) -> Callable[[slice], np.ndarray]:
            return lambda rows: np.full(self.shape[1:], value)[rows]

        values = {"terrain": 0, "skin_temperature": self.sea_temperature, "rain_seconds": self._rain_seconds}
        return super().maps | {quantity: constant(value) for quantity, value in values.items()}

    @property
    def cell_sides(self) -> tuple[np.ndarray, np.ndarray]:
        return (side := np.full(self.shape[1:], self.domain.dx)), side

    def layer_masses(self) -> Iterator[np.ndarray]:
        mass = self.read("ps")[0].astype(float)
        return (depth * mass for depth in -np.diff(self.domain.interfaces))

    def default_variables(self) -> list[str]:
        return list(FIELDS)

    def roles(self) -> dict[str, str]:
        others = {"specific_humidity": "q", "surface_pressure": "ps", "height": "height", "w": "w"}
        held = {role: name for role, name in others.items() if name in self.variables}
        return _ROLES | {"temperature": "theta", "exner": "ps"} | held

    def resolve(self, word: str) -> str:
        return "ps" if (name := super().resolve(word)) == "pi" else name  # the model is hydrostatic

    def is_moisture(self, name: str) -> bool:
        return name == "q"

    def companions(self, analysed: Sequence[str], carried: set[str]) -> tuple[list[str], list[str]]:
        derived = []
        if "ps" in analysed:
            derived.append("pi")
        if "ps" in analysed or "theta" in analysed:
            derived.append("height")
        return [], derived

    def derive(self, values: Mapping[str, np.ndarray], derived: Sequence[str], cells: Box) -> dict[str, np.ndarray]:
        if not derived:
            return {}
        old = {name: self.read(name, self.own_points(name, cells)) for name in ("theta", "ps")}
        new = {name: np.where(np.isnan(values.get(name, x)), x, values.get(name, x)) for name, x in old.items()}
        changed = (new["theta"] != old["theta"]).any(axis=0) | (new["ps"] != old["ps"])
        found = {"pi": exner(self.levels, new["ps"]), "height": heights(self.levels, new["theta"], new["ps"])}
        return {name: np.where(changed, found[name], np.nan) for name in derived}
