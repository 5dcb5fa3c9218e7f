"""Keeping still air still over mountains.

Where the levels slope, diffusion along them mixes air of different heights, and the two parts of the pressure force
no longer quite cancel. So the tendencies of a resting atmosphere like the real one are taken away from the model's.
They are constant, and the linear model does not see them.
"""

import numpy as np

from obs.earth import DRY_GAS_CONSTANT, GRAVITY
from svdenvar.dynamics import advection, forces, physics
from svdenvar.dynamics.domain import Atmosphere, Fields, exner
from svdenvar.dynamics.mesh import SCALARS, WINDS, Flat, Mesh

LOWLAND = 0.25  # the share of the columns, from the lowest ground up, that give the profile
_TRIES = 5  # at the surface pressure, each of which leaves under a tenth of the last one's error


def _along(log_pressure: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A profile that is known at falling pressures: linear in their logarithm, and continued downwards."""
    lapse = (values[0] - values[1]) / (known[0] - known[1])
    return np.interp(-log_pressure, -known, values) + lapse * np.maximum(log_pressure - known[0], 0)


def at_rest(like: Atmosphere, height: np.ndarray) -> Fields:
    """A state without wind, whose temperature and humidity depend on pressure alone, as in the lowlands of `like`."""
    sigma, fields = like.domain.sigma, like.fields
    is_low = height <= np.quantile(height, LOWLAND)
    low_height = height[is_low].mean()
    low_log_ps = np.log(fields["ps"][0, is_low].astype(float)).mean()
    known = np.log(sigma) + low_log_ps
    temperature = (fields["theta"] * exner(sigma, fields["ps"]))[:, is_low].mean(axis=1)
    humidity = fields["q"][:, is_low].mean(axis=1, dtype=float)

    log_ps = np.full(height.shape, low_log_ps)
    shares = np.linspace(0.05, 0.95, 10)[:, None, None]
    for _ in range(_TRIES):
        between = _along(low_log_ps + shares * (log_ps - low_log_ps), known, temperature).mean(axis=0)
        log_ps = low_log_ps - GRAVITY * (height - low_height) / (DRY_GAS_CONSTANT * between)

    ps = np.exp(log_ps)[None]
    log_pressure = np.log(sigma)[:, None, None] + log_ps
    return {
        "u": np.zeros_like(fields["u"]),
        "v": np.zeros_like(fields["v"]),
        "theta": _along(log_pressure, known, temperature) / exner(sigma, ps),
        "q": _along(log_pressure, known, humidity).clip(0),
        "ps": ps,
    }


def imbalance(like: Atmosphere, mesh: Mesh, with_physics: bool) -> Flat:
    """The tendencies that the slopes alone would cause. Level ground has none."""
    height = mesh.ground.height
    if height is None or np.ptp(height) == 0:
        return {}
    state = mesh.flatten(at_rest(like, height))
    out = mesh.zeros()
    for name in SCALARS:
        advection.diffuse(state[name], mesh, mesh.whole, out[name])
    forces.add_pressure_force(state, mesh, *(out[name] for name in WINDS))
    if with_physics:
        physics.restoring(state, state, mesh, out)
    return out
