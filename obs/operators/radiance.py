"""What a microwave sounder sees of a model's clear air."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from obs.earth import EPSILON, GRAVITY
from obs.errors import InputError
from obs.operators import surface
from obs.radiance import transfer
from obs.radiance.air_column import LAYERS_ABOVE, AirColumn
from obs.radiance.sea import USUAL_WIND, Surface, sea_surface
from obs.radiance.sensors import SENSORS, STEEPEST, Channel
from obs.sampling import Sampler

LAND_EMISSIVITY = 0.95
ICE_EMISSIVITY = 0.92
FROZEN_SEA = 271.4  # K
CLOUD_TOPS = 40_000.0  # Pa: nearly all the cloud that absorbs or scatters lies lower
COAST = 30e3  # metres, which is about a footprint's radius


class Outlook(NamedTuple):
    """What the checks and the bias correction need to know of each observation."""

    surface: np.ndarray  # the share of its signal that comes from the surface,
    low: np.ndarray  # from among and under the clouds,
    above: np.ndarray  # and from above the model's top
    depth: np.ndarray  # the weighting function's standard deviation, in levels
    land: np.ndarray  # the land's share, under it
    land_nearby: np.ndarray  # the largest within a footprint
    ice: np.ndarray  # 1 or 0
    troposphere: np.ndarray  # K: the mean from 1000 to 300 hPa,
    stratosphere: np.ndarray  # and from 200 to 50 hPa
    skin: np.ndarray
    water: np.ndarray  # kg m-2


def _land(at: Sampler) -> np.ndarray:
    if at.has("land"):
        return np.nan_to_num(at.lowest("land")).clip(0, 1)
    return 1.0 * (np.abs(at.lowest("terrain")) > 20) if at.has("terrain") else np.zeros(at.places.count)


def _land_nearby(at: Sampler) -> np.ndarray:
    _, ny, nx = at.model.shape
    cells = np.nan_to_num(COAST / at.model.spacing, nan=1.0)
    shares = [_land(at)]
    for angle in np.arange(8) * np.pi / 4:
        j = np.clip(at.places.j + cells * np.sin(angle), 0, ny - 1)
        i = np.clip(at.places.i + cells * np.cos(angle), 0, nx - 1)
        shares.append(_land(at.elsewhere(j, i)))
    return np.max(shares, axis=0)


def _ground_pressure(at: Sampler) -> np.ndarray:
    if at.has("surface_pressure") or (at.has("height") and at.has("terrain")):
        return surface.pressure_at(at, np.full(at.places.count, np.nan))
    return at.lowest("sea_level_pressure" if at.has("sea_level_pressure") else "pressure")


def _wind(at: Sampler) -> np.ndarray:
    can_reduce = all(at.has(name) for name in ("u", "v", "height", "terrain"))
    if can_reduce or at.has("wind_speed10") or (at.has("u10") and at.has("v10")):
        return np.nan_to_num(surface.wind_speed10(at), nan=USUAL_WIND).clip(0)
    return np.full(at.places.count, USUAL_WIND)


class _Scene:
    """The air and the ground at each place. The channels of one view share them."""

    def __init__(self, at: Sampler) -> None:
        places, self.view = np.unique(at.places.j + 1j * at.places.i, return_inverse=True)
        self.at = at
        self.views = views = at.elsewhere(places.real.copy(), places.imag.copy())
        pressure, temperature, self.humidity = (
            views.profile(name)[::-1].T for name in ("pressure", "temperature", "specific_humidity")
        )
        if not at.model.rank("skin_temperature"):
            raise InputError(f"{at.model.name} has no skin_temperature, such as TSK or skt, which radiances need")
        self.skin = views.lowest("skin_temperature")
        lat = views.lowest("grid_lat") if views.has("grid_lat") else np.zeros(len(places))
        self.air = AirColumn.of(
            pressure, temperature, self.humidity / (1 - self.humidity), _ground_pressure(views), lat
        )
        self.land = _land(views)
        self.ice = (self.skin < FROZEN_SEA) & (self.land < 1)
        self._wind = _wind(views)
        layers = self.air.layers
        self._whole = np.isfinite((layers.thickness + layers.temperature + layers.vapour).sum(axis=1) + self.skin)

    def _surface(self, channel: Channel, views: np.ndarray, zenith: np.ndarray) -> Surface:
        skin = self.skin[views]
        sea = sea_surface(channel, skin, zenith, self._wind[views])
        water = np.where(self.ice[views], ICE_EMISSIVITY, sea.emissivity)
        return Surface(skin, water + self.land[views] * (LAND_EMISSIVITY - water), sea.sky_path)

    def by_channel(self) -> Iterator[tuple[np.ndarray, AirColumn, transfer.Path]]:
        """For each channel: the observations that can be simulated, their air, and their paths through it."""
        zenith = np.abs(self.at.row("zenith"))
        possible = self._whole[self.view] & (zenith <= STEEPEST)
        for code, sensor in enumerate(SENSORS.values()):
            of_sensor = np.flatnonzero(possible & (self.at.row("sensor") == code))
            numbers = self.at.row("channel")[of_sensor]
            for number, channel in enumerate(sensor.channels, 1):
                rows = of_sensor[numbers == number]
                if len(rows):
                    air = self.air.only(self.view[rows])
                    ground = self._surface(channel, self.view[rows], zenith[rows])
                    yield rows, air, transfer.Path(channel, air.layers, ground, zenith[rows])


def _peak(air: AirColumn, weights: np.ndarray) -> np.ndarray:
    """The fractional level, from the top, round which the transmittance falls fastest with log pressure."""
    return (transfer.peak_shares(weights, air.edges) * air.layer_levels()).sum(axis=1)


def brightness_temperature(at: Sampler) -> np.ndarray:
    """Each observation is placed at the peak of its weighting function."""
    found = np.full(at.places.count, np.nan)
    from_top = np.zeros(at.places.count)
    for rows, air, path in _Scene(at).by_channel():
        found[rows], weights = transfer.brightness(path)
        from_top[rows] = _peak(air, weights)
    at.level = from_top if at.model.lowest_level else at.model.shape[0] - 1 - from_top
    return found


def derivatives(at: Sampler) -> dict[str, np.ndarray]:
    """By the profiles of temperature and humidity: (level, observation), the lowest first."""
    scene = _Scene(at)
    by_temperature, by_humidity = np.zeros((2, at.places.count, at.model.shape[0]))
    for rows, air, path in scene.by_channel():
        response = transfer.response(path)
        by_temperature[rows] = air.to_levels(response.temperature, is_temperature=True)
        by_humidity[rows] = air.to_levels(response.mixing_ratio, is_temperature=False)
    by_humidity /= (1 - np.nan_to_num(scene.humidity[scene.view])) ** 2
    return {"temperature": by_temperature.T[::-1], "specific_humidity": by_humidity.T[::-1]}


def _depth(air: AirColumn, weights: np.ndarray) -> np.ndarray:
    shares = weights / weights.sum(axis=1, keepdims=True)
    levels = air.layer_levels()
    mean = (shares * levels).sum(axis=1, keepdims=True)
    return np.sqrt((shares * (levels - mean) ** 2).sum(axis=1))


def outlook(at: Sampler) -> Outlook:
    scene = _Scene(at)
    from_surface, low, above, depth = np.zeros((4, at.places.count))
    for rows, air, path in scene.by_channel():
        _, weights = transfer.brightness(path)
        from_surface[rows] = 1 - weights.sum(axis=1)
        low[rows] = 1 - (weights * (air.edges[:, 1:] <= CLOUD_TOPS)).sum(axis=1)
        above[rows] = weights[:, :LAYERS_ABOVE].sum(axis=1)
        depth[rows] = _depth(air, weights)
    layers = scene.air.layers
    humidity = EPSILON * layers.vapour / (1 - (1 - EPSILON) * layers.vapour)
    of_views = (
        scene.land,
        _land_nearby(scene.views),
        1.0 * scene.ice,
        scene.air.mean_temperature(30_000, 100_000),
        scene.air.mean_temperature(5_000, 20_000),
        scene.skin,
        (humidity * layers.thickness).sum(axis=1) / GRAVITY,
    )
    return Outlook(from_surface, low, above, depth, *(values[scene.view] for values in of_views))
