"""CfRadial 1 and 2: radial velocity and reflectivity, gate by gate."""

from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.files import attribute
from obs.readers import beams
from obs.readers.netcdf_values import by_standard_name, find, need, times, values
from obs.readers.reports import Reports, flagged
from obs.readers.source import Source

NAME = "CfRadial"

# Corrected fields come first. Then the standard name, and other names that files give the moment.
_MOMENTS = {
    "radial_velocity": (
        "corrected_velocity dealiased_velocity VRADDH VELD",
        "radial_velocity_of_scatterers_away_from_instrument radial_velocity_of_scatterers_away_from_instrument_h",
        "VEL VRADH VRAD velocity mean_doppler_velocity VR",
    ),
    "reflectivity": (
        "corrected_reflectivity DBZH DBZ reflectivity",
        "equivalent_reflectivity_factor radar_equivalent_reflectivity_factor_h",
        "REF reflectivity_horizontal DZ",
    ),
}


def _sweeps(source: Source) -> list[Any]:
    groups = [source.dataset, *source.dataset.groups.values()]
    return [group for group in groups if {"range", "azimuth", "elevation"} <= set(group.variables)]


def recognizes(source: Source) -> bool:
    return source.is_netcdf and bool(_sweeps(source))


def _moment(sweep: Any, variable: str) -> Any:
    best, standard, others = map(str.split, _MOMENTS[variable])
    found = (find(sweep, *best), by_standard_name(sweep, *standard), find(sweep, *others))
    return next((field for field in found if field is not None), None)


def _by_ray(sweep: Any, field: np.ndarray, gates: int) -> np.ndarray:
    """(ray, gate), also from a file whose rays differ in length and lie end to end."""
    if field.ndim == 2:
        return field
    start, count = (values(need(sweep, name)).astype(int)[:, None] for name in ("ray_start_index", "ray_n_gates"))
    return np.where(np.arange(gates) < count, field.take(start + np.arange(gates), mode="clip"), np.nan)


def _may_be_folded(sweep: Any, velocity: np.ndarray) -> np.ndarray:
    """Rays on which neighbouring gates jump by about twice the Nyquist velocity. Unfolding is the provider's job."""
    nyquist = values(find(sweep, "nyquist_velocity")).reshape(-1, 1)
    if np.isnan(nyquist).all() or len(nyquist) not in (1, len(velocity)) or (np.abs(velocity) > 1.05 * nyquist).any():
        return np.array(False)
    return np.asarray(((np.abs(np.diff(velocity, axis=1)) > 1.6 * nyquist).sum(axis=1) > 0)[:, None])


def read(source: Source) -> pd.DataFrame:
    dataset, reports = source.dataset, Reports(source)
    if attribute(dataset, "platform_is_mobile").lower() == "true" and find(dataset, "roll", "heading") is not None:
        raise InputError("its radar was moving, and the platform's motion and attitude are not allowed for")
    for sweep in _sweeps(source):
        site = [
            values(need(dataset if find(sweep, name) is None else sweep, name)).reshape(-1, 1)
            for name in ("latitude", "longitude", "altitude")
        ]
        azimuth, elevation = (values(sweep[name])[:, None] for name in ("azimuth", "elevation"))
        distance = values(sweep["range"], "m")
        place: dict[str, Any] = {"time": times(need(sweep, "time"))[:, None], "platform": "radar"}
        place["station"] = attribute(dataset, "instrument_name") or attribute(dataset, "site_name")
        place |= beams.along_beam(site[0], site[1], site[2], azimuth, elevation, distance)
        fields = {variable: field for variable in _MOMENTS if (field := _moment(sweep, variable)) is not None}
        moving = values(find(sweep, "antenna_transition")).reshape(-1, 1) == 1
        for variable, field in fields.items():
            found = _by_ray(sweep, values(field, "m s-1" if variable == "radial_velocity" else ""), len(distance))
            folded = variable == "radial_velocity" and _may_be_folded(sweep, found)
            reports.add(variable, found, place, flag=flagged({"antenna_in_transition": moving, "folded": folded}))
        for name, field in sweep.variables.items():
            is_moment = field.dimensions[-1:] == ("n_points",) or field.dimensions[1:] == ("range",)
            source.skip(f"moment {name}", is_moment and name not in [kept.name for kept in fields.values()])
    return reports.table()
