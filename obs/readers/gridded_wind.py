"""Sea-surface wind as a CF product on latitudes and longitudes, such as CCMP or a blend of scatterometers."""

from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.files import attribute
from obs.readers.netcdf_values import by_standard_name, find, times, values
from obs.readers.reports import Reports
from obs.readers.source import Source
from obs.readers.swath import comes_from
from obs.times import parse_times

NAME = "gridded sea wind"

# Each quantity's standard names, and the names that products give it.
_NAMES = {
    "u": ("eastward_wind", "uwnd u10 u10m u_wind eastward_wind uwind ucomp zonal_wind wind_u u"),
    "v": ("northward_wind", "vwnd v10 v10m v_wind northward_wind vwind vcomp meridional_wind wind_v v"),
    "speed": ("wind_speed", "wind_speed windspeed wspd ws si10"),
    "direction": ("wind_from_direction wind_to_direction", "wind_dir wind_direction wdir wd"),
    "lat": ("latitude", "lat latitude"),
    "lon": ("longitude", "lon longitude"),
    "time": ("time", "valid_time time"),
}


def _find(dataset: Any, quantity: str) -> Any:
    standard, usual = _NAMES[quantity]
    # Names come first, as products give their model's wind the same standard name as the measured one.
    variable = find(dataset, *usual.split())
    return by_standard_name(dataset, *standard.split()) if variable is None else variable


def recognizes(source: Source) -> bool:
    held = {quantity for quantity in _NAMES if source.is_netcdf and _find(source.dataset, quantity) is not None}
    return {"lat", "lon"} <= held and ({"u", "v"} <= held or "speed" in held)


def _spread(found: np.ndarray, variable: Any, wind: Any) -> np.ndarray:
    """A coordinate's values, with axes that broadcast against the wind's."""
    own = [name for name, size in zip(variable.dimensions, variable.shape, strict=True) if size != 1]
    if not set(own) <= set(wind.dimensions):
        raise InputError(f"{variable.name} has the dimensions {variable.dimensions}, and {wind.name} {wind.dimensions}")
    ordered = np.squeeze(found).transpose([own.index(name) for name in wind.dimensions if name in own])
    return ordered.reshape([size if name in own else 1 for name, size in zip(wind.dimensions, wind.shape, strict=True)])


def _check_surface(dataset: Any, wind: Any, coordinates: list[Any]) -> None:
    covered = {name for variable in coordinates if variable is not None for name in variable.dimensions}
    for name, size in zip(wind.dimensions, wind.shape, strict=True):
        levels = dataset.variables.get(name)
        aloft = levels is not None and (attribute(levels, "units").lower() in ("pa", "hpa", "mb", "millibars"))
        if name not in covered and (size > 1 or aloft):
            raise InputError(f"{wind.name} has {size} value(s) along {name}, so it is not a field of surface wind")


def read(source: Source) -> pd.DataFrame:
    dataset, reports = source.dataset, Reports(source)
    u, v, speed, direction, lat, lon, time = (_find(dataset, quantity) for quantity in _NAMES)
    components = u is not None and v is not None
    wind = u if components else speed
    _check_surface(dataset, wind, [lat, lon, time])
    place = {"lat": _spread(values(lat), lat, wind), "lon": _spread(values(lon), lon, wind), "platform": "sea_wind"}
    if (own_time := find(dataset, "measurement_time")) is not None or time is not None:
        time = time if own_time is None else own_time
        place["time"] = _spread(times(time), time, wind)
    elif start := attribute(dataset, "time_coverage_start"):
        first, last = parse_times([start, attribute(dataset, "time_coverage_end") or start])
        place["time"] = first + (last - first) / 2
    else:
        source.doubts.append("gives no time, so its winds are taken to be for the analysis time")
    flag: Any = ""
    if (count := find(dataset, "nobs", "number_of_observations")) is not None and count.shape == wind.shape:
        flag = np.where(values(count) == 0, "no_measurement", "")  # the product's own background
    if components:
        for name, variable in (("u10", u), ("v10", v)):
            error = find(dataset, *(f"{variable.name}_{end}" for end in ("error", "err", "uncertainty")))
            reports.add(name, _spread(values(variable, "m s-1"), variable, wind), place, values(error, "m s-1"), flag)
        return reports.table()
    sense = direction is None or comes_from(direction, dataset)
    if sense is None:
        raise InputError(
            f"{direction.name} does not say whether the wind blows from or to it. "
            "Give it the standard_name wind_from_direction or wind_to_direction."
        )
    heading = values(direction) if sense else (values(direction) + 180) % 360
    reports.add_wind(values(speed, "m s-1"), heading, place | {"surface": True}, flag=flag)
    return reports.table()
