"""The adjoint of an analysis. Its gain is K = B G' (G B G' + R)^-1, so K' s = (G B G' + R)^-1 G B s."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from svdenvar.assimilation.errors import ErrorModel, StaticSettings, static_errors
from svdenvar.assimilation.fourdvar import solving
from svdenvar.assimilation.fourdvar.grid import InnerGrid, usual_resolution
from svdenvar.assimilation.fourdvar.planning import WindowPass
from svdenvar.assimilation.fourdvar.points import ModelPoints
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.linearising import linearise, links_for
from svdenvar.assimilation.records import Analysed, Departures, Inputs
from svdenvar.assimilation.schemes.variational import VariationalPass, VariationalSettings
from svdenvar.dynamics.domain import Fields
from svdenvar.parallel.team import Team
from svdenvar.solvers.variational.incremental import Control
from svdenvar.solvers.variational.minimise import Covariance, minimise, minimise_robustly
from svdenvar.solvers.variational.terms import product_of

TOLERANCE = 1e-3  # the weights converge later than an increment does
MOST_STEPS = 200


@dataclass(frozen=True)
class Gain:
    """Its rows are the used observations, and then any others of the cost."""

    points: ModelPoints  # where it takes a gradient
    initial: Control  # B, at the observations and then at the points
    observe: Callable[[np.ndarray], np.ndarray]  # G, from the values there
    product: Covariance
    variance: np.ndarray
    most_steps: int
    unheard: np.ndarray | float = 0.0  # of each innovation: what a minimisation that stopped early never drew on

    def padded(self, values: np.ndarray) -> np.ndarray:
        return np.pad(values, (0, len(self.variance) - len(values)))

    def weigh(self, values: np.ndarray) -> np.ndarray:
        """(G B G' + R)^-1 times a value for each of the first rows."""
        found = minimise(self.product, self.padded(values), self.variance, TOLERANCE, self.most_steps)
        return found.weights[: len(values)]

    def transposed(self, gradient: Fields) -> np.ndarray:
        """K' times a gradient with respect to the linear model's initial state, for each used observation."""
        count = len(self.initial.points) - self.points.count
        weights = np.append(np.zeros(count), self.points.pack(gradient))
        return self.weigh(self.observe(self.initial.values(self.initial.noise(weights))))[:count]

    def with_huber(self, innovation: np.ndarray, settings: VariationalSettings) -> "Gain":
        """Huber's norm leaves an outlier with the weight of a greater error."""
        padded = self.padded(innovation)
        threshold = np.where(np.arange(len(padded)) < len(innovation), settings.huber, np.inf)
        found = minimise_robustly(self.product, padded, self.variance, settings.tolerance, self.most_steps, threshold)
        misfit = np.abs(padded - found.fitted) / np.sqrt(self.variance)
        return replace(self, variance=self.variance * np.maximum(misfit / threshold, 1))


def _of_window(window: WindowPass, analysed: Analysed, departures: Departures, memory: int) -> Gain:
    """As the last outer loop had it."""
    solution = analysed.increment.outcomes[-1].kept.otherwise(None)
    loop = window.loops[-1]
    problem, points = solving.problem_of(loop, solution.guess, solution.errors, departures, memory)
    initial, *others = problem.controls

    def observe(values: np.ndarray) -> np.ndarray:
        return problem.propagator.forward([values, *(np.zeros(len(one.points)) for one in others)])

    def product(weights: np.ndarray) -> np.ndarray:
        return problem.rows(problem.noise(weights))

    gain = Gain(points, initial, observe, product, problem.variance, 2 * loop.iterations)
    if solution.guess.explained is not None or solution.guess.number or loop.huber:  # it was no single linear solve
        return gain
    innovation = departures.used.innovation
    as_analysed = minimise(product, gain.padded(innovation), problem.variance, loop.tolerance, loop.iterations)
    heard = as_analysed.fitted + problem.variance * as_analysed.weights
    return replace(gain, unheard=innovation - heard[: len(innovation)])


def _of_one_time(errors: ErrorModel, departures: Departures) -> Gain:
    sites = departures.sites
    assert sites is not None
    background = departures.ensemble.background
    grid = InnerGrid(background, *usual_resolution(background))
    points = ModelPoints(grid, grid.atmosphere(background))
    channels = {link.channel for link in links_for(departures.ensemble, departures.located.names)}
    joined = points.after(sites, channels)
    fitted = solving.fitted_errors(errors, departures)
    at_once = replace(departures, located=replace(departures.located, slot=None))
    bias = [departures.bias] if departures.bias else []
    initial = Control([*solving.ensemble_terms(fitted, at_once, points, joined), *fitted.static, *bias], joined)
    product = product_of([*fitted.terms, *bias], sites)
    return Gain(points, initial, lambda values: values[: len(sites)], product, fitted.variance, MOST_STEPS)


def _stand_in(departures: Departures, inputs: Inputs, team: Team, journal: Journal) -> Gain:
    """The patch solvers have no adjoint. The hybrid, with the same members, makes much the same analysis."""
    journal.warn(
        f"the scheme {inputs.plan.name} has no adjoint, so the hybrid's stands in for it. "
        "Trust the impacts as far as their sum matches the true change."
    )
    wraps = inputs.job.settings.localization.wraps
    errors = static_errors(inputs.ensemble.background, StaticSettings(), wraps).weakened().with_ensemble()
    if departures.sites is None:
        departures = linearise(departures, replace(inputs, plan=replace(inputs.plan, errors=errors)), team, journal)
    return _of_one_time(errors, departures)


def gain_of(
    analysed: Analysed, departures: Departures, inputs: Inputs, memory: int, team: Team, journal: Journal
) -> Gain:
    first = inputs.plan.passes[0]
    if not isinstance(first, VariationalPass):
        return _stand_in(departures, inputs, team, journal)
    if isinstance(first, WindowPass):
        gain = _of_window(first, analysed, departures, memory)
    else:
        gain = _of_one_time(first.errors, departures)
    return gain.with_huber(departures.used.innovation, first.settings) if first.settings.huber else gain
