"""The radiative transfer as scripts call it."""

import numpy as np
from numpy.typing import ArrayLike

from obs.errors import InputError
from obs.radiance.sea import USUAL_WIND, Surface, sea_surface
from obs.radiance.sensors import STEEPEST, sensor_named
from obs.radiance.transfer import Layers, Path, brightness

AT_ONCE = 1 << 15  # layers, so that their arrays stay in the processor's cache

# Each argument's range, and its unit.
_LIMITS = {
    "level_pressure": (0.0, 120_000.0, "Pa"),
    "temperature": (80.0, 450.0, "K"),
    "mixing_ratio": (-0.001, 0.1, "kg/kg"),
    "skin_temperature": (150.0, 400.0, "K"),
    "zenith": (-STEEPEST, STEEPEST, "degrees"),
    "emissivity": (0.0, 1.0, "parts of 1"),
    "wind_speed": (0.0, 150.0, "m/s"),
}


def _numbers(name: str, given: ArrayLike) -> np.ndarray:
    try:
        values: np.ndarray = np.ma.filled(np.ma.asarray(given, float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} should be an array of numbers") from None
    low, high, unit = _LIMITS[name]
    outside = (values < low) | (values > high)
    if outside.any():
        raise InputError(f"{name} holds {values[outside].flat[0]:g}, and should be in {unit}, from {low:g} to {high:g}")
    return values


def _shaped(name: str, given: ArrayLike, shape: tuple[int, ...], meaning: str) -> np.ndarray:
    values = _numbers(name, given)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise InputError(f"{name} has the shape {values.shape}, and should have {shape}: {meaning}") from None


def _levels(given: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    levels = _shaped("level_pressure", given, (shape[0], shape[1] + 1), "the layers' boundaries in each profile")
    if (np.diff(levels) < 0).any():
        raise InputError("level_pressure should rise along each profile, since the layers go from the top down")
    if (levels[:, -1] < 1200).any():
        raise InputError(f"level_pressure ends at {np.nanmin(levels[:, -1]):g}, which looks like hPa. Give it in Pa")
    return levels


def _emissivities(given: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    values = _numbers("emissivity", given)
    by_profile = values.shape == shape[:1]
    return _shaped("emissivity", values[:, None] if by_profile else values, shape, "(profile, channel)")


def brightness_temperatures(
    sensor: str,
    level_pressure: ArrayLike,
    temperature: ArrayLike,
    mixing_ratio: ArrayLike,
    skin_temperature: ArrayLike,
    zenith: ArrayLike,
    emissivity: ArrayLike | None = None,
    wind_speed: ArrayLike | None = None,
) -> np.ndarray:
    """What a microwave sounder sees in clear air.

    Args:
        sensor: "amsua", "mhs" or "atms".
        level_pressure: The layers' boundaries in Pa, from the top down. Nothing is added above the first.
        temperature: In K, as (profile, layer), from the top down.
        mixing_ratio: Of water vapour, in kg/kg, likewise.
        skin_temperature: In K: one number, or one for each profile.
        zenith: The satellite's angle from the vertical at the ground, in degrees, likewise.
        emissivity: Of a mirror-like surface, from 0 to 1, likewise; or (profile, channel) or (channel,). With none,
            the surface is the sea.
        wind_speed: Over the sea at 10 m, in m/s: one number, or one for each profile. The default is 7.

    Returns:
        Brightness temperatures in K, as (profile, channel); NaN for a profile that holds a NaN.

    Examples:
        A black surface under air of its own temperature:

        >>> import numpy as np
        >>> import obs
        >>> levels = np.linspace(0, 1e5, 41)
        >>> obs.brightness_temperatures("mhs", levels, np.full((1, 40), 250), 0.001, 250, 30, emissivity=1).round(2)
        array([[250., 250., 250., 250., 250.]])
    """
    channels = sensor_named(sensor).channels
    warmth = np.atleast_2d(_numbers("temperature", temperature))
    if warmth.ndim != 2 or not warmth.shape[1]:
        raise InputError(f"temperature has the shape {warmth.shape}, and should be (profile, layer)")
    count = len(warmth)
    levels = _levels(level_pressure, warmth.shape)
    ratio = _shaped("mixing_ratio", mixing_ratio, warmth.shape, "that of temperature")
    each = (count,), "one for each profile"
    skin = _shaped("skin_temperature", skin_temperature, *each)
    angle = np.abs(_shaped("zenith", zenith, *each))
    wind = _shaped("wind_speed", USUAL_WIND if wind_speed is None else wind_speed, *each)
    given = None if emissivity is None else _emissivities(emissivity, (count, len(channels)))

    sums = levels.sum(axis=1) + warmth.sum(axis=1) + ratio.sum(axis=1) + skin + angle
    known = np.flatnonzero(np.isfinite(sums + wind if given is None else sums))
    found = np.full((count, len(channels)), np.nan)
    step = max(AT_ONCE // warmth.shape[1], 1)
    for start in range(0, len(known), step):
        some = known[start : start + step]
        layers = Layers.of(levels[some], warmth[some], ratio[some])
        for number, channel in enumerate(channels):
            if given is None:
                surface = sea_surface(channel, skin[some], angle[some], wind[some])
            else:
                surface = Surface(skin[some], given[some, number], np.ones(len(some)))
            found[some, number], _ = brightness(Path(channel, layers, surface, angle[some]))
    return found
