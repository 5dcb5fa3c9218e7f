"""Balanced starting states: a tropical sounding, a steering flow with eddies, and a warm-core vortex."""

from typing import Annotated

import numpy as np
from pydantic import Field

from obs.earth import DRY_GAS_CONSTANT, HEAT_CAPACITY, KAPPA, LATENT_HEAT, REFERENCE_PRESSURE, VAPOUR_GAS_CONSTANT
from svdenvar.configuration.sections import Section
from svdenvar.dynamics.domain import Atmosphere, Domain, saturation

SURFACE_PRESSURE, TROPOPAUSE = 101_000.0, 13_000.0
AIR_TEMPERATURE, CLOUD_BASE = 300.5, 0.9  # at the sea; and in sigma

Pair = Annotated[list[Annotated[float, Field(allow_inf_nan=False)]], Field(min_length=2, max_length=2)]


class Weather(Section):
    """The built-in model's first state."""

    storm_km: Pair = Field(default=[400.0, -250.0], description="the storm's place, east and poleward of the middle")
    storm_wind: float = Field(default=36.0, ge=0, le=70, description="the storm's greatest wind, in m/s")
    storm_radius_km: float = Field(default=110.0, gt=0, le=1000, description="the radius of the greatest wind")
    steering: Pair = Field(default=[-2.0, 0.0], description="the steering flow, eastward and poleward, in m/s")
    eddies: float = Field(default=0.0, ge=0, le=20, description="the RMS wind of random large waves, in m/s")
    sea_temperature: float = Field(
        default=302.5, ge=280, le=310, description="the temperature of the sea's surface, in K"
    )


def sounding() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rising -ln(p), with temperature and geopotential: dry-adiabatic to the cloud base, then moist-adiabatic."""
    x = np.linspace(-np.log(1.2 * SURFACE_PRESSURE), -np.log(300), 1500)
    temperature = np.empty_like(x)
    temperature[0] = AIR_TEMPERATURE * 1.2**KAPPA
    for n, (t, p) in enumerate(zip(temperature[:-1], np.exp(-x), strict=False)):
        q = saturation(t, p) * (p < CLOUD_BASE * SURFACE_PRESSURE)
        lapse = (DRY_GAS_CONSTANT * t + LATENT_HEAT * q) / (
            HEAT_CAPACITY + LATENT_HEAT**2 * q / (VAPOUR_GAS_CONSTANT * t**2)
        )
        temperature[n + 1] = t - (x[1] - x[0]) * lapse * (p > TROPOPAUSE)
    geopotential = DRY_GAS_CONSTANT * (x[1] - x[0]) * np.append(0, np.cumsum((temperature[:-1] + temperature[1:]) / 2))
    return x, temperature, geopotential - np.interp(-np.log(SURFACE_PRESSURE), x, geopotential)


class _Flow:
    """Winds and geopotential as functions of place and pressure, in gradient balance."""

    def __init__(self, domain: Domain, weather: Weather, seed: int) -> None:
        self.domain, self.weather, self.sign = domain, weather, np.copysign(1, domain.lat)
        self.centre = 1e3 * weather.storm_km[0] + 1e3j * self.sign * weather.storm_km[1]
        self.radii = np.linspace(1, 6e6, 12_000)
        scaled = self.radii / (1e3 * weather.storm_radius_km)
        self.speed = weather.storm_wind * scaled * np.exp((1 - scaled**0.8) / 0.8)
        terms = self.speed**2 / self.radii, np.abs(domain.coriolis(self.centre.imag)) * self.speed
        self.deficits = [(np.cumsum(term[::-1])[::-1] - term / 2) * (self.radii[1] - self.radii[0]) for term in terms]
        self.waves = np.random.default_rng([seed, 1]).normal(size=(3, 3))
        y, x = domain.metres()
        self.waves *= weather.eddies / np.sqrt(np.mean(np.abs(self._eddy_wind(y, x)) ** 2))

    def _stream(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Of the eddies, which fade out towards the sides."""
        across, along = (
            np.pi * (y / self.domain.ny / self.domain.dx + 0.5),
            np.pi * (x / self.domain.nx / self.domain.dx + 0.5),
        )
        waves = sum(
            size * np.sin((m + 1) * across) * np.sin((n + 1) * along) for (m, n), size in np.ndenumerate(self.waves)
        )
        return waves * np.sin(across) * np.sin(along)

    def _eddy_wind(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        return (
            self._stream(y - 50, x) - self._stream(y + 50, x) + 1j * (self._stream(y, x + 50) - self._stream(y, x - 50))
        ) / 100

    @staticmethod
    def _depth(pressure: np.ndarray) -> np.ndarray:
        """The vortex's share of its strength."""
        return np.sin(np.pi / 2 * ((pressure - TROPOPAUSE) / (0.9 * SURFACE_PRESSURE - TROPOPAUSE)).clip(0, 1))

    def wind(self, y: np.ndarray, x: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """u + i v."""
        offset, (east, poleward) = x + 1j * y - self.centre, self.weather.steering
        spin = 1j * self.sign * offset / np.abs(offset).clip(1) * np.interp(np.abs(offset), self.radii, self.speed)
        return east + 1j * self.sign * poleward + self._eddy_wind(y, x) + spin * self._depth(pressure)

    def geopotential(self, y: np.ndarray, x: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        """Less the sounding's."""
        f, (east, poleward) = self.domain.coriolis, self.weather.steering
        steering = -east * y * f(y / 2) + self.sign * poleward * x * f(0) + f(y) * self._stream(y, x)
        turning, deflected = (np.interp(np.abs(x + 1j * y - self.centre), self.radii, one) for one in self.deficits)
        return steering - self._depth(pressure) ** 2 * turning - self._depth(pressure) * deflected


def balanced_state(domain: Domain, weather: Weather, time: np.datetime64, seed: int = 0) -> Atmosphere:
    flow, (y, x), (levels, temperatures, geopotentials) = _Flow(domain, weather, seed), domain.metres(), sounding()
    ps = np.full((1, domain.ny, domain.nx), SURFACE_PRESSURE)
    for _ in range(8):  # the sea is where the geopotential is zero
        ps = np.exp(-np.interp(-flow.geopotential(y, x, ps), geopotentials, levels))
    sigma = domain.sigma[:, None, None]
    pressure = sigma * ps
    warm_core = (flow.geopotential(y, x, 0.99 * pressure) - flow.geopotential(y, x, 1.01 * pressure)) / (
        0.02 * DRY_GAS_CONSTANT
    )
    temperature = np.interp(-np.log(pressure), levels, temperatures) + warm_core
    distance = np.abs(x + 1j * y - flow.centre) / (1e3 * weather.storm_radius_km)
    core = np.exp(-((distance / 2) ** 2)) * min(weather.storm_wind / 20, 1)
    humidity = 0.6 + 0.25 * sigma**2
    fields = {
        "ps": ps,
        "theta": temperature * (REFERENCE_PRESSURE / pressure) ** KAPPA,
        "q": (humidity + core * (0.9 - humidity)) * saturation(temperature, pressure),
    }
    for name, axis, part in (("u", 2, np.real), ("v", 1, np.imag)):
        padded = np.pad(pressure, [(int(axis == n),) * 2 for n in range(3)], mode="edge")
        at_faces = (np.delete(padded, 0, axis) + np.delete(padded, -1, axis)) / 2
        fields[name] = part(flow.wind(*domain.metres(name), at_faces)).copy()
    return Atmosphere(domain, time, fields, weather.sea_temperature)


def environment(domain: Domain, weather: Weather, time: np.datetime64) -> Atmosphere:
    """The steady flow alone, for the boundary."""
    return balanced_state(domain, weather.model_copy(update={"storm_wind": 0.0, "eddies": 0.0}), time)
