"""Drag, the sea's heat and moisture, and mixing between the two lowest layers, with their linearisation."""

import numpy as np

from obs.earth import DRY_GAS_CONSTANT, GRAVITY, KAPPA, REFERENCE_PRESSURE
from svdenvar.dynamics.domain import saturation
from svdenvar.dynamics.mesh import WINDS, Flat, Mesh

DRAG, EXCHANGE = 1.2e-3, 1.8e-3  # for momentum, and for heat and moisture, at the lowest level's wind
LAND_DRAG = 4e-3
GUST = 2.0  # m/s
MIXING = 1e-4  # per second and per 30 m/s of wind, between the two lowest layers


class Surface:
    """What the lowest layer touches."""

    def __init__(self, mesh: Mesh, sea_temperature: float) -> None:
        ground = mesh.ground
        self.mesh = mesh
        self.sigma = mesh.domain.sigma.astype(mesh.dtype)
        self.depth = mesh.depth.astype(mesh.dtype)
        sea = sea_temperature if ground.sea_temperature is None else ground.sea_temperature
        self.temperature = mesh.level(sea).astype(mesh.dtype)
        land = mesh.level(0.0 if ground.land is None else ground.land)
        drag = (DRAG + land * (LAND_DRAG - DRAG)).astype(mesh.dtype)
        exchange = ((1 - land) * EXCHANGE).astype(mesh.dtype)
        self.coefficients = {"u": drag, "v": drag, "theta": exchange, "q": exchange}


class Exchange:
    """The terms in one state, of which it keeps only the two lowest levels."""

    def __init__(self, state: Flat, surface: Surface) -> None:
        mesh, sigma, depth = surface.mesh, surface.sigma, surface.depth
        self.mesh = mesh
        self.depth = depth
        self.theta = state["theta"][0].copy()
        self.ps = state["ps"][0].copy()
        self.winds = {name: mesh.at_cells(name, state[name][0]) for name in WINDS}
        self.speed = np.sqrt(self.winds["u"] ** 2 + self.winds["v"] ** 2 + GUST**2)
        pi = (self.ps / REFERENCE_PRESSURE) ** KAPPA
        thickness = DRY_GAS_CONSTANT * self.theta * pi * sigma[0] ** KAPPA / GRAVITY * depth[0] / sigma[0]
        heat, moisture = surface.temperature / pi, saturation(surface.temperature, self.ps)
        targets = {"u": 0.0, "v": 0.0, "theta": heat, "q": moisture}
        self.targets_by_ps = {"u": 0.0, "v": 0.0, "theta": -KAPPA * heat / self.ps, "q": -moisture / self.ps}
        self.speeds = {name: mesh.at_points(name, self.speed) for name in targets}
        self.rates = {name: surface.coefficients[name] * self.speeds[name] / thickness for name in targets}
        self.gaps = {name: targets[name] - state[name][0] for name in targets}
        self.shears = {name: state[name][0] - state[name][1] for name in ("u", "v", "q")}

    def _mix(self, flux: np.ndarray, out: np.ndarray) -> None:
        out[0] -= flux
        out[1] += flux * self.depth[0] / self.depth[1]

    def add(self, out: Flat) -> None:
        for name, rate in self.rates.items():
            out[name][0] += rate * self.gaps[name]
        for name, shear in self.shears.items():
            self._mix(MIXING * self.speeds[name] / 30 * shear, out[name])

    def tangent(self, d_state: Flat, d_out: Flat) -> None:
        d_ps = d_state["ps"][0]
        d_speed = sum(wind * self.mesh.at_cells(name, d_state[name][0]) for name, wind in self.winds.items())
        d_speeds = {name: self.mesh.at_points(name, d_speed / self.speed) for name in self.speeds}
        thickening = d_state["theta"][0] / self.theta + KAPPA * d_ps / self.ps
        for name, rate in self.rates.items():
            quickening = d_speeds[name] / self.speeds[name] - thickening
            d_gap = self.targets_by_ps[name] * d_ps - d_state[name][0]
            d_out[name][0] += rate * (quickening * self.gaps[name] + d_gap)
        for name, shear in self.shears.items():
            d_shear = d_state[name][0] - d_state[name][1]
            self._mix(MIXING / 30 * (d_speeds[name] * shear + self.speeds[name] * d_shear), d_out[name])

    def adjoint(self, a_out: Flat, a_state: Flat) -> None:
        a_speeds = {name: np.zeros_like(self.speed) for name in self.speeds}
        a_thickening = np.zeros_like(self.speed)
        for name, shear in self.shears.items():
            a_flux = MIXING / 30 * (a_out[name][1] * self.depth[0] / self.depth[1] - a_out[name][0])
            a_speeds[name] += a_flux * shear
            a_state[name][0] += a_flux * self.speeds[name]
            a_state[name][1] -= a_flux * self.speeds[name]
        for name, rate in self.rates.items():
            a_gap = rate * a_out[name][0]
            a_state[name][0] -= a_gap
            a_state["ps"][0] += a_gap * self.targets_by_ps[name]
            a_quickening = a_gap * self.gaps[name]
            a_speeds[name] += a_quickening / self.speeds[name]
            a_thickening -= a_quickening
        a_state["theta"][0] += a_thickening / self.theta
        a_state["ps"][0] += KAPPA * a_thickening / self.ps
        a_speed = sum(self.mesh.at_cells(name, asked) for name, asked in a_speeds.items())
        for name, wind in self.winds.items():
            a_state[name][0] += self.mesh.at_points(name, wind * a_speed / self.speed)
