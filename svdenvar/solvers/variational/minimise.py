"""The minimum of J(dx) = dx' B^-1 dx / 2 + (H dx - d)' R^-1 (H dx - d) / 2.

Conjugate gradients preconditioned by B stay among the increments B H' w, so every vector can be kept as its w, with
one value an observation (Gratton and Tshimanga 2009). The steps are those of the minimisation over dx, and J falls at
each. B needs no inverse.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Covariance = Callable[[np.ndarray], np.ndarray]  # w to H B H' w, as a new array
Report = Callable[[int, float, float], None]  # the step's number, J, and the gradient's share of its first norm

REWEIGHTINGS = 3


class Minimum(NamedTuple):
    weights: np.ndarray  # dx is B H' times these
    fitted: np.ndarray  # H dx
    cost: list[float]  # at the start and after each step
    gradient: list[float]  # its norm, as B measures it


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    """Without BLAS, whose sums depend on its threads: every rank must stop at the same step."""
    return float(np.einsum("n,n->", left, right))


def minimise(
    covariance: Covariance,
    innovation: np.ndarray,
    variance: np.ndarray,
    tolerance: float,
    most_steps: int,
    slope: np.ndarray | float = 0.0,
    report: Report | None = None,
) -> Minimum:
    """`variance` is the diagonal of R. Stops when the gradient has fallen to `tolerance` times its first norm.

    `slope` adds slope' H dx to J. `report` hears of each step.
    """
    weights = np.zeros(len(innovation))
    fitted = np.zeros(len(innovation))
    residual = innovation / variance - slope  # minus the gradient is H' times this
    direction = residual.copy()
    seen = covariance(residual)  # H B H' times the direction
    squared = max(_dot(residual, seen), 0.0)
    cost = [_dot(innovation / variance, innovation) / 2]
    gradient = [squared**0.5]
    while len(cost) <= most_steps and gradient[-1] > tolerance * gradient[0]:
        curvature = seen / variance
        curvature += direction
        step = squared / _dot(curvature, seen)
        weights += step * direction
        fitted += step * seen
        residual -= step * curvature
        del curvature
        cost.append(cost[-1] - step * squared / 2)
        preconditioned = covariance(residual)
        previous, squared = squared, max(_dot(residual, preconditioned), 0.0)
        gradient.append(squared**0.5)
        if report:
            report(len(cost) - 1, cost[-1], gradient[-1] / gradient[0])
        direction *= squared / previous
        direction += residual
        seen *= squared / previous
        seen += preconditioned
        del preconditioned
    return Minimum(weights, fitted, cost, gradient)


def minimise_robustly(
    covariance: Covariance,
    innovation: np.ndarray,
    variance: np.ndarray,
    tolerance: float,
    most_steps: int,
    threshold: np.ndarray | float,
    slope: np.ndarray | float = 0.0,
    report: Report | None = None,
) -> Minimum:
    """With Huber's norm: a misfit of more than `threshold` errors costs in proportion to its size, not its square.

    Each round weighs the observations by their misfits to the round before. The costs are those of the last.
    """
    minimum = minimise(covariance, innovation, variance, tolerance, most_steps, slope, report)
    for _ in range(REWEIGHTINGS):
        misfit = np.abs(innovation - minimum.fitted) / np.sqrt(variance)
        if (misfit <= threshold).all():
            break
        widened = variance * np.maximum(misfit / threshold, 1)
        minimum = minimise(covariance, innovation, widened, tolerance, most_steps, slope, report)
    return minimum
