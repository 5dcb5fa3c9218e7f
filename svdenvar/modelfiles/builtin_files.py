"""The test bed's netCDF files. A boundary file is the same, with one time or more."""

from collections.abc import Sequence
from pathlib import Path

import netCDF4
import numpy as np

from obs.earth import DRY_GAS_CONSTANT, GRAVITY
from obs.errors import InputError
from obs.files import attribute, numbers, open_netcdf, replacing
from obs.times import from_offsets
from svdenvar.dynamics.domain import FIELDS, Atmosphere, Domain, exner, heights

SOURCE, FORMAT_VERSION = "svdenvar test bed", 1

# Dimensions, unit and standard name. The model reads back only `FIELDS`.
_VARIABLES = {
    "u": ("level lat lon_u", "m s-1", "eastward_wind"),
    "v": ("level lat_v lon", "m s-1", "northward_wind"),
    "theta": ("level lat lon", "K", "air_potential_temperature"),
    "q": ("level lat lon", "kg kg-1", "specific_humidity"),
    "ps": ("lat lon", "Pa", "surface_air_pressure"),
    "pi": ("level lat lon", "1", "dimensionless_exner_function"),
    "height": ("level lat lon", "m", "geopotential_height"),
    "w": ("level lat lon", "m s-1", "upward_air_velocity"),
    "rain": ("lat lon", "kg m-2", "precipitation_amount"),
}
MAPS = ("ps", "rain")  # which have no levels
_EPOCH = "seconds since 1970-01-01 00:00:00"


def is_ours(dataset: netCDF4.Dataset) -> bool:
    if attribute(dataset, "source") != SOURCE:
        return False
    if (version := attribute(dataset, "format_version")) != str(FORMAT_VERSION):
        raise InputError(f"its format_version is {version}, and this release reads up to {FORMAT_VERSION}. Upgrade.")
    return True


def stored(state: Atmosphere) -> dict[str, np.ndarray]:
    """The fields as a file holds them: in float32, with no negative humidity, and with the diagnostics."""
    fields = {name: state.fields[name].astype(np.float32) for name in FIELDS}
    fields["q"] = fields["q"].clip(0)
    sigma, theta, ps = state.domain.sigma, fields["theta"], fields["ps"]
    density = sigma[:, None, None] * ps / (DRY_GAS_CONSTANT * theta * (pi := exner(sigma, ps)))
    diagnosed = {
        "pi": pi,
        "height": heights(sigma, theta, ps),
        "w": state.fields.get("rising", 0) / (density * GRAVITY),
        "rain": state.fields.get("rain", np.zeros_like(ps)),
    }
    return fields | {name: values.astype(np.float32) for name, values in diagnosed.items()}


def write(path: Path, *states: Atmosphere) -> Path:
    domain = states[0].domain
    with replacing(path) as temporary, netCDF4.Dataset(temporary, "w", format="NETCDF3_64BIT_OFFSET") as dataset:
        dataset.set_fill_off()
        dataset.setncatts(
            {"source": SOURCE, "format_version": FORMAT_VERSION, "sea_temperature": states[0].sea_temperature}
        )
        dataset.setncatts(
            {"dx": domain.dx, "middle_lat": domain.lat, "middle_lon": domain.lon, "beta": int(domain.beta)}
        )
        sizes = {"time": len(states), "level": domain.nz, "lat": domain.ny, "lon": domain.nx}
        for name, size in (sizes | {"lat_v": domain.ny + 1, "lon_u": domain.nx + 1}).items():
            dataset.createDimension(name, size)
        seconds = [(state.time - np.datetime64(0, "s")) / np.timedelta64(1, "s") for state in states]
        axes = dict(zip(sizes, (seconds, domain.sigma, *domain.degrees()), strict=True))
        for name, unit in zip(axes, (_EPOCH, "1", "degrees_north", "degrees_east"), strict=True):
            dataset.createVariable(name, "f8", name).units = unit
        dataset["level"].setncatts({"long_name": "sigma", "positive": "down"})
        for name, (dimensions, unit, standard) in _VARIABLES.items():
            dataset.createVariable(name, "f4", ("time", *dimensions.split())).setncatts(
                {"units": unit, "standard_name": standard}
            )
        period = dataset.createVariable("rain_seconds", "f8", "time")
        period.setncatts({"units": "s", "long_name": "time since the run began, in which the rain fell"})
        dataset.set_auto_maskandscale(False)
        period[:] = [state.rain_seconds for state in states]
        for name, values in axes.items():
            dataset[name][:] = values
        for record, state in enumerate(states):
            for name, field in stored(state).items():
                dataset[name][record] = field[0] if name in MAPS else field
    return path


def domain_of(dataset: netCDF4.Dataset) -> Domain:
    nz, ny, nx = (len(dataset.dimensions[name]) for name in ("level", "lat", "lon"))
    return Domain(
        nz, ny, nx, float(dataset.dx), float(dataset.middle_lat), float(dataset.middle_lon), bool(dataset.beta)
    )


def read(path: Path) -> Sequence[Atmosphere]:
    with open_netcdf(path)[0] as dataset:
        try:
            if not is_ours(dataset):
                raise InputError("it is not a file of the built-in model")
            domain, states = domain_of(dataset), []
            for record, time in enumerate(from_offsets(numbers(dataset["time"]), _EPOCH)):
                fields = {name: numbers(dataset[name], record).astype(np.float32) for name in FIELDS}
                if bad := [name for name, values in fields.items() if not np.isfinite(values).all()]:
                    raise InputError(f"it has NaN or a fill value in {bad[0]}")
                states.append(
                    Atmosphere(domain, time, fields | {"ps": fields["ps"][None]}, float(dataset.sea_temperature))
                )
        except (InputError, LookupError, AttributeError) as error:
            raise InputError(f"{path}: {error}") from None
    return states
