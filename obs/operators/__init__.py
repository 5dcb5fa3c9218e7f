"""Observation operators: functions from a `Sampler` to the model's equivalent of each observation.

A variable with no operator of its own is the model's quantity, or field, of that name.
"""

import math
from collections.abc import Callable

import numpy as np

from obs.errors import InputError
from obs.operators import air, gnss, heights, radar, radiance, storm, surface
from obs.sampling import Sampler
from obs.variables import VARIABLES, Variable, plain

Operator = Callable[[Sampler], np.ndarray]

OPERATORS: dict[str, Operator] = {
    operator.__name__: operator
    for operator in (
        air.wind_speed,
        air.relative_humidity,
        air.dew_point,
        heights.geopotential_height,
        heights.thickness,
        surface.u10,
        surface.v10,
        surface.wind_speed10,
        surface.temperature2,
        surface.specific_humidity2,
        surface.relative_humidity2,
        surface.dew_point2,
        surface.surface_pressure,
        surface.sea_level_pressure,
        surface.log_rain_rate,
        radar.radial_velocity,
        radar.reflectivity,
        gnss.precipitable_water,
        gnss.zenith_total_delay,
        gnss.refractivity,
        radiance.brightness_temperature,
        storm.storm_lat,
        storm.storm_lon,
        storm.storm_pressure,
        storm.storm_wind,
    )
}
# For an operator that reads whole profiles, and so is slow to nudge: its own derivatives by those, in their layout.
DERIVATIVES: dict[Operator, Callable[[Sampler], dict[str, np.ndarray]]] = {
    radiance.brightness_temperature: radiance.derivatives
}
REGISTERED: set[str] = set()  # by the user, in this process


def register_operator(
    variable: str,
    operator: Operator,
    *,
    error: float | None = None,
    limits: tuple[float, float] | None = None,
    unit: str | None = None,
) -> None:
    """Make a function the model's equivalent of an observed variable.

    Args:
        variable: The variable's name, which may be new or one of ours.
        operator: It is given a `Sampler`, and returns one value for each observation. `at("u")` is the model's u at
            each, in SI units.
        error: The default standard deviation, in the variable's unit.
        limits: The least and the greatest value that is physical, in the same unit.
        unit: The variable's SI unit, such as "m s-1".

    Examples:
        >>> import svdenvar
        >>> svdenvar.register_operator("shear", lambda at: at("u") - at.lowest("u"), error=2.0, limits=(-80, 80))
        >>> table = {"lat": 20, "lon": 130, "level": 0, "variable": "shear", "value": 1.5}
        >>> svdenvar.verify("demo/start/control.nc", table)["bias"].tolist()  # at the lowest level there is none
        [-1.5]
    """
    if not callable(operator):
        raise TypeError(f"the operator of {variable} must be a function, and is {operator!r}")
    name = plain(variable)
    old = VARIABLES.get(name, Variable("", -math.inf, math.inf, math.nan))
    VARIABLES[name] = Variable(
        unit or old.unit, *(limits or (old.low, old.high)), old.error if error is None else error
    )
    OPERATORS[name] = operator
    REGISTERED.add(name)


def equivalents(variable: str, at: Sampler) -> tuple[np.ndarray, np.ndarray]:
    """H(x), and the fractional level that each observation sits at. One that needs no level sits at the lowest."""
    with np.errstate(invalid="ignore", divide="ignore"):
        values = np.asarray(OPERATORS[variable](at) if variable in OPERATORS else at(variable), float)
    if values.shape != (at.places.count,):
        raise InputError(
            f"the operator of {variable} gave the shape {values.shape} for {at.places.count} observation(s)"
        )
    level = at.used_level
    return values, np.full(len(values), float(at.model.lowest_level)) if level is None else level
