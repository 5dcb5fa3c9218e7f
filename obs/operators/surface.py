"""Operators for reports from the surface. A station's ground is seldom at the height of the model's."""

import numpy as np

from obs.earth import LAPSE_RATE
from obs.operators import air, similarity
from obs.sampling import Sampler


def _from_model(at: Sampler, component: str) -> bool:
    return at.settings.wind10 == "model" or (at.settings.wind10 == "auto" and at.has(component))


def u10(at: Sampler) -> np.ndarray:
    return at("u10") if _from_model(at, "u10") else similarity.wind_at_10m(at)[0]


def v10(at: Sampler) -> np.ndarray:
    return at("v10") if _from_model(at, "v10") else similarity.wind_at_10m(at)[1]


def wind_speed10(at: Sampler) -> np.ndarray:
    if at.has("wind_speed10") and not at.has("u10"):
        return at("wind_speed10")
    return np.hypot(*((at("u10"), at("v10")) if _from_model(at, "u10") else similarity.wind_at_10m(at)))


def station_height(at: Sampler) -> np.ndarray:
    """The row's `elevation`, or else its `height`; NaN with neither."""
    return np.where(np.isnan(at.row("elevation")), at.row("height"), at.row("elevation"))


def _rise(at: Sampler) -> np.ndarray:
    """How far the station is above the model's ground; zero if either is not known."""
    height = station_height(at)
    return (
        np.nan_to_num(height - at("terrain"))
        if at.has("terrain") and not np.isnan(height).all()
        else 0 * np.nan_to_num(height)
    )


def _lowest_virtual(at: Sampler) -> np.ndarray:
    temperature = at.lowest("temperature")
    return air.virtual(temperature, at.lowest("specific_humidity")) if at.has("specific_humidity") else temperature


def pressure_at(at: Sampler, height: np.ndarray) -> np.ndarray:
    """The pressure at a height near the ground; at the model's ground where `height` is NaN."""
    if at.has("surface_pressure") and (np.isnan(height).all() or not at.has("terrain")):
        return at("surface_pressure")
    if np.isnan(height).any():
        height = np.where(np.isnan(height), at("terrain"), height)
    if not at.has("surface_pressure"):
        return air.pressure_after(height - at.lowest("height"), at.lowest("pressure"), _lowest_virtual(at))
    # The lowest level's temperature, not the 2 m one, whose daily cycle says nothing of the air beneath a mountain.
    depth = at.lowest("height") - at("terrain") if at.has("height") else 0
    return air.pressure_after(height - at("terrain"), at("surface_pressure"), _lowest_virtual(at) + LAPSE_RATE * depth)


def surface_pressure(at: Sampler) -> np.ndarray:
    return pressure_at(at, station_height(at))


def sea_level_pressure(at: Sampler) -> np.ndarray:
    if at.has("sea_level_pressure"):
        return at("sea_level_pressure")
    if not at.has("terrain") and at.has("height"):
        return air.pressure_after(-at.lowest("height"), at.lowest("pressure"), _lowest_virtual(at))
    at("terrain")  # without it, the surface pressure would pass for the sea level's
    return pressure_at(at, np.zeros(at.places.count))


def _model_temperature2(at: Sampler) -> np.ndarray:
    if at.has("temperature2"):
        return at("temperature2")
    return at.lowest("temperature") + LAPSE_RATE * (at.lowest("height") - at("terrain") - 2)


def temperature2(at: Sampler) -> np.ndarray:
    return _model_temperature2(at) - LAPSE_RATE * _rise(at)


def _model_vapour(at: Sampler) -> np.ndarray:
    humidity = at("specific_humidity2") if at.has("specific_humidity2") else at.lowest("specific_humidity")
    return air.vapour_pressure(humidity, pressure_at(at, np.full(at.places.count, np.nan)))


def relative_humidity2(at: Sampler) -> np.ndarray:
    """This is what is held fixed between the model's ground and the station's."""
    return _model_vapour(at) / air.saturation_pressure(_model_temperature2(at))


def dew_point2(at: Sampler) -> np.ndarray:
    return air.dew_point_of(relative_humidity2(at) * air.saturation_pressure(temperature2(at)))


def specific_humidity2(at: Sampler) -> np.ndarray:
    humidity = at("specific_humidity2") if at.has("specific_humidity2") else at.lowest("specific_humidity")
    if not _rise(at).any():
        return humidity
    saturation = air.saturation_pressure(temperature2(at)) / air.saturation_pressure(_model_temperature2(at))
    return humidity * saturation * pressure_at(at, at("terrain")) / surface_pressure(at)


def log_rain_rate(at: Sampler) -> np.ndarray:
    """ln(1 + rate), with the mean rate in mm/h since the model's run began.

    If the run's earlier states are known, it is since the one that is nearest to the start of the row's `period`.
    """
    total = fallen = at("rain_total")
    age = seconds = at("rain_seconds")
    period = at.row("period")
    for before in at.earlier():
        since = age - before("rain_seconds")
        is_nearer = np.abs(since - period) < np.abs(seconds - period)
        fallen = np.where(is_nearer, total - before("rain_total"), fallen)
        seconds = np.where(is_nearer, since, seconds)
    return np.log1p(3600 * np.maximum(fallen, 0) / np.maximum(seconds, 1))
