"""One outer loop of 4D-Var, as the first rank makes it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from obs.errors import InputError
from svdenvar import logs
from svdenvar.assimilation import covariance
from svdenvar.assimilation.covariance import Evidence, Fitted
from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.errors import TRUSTED, ErrorModel
from svdenvar.assimilation.fourdvar.filtering import Filter
from svdenvar.assimilation.fourdvar.grid import InnerGrid
from svdenvar.assimilation.fourdvar.model_error import model_variance
from svdenvar.assimilation.fourdvar.points import ModelPoints
from svdenvar.assimilation.fourdvar.propagating import BoundaryControl, WindowPropagator, at_window_end, split_by_time
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.linearising import links_for
from svdenvar.assimilation.records import Departures, Fields
from svdenvar.assimilation.synthesis import SLAB, Synthesis
from svdenvar.assimilation.tempering import observation_shares
from svdenvar.dynamics.linear import LinearModel
from svdenvar.dynamics.stepping import BlowUpError
from svdenvar.dynamics.trajectory import GivenTrajectory
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.updating import slabs
from svdenvar.solvers.variational.incremental import Control, Limits, Noise, Problem
from svdenvar.solvers.variational.minimise import Minimum
from svdenvar.solvers.variational.observed import RAIN, Jacobian, Sites
from svdenvar.solvers.variational.statistics import term_of, terms_of
from svdenvar.solvers.variational.terms import PatternTerm, on_knots

UNHEARD = 1e3  # times its error: an observation then has no say in the fit


@dataclass(frozen=True)
class Loop:
    """The settings, as they come out for one outer loop."""

    coarsening: float
    levels: int
    iterations: int
    tolerance: float
    huber: float
    digital_filter: Filter
    controls_boundary: bool
    boundary_correlation: float
    persistence: float
    with_physics: bool
    threads: int | None


class Progress(NamedTuple):
    """What the outer loops have found so far."""

    noise: Noise
    innovation: np.ndarray  # the background's, by which these loops are known to be of the same problem
    explained: np.ndarray  # what the analysis is predicted to add to each used observation's equivalent
    minimisation: list[dict[str, list[float]]]  # each loop's costs and gradients


class Guess(NamedTuple):
    """What an outer loop is linearised about."""

    states: Sequence[State]  # through the window
    jacobian: Jacobian
    explained: np.ndarray | None = None  # what the analysis so far adds to each equivalent, if the model was rerun
    earlier: Progress | None = None
    errors: Fitted | None = None  # once they are fitted
    number: int = 0  # of the loop, among those of this analysis


@dataclass(frozen=True)
class Solution:
    guess: Guess
    errors: Fitted
    progress: Progress
    at_end: Fields  # the increment of the boundary at the window's end, as whole fields; empty if it is not controlled


def first_guess(departures: Departures) -> Guess:
    assert departures.sites is not None
    ensemble = departures.ensemble
    return Guess([ensemble.background, *(state for state, _ in ensemble.slots)], departures.sites.jacobian)


def fitted_errors(errors: ErrorModel, departures: Departures, nested: Sequence[tuple[slice, slice]] = ()) -> Fitted:
    """B and R as 3D-Var with FGAT fits them; and the rest of B too, which the model brings into the observations' view.

    Rain responds to nothing without the model, so it is left out of the fit.
    """
    sites = departures.sites
    assert sites is not None
    used = departures.used
    evidence = Evidence(sites, used, departures.kinds, nested)
    prior = covariance.prior_of(errors, evidence, departures.ensemble)
    heard = used.error.copy()
    if RAIN in sites.jacobian:
        heard[sites.jacobian[RAIN].owner] *= UNHEARD
    fit = covariance.fit if errors.is_fitted else covariance.no_fit
    fitted = covariance.fitted(prior, fit(prior, evidence._replace(used=used._replace(error=heard))), evidence)
    unseen = [one for one in errors.components if one.covariance.any() and not term_of(one, sites.frame).seen_by(sites)]
    components = [*fitted.components, *unseen]
    return replace(fitted, static=terms_of(components, sites.frame), components=components)


def _slots(departures: Departures) -> np.ndarray:
    slot = departures.located.slot
    return np.zeros(len(departures.used.column), np.int16) if slot is None else slot[departures.rows]


def with_model_error(errors: Fitted, departures: Departures, share: float) -> Fitted:
    if not share:
        return errors
    assert departures.sites is not None
    times = np.array([state.time for state in first_guess(departures).states])
    leads = (times - times[0]) / np.timedelta64(1, "h")
    innovation = departures.used.innovation
    added = model_variance(departures.sites, departures.kinds, innovation, errors.variance, leads[_slots(departures)])
    return replace(errors, variance=errors.variance + share * added)


def ensemble_terms(
    errors: Fitted, departures: Departures, points: ModelPoints, sites: Sites, persistence: float = 0.0
) -> list[PatternTerm]:
    """The members' own H(x) serves for the observations' direct part. The rest sees them through the model."""
    if not errors.patterns:
        return []
    used = departures.used
    count = len(used.column)
    patterns = np.zeros((len(used.departures), len(sites)), used.departures.dtype)
    patterns[:, :count] = np.where(_slots(departures) == 0, 1, persistence) * used.departures[:, used.column]
    if departures.sites is not None and RAIN in departures.sites.jacobian:
        patterns[:, departures.sites.jacobian[RAIN].owner] = 0  # the members' rain fell before the window
    points.fill_departures(departures.ensemble, patterns[:, count:])
    shares = observation_shares(TRUSTED, sites)
    return [replace(term, patterns=patterns, column=np.arange(len(sites)), shares=shares) for term in errors.patterns]


def _only(term: PatternTerm, numbers: np.ndarray) -> PatternTerm:
    return replace(term, column=term.column[numbers], shares=None if term.shares is None else term.shares[numbers])


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def problem_of(
    loop: Loop, guess: Guess, errors: Fitted, departures: Departures, memory: int | None, dtype: type = np.float32
) -> tuple[Problem, ModelPoints]:
    """G, B and R. `memory` is the bytes that the stored trajectory may take."""
    assert departures.sites is not None
    grid = InnerGrid(guess.states[0], loop.coarsening, loop.levels)
    states = [grid.atmosphere(state) for state in guess.states]
    points = ModelPoints(grid, states[0])
    timed = split_by_time(guess.jacobian, _slots(departures), loop.persistence)
    channels = {link.channel for link in links_for(departures.ensemble, departures.located.names)}
    sites = points.after(replace(departures.sites, jacobian=timed.direct), channels)
    patterns = ensemble_terms(errors, departures, points, sites, loop.persistence)
    bias = [departures.bias] if departures.bias else []
    controls = [Control([*patterns, *errors.static, *bias], sites)]
    count = len(departures.sites)
    boundary = None
    if loop.controls_boundary:
        ring = points.near_boundary()
        boundary = BoundaryControl(ring, loop.boundary_correlation)
        on_ring = [_only(term, count + ring) for term in patterns]
        controls.append(Control([*on_ring, *errors.static], sites.only(count + ring)))
    trajectory = GivenTrajectory(states, with_physics=loop.with_physics, dtype=dtype, memory=memory)
    model = LinearModel(trajectory, threads=loop.threads or cores())
    propagator = WindowPropagator(model, points, states, timed.by_slot, count, loop.digital_filter, boundary)
    return Problem(controls, propagator, np.append(errors.variance, np.ones(propagator.filter_rows))), points


def _bias(noise: Noise, departures: Departures) -> np.ndarray:
    """What the noise adds to each observation's bias. That term is the initial state's last."""
    total = np.zeros(len(departures.used.column))
    if departures.bias and departures.sites is not None:
        departures.bias.forward(departures.sites, noise[0][-1], total)
    return total


def _shapes(noise: Noise) -> list[list[tuple[int, ...]]]:
    return [[term.shape for term in control] for control in noise]


def _by_earlier_loops(problem: Problem, guess: Guess, departures: Departures) -> np.ndarray:
    """What they have done to each row: by the full model where that was rerun, else by this loop's G."""
    if not guess.earlier:
        return np.zeros(len(problem.variance))
    if _shapes(guess.earlier.noise) != _shapes([one.noise(np.zeros(len(one.points))) for one in problem.controls]):
        raise InputError("fourdvar.guess was made with other members, or other settings of B or of the boundary")
    if guess.explained is None:
        return problem.rows(guess.earlier.noise)
    observed = guess.explained + _bias(guess.earlier.noise, departures)
    return np.pad(observed, (0, len(problem.variance) - len(observed)))


def _so_far(problem: Problem, guess: Guess, departures: Departures, given: State, with_physics: bool) -> np.ndarray:
    """Also the noise that the guess has over the `given` background, from alignment or from a loop that was rerun."""
    rows = _by_earlier_loops(problem, guess, departures)
    window = problem.propagator
    assert isinstance(window, WindowPropagator)
    if window.filter_rows and guess.states[0] is not given:
        gained = window.noise_of(guess.states[0], with_physics) - window.noise_of(given, with_physics)
        rows[-window.filter_rows :] += gained
    return rows


def _minimise(
    problem: Problem, innovation: np.ndarray, earlier: Noise | None, loop: Loop, observations: int, journal: Journal
) -> tuple[Minimum, Noise]:
    is_observation = np.arange(len(innovation)) < observations
    limits = Limits(
        loop.tolerance, loop.iterations, np.where(is_observation, loop.huber, np.inf) if loop.huber else None
    )
    with logs.progress("minimising", loop.iterations, shown=not journal.quiet) as show:

        def report(step: int, cost: float, gradient: float) -> None:
            show(step)
            if not logs.on_terminal():
                journal.info("iteration", step=step, of=loop.iterations, cost=f"{cost:.5g}", gradient=f"{gradient:.2g}")

        return problem.solve(innovation, limits, earlier, report)


def add_increment(noise: Sequence[np.ndarray], errors: Fitted, departures: Departures, increments: Fields) -> None:
    """Add one control variable's U v to the analysed fields."""
    ensemble = departures.ensemble
    amplitudes = [(term, term.amplitudes(own)) for term, own in zip(errors.patterns, noise, strict=False)]
    static = list(zip(errors.static, noise[len(amplitudes) :], strict=False))
    links = links_for(ensemble, departures.located.names)
    synthesis = Synthesis(ensemble, links, static, on_knots(static), amplitudes)
    for cells in slabs(ensemble.background, SLAB):
        synthesis.add(cells, increments)


def _zeros(ensemble: Ensemble) -> Fields:
    variables = ensemble.background.variables
    return {field.name: np.zeros(variables[field.name].shape, ensemble.dtype) for field in ensemble.fields}


def solve_loop(
    loop: Loop, guess: Guess, errors: Fitted, departures: Departures, given: State, memory: int | None, journal: Journal
) -> Solution:
    """`given` is the background at the window's start, before any alignment."""
    count = len(departures.used.innovation)
    earlier = guess.earlier
    try:
        with journal.phase("trajectory"):
            problem, _ = problem_of(loop, guess, errors, departures, memory)
        with journal.phase("minimise"):
            so_far = _so_far(problem, guess, departures, given, loop.with_physics)
            innovation = np.pad(departures.used.innovation, (0, len(so_far) - count)) - so_far
            minimum, noise = _minimise(problem, innovation, earlier.noise if earlier else None, loop, count, journal)
    except BlowUpError as error:
        raise InputError(
            f"4D-Var failed about the trajectory from {guess.states[0].name}: {error}. Check those states, "
            'or try a greater fourdvar.coarsening, a shorter window, or analysis.method = "3dvar".'
        ) from None
    journal.info("minimised", iterations=len(minimum.cost) - 1, cost=f"{minimum.cost[0]:.5g} to {minimum.cost[-1]:.5g}")
    explained = (so_far + minimum.fitted)[:count] - _bias(noise, departures)
    at_end: Fields = {}
    if loop.controls_boundary:
        at_end = _zeros(departures.ensemble)
        pairs = zip(noise[0], noise[1], strict=False)
        mixed = [at_window_end(initial, second, loop.boundary_correlation) for initial, second in pairs]
        add_increment(mixed, errors, departures, at_end)
    history = [*(earlier.minimisation if earlier else []), {"cost": minimum.cost, "gradient": minimum.gradient}]
    progress = Progress(noise, departures.used.innovation.copy(), explained, history)
    return Solution(guess._replace(earlier=None), errors, progress, at_end)
