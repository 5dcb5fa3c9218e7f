"""WRF-ARW input and output files, versions 3 and 4."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from obs.earth import GRAVITY
from obs.errors import InputError
from svdenvar.cells import Box, Shape
from svdenvar.modelfiles import wrf_layout, wrf_physics
from svdenvar.modelfiles.grids import Grid, make_grid
from svdenvar.modelfiles.netcdf import Axes, NetcdfFile, NetcdfStorage
from svdenvar.modelfiles.quantities import Rule, earth_winds, exner, same
from svdenvar.modelfiles.state import State

_ROLES = {"u": "U", "v": "V", "potential_temperature": "T", "pressure": "P", "humidity": "QVAPOR"}
# These take the weights with the field that they belong to, so that the file stays consistent.
_FOLLOWERS = {"U": ["U10"], "V": ["V10"], "T": ["T2"], "P": ["MU", "PSFC"], "QVAPOR": ["Q2"]}
_PLAIN = {
    "w": "W",
    "mixing_ratio": "QVAPOR",
    "rain_water": "QRAIN",
    "snow": "QSNOW",
    "graupel": "QGRAUP",
    "cloud_water": "QCLOUD",
    "cloud_ice": "QICE",
    "hail": "QHAIL",
    "surface_pressure": "PSFC",
    "terrain": "HGT",
    "skin_temperature": "TSK",
    "roughness": "ZNT",
}
# T is a potential temperature. It, P and PH are departures from a base state.
_CERTAIN_ROLES = _ROLES | {"temperature": "T"}
_POSSIBLE_ROLES = _PLAIN | {
    "geopotential": "PH",
    "dry_mass": "MU",
    "u10": "U10",
    "v10": "V10",
    "temperature2": "T2",
    "mixing_ratio2": "Q2",
}
MOISTURE = re.compile("Q2|Q(VAPOR|CLOUD|RAIN|ICE|SNOW|GRAUP|HAIL|N[A-Z]+)")


def recognizes(file: NetcdfFile) -> bool:
    return {"south_north", "west_east"} <= set(file.dataset.dimensions)


def times(file: NetcdfFile) -> list[np.datetime64 | None]:
    return list(wrf_layout.dates(file)[:, 0])


def states(file: NetcdfFile, record: int, time: np.datetime64 | None, like: State | None) -> list[State]:
    """One state, or one for each index of a member dimension."""
    wrf_layout.refuse_other_kinds(file)
    member = wrf_layout.member_dimension(file)
    taken = {wrf_layout.time_dimension(file): record, member: 0}
    axes = Axes(wrf_layout.AXES, taken, tuple(wrf_layout.STAGGERED), member)
    fields = file.describe(axes)
    found: list[State] = []
    dates = wrf_layout.dates(file)[record] if member else [time]
    for number, date in enumerate(dates):
        storage = NetcdfStorage(file, axes.at(member, number), fields)
        found.append(WrfState(file.name_of(member, number), storage, time if date is None else date, like))
    return found


class WrfState(State):
    masks, roles_required = False, True

    def __init__(
        self, name: str, storage: NetcdfStorage, time: np.datetime64 | None, like: State | None = None
    ) -> None:
        """A member on the very grid of the background that it is `like` shares that grid, and its rotation."""
        super().__init__(name, storage, time)
        self._like: WrfState | None = like if isinstance(like, WrfState) else None
        self.stored = storage  # which stays when `storage` has changes laid over it
        self._dataset = storage.file.dataset
        self.attributes = storage.file.attributes
        self.moist = int(self.attributes.get("USE_THETA_M", 0)) == 1
        self.hybrid_option = int(self.attributes.get("HYBRID_OPT", 0)) > 0
        if "T" not in self.variables and "THM" in self.variables:
            self.variables = {**self.variables, "T": self.variables["THM"]}

    def read_into(self, name: str, box: Box, out: np.ndarray) -> bool:
        if name != "T" or name in self.storage.variables:
            return super().read_into(name, box, out)
        out[...] = self.read("THM", box)  # T, in a file that was cut down to THM
        if self.moist:
            self.require("QVAPOR", "is needed to get T from THM")
            out[...] = wrf_physics.dry_theta(out, self.read("QVAPOR", box))
        return False

    def small(self, name: str) -> np.ndarray | None:
        """A variable that is not a field, such as a profile."""
        return self.stored.small(name) if name in self._dataset.variables else None

    @cached_property
    def shape(self) -> Shape:
        sizes = self._dataset.dimensions
        nz, ny, nx = (len(sizes[name]) if name in sizes else 1 for name in wrf_layout.SPATIAL)
        return nz, ny, nx

    @cached_property
    def grid(self) -> Grid | None:
        suffix = "" if "XLAT" in self.variables else "_M"
        lat, lon = self.small(f"XLAT{suffix}"), self.small(f"XLONG{suffix}")
        if lat is None or lon is None or (np.ptp(lat) == 0 and np.ptp(lon) == 0):
            return None
        known = self._like.grid if self._like else None
        if known and np.array_equal(known.lat, lat) and np.array_equal(known.lon, lon):
            return known
        first, second, meridian = (float(self.attributes.get(a, 0)) for a in ("TRUELAT1", "TRUELAT2", "STAND_LON"))
        projections: dict[int, dict[str, Any]] = {
            1: {"proj": "lcc", "lat_1": first, "lat_2": second if abs(second) <= 90 else first, "lon_0": meridian},
            2: {"proj": "stere", "lat_0": np.copysign(90.0, first), "lat_ts": first, "lon_0": meridian},
            3: {"proj": "merc", "lat_ts": first, "lon_0": lon[0, lon.shape[1] // 2]},
        }
        try:
            return make_grid(lat, lon, projections.get(int(self.attributes.get("MAP_PROJ", 0))))
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None

    @cached_property
    def rotation(self) -> np.ndarray:
        if self._like and self.grid and self.grid is self._like.grid:
            return self._like.rotation
        if "COSALPHA" in self.variables and "SINALPHA" in self.variables:
            cosine = self.read("COSALPHA")
            if cosine.any():
                return np.arctan2(self.read("SINALPHA"), cosine, dtype=np.float64)[0]
        return super().rotation

    @cached_property
    def _hybrid(self) -> tuple[np.ndarray, np.ndarray] | None:
        """a and b, such that the dry pressure on full levels is a (MU + MUB) + b."""
        top, c3, c4 = map(self.small, ("P_TOP", "C3F", "C4F"))
        if top is not None and c3 is not None and c4 is not None and c3.any():
            return c3, c4 + top
        eta = self.small("ZNW")
        if top is not None and eta is not None and not self.hybrid_option:
            return eta, top + 0 * eta
        return None

    @cached_property
    def levels(self) -> np.ndarray:
        return np.zeros(0) if self._hybrid is None else self._hybrid[0] * 1e5 + self._hybrid[1]

    @cached_property
    def rules(self) -> dict[str, Rule]:
        turned = bool(np.abs(self.rotation).max() > 1e-7)
        diagnostics = {
            **earth_winds("U10", "V10", "10", turned),
            "temperature2": same("T2"),
            "mixing_ratio2": same("Q2"),
        }
        if "T2" in self.variables and not self.read("T2", Box(0, 1, 0, 1, 0, 1)).any():
            diagnostics = {}  # at a run's first output they may not have been computed yet
        holds = self.stored.file.holds
        rain = [name for name in ("RAINNC", "RAINC", "RAINSH") if holds(name)] or ["RAINNC"]
        buckets = [name for name in ("I_RAINNC", "I_RAINC") if holds(name)]
        sizes = [1.0] * len(rain) + [max(float(self.attributes.get("BUCKET_MM", 0)), 0)] * len(buckets)
        return {
            **earth_winds("U", "V", "", turned),
            **diagnostics,
            **{quantity: same(name) for quantity, name in _PLAIN.items()},
            "land": same("LANDMASK") if holds("LANDMASK") else same("XLAND", -1, 2),
            "rain_total": Rule((*rain, *buckets), lambda *parts: np.tensordot(sizes, parts, 1)),
            "potential_temperature": same("T", offset=wrf_physics.BASE_THETA),
            "pressure": Rule(("P", "PB"), np.add),
            "dry_mass": Rule(("MU", "MUB"), np.add),
            "height": Rule(("PH", "PHB"), lambda ph, base: (ph + base) / GRAVITY),
        }

    @cached_property
    def maps(self) -> dict[str, Callable[[slice], np.ndarray]]:
        if (minutes := self.small("XTIME")) is None:
            return super().maps
        return super().maps | {"rain_seconds": lambda rows: np.full(self.shape[1:], 60 * minutes)[rows]}

    def layer_masses(self) -> Iterator[np.ndarray]:
        if not self._hybrid or not {"MU", "MUB"} <= set(self.variables):
            return super().layer_masses()
        mass = self.read("MU")[0].astype(float) + self.read("MUB")[0]
        return (a * mass + b for a, b in -np.diff(self._hybrid).T)

    def default_variables(self) -> list[str]:
        return list(_ROLES.values())

    def roles(self) -> dict[str, str]:
        return self.some_roles(_CERTAIN_ROLES.keys() | _POSSIBLE_ROLES.keys())

    def some_roles(self, wanted: Collection[str]) -> dict[str, str]:
        """It looks for no other field, as in a member that means reading the file."""
        certain = {role: name for role, name in _CERTAIN_ROLES.items() if role in wanted}
        held = {role: name for role, name in _POSSIBLE_ROLES.items() if role in wanted and name in self.variables}
        return certain | held

    def resolve(self, word: str) -> str:
        return "T" if (name := super().resolve(word)) == "THM" else name

    def is_moisture(self, name: str) -> bool:
        return bool(MOISTURE.fullmatch(name))

    def companions(self, analysed: Sequence[str], carried: set[str]) -> tuple[list[str], list[str]]:
        held, chosen = set(self.variables), set(analysed)
        passive = [name for leader in analysed for name in _FOLLOWERS.get(leader, []) if name in held & carried]
        derived = ["THM"] if "THM" in held and chosen & {"T", "QVAPOR"} else []
        if derived and self.moist:
            self.require("QVAPOR", "is needed to keep THM in step with T")
        if {"TH2", "T2", "PSFC"} <= held and {"T2", "PSFC"} & {*passive, *chosen}:
            derived.append("TH2")
        if "PH" in held - chosen and chosen & {"T", "P", "QVAPOR", "MU"}:
            if self._hybrid and {"T", "QVAPOR", "MU", "MUB"} <= held and ("P" not in chosen or "MU" in carried):
                derived.append("PH")
            elif "PH" in carried:
                passive.append("PH")
        return passive, derived

    def derive(self, values: Mapping[str, np.ndarray], derived: Sequence[str], cells: Box) -> dict[str, np.ndarray]:
        """Each derived field moves by the change in its formula, so a zero increment changes nothing."""
        found = {}
        before: dict[str, np.ndarray] = {}

        def old(name: str) -> np.ndarray:
            if name not in before:
                before[name] = self.read(name, self.own_points(name, cells))
            return before[name]

        def new(name: str) -> np.ndarray:
            return np.where(np.isnan(values[name]), old(name), values[name]) if name in values else old(name)

        formulas = {
            "THM": lambda get: (
                wrf_physics.moist_theta(get("T"), get("QVAPOR")) if self.moist else get("T").astype(float)
            ),
            "TH2": lambda get: get("T2") / exner(get("PSFC").astype(float)),
            "PH": self._hydrostatic_geopotential,
        }
        for name in derived:
            if name == "TH2" and not old("PSFC").all():
                change = np.zeros_like(old(name))  # the diagnostics of a first output time are not computed yet
            else:
                change = formulas[name](new) - formulas[name](old)
            found[name] = np.where(change != 0, old(name) + change, np.nan)
        if "THM" in derived and not self.moist and "T" in values:
            found["THM"] = np.where(old("THM") == old("T"), values["T"], found["THM"])
        return found

    def _hydrostatic_geopotential(self, get: Any) -> np.ndarray:
        """Above the ground, on full levels."""
        assert self._hybrid is not None
        a, b = (coefficients[:, None, None] for coefficients in self._hybrid)
        dry = a * (get("MU").astype(float) + get("MUB")) + b
        logarithmic = int(self.attributes.get("HYPSOMETRIC_OPT", 1)) == 2 and b[-1] > 0
        thickness = wrf_physics.hydrostatic_thickness(get("T"), get("QVAPOR"), dry, bool(logarithmic))
        return np.concatenate([np.zeros_like(thickness[:1]), np.cumsum(thickness, axis=0)])
