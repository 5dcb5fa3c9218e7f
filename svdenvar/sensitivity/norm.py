"""The size of a forecast's error: its total energy in J/kg (Ehrendorfer et al. 1999), as a mean over a region."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from obs.earth import DRY_GAS_CONSTANT, EARTH_RADIUS, HEAT_CAPACITY, KAPPA, LATENT_HEAT, REFERENCE_PRESSURE
from obs.errors import InputError
from svdenvar.dynamics.domain import Atmosphere, Fields, exner
from svdenvar.modelfiles.derivation import volume
from svdenvar.modelfiles.grids import on_sphere
from svdenvar.modelfiles.quantities import RAW
from svdenvar.modelfiles.state import State

REFERENCE_TEMPERATURE = 280.0
ENERGIES = {  # J/kg for each unit squared
    "u": 0.5,
    "v": 0.5,
    "temperature": 0.5 * HEAT_CAPACITY / REFERENCE_TEMPERATURE,
    "specific_humidity": 0.5 * LATENT_HEAT**2 / (HEAT_CAPACITY * REFERENCE_TEMPERATURE),
    "surface_pressure": 0.5 * DRY_GAS_CONSTANT * REFERENCE_TEMPERATURE / REFERENCE_PRESSURE**2,
}


def at_cells(state: Atmosphere) -> Fields:
    """The quantities of `ENERGIES`, in a state of the built-in model."""
    u, v, theta, q, ps = (state.fields[name].astype(float) for name in ("u", "v", "theta", "q", "ps"))
    return {
        "u": (u[..., :-1] + u[..., 1:]) / 2,
        "v": (v[:, :-1] + v[:, 1:]) / 2,
        "temperature": theta * exner(state.domain.sigma, ps),
        "specific_humidity": q,
        "surface_pressure": ps,
    }


def at_cells_adjoint(about: Atmosphere, gradient: Mapping[str, np.ndarray]) -> Fields:
    """From a gradient with respect to those quantities to one with respect to the model's fields."""
    ps = about.fields["ps"]
    by_theta = gradient["temperature"] * exner(about.domain.sigma, ps)
    by_exner = KAPPA / ps * (by_theta * about.fields["theta"]).sum(axis=0)
    u = np.pad(gradient["u"], [(0, 0), (0, 0), (1, 1)])
    v = np.pad(gradient["v"], [(0, 0), (1, 1), (0, 0)])
    return {
        "u": (u[..., :-1] + u[..., 1:]) / 2,
        "v": (v[:, :-1] + v[:, 1:]) / 2,
        "theta": by_theta,
        "q": gradient["specific_humidity"],
        "ps": gradient["surface_pressure"] + by_exner,
    }


@dataclass(frozen=True)
class Norm:
    """`region` is a latitude, a longitude and a radius in km. `moisture` is the weight of the latent energy."""

    region: tuple[float, float, float] | None = None
    moisture: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.moisture < np.inf:
            raise InputError(f"the weight of moisture is {self.moisture}, and must be zero or more")
        if self.region is not None and (len(self.region) != 3 or not abs(self.region[0]) <= 90):
            raise InputError(f"the region is {self.region}, and should be a latitude, a longitude and a radius in km")

    @property
    def energies(self) -> dict[str, float]:
        return ENERGIES | {"specific_humidity": self.moisture * ENERGIES["specific_humidity"]}

    def columns(self, state: State) -> np.ndarray:
        """(j, i): each column's share."""
        inside = np.ones(state.shape[1:], bool)
        if self.region is not None:
            if not state.grid:
                raise InputError(f"a region needs latitudes and longitudes, and {state.name} has none")
            lat, lon, radius = self.region
            centre = on_sphere(np.array(lat), np.array(lon))
            cosine = (on_sphere(state.grid.lat, state.grid.lon) @ centre).clip(-1, 1)
            inside = EARTH_RADIUS * np.arccos(cosine) <= 1e3 * radius
            if not inside.any():
                raise InputError(f"no point of {state.name} lies within {radius:g} km of {lat:g}, {lon:g}")
        return inside / inside.sum()

    def weights(self, states: list[State]) -> Fields:
        """(k, j, i) for each quantity that all the states have. With no wind and no temperature, for their fields."""
        first = states[0]
        factors = {name: factor for name, factor in self.energies.items() if factor}
        factors = {name: factor for name, factor in factors.items() if all(one.rank(name) for one in states)}
        if not factors.keys() & {"u", "v", "temperature"}:
            shared = [name for name in first.default_variables() if all(name in one.variables for one in states)]
            factors = {RAW + name: 1.0 for name in shared}
        if not factors:
            raise InputError(f"{first.name} and the forecasts have no field in common")
        layers = np.array(list(first.layer_masses()))
        columns = self.columns(first)[None]
        cells = columns * layers / layers.sum(axis=0)
        return {name: factor * (cells if first.rank(name) == 3 else columns) for name, factor in factors.items()}


def difference(state: State, other: State, weights: Fields) -> Fields:
    """Of the quantities that have weights. It is zero where either state is masked."""
    return {name: np.nan_to_num(volume(state, name).astype(float) - volume(other, name)) for name in weights}


def size(error: Fields, weights: Fields) -> float:
    return sum(float(np.sum(weights[name] * error[name] ** 2)) for name in weights)
