"""One outer loop of incremental 4D-Var: the minimum of J(v) = |v0 + v|^2 / 2 + (G U v - d)' R^-1 (G U v - d) / 2.

B is U U', and v0 is the noise that the earlier loops found. As U does not depend on the linear model's grid, a loop
can take up from a coarser one. The product v0' v is one more row of G U, which has a slope in J and no weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from svdenvar.solvers.variational.minimise import Minimum, Report, minimise, minimise_robustly
from svdenvar.solvers.variational.observed import Sites
from svdenvar.solvers.variational.terms import Term

Noise = list[list[np.ndarray]]  # for each control variable, each term's


class Control(NamedTuple):
    """A control variable, such as the initial state: the terms of its B, and the points at which G takes it."""

    terms: Sequence[Term]
    points: Sites

    def values(self, noise: Sequence[np.ndarray]) -> np.ndarray:
        """U v at the points."""
        total = np.zeros(len(self.points))
        for term, own in zip(self.terms, noise, strict=True):
            term.forward(self.points, own, total)
        return total

    def noise(self, weights: np.ndarray) -> list[np.ndarray]:
        """The transpose of `values`."""
        return [term.adjoint(self.points, weights) for term in self.terms]


class Propagator(Protocol):
    """G, from the values at each control variable's points to the rows of the cost."""

    def forward(self, values: Sequence[np.ndarray]) -> np.ndarray: ...

    def adjoint(self, weights: np.ndarray) -> list[np.ndarray]: ...


class Limits(NamedTuple):
    """When a minimisation stops, and past how many errors each row's misfit counts linearly, if any does."""

    tolerance: float
    most_steps: int
    huber: np.ndarray | None = None


def inner_product(left: Noise, right: Noise) -> float:
    total = 0.0
    for some, others in zip(left, right, strict=True):
        for one, other in zip(some, others, strict=True):
            total += float(np.einsum("n,n->", one.ravel(), other.ravel()))
    return total


def _add(noise: Noise, share: float, other: Noise) -> None:
    for some, others in zip(noise, other, strict=True):
        for one, added in zip(some, others, strict=True):
            one += share * added


@dataclass(frozen=True)
class Problem:
    controls: Sequence[Control]  # the first is the initial state
    propagator: Propagator
    variance: np.ndarray  # R's diagonal

    def rows(self, noise: Noise) -> np.ndarray:
        """G U v."""
        values = [control.values(own) for control, own in zip(self.controls, noise, strict=True)]
        return self.propagator.forward(values)

    def noise(self, weights: np.ndarray) -> Noise:
        """U' G' w."""
        at_points = self.propagator.adjoint(weights)
        return [control.noise(own) for control, own in zip(self.controls, at_points, strict=True)]

    def solve(
        self, innovation: np.ndarray, limits: Limits, earlier: Noise | None = None, report: Report | None = None
    ) -> tuple[Minimum, Noise]:
        """The minimum, with a value for each row, and the whole noise v0 + v. `innovation` is what v0 left."""
        first_cost = inner_product(earlier, earlier) / 2 if earlier else 0.0

        def product(weights: np.ndarray) -> np.ndarray:
            noise = self.noise(weights[:-1])
            if not earlier:
                return np.append(self.rows(noise), 0.0)
            _add(noise, weights[-1], earlier)
            return np.append(self.rows(noise), inner_product(earlier, noise))

        def report_whole(step: int, cost: float, gradient: float) -> None:
            if report:
                report(step, first_cost + cost, gradient)

        slope = np.append(np.zeros(len(innovation)), 1.0)
        arguments = product, np.append(innovation, 0.0), np.append(self.variance, np.inf), *limits[:2]
        if limits.huber is None:
            found = minimise(*arguments, slope, report_whole)
        else:
            found = minimise_robustly(*arguments, np.append(limits.huber, np.inf), slope, report_whole)
        noise = self.noise(found.weights[:-1])
        if earlier:
            _add(noise, 1 + found.weights[-1], earlier)
        costs = [first_cost + cost for cost in found.cost]
        return Minimum(found.weights[:-1], found.fitted[:-1], costs, found.gradient), noise

    def observation_sensitivity(self, gradient: np.ndarray, limits: Limits) -> np.ndarray:
        """K' s = (G B G' + R)^-1 G B s, by row, for a gradient s by the values at the initial state's points."""
        first, *others = self.controls
        values = [first.values(first.noise(gradient)), *(np.zeros(len(one.points)) for one in others)]
        seen = self.propagator.forward(values)

        def product(weights: np.ndarray) -> np.ndarray:
            return self.rows(self.noise(weights))

        return minimise(product, seen, self.variance, limits.tolerance, limits.most_steps).weights
