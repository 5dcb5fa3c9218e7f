"""Synthetic observations: where each network observes, and the truth there with noise."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.radiance.sensors import SENSORS, Sensor
from obs.readers import beams
from obs.table import concatenate, make_table
from svdenvar.assimilation.equivalents import at_rows
from svdenvar.cycling.swaths import swath
from svdenvar.modelfiles.derivation import volume
from svdenvar.modelfiles.grids import Grid
from svdenvar.modelfiles.state import State
from svdenvar.verification.tracker import find_storm

MARGIN = 3  # cells at each side that are not observed
PRESSURES = 100.0 * np.array([950, 925, 850, 775, 700, 600, 500, 400, 300, 250, 200, 150])


def _grid(state: State) -> Grid:
    if not state.grid:
        raise InputError(f"{state.name} has no latitudes and longitudes, which the observing networks need")
    return state.grid


def _rows(errors: dict[str, float], **place: Any) -> pd.DataFrame:
    """Each of the variables at each of the places."""
    columns = dict(zip(place, (x.ravel() for x in np.broadcast_arrays(*place.values())), strict=True))
    return concatenate(
        [make_table(columns | {"variable": name, "value": np.nan, "error": x}) for name, x in errors.items()]
    )


def _inner(state: State) -> tuple[np.ndarray, np.ndarray]:
    grid, inner = _grid(state), (slice(MARGIN, -MARGIN),) * 2
    return grid.lat[inner], grid.lon[inner]


def _middle(state: State) -> tuple[float, float]:
    """The storm; or with none, the middle of the grid."""
    fix, middle = find_storm(state), (state.shape[1] // 2, state.shape[2] // 2)
    return (fix.lat, fix.lon) if fix else (_grid(state).lat[middle], _grid(state).lon[middle])


def dense_u(state: State, rng: np.random.Generator, count: int) -> pd.DataFrame:
    """At every point of the same share of the levels as the paper's 8 to 32 of 67."""
    (lat, lon), nz = _inner(state), state.shape[0]
    levels = np.abs(state.lowest_level - np.arange(round(nz * 7 / 67), max(round(nz * 32 / 67), 1)))
    return _rows({"u": 1.0}, lat=lat, lon=lon, level=levels[:, None, None])


def sea_wind(state: State, rng: np.random.Generator, count: int) -> pd.DataFrame:
    """Every quarter of a degree, or every cell of a coarser grid."""
    (lat, lon), step = _inner(state), max(round(27_800 / state.spacing), 1)
    sea = (
        volume(state, "land")[0, MARGIN:-MARGIN, MARGIN:-MARGIN] < 0.5
        if state.rank("land")
        else np.ones(lat.shape, bool)
    )
    lat, lon = (x[::step, ::step][sea[::step, ::step]] for x in (lat, lon))
    return _rows({"u10": 1.5, "v10": 1.5}, lat=lat, lon=lon, platform="sea_wind")


def _stations(state: State, rng: np.random.Generator, count: int, near_storm: int) -> dict[str, Any]:
    (lat, lon), chosen = _inner(state), rng.integers(_inner(state)[0].size, size=count)
    lat, lon = lat.ravel()[chosen].copy(), lon.ravel()[chosen].copy()
    if near_storm:
        north, east = _middle(state)
        lat[:near_storm], lon[:near_storm] = rng.normal([[north], [east]], 1.6, (2, near_storm))
    names = np.array([f"S{n:03d}" for n in range(count)], object)
    return {"lat": lat[:, None], "lon": lon[:, None], "station": names[:, None], "pressure": PRESSURES}


def soundings(state: State, rng: np.random.Generator, count: int) -> pd.DataFrame:
    """Half of them are dropped round the storm."""
    return _rows(
        {"u": 2.0, "v": 2.0, "temperature": 1.0}, **_stations(state, rng, count, count // 2), platform="dropsonde"
    )


def temperature_profiles(state: State, rng: np.random.Generator, count: int) -> pd.DataFrame:
    return _rows({"temperature": 1.2}, **_stations(state, rng, count, 0), platform="satellite_sounding")


def radar(state: State, rng: np.random.Generator, count: int) -> pd.DataFrame:
    """One radar with a range of 300 km, a degree west of the storm."""
    (lat, lon), tilts = _middle(state), np.array([0.5, 1.5, 2.4, 3.4, 6.0])[:, None, None]
    place = beams.along_beam(lat, lon - 1, 100.0, np.arange(0.0, 360, 8)[:, None], tilts, np.arange(3e4, 3.01e5, 3e4))
    return _rows({"radial_velocity": 2.0}, **place, platform="radar")


def fix(state: State, rng: np.random.Generator, count: int) -> pd.DataFrame:
    lat, lon = _middle(state)
    return _rows({"storm_lat": 0.1, "storm_lon": 0.1, "storm_pressure": 200.0}, lat=lat, lon=lon, platform="track")


def _sounder(sensor: Sensor, state: State, rng: np.random.Generator, count: int) -> pd.DataFrame:
    return swath(sensor, _grid(state), state.spacing, rng)


NETWORKS: dict[str, Callable[[State, np.random.Generator, int], pd.DataFrame]] = {
    network.__name__: network for network in (dense_u, sea_wind, soundings, temperature_profiles, radar, fix)
}
NETWORKS |= {name: partial(_sounder, sensor) for name, sensor in SENSORS.items()}


def measure(table: pd.DataFrame, state: State, rng: np.random.Generator, nests: Sequence[State] = ()) -> pd.DataFrame:
    """The rows that lie in the state, with its values, or its finest nest's, plus Gaussian noise of their error."""
    values = at_rows(state, table)
    for nest in nests:
        finer = at_rows(nest, table)
        values = np.where(np.isnan(finer), values, finer)
    table = table.assign(value=values + table["error"] * rng.standard_normal(len(table)))
    table = table if state.time is None else table.assign(time=state.time)
    return table[table["value"].notna()].reset_index(drop=True)
