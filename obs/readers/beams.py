"""Radar beams, which bend as if the earth had 4/3 of its radius (Doviak and Zrnic, 1993, section 2.2)."""

from typing import Any

import numpy as np

RADIUS = 6_371_000.0
_BENT = 4 / 3 * RADIUS


def _sphere() -> Any:
    import pyproj

    return pyproj.Geod(a=RADIUS, f=0)


def along_beam(lat: Any, lon: Any, height: Any, azimuth: Any, elevation: Any, distance: Any) -> dict[str, np.ndarray]:
    """The place of each gate, with the beam's direction there. Angles are in degrees."""
    tilt = np.radians(elevation)
    across, up = distance * np.cos(tilt), _BENT + distance * np.sin(tilt)
    arc = np.arctan2(across, up)
    gate_lon, gate_lat, back = _sphere().fwd(*map(np.array, np.broadcast_arrays(lon, lat, azimuth, arc * _BENT)))
    return {
        "lat": gate_lat,
        "lon": gate_lon,
        "height": height + np.hypot(across, up) - _BENT,
        "azimuth": (back + 180) % 360,
        "beam_elevation": np.degrees(tilt + arc),
    }


def towards(radar: np.ndarray, gate: np.ndarray) -> dict[str, np.ndarray]:
    """The beam's direction at each gate. Both arguments hold rows of latitude, longitude and height."""
    _, back, ground = _sphere().inv(radar[1], radar[0], gate[1], gate[0])
    arc = ground / _BENT
    rise = _BENT + gate[2] - radar[2] - _BENT * np.cos(arc)
    return {"azimuth": (back + 180) % 360, "beam_elevation": np.degrees(np.arctan2(rise, _BENT * np.sin(arc)))}
