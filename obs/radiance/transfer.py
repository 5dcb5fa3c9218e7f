"""Radiative transfer through layers of clear air, over a surface that emits, and reflects the sky.

At these frequencies Planck's function is linear in the temperature to within 0.03 K, but for the cosmic background. So
temperatures stand for radiances, and that background has the temperature that puts it on the same line.
"""

import math
from typing import NamedTuple

import numpy as np

from obs.compiling import compiled
from obs.earth import EPSILON
from obs.radiance.absorption import spectrum_of, table_columns, table_rows
from obs.radiance.sea import Surface
from obs.radiance.sensors import Channel

COSMIC = 2.7255  # K
KELVIN_A_GIGAHERTZ = 0.0479924  # Planck's constant over Boltzmann's
WARMING = 0.01  # K, and
MOISTENING = 1e-7  # kg/kg: the steps over which the optical depths' derivatives are taken


class Layers(NamedTuple):
    """Each is (profile, layer), from the top down, and finite."""

    thickness: np.ndarray  # Pa
    temperature: np.ndarray
    vapour: np.ndarray  # its share of the pressure
    row: np.ndarray  # in the tables of absorption
    column: np.ndarray

    @classmethod
    def of(cls, level_pressure: np.ndarray, temperature: np.ndarray, mixing_ratio: np.ndarray) -> "Layers":
        middle = (level_pressure[:, 1:] + level_pressure[:, :-1]) / 2
        ratio = np.maximum(mixing_ratio, 0)
        vapour = ratio / (EPSILON + ratio)
        arrays = np.diff(level_pressure), temperature, vapour, table_rows(middle), table_columns(temperature)
        return cls(*map(np.ascontiguousarray, arrays))

    def only(self, profiles: np.ndarray) -> "Layers":
        return Layers(*(values[profiles] for values in self))


class Path(NamedTuple):
    """One channel's lines of sight, one through each profile."""

    channel: Channel
    layers: Layers
    surface: Surface
    zenith: np.ndarray  # degrees


class Response(NamedTuple):
    """How a channel's brightness temperature depends on each layer (profile, layer)."""

    temperature: np.ndarray  # K/K
    mixing_ratio: np.ndarray  # K for 1 kg/kg


@compiled
def _optical_depths(table: np.ndarray, layers: Layers) -> np.ndarray:
    """(profile, layer), straight down, at the frequency of the `table`."""
    thickness, _, vapour, rows, columns = layers
    depths = np.empty_like(thickness)
    for n in range(thickness.shape[0]):
        for k in range(thickness.shape[1]):
            row = np.uint32(rows[n, k])
            column = np.uint32(columns[n, k])
            down = rows[n, k] - row
            right = columns[n, k] - column
            total = 0.0
            for power in (2, 1, 0):
                near = table[row, column, power] * (1 - right) + table[row, column + 1, power] * right
                far = table[row + 1, column, power] * (1 - right) + table[row + 1, column + 1, power] * right
                total = total * vapour[n, k] + near + down * (far - near)
            depths[n, k] = max(total, 0.0) * thickness[n, k]
    return depths


@compiled
def _emerging(
    upward: np.ndarray, downward: np.ndarray, temperature: np.ndarray, surface: Surface, cosmic: float
) -> tuple[np.ndarray, np.ndarray]:
    """What leaves the top, and the layers' weights; from their transmittances along the path, and along the sky's."""
    out = np.empty(len(temperature))
    weights = np.empty(temperature.shape)
    for n in range(len(out)):
        air = 0.0
        to_space = 1.0
        sky = cosmic
        for k in range(temperature.shape[1]):
            weights[n, k] = to_space * (1 - upward[n, k])
            air += weights[n, k] * temperature[n, k]
            to_space *= upward[n, k]
            sky = temperature[n, k] + downward[n, k] * (sky - temperature[n, k])
        out[n] = air + to_space * (sky + surface.emissivity[n] * (surface.temperature[n] - sky))
    return out, weights


@compiled
def _sensitivities(
    upward: np.ndarray, downward: np.ndarray, temperature: np.ndarray, surface: Surface, cosmic: float
) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of what leaves the top, by each layer's own emission and by its slant optical depth."""
    by_emission = np.empty(temperature.shape)
    by_depth = np.empty(temperature.shape)
    count = temperature.shape[1]
    to_space = np.ones(count + 1)  # at each layer's top
    sky = np.full(count + 1, cosmic)
    for n in range(len(temperature)):
        for k in range(count):
            to_space[k + 1] = to_space[k] * upward[n, k]
            sky[k + 1] = temperature[n, k] + downward[n, k] * (sky[k] - temperature[n, k])
        rising = sky[count] + surface.emissivity[n] * (surface.temperature[n] - sky[count])
        by_mirror = (1 - surface.emissivity[n]) * to_space[count]  # the share of the sky at this level that gets out
        for k in range(count - 1, -1, -1):
            by_emission[n, k] = to_space[k] - to_space[k + 1] + by_mirror * (1 - downward[n, k])
            by_mirror *= downward[n, k]
            reflected = by_mirror * surface.sky_path[n] * (temperature[n, k] - sky[k])
            by_depth[n, k] = to_space[k + 1] * (temperature[n, k] - rising) + reflected
            rising = temperature[n, k] + upward[n, k] * (rising - temperature[n, k])
    return by_emission, by_depth


def _cosmic(channel: Channel) -> float:
    half = KELVIN_A_GIGAHERTZ * channel.centre / 2
    return half / math.tanh(half / COSMIC)


def _secant(zenith: np.ndarray) -> np.ndarray:
    return 1 / np.cos(np.radians(zenith))[:, None]


def _transmittances(slant: np.ndarray, surface: Surface) -> tuple[np.ndarray, np.ndarray]:
    return np.exp(-slant), np.exp(slant * -surface.sky_path[:, None])


def brightness(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """K for each profile; and the weighting function, as the fall across each layer of the transmittance to space."""
    channel, layers, surface, zenith = path
    spectrum = spectrum_of(channel)
    secant = _secant(zenith)
    total = np.zeros(len(zenith))
    weights = np.zeros(layers.thickness.shape)
    for share, table in zip(spectrum.shares, spectrum.table, strict=True):
        paths = _transmittances(_optical_depths(table, layers) * secant, surface)
        emerging, own_weights = _emerging(*paths, layers.temperature, surface, _cosmic(channel))
        total += share * emerging
        weights += share * own_weights
    return total, weights


def peak_shares(weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each layer's share in the peak of a weighting function, whose place is the layers' mean by these shares.

    `weights` are as `brightness` gives them, and `edges` are the layers' boundaries in Pa. Humidity often gives a flat
    top, or two of about one height, across which the highest point would leap for the least change.

    >>> peak_shares(np.array([[0.01, 0.4, 0.4]]), np.array([[1e4, 2e4, 4e4, 8e4]])).round(2)
    array([[0. , 0.5, 0.5]])
    """
    height = weights / np.maximum(np.diff(np.log(edges)), 1e-6)
    shares = weights * height * height * height
    return shares / shares.sum(axis=1, keepdims=True)


def response(path: Path) -> Response:
    channel, layers, surface, zenith = path
    spectrum = spectrum_of(channel)
    secant = _secant(zenith)
    warmer = layers._replace(column=table_columns(layers.temperature + WARMING))
    moister = layers._replace(vapour=layers.vapour + MOISTENING * (1 - layers.vapour) ** 2 / EPSILON)
    total = np.zeros((2, *layers.thickness.shape))
    for share, table in zip(spectrum.shares, spectrum.table, strict=True):
        depths = _optical_depths(table, layers)
        paths = _transmittances(depths * secant, surface)
        by_emission, by_depth = _sensitivities(*paths, layers.temperature, surface, _cosmic(channel))
        by_depth *= secant
        total[0] += share * (by_emission + by_depth * (_optical_depths(table, warmer) - depths) / WARMING)
        total[1] += share * by_depth * (_optical_depths(table, moister) - depths) / MOISTENING
    return Response(*total)
