"""JEDI's IODA files: groups such as ObsValue and MetaData, or in version 1 names such as latitude@MetaData."""

from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.files import attribute
from obs.readers.netcdf_values import strings, times, values
from obs.readers.reports import Reports, either, first_known, flagged
from obs.readers.source import Source
from obs.times import from_offsets, parse_times
from obs.variables import VARIABLES

NAME = "IODA"

# By name, in lower case and without underscores, which makes versions 2 and 3 nearly agree.
_NAMES = {
    "u": "windeastward eastwardwind",
    "v": "windnorthward northwardwind",
    "temperature": "airtemperature",
    "dew_point": "dewpointtemperature",
    "specific_humidity": "specifichumidity",
    "relative_humidity": "relativehumidity",
    "mixing_ratio": "watervapormixingratio",
    "u10": "windeastwardat10m",
    "v10": "windnorthwardat10m",
    "wind_speed10": "windspeedat10m",
    "temperature2": "airtemperatureat2m",
    "specific_humidity2": "specifichumidityat2m",
    "relative_humidity2": "relativehumidityat2m",
    "dew_point2": "dewpointtemperatureat2m",
    "surface_pressure": "stationpressure surfacepressure",
    "sea_level_pressure": "pressurereducedtomeansealevel",
    "refractivity": "atmosphericrefractivity refractivity",
    "zenith_total_delay": "zenithtotaldelay",
    "radial_velocity": "radialvelocity",
    "reflectivity": "equivalentreflectivityfactor reflectivity",
}
_VARIABLES = {word: name for name, words in _NAMES.items() for word in words.split()}
_PLACING = ("pressure", "airpressure", "height", "geopotentialheight", "stationelevation")


def _groups(dataset: Any) -> dict[str, dict[str, Any]]:
    named = [(f"{name}@{key}", x) for key, group in dataset.groups.items() for name, x in group.variables.items()]
    groups: dict[str, dict[str, Any]] = {}
    for name, variable in (*named, *dataset.variables.items()):
        word, _, group = name.partition("@")
        groups.setdefault(group, {})[word.lower().replace("_", "")] = variable
    return groups


def recognizes(source: Source) -> bool:
    return source.is_netcdf and {"ObsValue", "MetaData"} <= set(_groups(source.dataset))


def _column(variable: Any, si: str = "") -> np.ndarray:
    """(location, level), where most have one level."""
    found = values(variable, si if si in ("K", "Pa", "m", "m s-1", "1") else "")
    return np.where(np.abs(found) < 1e19, found, np.nan).reshape(len(found) if found.ndim else 1, -1)


def _time(dataset: Any, meta: dict[str, Any]) -> np.ndarray:
    if (variable := meta.get("datetime")) is not None:
        return parse_times(list(strings(variable))) if variable.dtype in (str, "S1") else times(variable)
    if "time" in meta and (cycle := attribute(dataset, "date_time")):
        return from_offsets(values(meta["time"]), f"hours since {parse_times([cycle])[0]}")
    raise InputError("its MetaData has no dateTime")


def read(source: Source) -> pd.DataFrame:
    groups, reports = _groups(source.dataset), Reports(source)
    meta, observed = groups["MetaData"], groups["ObsValue"]
    if absent := [name for name in ("latitude", "longitude") if name not in meta]:
        raise InputError(f"its MetaData has no {absent[0]}")

    def coordinate(si: str, *names: str) -> np.ndarray:
        return first_known(*(_column(group.get(name), si) for name in names for group in (meta, observed)))

    def error_and_flag(word: str, si: str) -> tuple[np.ndarray, np.ndarray]:
        spread = _column(variable := groups.get("ObsError", {}).get(word))
        if variable is not None and attribute(variable, "units") and si in ("Pa", "1"):
            spread = _column(variable, si)
        marks = first_known(*(_column(groups.get(group, {}).get(word)) for group in ("QualityMarker", "PreQC")))
        return np.where(spread < 1e8, spread, np.nan), flagged({"quality_marker": marks > 3})

    place: dict[str, Any] = {
        "time": _time(source.dataset, meta)[:, None],
        "lat": _column(meta["latitude"]),
        "lon": _column(meta["longitude"]),
        "pressure": coordinate("Pa", "pressure", "airpressure"),
        "height": coordinate("m", "height", "geopotentialheight", "altitude"),
        "elevation": coordinate("m", "stationelevation", "heightofstation"),
        "azimuth": coordinate("", "beamazimuthangle", "radarazimuth"),
        "beam_elevation": coordinate("", "beamtiltangle", "radartilt"),
    }
    if (station := meta.get("stationidentification", meta.get("stationid"))) is not None:
        place["station"] = strings(station)[:, None]
    # A file says nothing of its platform. It is of the surface if no report is above its station.
    at_ground = ~(np.abs(place["height"] - place["elevation"]) > 10.5) & ~np.isnan(place["height"] + place["elevation"])
    unplaced = np.isnan(place["pressure"]) & np.isnan(place["height"])
    place["surface"] = (at_ground | unplaced).all()
    for word, variable in observed.items():
        if name := _VARIABLES.get(word):
            found, (error, flag) = _column(variable, VARIABLES[name].unit), error_and_flag(word, VARIABLES[name].unit)
            own = {"surface": True} if name.endswith(("pressure", "2", "10", "delay")) else {}
            reports.add(name, found, place | own, error, flag)
        elif word == "windspeed" and not observed.keys() & {"windeastward", "eastwardwind"}:
            (error, flag), heading = error_and_flag(word, ""), _column(observed.get("winddirection"))
            reports.add_wind(
                _column(variable, "m s-1"), heading, place, error, either(flag, error_and_flag("winddirection", "")[1])
            )
        elif word not in (*_PLACING, "windspeed", "winddirection"):
            source.skip(f"variable {variable.name}", variable.size)
    return reports.table()
