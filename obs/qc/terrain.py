"""Filters for surface reports whose ground is not the model's."""

import numpy as np

from obs.qc.screening import Screening
from obs.variables import AT_SURFACE, WIND10

AT_SEA = ("scatterometer", "sea_wind", "ship", "buoy")
_CORRECTED = ("surface_pressure", "precipitable_water", "zenith_total_delay")  # well, so they may be further off


def sea_wind_on_land(screening: Screening) -> np.ndarray:
    rows = screening.rows(variable=WIND10, platform=AT_SEA)
    land = screening.model.sample("land", rows)
    if np.isnan(land).all():
        land = screening.model.sample("terrain", rows) > 20
    return rows[land > 0.5]


def far_from_ground(screening: Screening) -> np.ndarray:
    """A wind's `height` is ignored here as in H, since it is so often the 10 m of its mast."""
    found = []
    for variables, factor in [(WIND10, 1), ([*{*AT_SURFACE.values()} - {*WIND10}], 1), (_CORRECTED, 2.5)]:
        rows = screening.rows(variable=variables)
        height = screening["elevation"][rows]
        if variables != WIND10:
            height = np.where(np.isnan(height), screening["height"][rows], height)
        rows, height = rows[~np.isnan(height)], height[~np.isnan(height)]
        found.append(
            rows[np.abs(height - screening.model.sample("terrain", rows)) > factor * screening.settings.terrain_limit]
        )
    return np.concatenate(found)
