"""Times, places, motions and our own keywords, as a forecaster says them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pyproj import Geod

from obs.earth import EARTH_RADIUS, wrap
from obs.units import KNOT

STATIONARY = 1.0  # m/s
_COMPASS = ("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW")
_FORCES = {32.7: "hurricane force", 24.5: "storm force", 17.2: "gale force"}  # from these speeds, in m/s

STEPS = {
    "perturb": "perturbing the members",
    "forecast": "running the short forecasts",
    "gather": "gathering observations",
    "analyse": "analysing",
    "boundary": "updating the boundary",
    "long_forecast": "running the long forecast",
    "verify": "tracking and verifying",
    "report": "writing the report",
}
REJECTED = {
    "missing_value": "The value is missing",
    "bad_error": "Its stated error is impossible",
    "bad_position": "Its position is impossible",
    "provider_flag": "Flagged as bad by its provider",
    "physical_range": "The value is physically impossible",
    "no_operator": "The model has nothing to compare it with",
    "no_vertical_position": "It has no level, pressure or height",
    "no_storm_in_model": "A storm's fix, where the model has no storm",
    "masked_in_model": "The model has no value there",
    "no_response": "No analysed field can respond to it",
    "land": "Over land in the model, and usable only over sea",
    "terrain": "The station's height is far from the model's ground",
    "accumulation_period": "Rain over another period than the model's",
    "ambiguous_fold": "A Doppler velocity that could not be unfolded",
    "background": "Too far from the background forecast",
    "buddy": "Contradicted by its neighbours",
    "coast": "A radiance too near a coast",
    "sea_ice": "A radiance over sea ice",
    "rain": "A radiance in rain",
    "cloud": "A radiance in cloud",
}
# Nothing is wrong with these.
SET_ASIDE = {
    "outside_domain": "Outside the model's domain",
    "time_window": "Outside the time window",
    "blocked": "On your list of blocked sources",
    "duplicate": "A repeat of another report",
    "redundant": "The station gave the same quantity another way",
    "withheld": "Withheld, to score the analysis",
    "thinned": "Thinned out of a crowd",
    "superobbed": "Averaged into a neighbour",
    "scan_edge": "A radiance at the edge of the scan",
    "above_top": "A channel that sees above the model's top",
    "channel_not_chosen": "A channel that is not chosen",
    "monitored": "A channel whose bias has not settled yet",
}


def spaced(name: object) -> str:
    return str(name).replace("_", " ") or "unnamed"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def when(time: Any) -> str:
    """
    >>> when("2024-09-05T06:00:00Z")
    '5 Sep 2024, 06:00 UTC'
    """
    moment = pd.Timestamp(time)
    return f"{moment.day} {moment.month_name()[:3]} {moment.year}, {moment:%H:%M} UTC"


def day_and_hour(time: Any) -> str:
    """
    >>> day_and_hour("2024-09-05T06:00:00Z")
    '5 Sep 06Z'
    """
    moment = pd.Timestamp(time)
    clock = f"{moment:%H:%M}" if moment.minute else f"{moment:%H}"
    return f"{moment.day} {moment.month_name()[:3]} {clock}Z"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def latitude(degrees: float, form: str = ".1f") -> str:
    side = "S" if degrees < 0 else "N"
    return f"{abs(degrees):{form}}°{side if degrees else ''}"


def longitude(degrees: float, form: str = ".1f") -> str:
    east = wrap(degrees)
    side = "W" if east < 0 else "E"
    return f"{abs(east):{form}}°{side if east % 180 else ''}"


def position(fix: Mapping[str, Any]) -> str:
    """
    >>> position({"lat": -17.26, "lon": 181.5})
    '17.3°S 178.5°W'
    """
    return f"{latitude(fix['lat'])} {longitude(fix['lon'])}"


def force(wind: float) -> str:
    """The Beaufort scale's name for a wind in m/s, which is the same in every basin."""
    return next((name for least, name in _FORCES.items() if wind >= least), "below gale force")


def knots(speed: float) -> str:
    return f"{speed / KNOT:.0f} kt"


def hours_between(first: Any, second: Any) -> float:
    return float((pd.Timestamp(second) - pd.Timestamp(first)) / pd.Timedelta(hours=1))


def displacement(first: Mapping[str, Any], second: Mapping[str, Any]) -> tuple[str, float]:
    """From one fix to another: the point of the compass, and the metres."""
    bearing, _, metres = Geod(a=EARTH_RADIUS, f=0).inv(first["lon"], first["lat"], second["lon"], second["lat"])
    return _COMPASS[int(np.rint(bearing / 22.5)) % len(_COMPASS)], metres


def motion(first: Mapping[str, Any], second: Mapping[str, Any]) -> tuple[str, float]:
    """From one fix to a later one: such as "WNW 14 km/h", and the speed in m/s."""
    point, metres = displacement(first, second)
    speed = metres / (3600 * hours_between(first["time"], second["time"]))
    return "almost still" if speed < STATIONARY else f"{point} {3.6 * speed:.0f} km/h", speed
