"""The sums that make a step in time. They are linear, and so their own tangent linears."""

import math

import numpy as np

from svdenvar.dynamics.mesh import Span
from svdenvar.kernels import kernel

HALF_STEP = (0.0, 1.781105, -1.06221, 0.281105)  # weights of the new state, and the three before
PRESSURE = (0.614, 0.285, 0.088, 0.013)
SPEED = 620.0  # m/s: the longest step is a cell at this speed, which allows for the Lamb wave and a typhoon's wind
PHYSICS_EVERY = 6  # steps
RELAXING = 40.0  # m/s: the boundary zone's outermost row returns in the time that this takes to cross a cell
WHOLE = np.float32(1)


def even_step(longest: float) -> float:
    """So that steps meet every tenth minute."""
    return 600 / math.ceil(600 / longest)


@kernel
def blend(
    a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, weights: tuple[float, ...], span: Span, out: np.ndarray
) -> None:
    """A weighted sum of four states."""
    for k in range(len(out)):
        for n in range(*span):
            out[k, n] = weights[0] * a[k, n] + weights[1] * b[k, n] + weights[2] * c[k, n] + weights[3] * d[k, n]


@kernel
def blend_adjoint(a_states: tuple[np.ndarray, ...], weights: tuple[float, ...], span: Span, a_out: np.ndarray) -> None:
    """Add to each of the four."""
    for k in range(len(a_out)):
        for place in range(len(weights)):
            weight, result = weights[place], a_states[place][k]
            if weight != 0:
                for n in range(*span):
                    result[n] += weight * a_out[k, n]


@kernel
def advance(
    old: np.ndarray,
    fast: np.ndarray,
    slow: np.ndarray,
    dt: float,
    pull: np.ndarray,
    outside: np.ndarray,
    span: Span,
    new: np.ndarray,
) -> None:
    """One step with two tendencies; then each point goes the share `pull` of the way to its value `outside`."""
    for k in range(len(old)):
        for c in range(*span):
            stepped = old[k, c] + dt * (fast[k, c] + slow[k, c])
            new[k, c] = (WHOLE - pull[c]) * stepped + pull[c] * outside[k, c]


@kernel
def advance_adjoint(
    dt: float, pull: np.ndarray, span: Span, a_new: np.ndarray, a_old: np.ndarray, a_fast: np.ndarray, held: np.ndarray
) -> None:
    """Add to `a_old`, set `a_fast`, and clear `a_new` for its next use.

    `slow` and `outside` stay the same for some steps, so their gradients wait for the sum of `a_new` in `held`.
    """
    for k in range(len(a_new)):
        for c in range(*span):
            a_stepped = (WHOLE - pull[c]) * a_new[k, c]
            a_old[k, c] += a_stepped
            a_fast[k, c] = dt * a_stepped
            held[k, c] += a_new[k, c]
            a_new[k, c] = 0
