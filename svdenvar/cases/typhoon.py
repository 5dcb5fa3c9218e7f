"""An analytic typhoon on pressure levels, as CF netCDF: a background, an ensemble, a truth, and observations of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

import obs
from obs.errors import InputError
from obs.files import attribute, replacing

LAT, LON = np.arange(12.0, 26.1, 0.25), np.arange(118.0, 134.1, 0.25)
LEVELS = np.array([1000.0, 950, 900, 850, 775, 700, 600, 500, 400, 300, 200, 150])  # hPa
TIME = "2024-09-05 18:00:00"
TITLE = "svdenvar demo: an analytic typhoon"

_FIELDS = {
    "u": ("eastward_wind", "m s-1"),
    "v": ("northward_wind", "m s-1"),
    "t": ("air_temperature", "K"),
    "z": ("geopotential_height", "m"),
    "q": ("specific_humidity", "kg kg-1"),
}
# Latitude, longitude, peak wind (m/s), its radius (km), and the steering flow (m/s).
_FORECAST = np.array([18.5, 126.0, 35.0, 90.0, -4.0, 2.0])
_SPREAD = np.array([0.4, 0.4, 6.0, 12.0, 1.5, 1.5])
_TRUTH = np.array([18.95, 125.6, 43.0, 80.0, -5.5, 3.0])


@dataclass(frozen=True)
class Case:
    background: Path
    members: list[Path]
    observations: Path
    truth: Path


def _weather(rng: np.random.Generator) -> np.ndarray:
    """Random waves of unit variance, for the errors that are not the storm's."""
    k, j, i = np.ogrid[: len(LEVELS), : len(LAT), : len(LON)]
    waves = rng.normal(size=(24, 3)) * [0.3, 0.15, 0.15]
    return sum(np.cos(a * k + b * j + c * i + rng.uniform(0, 2 * np.pi)) for a, b, c in waves) / np.sqrt(12)


def vortex(storm: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A warm-core vortex that weakens with height, with a low at its centre, among random waves."""
    lat, lon, peak, radius, east, north = storm
    y, x = (LAT[:, None] - lat) * 111.2 / radius, (LON - lon) * 111.2 * np.cos(np.radians(lat)) / radius
    share = LEVELS[:, None, None] / 1000
    core, strength = 1 / (1 + x**2 + y**2), peak * np.sqrt(share - 0.1)
    return {
        "u": east - 2 * strength * core * y + _weather(rng),
        "v": north + 2 * strength * core * x + _weather(rng),
        "t": 301 * share**0.19 + peak**2 * share * core / 287 + 0.3 * _weather(rng),
        "z": 301 / 0.0065 * (1 - share**0.19) + 100 - strength**2 * core / 9.81 + 3 * _weather(rng),
        "q": 0.016 * share**3 * (1 + 0.25 * core) * np.exp(0.05 * _weather(rng)),
    }


def _write_state(path: Path, fields: Mapping[str, np.ndarray]) -> Path:
    axes: dict[str, tuple[np.ndarray, str]] = {
        "time": (np.zeros(1), f"hours since {TIME}"),
        "level": (LEVELS, "hPa"),
        "lat": (LAT, "degrees_north"),
        "lon": (LON, "degrees_east"),
    }
    with replacing(path) as temporary, netCDF4.Dataset(temporary, "w", format="NETCDF3_64BIT_OFFSET") as dataset:
        dataset.setncatts({"Conventions": "CF-1.8", "title": TITLE})
        for name, (values, units) in axes.items():
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "f8", name).units = units
            dataset[name][:] = values
        for name, (standard_name, units) in _FIELDS.items():
            dataset.createVariable(name, "f4", tuple(axes)).setncatts({"standard_name": standard_name, "units": units})
            dataset[name][0] = fields[name]
    return path


def _observations(truth: Mapping[str, np.ndarray], rng: np.random.Generator) -> pd.DataFrame:
    """Low-level winds at every other point, and 40 dropsondes round the storm."""
    k, j, i = np.meshgrid(*map(np.arange, truth["u"].shape), indexing="ij")
    sondes = np.zeros(truth["u"].shape[1:], bool)
    sondes[*(rng.normal([27, 31], 8, (40, 2)).astype(int) % sondes.shape).T] = True
    swath = (k == 0) & (j % 2 == 0) & (i % 2 == 0) & ~sondes
    parts = []
    for platform, where, errors in (
        ("satellite", swath, {"u": 1.5, "v": 1.5}),
        ("dropsonde", sondes[j, i], {"u": 2.0, "v": 2.0, "t": 1.0}),
    ):
        for name, error in errors.items():
            place = {"time": TIME, "lat": LAT[j[where]], "lon": LON[i[where]], "pressure": LEVELS[k[where]] * 100}
            value = (truth[name][where] + rng.normal(0, error, where.sum())).round(2)
            variable = "temperature" if name == "t" else name
            parts.append(
                obs.make_table(place | {"variable": variable, "value": value, "error": error, "platform": platform})
            )
    return obs.table.concatenate(parts)


def _check_is_ours(folder: Path) -> None:
    """The case has everyday file names, so it must not be written over someone's own."""
    if not folder.is_dir() or not any(not path.name.startswith(".") for path in folder.iterdir()):
        return
    try:
        with netCDF4.Dataset(folder / "truth.nc") as dataset:
            if attribute(dataset, "title") == TITLE:
                return
    except OSError:
        pass
    raise InputError(f"{folder} holds files that the demo did not write. Name a new or empty folder.")


def write_case(folder: Path, members: int = 30, seed: int = 1) -> Case:
    _check_is_ours(folder)
    rng = np.random.default_rng(seed)
    truth = vortex(_TRUTH, rng)
    _write_state(folder / "truth.nc", truth)
    obs.write(_observations(truth, rng), folder / "observations.csv")
    storms = _FORECAST + _SPREAD * rng.normal(size=(members, len(_SPREAD)))
    return Case(
        _write_state(folder / "background.nc", vortex(_FORECAST, rng)),
        [_write_state(folder / f"members/member_{m + 1:02d}.nc", vortex(storm, rng)) for m, storm in enumerate(storms)],
        folder / "observations.csv",
        folder / "truth.nc",
    )


def errors(case: Case, analysis: Mapping[str, np.ndarray]) -> dict[str, tuple[float, float]]:
    """The RMS error of the background and of the analysis, for each field."""
    with netCDF4.Dataset(case.truth) as truth, netCDF4.Dataset(case.background) as background:
        return {
            f"{standard_name} ({units})": (
                float(np.sqrt(np.mean((background[name][0] - truth[name][0]) ** 2))),
                float(np.sqrt(np.mean((analysis[name] - truth[name][0]) ** 2))),
            )
            for name, (standard_name, units) in _FIELDS.items()
        }
