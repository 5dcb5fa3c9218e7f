"""Finding and following a storm."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from obs.earth import EARTH_RADIUS, wrap
from obs.errors import InputError
from obs.files import PathLike, replacing
from obs.operators import air
from obs.operators.storm import find_centre, offsets
from obs.table import among
from obs.units import KNOT
from svdenvar.assimilation.job import expand
from svdenvar.ensemble import storm
from svdenvar.modelfiles.derivation import volume
from svdenvar.modelfiles.grids import Grid, on_sphere
from svdenvar.modelfiles.nests import placement_of
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.winds import Winds
from svdenvar.patterns import stamp
from svdenvar.verification import lows
from svdenvar.verification.lows import REACH, Low, metres_between
from svdenvar.verification.nests import MOST_DOMAINS, holds_well, moments
from svdenvar.verification.sampling import surface_map

LEAST_SWIRL = 2.5  # m/s: the mean cyclonic wind round a low that makes it a storm


class Fix(NamedTuple):
    time: np.datetime64 | None
    lat: float
    lon: float
    pressure: float  # Pa, at sea level
    wind: float  # m/s, at 10 m


def _sea_level_pressure(state: State) -> np.ndarray:
    """With surface fields alone, the 2 m temperature stands in for the lowest level's."""
    needs = ("surface_pressure", "terrain", "temperature2")
    if not state.layered and not state.rank("sea_level_pressure") and all(map(state.rank, needs)):
        pressure, terrain, temperature = (volume(state, name)[0] for name in needs)
        return air.pressure_after(-terrain, pressure, temperature)
    if not any(map(state.rank, ("sea_level_pressure", "terrain", "height"))):
        raise InputError(
            f"{state.name} has no sea-level pressure, which tracking needs; nor the terrain or heights to get it from"
        )
    return surface_map(state, "sea_level_pressure")


def _wind10(state: State, variable: str) -> np.ndarray | None:
    try:
        return surface_map(state, variable)
    except InputError:
        return None


def _place(lat: float, lon: float) -> np.ndarray:
    return on_sphere(np.array(lat), np.array(lon))


def _degrees(place: np.ndarray) -> tuple[float, float]:
    return float(np.degrees(np.arcsin(place[2]))), float(np.degrees(np.arctan2(place[1], place[0])))


def _swirl(u: np.ndarray, v: np.ndarray, grid: Grid, centre: tuple[float, float]) -> float:
    """The mean cyclonic wind round a place."""
    east, north = offsets(grid.lat, grid.lon, centre)
    radius = np.hypot(east, north)
    ring = (radius > 0) & (radius <= max(REACH, 1.5 * grid.spacing))
    anticlockwise = (v * east - u * north)[ring] / radius[ring]
    return float(np.sign(centre[0]) * np.nan_to_num(anticlockwise).mean())


def _first_guess(state: State, grid: Grid, pressure: np.ndarray) -> tuple[float, float] | None:
    """The strongest cyclonic circulation: on the lowest level, or else at 10 m. With no winds, the deepest low."""
    if state.rank("u") and state.rank("v"):
        try:
            j, i = map(round, storm.find_centre(state, Winds(state)))
        except storm.NoStormError:
            return None
        return grid.lat[j, i], grid.lon[j, i]
    centres = [_degrees(low.place) for low in lows.find_lows(pressure, grid, None)]
    u = _wind10(state, "u10")
    v = _wind10(state, "v10")
    if u is not None and v is not None:
        swirls = {centre: _swirl(u, v, grid, centre) for centre in centres}
        centres = sorted((one for one in centres if swirls[one] > LEAST_SWIRL), key=lambda one: -swirls[one])
    return centres[0] if centres else None


def _measure(state: State, grid: Grid, pressure: np.ndarray, guess: tuple[float, float]) -> Fix | None:
    """The low near a guess. Cells where `pressure` is NaN are not the storm's."""
    # On a global grid, the seam is moved away from the storm.
    column = np.abs(wrap(grid.lon[0] - guess[1])).argmin()
    shift = grid.lon.shape[1] // 2 - column if grid.periodic else 0
    maps = [np.roll(values, shift, axis=1) for values in (pressure, grid.lat, grid.lon)]
    centre = find_centre(maps[0], maps[1], maps[2], guess, REACH)
    if centre.closed:  # again, round the low itself, so that the fix does not depend on the guess
        centre = find_centre(maps[0], maps[1], maps[2], centre[:2], REACH)
    if not centre.closed:
        return None
    inside = np.hypot(*offsets(grid.lat, grid.lon, centre[:2])) <= max(REACH, grid.spacing)
    speed = _wind10(state, "wind_speed10")
    wind = np.nan if speed is None else float(np.fmax.reduce(speed[inside & ~np.isnan(pressure)]))
    return Fix(state.time, centre.lat, float(wrap(centre.lon)), centre.pressure, wind)


def _without_rivals(pressure: np.ndarray, grid: Grid, own: Low, others: Sequence[Low], ambient: float) -> np.ndarray:
    """The pressure, with NaN wherever a neighbouring low of like depth is nearer than the storm."""
    for other in others:
        is_near = metres_between(other.place, own.place) < 3 * REACH
        if is_near and ambient - other.pressure > (ambient - own.pressure) / 3:
            theirs = on_sphere(grid.lat, grid.lon) @ (other.place - own.place) > 0
            pressure = np.where(theirs, np.nan, pressure)
    return pressure


class Tracker:
    """Follows one storm from state to state. It keeps note of the other lows too, so as not to take one for it.

    The storm is the one of the `last` fix; or the low nearest to `near`, (lat, lon); or the strongest circulation.
    """

    def __init__(self, last: Fix | None = None, near: tuple[float, float] | None = None) -> None:
        self._near = near
        self._ambient = np.nan  # Pa, at the last fix
        self._time = last.time if last else None
        self._lows = [Low(_place(last.lat, last.lon), last.pressure)] if last else []  # the storm's own is the first

    def follow(self, state: State, nests: Sequence[State] = ()) -> Fix | None:
        """The storm in the next state; None if there is none, or it has gone.

        nests: the other domains at that time. The finest that holds the storm well inside it gives the fix.
        """
        finest_first = sorted(nests, key=lambda nest: nest.spacing)
        fix = self._follow(state)
        if fix:
            finer = (self._refined(fix, nest) for nest in finest_first if holds_well(nest, fix.lat, fix.lon))
            return next(filter(None, finer), fix)
        # A small storm may be no closed low on the coarse grid.
        return next(filter(None, (self._follow(nest) for nest in finest_first if self.may_be_in(nest))), None)

    def may_be_in(self, nest: State) -> bool:
        """Whether the storm was well inside the nest's place when last seen, or has not been seen yet."""
        return not self._lows or holds_well(nest, *_degrees(self._lows[0].place))

    def _refined(self, fix: Fix, nest: State) -> Fix | None:
        assert nest.grid
        pressure = _without_rivals(_sea_level_pressure(nest), nest.grid, self._lows[0], self._lows[1:], self._ambient)
        finer = _measure(nest, nest.grid, pressure, (fix.lat, fix.lon))
        return finer._replace(time=fix.time) if finer and holds_well(nest, finer.lat, finer.lon) else None

    def _follow(self, state: State) -> Fix | None:
        grid = state.grid
        if not grid:
            raise InputError(f"{state.name} has no latitudes and longitudes, which tracking needs")
        pressure = _sea_level_pressure(state)
        if np.isnan(pressure).all():
            return None
        ambient = float(np.nanmedian(pressure))
        if self._lows:
            found, guess = self._again(state, grid, pressure, ambient)
        else:
            found, guess = self._first(state, grid, pressure)
        if guess is None:
            return None
        fix = _measure(state, grid, _without_rivals(pressure, grid, found[0], found[1:], ambient), guess)
        if fix:
            self._time = fix.time
            self._ambient = ambient
            self._lows = [found[0]._replace(place=_place(fix.lat, fix.lon), pressure=fix.pressure), *found[1:]]
        return fix

    def _first(self, state: State, grid: Grid, pressure: np.ndarray) -> tuple[list[Low], tuple[float, float] | None]:
        """The lows, the storm's first; and where to look for its centre."""
        guess = self._near or _first_guess(state, grid, pressure)
        if guess is None:
            return [], None
        place = _place(*guess)
        found = sorted(lows.find_lows(pressure, grid, place), key=lambda low: float(metres_between(low.place, place)))
        apart = metres_between(found[0].place, place) if found else np.inf
        if self._near:
            return found, _degrees(found[0].place) if apart <= 2 * REACH else None
        if apart > REACH:  # the circulation's low is too slight to have been listed
            found.insert(0, Low(place, np.nan))
        return found, guess

    def _again(
        self, state: State, grid: Grid, pressure: np.ndarray, ambient: float
    ) -> tuple[list[Low], tuple[float, float] | None]:
        """As `_first`, for a storm that was seen before."""
        seconds = 0.0
        if state.time is not None and self._time is not None:
            seconds = float((state.time - self._time) / np.timedelta64(1, "s"))
        found = lows.find_lows(pressure, grid, self._lows[0].place)
        became = lows.match(self._lows, found, seconds, ambient)
        if 0 not in became:
            return [], None
        for old, new in became.items():
            found[new] = lows.moved(self._lows[old], found[new], seconds)
        own = found.pop(became[0])
        return [own, *found], _degrees(own.place)


def find_storm(state: State, last: Fix | None = None) -> Fix | None:
    """The low at the strongest cyclonic circulation; or, given its `last` fix, the one that best continues that.

    Pressure is reduced to sea level, and the circulation picks the low, so high ground is not taken for a storm.
    """
    return Tracker(last).follow(state)


def track(paths: Any, near: tuple[float, float] | None = None) -> list[Fix]:
    """The storm at every time in some model files, in their order, until it is lost.

    Files of several of WRF's domains are taken by date, and the finest that holds the storm well gives each fix.

    Args:
        paths: Paths or a glob, or xarray Datasets. Sea-level pressure is enough.
        near: (lat, lon) in degrees, within 500 km of the storm at its first time. The default is the strongest storm.

    Returns:
        A fix for each time, with `time` (UTC), `lat` and `lon` (degrees), the central `pressure` at sea level (Pa) and
            the greatest `wind` at 10 m (m/s). The wind is NaN if the state has none.

    Examples:
        >>> import svdenvar
        >>> (fix,) = svdenvar.track("demo/start/control.nc")
        >>> round(fix.lat), round(fix.lon), fix.pressure < 100_000
        (18, 134, True)
    """
    tracker = Tracker(near=near)
    fixes: list[Fix] = []
    outermost = MOST_DOMAINS
    for state, *nests in moments(expand(paths)):
        domain = placement_of(state).domain
        outermost = min(domain, outermost)
        is_between_outputs = domain > outermost  # nests may write more often than their parent
        if is_between_outputs and not tracker.may_be_in(state):
            continue
        fix = tracker.follow(state, nests)
        if fix:
            fixes.append(fix)
        elif fixes and not is_between_outputs:
            break
    return fixes


def distance(first: Fix, second: Fix) -> float:
    """In metres."""
    chord = np.linalg.norm(_place(first.lat, first.lon) - _place(second.lat, second.lon))
    return float(2 * EARTH_RADIUS * np.arcsin(chord / 2))


def best_track_fix(table: pd.DataFrame, fix: Fix) -> Fix | None:
    """From a track file's table, the storm within 1,000 km that is nearest to the model's, at the model's time."""
    if fix.time is None or "time" not in table:
        return None
    hours, found = (table["time"] - fix.time) / np.timedelta64(1, "h"), []
    close = table.assign(hours=hours)[(hours.abs() <= 12) & among(table, "platform", ["track", ""])]
    for _, rows in close.groupby(close.get("station", pd.Series(0, close.index)), observed=True):
        values = []
        for name in ("storm_lat", "storm_lon", "storm_pressure", "storm_wind"):
            series = rows[rows["variable"] == name].dropna(subset="value").sort_values("hours")
            value = np.unwrap(series["value"], period=360) if name == "storm_lon" else series["value"]
            values.append(float(np.interp(0, series["hours"], value, np.nan, np.nan)) if len(series) else np.nan)
        found.append(Fix(fix.time, values[0], float(wrap(values[1])), *values[2:]))
    return min((one for one in found if distance(one, fix) < 1e6), key=lambda one: distance(one, fix), default=None)


def _basin(fix: Fix) -> str:
    if fix.lat < 0:
        return "SH"
    pacific = fix.lon < (-100 if fix.lat > 17 else -90 if fix.lat > 14 else -84 if fix.lat > 9 else -78)
    return "WP" if fix.lon >= 100 else "IO" if fix.lon >= 30 else "CP" if fix.lon < -140 else "EP" if pacific else "AL"


def write_atcf(fixes: Sequence[Fix], path: PathLike, number: int = 99, technique: str = "SVDE") -> None:
    """Write a forecast that starts at its first fix, as lines of an ATCF a-deck.

    Args:
        fixes: From `track`. Their m/s and Pa are written as knots and hPa.
        path: The file to write.
        number: The storm's number in its basin.
        technique: The forecast's name, of up to four letters.

    Examples:
        >>> from pathlib import Path
        >>> import svdenvar
        >>> svdenvar.write_atcf(svdenvar.track("demo/start/control.nc"), "track.atcf", number=12)
        >>> Path("track.atcf").read_text()[:33]
        'WP, 12, 2024090500, 03, SVDE,   0'
    """
    lines = []
    for fix in fixes:
        if fix.time is None or fixes[0].time is None:
            raise InputError("a track with no times cannot be written as ATCF")
        lead = round((fix.time - fixes[0].time) / np.timedelta64(1, "h"))
        lat, lon = (
            f"{round(abs(fix.lat) * 10):3d}{'NS'[fix.lat < 0]}",
            f"{round(abs(fix.lon) * 10):4d}{'EW'[fix.lon < 0]}",
        )
        knots = round(np.nan_to_num(fix.wind) / KNOT)  # 0 stands for unknown
        head = f"{_basin(fixes[0])}, {number:02d}, {stamp(fixes[0].time)}, 03, {technique:>4}"
        lines.append(f"{head}, {lead:3d}, {lat}, {lon}, {knots:3d}, {round(fix.pressure / 100):4d}, XX,\n")
    with replacing(Path(path)) as temporary:
        temporary.write_text("".join(lines))
