"""The sensitivity of a storm's forecast to the initial state: where an error, or an observation, would matter most."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from obs.earth import DRY_GAS_CONSTANT, EARTH_RADIUS, GRAVITY
from obs.errors import InputError, suggest
from obs.files import PathLike
from svdenvar import outputs
from svdenvar.assimilation.fourdvar.grid import InnerGrid, usual_resolution
from svdenvar.assimilation.job import expand
from svdenvar.dynamics.domain import Atmosphere, Fields, exner
from svdenvar.modelfiles.builtin import BuiltinState
from svdenvar.modelfiles.grids import on_sphere
from svdenvar.modelfiles.matching import SAME_TIME
from svdenvar.modelfiles.state import State
from svdenvar.models.builtin import read_sides
from svdenvar.reporting import impact as reporting
from svdenvar.reporting.sensitivity import Sensitivity, chart
from svdenvar.sensitivity import runs
from svdenvar.sensitivity.norm import ENERGIES, at_cells
from svdenvar.verification.tracker import find_storm

ASPECTS = {"pressure": "hPa", "east": "km", "north": "km"}
CORE = 100e3  # metres: the Gaussian over which the storm's pressure is averaged
BODY = 200e3  # and that over which its pressure field is matched, for its position
USUAL_HOURS = 12.0
MOST_HOURS = 120.0


@dataclass(frozen=True)
class _Places:
    """The linear model's cells."""

    lat: np.ndarray
    lon: np.ndarray
    rotation: np.ndarray
    spacing: float

    def gaussian(self, centre: tuple[int, int], width: float) -> np.ndarray:
        points = on_sphere(self.lat, self.lon)
        distance = EARTH_RADIUS * np.linalg.norm(points - points[centre], axis=-1)
        return np.exp(-0.5 * (distance / max(width, self.spacing)) ** 2)


def _places(grid: InnerGrid, start: State) -> _Places:
    assert start.grid
    lon = np.unwrap(np.unwrap(start.grid.lon, period=360), period=360, axis=0)
    maps = np.array(np.broadcast_arrays(start.grid.lat, lon, start.rotation), float)
    lat, lon, rotation = grid.averaged(maps)
    return _Places(lat, lon, rotation, grid.domain.dx)


def _reduction(state: Atmosphere) -> np.ndarray:
    """(j, i): the pressure at sea level over that at the ground."""
    height = 0.0 if state.ground.height is None else state.ground.height
    return np.exp(GRAVITY * height / (DRY_GAS_CONSTANT * at_cells(state)["temperature"][0]))


def _centres(states: list[Atmosphere], first: tuple[int, int], places: _Places, name: str) -> list[tuple[int, int]]:
    """The storm's cell in each of the hourly states: the lowest pressure near the last."""
    centres = []
    centre = first
    for state in states:
        is_near = places.gaussian(centre, CORE) > np.exp(-2)
        lowest = np.where(is_near, state.fields["ps"][0] * _reduction(state), np.inf).argmin()
        centre = divmod(int(lowest), state.domain.nx)
        if not (2 < centre[0] < state.domain.ny - 3 and 2 < centre[1] < state.domain.nx - 3):
            raise InputError(
                f"the storm in {name} is at the boundary by {state.time.astype('M8[m]')}. Ask for fewer hours."
            )
        centres.append(centre)
    return centres


def _aspect_gradient(aspect: str, end: Atmosphere, centre: tuple[int, int], places: _Places) -> np.ndarray:
    """With respect to the surface pressure. A position is that of the shifted field which fits a change best."""
    reduction = _reduction(end)
    if aspect == "pressure":
        weight = places.gaussian(centre, CORE)
        return reduction * weight / weight.sum() / 100
    assert end.ground.map_factors is not None
    along_y, along_x = np.gradient(end.fields["ps"][0] * reduction, end.domain.dx / 1e3)
    along_x *= end.ground.map_factors[0]
    along_y *= end.ground.map_factors[1]
    cosine, sine = np.cos(places.rotation), np.sin(places.rotation)
    slopes = np.stack([along_x * cosine - along_y * sine, along_x * sine + along_y * cosine])
    weight = places.gaussian(centre, BODY)
    slopes -= np.sum(weight * slopes, axis=(1, 2), keepdims=True) / weight.sum()  # so a uniform rise is no shift
    normal = np.einsum("aji,bji->ab", weight * slopes, slopes)
    shifts = -np.tensordot(np.linalg.inv(normal), weight * slopes, 1)
    return reduction * shifts[("east", "north").index(aspect)]


def _squares(gradient: Fields, start: Atmosphere) -> Fields:
    """(k, j, i) by quantity: the squared response to each cell's change, for a unit of dry energy in its column."""
    layers = -np.diff(start.domain.interfaces)[:, None, None]
    u, v = gradient["u"].astype(float), gradient["v"].astype(float)
    winds = (u[..., :-1] ** 2 + u[..., 1:] ** 2 + v[:, :-1] ** 2 + v[:, 1:] ** 2) / 2
    by_temperature = gradient["theta"] / exner(start.domain.sigma, start.fields["ps"])
    return {
        "wind": winds / (ENERGIES["u"] * layers),
        "temperature": by_temperature**2 / (ENERGIES["temperature"] * layers),
        "humidity": gradient["q"].astype(float) ** 2 / (ENERGIES["specific_humidity"] * layers),
    }


def _end(states: list[State], hours: float | None) -> np.datetime64:
    start, last = states[0].time, states[-1].time
    assert start is not None and last is not None
    if hours is None and last > start + SAME_TIME:
        return last
    hours = USUAL_HOURS if hours is None else hours
    if not 1 <= hours <= MOST_HOURS:
        raise InputError(f"hours is {hours:g}, and must be from 1 to {MOST_HOURS:g}")
    return start + np.timedelta64(round(3600 * hours), "s")


def _sides(boundary: PathLike | None, start: State, first: Atmosphere) -> list[Atmosphere]:
    if boundary is None:
        return []
    if not isinstance(start, BuiltinState):
        raise InputError(
            f"only the built-in model's boundary file can be given. Give the run from {start.name} instead."
        )
    sides = read_sides(Path(boundary), replace(first, domain=start.domain))
    return [replace(first, time=side.time, fields=side.fields) for side in sides]


def storm_sensitivity(
    states: Any,
    output: PathLike | None = None,
    *,
    aspect: str = "pressure",
    hours: float | None = None,
    boundary: PathLike | None = None,
) -> Sensitivity:
    """The gradient of one aspect of a storm's forecast with respect to the initial state, by the adjoint.

    Args:
        states: Files of WRF or of the built-in model: the initial state, and any later ones of its forecast. The
            built-in model runs through the hours that are missing.
        output: Where to write a picture, as .png, .pdf or .svg.
        aspect: "pressure", the mean at sea level within about 100 km of the centre, in hPa; or "east" or "north", the
            storm's position in km.
        hours: The length of the forecast, in hours. The default is that of the states, or from one state 12.
        boundary: The built-in model's boundary file, for the hours after the last state. With none the sides stand
            still.

    Returns:
        Its `gradient` has the aspect's change for one SI unit of u, v, theta, q or ps at each point of the adjoint's
        grid, with the lateral boundary held as it is. `by_column` maps where a change matters most, at `lat`, `lon`.

    Raises:
        InputError: For bad input, and if there is no storm.

    Examples:
        A storm that starts 10 km further north is about as far north an hour later:

        >>> from pathlib import Path
        >>> from tempfile import TemporaryDirectory
        >>> import numpy as np
        >>> from svdenvar import storm_sensitivity
        >>> from svdenvar.testbed import domain, files, initial
        >>> grid = domain.Domain(nz=5, ny=28, nx=30, dx=7e4, lat=20, lon=130)
        >>> def storm(north):
        ...     weather = initial.Weather(storm_km=[0, north], storm_radius_km=200, storm_wind=25)
        ...     return initial.balanced_state(grid, weather, np.datetime64("2024-09-05"))
        >>> with TemporaryDirectory() as folder:
        ...     found = storm_sensitivity(files.write(Path(folder, "storm.nc"), storm(0)), aspect="north", hours=1)
        >>> plain, moved = storm(0).fields, storm(10).fields
        >>> round(sum(np.sum(values * (moved[name] - plain[name])) for name, values in found.gradient.items()))
        10
    """
    if aspect not in ASPECTS:
        raise InputError(f"{aspect} is not an aspect of a storm. {suggest(aspect, ASPECTS)}")
    if output is not None:
        reporting.check_picture(Path(output))
        inputs = [*expand(states), *expand(boundary or [])]
        outputs.check_targets([Path(output)], [path for path in inputs if isinstance(path, Path)])
    with ExitStack() as files:
        given = runs.every_state(runs.open_files(states, "the forecast", files))
        start = given[0]
        if not all(map(runs.has_adjoint, given)):
            raise InputError(f"the adjoint serves dated files of WRF and of the built-in model, and not {start.name}")
        fix = find_storm(start)
        if fix is None:
            raise InputError(f"there is no storm in {start.name}")
        assert start.time is not None
        times = runs.hours_between(start.time, _end(given, hours))
        grid = InnerGrid(start, *usual_resolution(start))
        known = [grid.atmosphere(state) for state in given]
        places = _places(grid, start)
    nearness = on_sphere(places.lat, places.lon) @ on_sphere(np.array(fix.lat), np.array(fix.lon))
    with runs.refusing_blow_ups(start):
        hourly = runs.filled(known, times, _sides(boundary, start, known[0]))
        centres = _centres(hourly, divmod(int(nearness.argmax()), grid.domain.nx), places, start.name)
        at_end = {"ps": _aspect_gradient(aspect, hourly[-1], centres[-1], places)[None]}
        gradient = runs.carried_back(at_end, hourly)
    found = Sensitivity(
        aspect=aspect,
        unit=ASPECTS[aspect],
        hours=float((times[-1] - times[0]) / runs.HOUR),
        gradient=gradient,
        squares=_squares(gradient, hourly[0]),
        lat=places.lat,
        lon=places.lon,
        sigma=grid.domain.sigma,
        track=np.array([(places.lat[centre], places.lon[centre]) for centre in centres]),
    )
    if output is not None:
        reporting.save(chart(found), Path(output))
    return found
