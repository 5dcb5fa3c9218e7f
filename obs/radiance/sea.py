"""The sea as a microwave sounder sees it: tilted facets that each obey Fresnel's laws, and foam.

The laws of the slopes and of the foam's cover are also FASTEM's, in CRTM's Slope_Variance.f90 and
MWwaterCoeff_FASTEM6.f90. FASTEM adds a fitted term for ripples, which is left out here.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from obs.earth import FREEZING
from obs.radiance.sensors import Channel, angle_from_nadir

SALINITY = 35.0
USUAL_WIND = 7.0  # m/s, where none is known
STRONGEST_WIND = 40.0  # the laws of slope and foam are not taken past this
USUAL_TEMPERATURE = 290.0  # at which the effect of the slopes is tabulated
USUAL_DEPTH = 0.5  # the sky's optical depth, for the mean path of what the facets reflect
ZENITHS = np.arange(0.0, 90.1, 2.5)
WINDS = np.arange(0.0, STRONGEST_WIND + 0.1, 2.0)


class Surface(NamedTuple):
    """For each profile."""

    temperature: np.ndarray
    emissivity: np.ndarray
    sky_path: np.ndarray  # the length of the reflected sky's path, over that of a mirror's


def permittivity(frequency: float, temperature: np.ndarray) -> np.ndarray:
    """Of sea water, for GHz and K: the two relaxations of Meissner and Wentz (2004), and Stogryn's conductivity."""
    t = np.clip(temperature - FREEZING, -2, 34)
    s = SALINITY
    static = (37088.6 - 82.168 * t) / (421.854 + t) * np.exp(s * (-3.56417e-3 + 4.74868e-6 * s + 1.15574e-5 * t))
    middle = 5.7230 + 2.2379e-2 * t - 7.1237e-4 * t**2
    middle *= np.exp(s * (-6.28908e-3 + 1.76032e-4 * s - 9.22144e-5 * t))
    optical = (3.6143 + 2.8841e-2 * t) * (1 + s * (-2.04265e-3 + 1.57883e-4 * t))
    slow = (45 + t) / (5.0478 - 7.0315e-2 * t + 6.0059e-4 * t**2)
    slow *= 1 + s * (2.39357e-3 - 3.13530e-5 * t + 2.52477e-7 * t**2)
    fast = (45 + t) / (1.3652e-1 + 1.4825e-3 * t + 2.4166e-4 * t**2) * (1 + s * (-1.99723e-2 + 1.81176e-4 * t))
    conductivity = np.polyval([4.3047e-9, -2.9910e-6, 4.738817e-4, 8.607e-2, 2.903602], t)
    relaxations = (static - middle) / (1 - 1j * frequency / slow) + (middle - optical) / (1 - 1j * frequency / fast)
    return relaxations + optical + 17.9751j * conductivity / frequency


def fresnel(epsilon: np.ndarray, cosine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertical and horizontal reflectivities of a flat surface."""
    root = np.sqrt(epsilon - 1 + cosine**2)
    vertical = np.abs((epsilon * cosine - root) / (epsilon * cosine + root)) ** 2
    return vertical, np.abs((cosine - root) / (cosine + root)) ** 2


def _vertical_share(channel: Channel, zenith: np.ndarray) -> np.ndarray:
    turned = np.sin(np.radians(angle_from_nadir(zenith))) ** 2
    return 1 - turned if channel.polarisation == "V" else turned


def _flat_reflectivity(channel: Channel, temperature: np.ndarray, zenith: np.ndarray) -> np.ndarray:
    vertical, horizontal = fresnel(permittivity(channel.centre, temperature), np.cos(np.radians(zenith)))
    return horizontal + _vertical_share(channel, zenith) * (vertical - horizontal)


def _slope_variance(frequency: float, wind: np.ndarray) -> np.ndarray:
    """Cox and Munk's (1954). Below 35 GHz the shortest waves do not count as facets (Wilheit 1979)."""
    return (0.003 + 5.12e-3 * wind) * min(0.3 + 0.02 * frequency, 1.0)


@cache
def _roughness(channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """By zenith angle and wind: what the slopes add to the reflectivity, and the sky's relative path."""
    nodes, weights = np.polynomial.hermite.hermgauss(10)
    zenith = np.minimum(ZENITHS, 89)[:, None, None, None]
    sine = np.sin(np.radians(zenith))
    cosine = np.cos(np.radians(zenith))
    spread = np.sqrt(_slope_variance(channel.centre, WINDS))[:, None, None]
    along = spread * nodes[:, None]
    across = spread * nodes[5:]  # the two sides are alike
    upright = 1 / np.sqrt(1 + along**2 + across**2)
    facing = np.maximum(cosine - along * sine, 0)
    seen = weights[:, None] * weights[5:] * facing
    seen /= seen.sum(axis=(2, 3), keepdims=True)

    temperature = np.array(USUAL_TEMPERATURE)
    incidence = facing * upright
    vertical, horizontal = fresnel(permittivity(channel.centre, temperature), incidence)
    swapped = across**2 / (across**2 + (sine + along * cosine) ** 2)  # as a facet's plane of incidence turns
    share = _vertical_share(channel, zenith)
    reflected = seen * (horizontal + (share + swapped * (1 - 2 * share)) * (vertical - horizontal))
    reflectivity = reflected.sum(axis=(2, 3))

    sky_cosine = np.maximum(2 * incidence * upright - cosine, 0.05)
    passed = (reflected * np.exp(-USUAL_DEPTH / sky_cosine)).sum(axis=(2, 3)) / reflectivity
    path = -np.log(passed) / USUAL_DEPTH * cosine[..., 0, 0]
    return reflectivity - _flat_reflectivity(channel, temperature, zenith[..., 0, 0]), path


def _look_up(table: np.ndarray, zenith: np.ndarray, wind: np.ndarray) -> np.ndarray:
    row, down = np.divmod(zenith / ZENITHS[1], 1)
    column, right = np.divmod(np.minimum(wind / WINDS[1], len(WINDS) - 1.000001), 1)
    row = row.astype(int)
    column = column.astype(int)
    near = table[row, column] * (1 - right) + table[row, column + 1] * right
    far = table[row + 1, column] * (1 - right) + table[row + 1, column + 1] * right
    return near + down * (far - near)


def sea_surface(channel: Channel, temperature: np.ndarray, zenith: np.ndarray, wind: np.ndarray) -> Surface:
    """For K, degrees from 0 up to 90, and m/s at 10 m. Foam is black, and covers Monahan's (1986) share of the sea."""
    wind = np.minimum(wind, STRONGEST_WIND)
    added, path = (_look_up(table, zenith, wind) for table in _roughness(channel))
    foam = 1.95e-5 * wind**2.55
    reflectivity = (_flat_reflectivity(channel, temperature, zenith) + added) * (1 - foam)
    return Surface(temperature, 1 - reflectivity, path)
