"""The built-in model's grid and state: sigma levels on a C grid, by default over a flat sea on a beta-plane."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from obs.earth import EARTH_RADIUS, GRAVITY, HEAT_CAPACITY, KAPPA, REFERENCE_PRESSURE, ROTATION

FIELDS = ("u", "v", "theta", "q", "ps")
FRAME = 2  # rows at each side that the boundary sets outright
RELAXED = 5  # further rows that are drawn towards it

Fields = dict[str, np.ndarray]


@dataclass(frozen=True)
class Domain:
    """`lat` and `lon` are those of the middle. Level 0 is the lowest."""

    nz: int
    ny: int
    nx: int
    dx: float
    lat: float
    lon: float
    beta: bool = True

    @cached_property
    def interfaces(self) -> np.ndarray:
        """Sigma, from 1 at the sea to 0. Layers are thinnest at the two ends."""
        share = np.linspace(0, 1, self.nz + 1)
        return 1 - share + 0.25 * np.sin(2 * np.pi * share) / (2 * np.pi)

    @cached_property
    def sigma(self) -> np.ndarray:
        return (self.interfaces[:-1] + self.interfaces[1:]) / 2

    def metres(self, name: str = "") -> tuple[np.ndarray, np.ndarray]:
        """y (j, 1) and x (i) of a field's points from the middle."""
        y, x = (np.arange(size := n + (name == own)) - (size - 1) / 2 for n, own in ((self.ny, "v"), (self.nx, "u")))
        return self.dx * y[:, None], self.dx * x

    def degrees(self) -> tuple[np.ndarray, np.ndarray]:
        """The latitudes of the rows, and the longitudes of the columns."""
        y, x = self.metres()
        return self.lat + np.degrees(y[:, 0] / EARTH_RADIUS), self.lon + np.degrees(x / EARTH_RADIUS) / np.cos(
            np.radians(self.lat)
        )

    def coriolis(self, y: np.ndarray | float) -> np.ndarray:
        angle = np.radians(self.lat)
        return 2 * ROTATION * (np.sin(angle) + self.beta * np.cos(angle) * np.asarray(y) / EARTH_RADIUS)


@dataclass(frozen=True, eq=False)
class Ground:
    """What lies under the cells, each (ny, nx). Whatever is left out is that of a flat sea on the beta-plane."""

    height: np.ndarray | None = None  # m
    map_factors: np.ndarray | None = None  # `Domain.dx` over the true distance; or (2, ny, nx), along x and along y
    coriolis: np.ndarray | None = None  # 1/s
    land: np.ndarray | None = None  # its share of the cell
    sea_temperature: np.ndarray | None = None  # K


FLAT_SEA = Ground()


@dataclass(frozen=True)
class Atmosphere:
    """u (nz, ny, nx + 1) on west faces, v (nz, ny + 1, nx) on south faces, theta and q (nz, ny, nx), ps (1, ny, nx)."""

    domain: Domain
    time: np.datetime64
    fields: dict[str, np.ndarray]
    sea_temperature: float
    ground: Ground = FLAT_SEA
    rain_seconds: float = 0.0  # in which its field "rain" fell, if it has one

    def with_fields(self, fields: dict[str, np.ndarray]) -> "Atmosphere":
        return replace(self, fields=self.fields | fields)


def exner(sigma: np.ndarray, surface_pressure: np.ndarray) -> np.ndarray:
    return sigma[:, None, None] ** KAPPA * (surface_pressure.astype(float) / REFERENCE_PRESSURE) ** KAPPA


def heights(sigma: np.ndarray, theta: np.ndarray, surface_pressure: np.ndarray) -> np.ndarray:
    """Of the levels, in metres: the twin of the dynamics' own hydrostatic sum."""
    between = np.concatenate([theta[:1], (theta[:-1] + theta[1:].astype(float)) / 2])
    drops = -np.diff(exner(np.append(1, sigma), surface_pressure), axis=0)
    return HEAT_CAPACITY / GRAVITY * np.cumsum(between * drops, axis=0)


def saturation(temperature: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    return 380.2 / pressure * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))


def saturation_growth(temperature: np.ndarray) -> np.ndarray:
    """The derivative of the logarithm of `saturation`, in 1/K."""
    return 17.67 * (273.15 - 29.65) / (temperature - 29.65) ** 2
