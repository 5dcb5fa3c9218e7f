"""The digital filter's term: what a low-pass filter would take from the increment's run is an error too."""

from typing import NamedTuple

import numpy as np

from svdenvar.dynamics.domain import Atmosphere, Domain
from svdenvar.dynamics.stepping import Integrator

DEVIATIONS = {"u": 3.0, "v": 3.0, "theta": 1.0, "ps": 1000.0}  # m/s, K and Pa (Huang et al. 2009)
USUAL_CELL = 50e3  # metres: the term is a sum over columns of this width, so that it is the same on any grid
SAMPLED_EVERY = 240.0  # seconds


class Filter(NamedTuple):
    """It spans so many `seconds` from the window's start, and looks at the middle of those."""

    weight: float
    seconds: float


def low_pass(half: int) -> np.ndarray:
    """Dolph and Chebyshev's 2 half + 1 weights (Lynch 1997). They stop periods of up to `half` samples."""
    count = 2 * half + 1
    edge = 1 / np.cos(np.pi / max(half, 3))
    frequencies = 2 * np.pi * np.arange(count) / count
    response = np.cos(2 * half * np.arccos(edge * np.cos(frequencies / 2) + 0j)).real
    weights = np.fft.fftshift(np.fft.ifft(response).real)
    return weights / weights.sum()


def fast_part(steps: int, dt: float) -> dict[int, float]:
    """The weight of each step's state in the middle one less its filtered value. `dt` is in seconds."""
    middle = steps // 2
    stride = max(int(SAMPLED_EVERY / dt), 1)
    half = middle // stride
    sampled = middle + stride * np.arange(-half, half + 1)
    weights = dict(zip(sampled.tolist(), (-low_pass(half)).tolist(), strict=True))
    weights[middle] += 1
    return weights


def fast_part_of_run(start: Atmosphere, steps: int, dt: float, with_physics: bool) -> dict[str, np.ndarray]:
    """The same in the built-in model's own run, whose sides keep their first values."""
    weights = fast_part(steps, dt)
    times = [start.time + np.timedelta64(round(1000 * step * dt), "ms") for step in weights]
    states = Integrator(start, [start], with_physics, longest=dt).run(times)
    fast = {name: np.zeros(start.fields[name].shape) for name in DEVIATIONS}
    for weight, state in zip(weights.values(), states, strict=True):
        for name in DEVIATIONS:
            fast[name] += weight * state.fields[name].astype(float)
    return fast


def precisions(domain: Domain, weight: float) -> dict[str, np.ndarray]:
    """The inverse variance of each field's fast part, by level (k, 1, 1). A layer counts by its mass."""
    columns = weight * (domain.dx / USUAL_CELL) ** 2
    depths = -np.diff(domain.interfaces)[:, None, None]
    shares = {name: np.ones((1, 1, 1)) if name == "ps" else depths for name in DEVIATIONS}
    return {name: columns * shares[name] / deviation**2 for name, deviation in DEVIATIONS.items()}
