"""Condensation and rain, with their linearisation. Switches are rounded off, so that every term has a derivative."""

import numpy as np

from obs.earth import GRAVITY, HEAT_CAPACITY, KAPPA, LATENT_HEAT, REFERENCE_PRESSURE, VAPOUR_GAS_CONSTANT
from svdenvar.dynamics.domain import saturation, saturation_growth
from svdenvar.dynamics.mesh import Flat, Mesh, Span
from svdenvar.kernels import kernel

CLOUDY = 0.9  # the relative humidity at which a cell's vapour starts to condense
ROUNDING = 0.01  # of the switches, in relative humidity
CONDENSING = 1200.0  # seconds
HEATING = LATENT_HEAT / HEAT_CAPACITY  # K for each kg/kg
FEEDBACK = LATENT_HEAT**2 / (HEAT_CAPACITY * VAPOUR_GAS_CONSTANT)  # heating raises saturation


def positive_part(x: np.ndarray, width: np.ndarray | float) -> np.ndarray:
    """max(x, 0), rounded over `width`. Its tail on the negative side falls off as an inverse cube."""
    hyperbola = 0.5 * (x + np.sqrt(x * x + width * width))
    return hyperbola * hyperbola**2 / (hyperbola**2 + width * width / 4)


def _positive_part_slopes(x: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With respect to `x`, and to `width`."""
    scaled = x / width
    root = np.sqrt(scaled * scaled + 1)
    hyperbola = 0.5 * (scaled + root)
    share = hyperbola**2 / (hyperbola**2 + 0.25)
    by_x = hyperbola / root * share * (3 - 2 * share)
    return by_x, hyperbola * share - scaled * by_x


class Condensation:
    """Vapour that condenses and falls out at once, in one state."""

    def __init__(self, state: Flat, mesh: Mesh) -> None:
        sigma = mesh.domain.sigma.astype(mesh.dtype)[:, None]
        self.state = state
        self.mesh = mesh
        self.pi = sigma**KAPPA * (state["ps"] / REFERENCE_PRESSURE) ** KAPPA
        self.temperature = state["theta"] * self.pi
        self.saturated = saturation(self.temperature, sigma * state["ps"])
        self.feedback = 1 + FEEDBACK * self.saturated / self.temperature**2
        self.excess = state["q"] - CLOUDY * self.saturated
        self.width = ROUNDING * self.saturated
        self.rate = positive_part(self.excess, self.width) / (self.feedback * CONDENSING)
        self.air = (mesh.depth / GRAVITY).astype(mesh.dtype)  # kg/m^2 in each layer, for each Pa of ps

    def add(self, out: Flat) -> np.ndarray:
        """Add the heating and the drying, and return the rain in mm/s."""
        filling = positive_part(-self.state["q"], self.width) / CONDENSING  # centred advection undershoots zero
        out["q"] += filling - self.rate
        out["theta"] += HEATING * self.rate / self.pi
        return np.einsum("k,kc->c", self.air, self.rate) * self.state["ps"]

    def slopes(self) -> np.ndarray:
        """The derivatives of (heating, drying, each layer's rain) with respect to (theta, q, ps): (3, 3, k, c)."""
        temperature, saturated, rate, ps = self.temperature, self.saturated, self.rate, self.state["ps"]
        growth = saturation_growth(temperature)
        saturated_by_theta = saturated * growth * self.pi
        saturated_by_ps = saturated * (growth * KAPPA * temperature - 1) / ps

        by_excess, by_width = _positive_part_slopes(self.excess, self.width)
        slowness = self.feedback * CONDENSING
        braking = rate * (1 - 1 / self.feedback)
        by_saturated = (ROUNDING * by_width - CLOUDY * by_excess) / slowness - braking / saturated
        rate_by_theta = by_saturated * saturated_by_theta + 2 * braking / self.state["theta"]
        rate_by_ps = by_saturated * saturated_by_ps + 2 * KAPPA * braking / ps
        rate_slopes = np.stack([rate_by_theta, by_excess / slowness, rate_by_ps])

        slopes = np.empty((3, *rate_slopes.shape), rate.dtype)
        heating, drying, rain = slopes
        np.multiply(rate_slopes, HEATING / self.pi, out=heating)
        heating[2] -= HEATING * KAPPA * rate / (self.pi * ps)

        by_deficit, by_width = _positive_part_slopes(-self.state["q"], self.width)
        filling_by_saturated = ROUNDING / CONDENSING * by_width
        drying[0] = filling_by_saturated * saturated_by_theta
        drying[1] = -by_deficit / CONDENSING
        drying[2] = filling_by_saturated * saturated_by_ps
        drying -= rate_slopes

        np.multiply(rate_slopes, self.air[:, None] * ps, out=rain)
        rain[2] += self.air[:, None] * rate
        return slopes


@kernel
def condensation_tangent(
    slopes: np.ndarray,
    span: Span,
    d_theta: np.ndarray,
    d_q: np.ndarray,
    d_ps: np.ndarray,
    d_heating: np.ndarray,
    d_drying: np.ndarray,
    d_rain: np.ndarray,
) -> None:
    """Add to the last three."""
    for k in range(len(d_q)):
        for effect, out in enumerate((d_heating[k], d_drying[k], d_rain[0])):
            by_theta, by_q, by_ps = slopes[effect, 0, k], slopes[effect, 1, k], slopes[effect, 2, k]
            for c in range(*span):
                out[c] += by_theta[c] * d_theta[k, c] + by_q[c] * d_q[k, c] + by_ps[c] * d_ps[0, c]


@kernel
def condensation_adjoint(
    slopes: np.ndarray,
    span: Span,
    a_heating: np.ndarray,
    a_drying: np.ndarray,
    a_rain: np.ndarray,
    a_theta: np.ndarray,
    a_q: np.ndarray,
    a_ps: np.ndarray,
) -> None:
    """Add to the last three."""
    for k in range(len(a_q)):
        for cause, out in enumerate((a_theta[k], a_q[k], a_ps[0])):
            heating, drying, rain = slopes[0, cause, k], slopes[1, cause, k], slopes[2, cause, k]
            for c in range(*span):
                out[c] += heating[c] * a_heating[k, c] + drying[c] * a_drying[k, c] + rain[c] * a_rain[0, c]
