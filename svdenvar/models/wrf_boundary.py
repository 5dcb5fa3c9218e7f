"""A wrfbdy: reading it as states, and making it pass through others.

A record holds strips of values at its interval's start, weighted by mass, and their change per second.
"""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from obs.errors import InputError
from obs.files import numbers, open_netcdf, replacing
from obs.times import parse_times
from svdenvar.modelfiles import ModelFile, wrf_physics
from svdenvar.modelfiles.matching import show_time
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.winds import to_points
from svdenvar.modelfiles.wrf import MOISTURE, WrfState

_THIS, _NEXT = (f"md___{word}bdytimee_x_t_d_o_m_a_i_n_m_e_t_a_data_" for word in ("this", "next"))
_MAP_FACTORS = {"U": "MAPFAC_UY", "V": "MAPFAC_VX"}


def _times(dataset: Any, name: str) -> np.ndarray:
    dataset[name].set_auto_chartostring(False)
    return parse_times([row.tobytes().decode(errors="replace") for row in np.ma.filled(dataset[name][:], b" ")])


def _intervals(dataset: Any, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """When each record starts, and when it ends."""
    if not {_THIS, _NEXT, "U_BXS"} <= set(dataset.variables):
        raise InputError(f"{path} is not a wrfbdy file: it has no U_BXS, or no times for its intervals")
    return _times(dataset, _THIS), _times(dataset, _NEXT)


def _not_started(path: Path, starts: np.ndarray, name: str, times: list[np.datetime64 | None]) -> InputError:
    valid = ", ".join("no time" if time is None else show_time(time) for time in times[:4])
    listed = ", ".join(map(show_time, starts[:6]))
    return InputError(f"{path} has intervals that start at {listed}, and {name} is valid at {valid}")


def _holds_moist_theta(attributes: dict[str, Any], state: WrfState) -> bool:
    """Version 3 writes USE_THETA_M too, but keeps dry theta in its files. It has no THM."""
    if attributes.get("USE_THETA_M", 0) != 1:
        return False
    for title in (attributes.get("TITLE", ""), state.attributes.get("TITLE", "")):
        version = re.search(r"\bV(\d+)\.", str(title))
        if version:
            return int(version[1]) >= 4
    return "THM" in state.variables


def _weight(state: WrfState, name: str) -> np.ndarray:
    """What the strips multiply a field by: the dry mass of its layer, and for a wind over the map's scale."""
    if name == "MU":
        return np.ones(1)
    stagger = {"U": 2, "V": 1}.get(name)
    weight = to_points(state.read("MU").astype(float) + state.read("MUB"), stagger)
    levels = "F" if name == "PH" else "H"
    c1, c2 = (state.small(f"C{n}{levels}") for n in (1, 2))
    if c1 is not None and c2 is not None and c1.any():
        weight = c1[:, None, None] * weight + c2[:, None, None]
    elif state.hybrid_option:
        raise InputError(f"{state.name} has a hybrid coordinate, but no C1{levels} and C2{levels}")
    if name not in _MAP_FACTORS:
        return weight
    factor = _MAP_FACTORS[name] if _MAP_FACTORS[name] in state.variables else _MAP_FACTORS[name][:-1]
    state.require(factor, "the boundary needs")
    return weight / state.read(factor)


def _strips(field: np.ndarray, width: int) -> dict[str, np.ndarray]:
    """Views (row from the edge, k, along the edge) of each side."""
    across, along = np.moveaxis(field, 2, 0), np.moveaxis(field, 1, 0)
    return {"XS": across[:width], "XE": across[::-1][:width], "YS": along[:width], "YE": along[::-1][:width]}


class WrfSides:
    """The `Sides` of a wrfbdy, from the time of the state `start` on."""

    def __init__(self, path: Path, start: State) -> None:
        self.path = path
        self.names = ["U", "V", "T", "QVAPOR", "MU"]
        with open_netcdf(path)[0] as dataset:
            starts, ends = _intervals(dataset, path)
            if start.time is None or start.time not in starts:
                raise _not_started(path, starts, start.name, [start.time])
            if not isinstance(start, WrfState):
                raise InputError(f"{start.name} is not a WRF file, and {path} is a wrfbdy")
            self._start = start
            self._first = int(np.argmax(starts == start.time))
            self._seconds = (ends - starts) / np.timedelta64(1, "s")
            self._moist = _holds_moist_theta(dataset.__dict__, start)
            self.times = [*starts[self._first :], ends[-1]]
            self.width = len(dataset.dimensions["bdy_width"])
            self._held = [name for name in self._prognostic() if self._is_held(dataset, name)]
            self._check_grid(dataset)

    def _prognostic(self) -> Iterator[str]:
        for name in ("MU", "U", "V", "T", "PH", "QVAPOR", "MUB"):
            self._start.require(name, "the boundary needs")
        yield from ("MU", "U", "V", "T", "PH")
        yield from (name for name, one in self._start.variables.items() if MOISTURE.fullmatch(name) and not one.flat)

    def _is_held(self, dataset: Any, name: str) -> bool:
        """real.exe leaves zeros for the species that WRF lets flow freely."""
        if f"{name}_BXS" not in dataset.variables:
            return False
        return not MOISTURE.fullmatch(name) or bool(dataset[f"{name}_BXS"][self._first :].any())

    def _check_grid(self, dataset: Any) -> None:
        start = self._start
        for name in ("CEN_LAT", "CEN_LON", "DX"):
            here, there = dataset.__dict__.get(name), start.attributes.get(name)
            if here is not None and there is not None and abs(here - there) > 0.01:
                raise InputError(
                    f"{self.path} is for another domain than {start.name}: its {name} is {here}, not {there}"
                )
        for name in self._held:
            for side, strip in self._sides_of(name, np.broadcast_to(0, start.variables[name].shape)).items():
                for variable in (f"{name}_B{side}", f"{name}_BT{side}"):
                    if variable not in dataset.variables:
                        raise InputError(f"{self.path} has no variable {variable}, which a wrfbdy needs")
                    if strip.shape != dataset[variable].shape[1:]:
                        raise InputError(
                            f"{self.path} is on another grid than {start.name}: "
                            f"{variable} is {dataset[variable].shape[1:]}, not {strip.shape}"
                        )

    def _sides_of(self, name: str, field: np.ndarray) -> dict[str, np.ndarray]:
        strips = _strips(field, self.width)
        return {side: strip[:, 0] for side, strip in strips.items()} if name == "MU" else strips

    def _weighted(self, state: WrfState, name: str) -> np.ndarray:
        """A field (k, j, i) as the strips hold it."""
        if name != "T":
            values = state.read(name)
        elif "THM" in state.variables and state.moist == self._moist:
            values = state.read("THM")
        elif self._moist:
            values = wrf_physics.moist_theta(state.read("T"), state.read("QVAPOR"))
        else:
            values = state.read("T")
        return values * _weight(state, name)

    def _stored(self, dataset: Any, name: str, side: str, record: int) -> np.ndarray:
        """The last interval's end has no value of its own."""
        held = min(record, len(self._seconds) - 1)
        values = numbers(dataset[f"{name}_B{side}"], held)
        if record > held:
            values = values + self._seconds[held] * numbers(dataset[f"{name}_BT{side}"], held)
        if not np.isfinite(values).all():
            raise InputError(f"{self.path} has NaN or a fill value in {name}_B{side}, or in its tendency")
        return values

    def state(self, step: int) -> State:
        """The start's own fields fill the inside."""
        fields: dict[str, np.ndarray] = {}
        state = self._start.changed(fields)  # MU comes first, so the others are divided by the new mass
        with open_netcdf(self.path)[0] as dataset:
            for name in self._held:
                weighted = self._weighted(state, name)
                for side, strip in self._sides_of(name, weighted).items():
                    strip[...] = self._stored(dataset, name, side, self._first + step)
                fields[name] = weighted / _weight(state, name)
        vapour = state.read("QVAPOR")
        if self._moist:
            fields["T"] = wrf_physics.dry_theta(fields["T"], vapour)
        fields["THM"] = wrf_physics.moist_theta(fields["T"], vapour) if state.moist else fields["T"]
        return state

    def copy(self, temporary: Path) -> None:
        shutil.copyfile(self.path, temporary)

    def write(self, copy: Path, step: int, state: State) -> None:
        """The intervals on either side keep their other ends. Those before the start are left alone."""
        assert isinstance(state, WrfState)
        record = self._first + step
        with netCDF4.Dataset(copy, "r+") as dataset:
            for name in self._held:
                for side, strip in self._sides_of(name, self._weighted(state, name)).items():
                    value, tendency = dataset[f"{name}_B{side}"], dataset[f"{name}_BT{side}"]
                    new = strip.astype(np.float32)
                    if step:
                        tendency[record - 1] = (new - numbers(value, record - 1)) / self._seconds[record - 1]
                    if record < len(self._seconds):
                        change = new - numbers(value, record)
                        value[record] = new
                        tendency[record] = numbers(tendency, record) - change / self._seconds[record]


def update_boundary(analysis: Path, boundary: Path, output: Path) -> None:
    """Replace the values at the analysis time, and set the tendencies that keep the interval's end as it was."""
    with open_netcdf(boundary)[0] as dataset:
        starts, _ = _intervals(dataset, boundary)
    with ModelFile(analysis) as file:
        shared = [time for time in file.times if time is not None and time in starts]
        if not shared:
            raise _not_started(boundary, starts, str(analysis), file.times)
        state = file.state(shared[0])
        sides = WrfSides(boundary, state)
        with replacing(output) as temporary:
            sides.copy(temporary)
            sides.write(temporary, 0, state)


def continue_boundary(run: tuple[Path, Path], reached: Path, boundary: Path, output: Path) -> None:
    """For a forecast that goes on from the state that an earlier `run`, a wrfinput with its wrfbdy, has `reached`.

    The relaxed rows never meet their targets. To make them their own targets would take a steady force away at a
    stroke, and send a wave in from every side. So the new targets start where the old ones were.
    """
    with ModelFile(run[0]) as first, ModelFile(reached) as last:
        before = WrfSides(run[1], first.state())
        start = last.state()
        is_known = start.time in before.times
        targets = before.state(before.times.index(start.time)) if is_known else start
        sides = WrfSides(boundary, start)
        with replacing(output) as temporary:
            sides.copy(temporary)
            sides.write(temporary, 0, targets)
