"""The digital filter's term: what a low-pass filter would take from the increment at mid-window is an error too."""

import numpy as np

from svdenvar.dynamics.domain import Domain

DEVIATIONS = {"u": 3.0, "v": 3.0, "theta": 1.0, "ps": 1000.0}  # m/s, K and Pa (Huang et al. 2009)
USUAL_CELL = 50e3  # metres: the term is a sum over columns of this width, so that it is the same on any grid
SAMPLED_EVERY = 240.0  # seconds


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


def precisions(domain: Domain, weight: float) -> dict[str, np.ndarray]:
    """The inverse variance of each field's fast part, by level (k, 1, 1). A layer counts by its mass."""
    columns = weight * (domain.dx / USUAL_CELL) ** 2
    depths = -np.diff(domain.interfaces)[:, None, None]
    shares = {name: np.ones((1, 1, 1)) if name == "ps" else depths for name in DEVIATIONS}
    return {name: columns * shares[name] / deviation**2 for name, deviation in DEVIATIONS.items()}
