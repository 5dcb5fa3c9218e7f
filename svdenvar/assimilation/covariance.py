"""B for one analysis: its terms, fitted to the innovations, and their product with a vector on all the ranks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.errors import TRUSTED, ErrorModel
from svdenvar.assimilation.tempering import observation_shares
from svdenvar.cells import Box
from svdenvar.parallel.team import Team
from svdenvar.solvers.patch.problem import Observations
from svdenvar.solvers.variational import fitting
from svdenvar.solvers.variational.defaults import of_any_field
from svdenvar.solvers.variational.fitting import Belief, Fit
from svdenvar.solvers.variational.frame import Frame, root_of, vertical_correlation
from svdenvar.solvers.variational.minimise import Covariance
from svdenvar.solvers.variational.observed import OWN, Sites
from svdenvar.solvers.variational.statistics import Component, term_of, terms_of
from svdenvar.solvers.variational.terms import PatternTerm, StaticTerm, Term, apply

STATIC_DOUBT = 0.8, 1.4  # see `Belief`
NO_DOUBT = 0.0, 1e-3
ENSEMBLE_DOUBT = 0.4, 0.3
UNOBSERVED_SHARE = 0.3  # of its variation across the grid: the error of a field that is observed only among others
HUMID_LAYERS = (30_000, 55_000, 85_000)  # Pa: the middles of those whose errors radiances tell apart
LANE_VALUES = 1 << 24


class Evidence(NamedTuple):
    """What B is fitted to."""

    sites: Sites
    used: Observations
    kinds: np.ndarray  # a number for each observation's variable
    nested: Sequence[tuple[slice, slice]] = ()  # the rows and columns under each nest


@dataclass(frozen=True)
class Prior:
    """B before the fit. `patterns` are the ensemble's terms, and any others of their form."""

    components: Sequence[Component]
    patterns: Sequence[PatternTerm]
    beliefs: Sequence[Belief]  # of the patterns


@dataclass(frozen=True)
class Fitted:
    static: list[StaticTerm]
    patterns: list[PatternTerm]
    variance: np.ndarray  # R's diagonal
    components: list[Component]

    @property
    def terms(self) -> list[Term]:
        return [*self.patterns, *self.static]


def _own_deviation(channel: str, evidence: Evidence, ensemble: Ensemble) -> np.ndarray:
    """By level, for a field whose errors nothing is known of: from its own innovations, or else from its variation."""
    name = channel.removeprefix(OWN)
    nz, ny, nx = ensemble.background.variables[name].cells
    jacobian = evidence.sites.jacobian
    entries = jacobian[channel]
    response = np.bincount(entries.owner, entries.value, minlength=len(evidence.sites))
    for other, shared in jacobian.items():
        if other not in (channel, "pressure", "thickness"):  # those two only place an observation among the levels
            response[shared.owner] = 0
    direct = np.flatnonzero(response)
    if len(direct):
        squares = np.maximum(np.mean(evidence.used.innovation[direct] ** 2), np.mean(evidence.used.error[direct] ** 2))
        return np.full(nz, np.sqrt(squares / np.mean(response[direct] ** 2)))
    planes = (ensemble.background.read(name, Box(k, k + 1, 0, ny, 0, nx)) for k in range(nz))
    return UNOBSERVED_SHARE * np.array([np.ma.masked_invalid(plane).std() or 0.0 for plane in planes])


def _humidity_by_layer(component: Component, frame: Frame) -> list[Component]:
    """Parts whose variances add up to its own, to be fitted apart. Any other control variable stays whole.

    Radiances see mostly the humidity aloft. One factor for all levels would give its errors to the boundary layer too.
    """
    if component.control != "humidity":
        return [component]
    parts = []
    for middle in np.eye(len(HUMID_LAYERS)):
        weight = np.sqrt(np.interp(frame.pressures, HUMID_LAYERS, middle))
        parts.append(replace(component, covariance=component.covariance * np.outer(weight, weight)))
    return parts


def prior_of(errors: ErrorModel, evidence: Evidence, ensemble: Ensemble) -> Prior:
    """Only what the observations respond to, since the rest of B gives no increment."""
    frame = errors.frame
    sites = evidence.sites
    components = [one for one in errors.components if term_of(one, frame).seen_by(sites)]
    for channel in sites.jacobian:
        if channel.startswith(OWN):
            own = of_any_field(channel, _own_deviation(channel, evidence, ensemble), frame)
            components += [errors.adjusted(one) for one in own]
    if sites.reach is not None and errors.is_fitted:
        components = [layer for one in components for layer in _humidity_by_layer(one, frame)]
    patterns = []
    shares = observation_shares(TRUSTED, sites) if errors.ensemble else None
    for scale in errors.ensemble if len(sites) else ():
        vertical = root_of(vertical_correlation(frame.pressures, scale.depth), kept=0.99)
        term = PatternTerm(frame, scale.length, vertical, evidence.used.departures, evidence.used.column, shares)
        patterns.append(term.scaled(scale.share / ensemble.degrees_of_freedom))
    components = [one for one in components if one.covariance.any()]
    return Prior(components, patterns, [Belief("ensemble", *ENSEMBLE_DOUBT)] * len(patterns))


def no_fit(prior: Prior, evidence: Evidence) -> Fit:
    return Fit(np.ones(len(prior.components) + len(prior.patterns)), np.zeros(evidence.kinds.max(initial=0) + 1), 0.0)


def _belief(component: Component, frame: Frame, measured: set[str]) -> Belief:
    """An error that the observations only touch keeps its default. It would have to be enormous to explain them."""
    own = {part.channel for part in term_of(component, frame).parts if not part.balanced}
    return Belief(component.control, *(STATIC_DOUBT if own & measured else NO_DOUBT))


def _under_nests(evidence: Evidence) -> np.ndarray | None:
    """A nest is put where the errors are largest, and fits its own B. They say little of the rest of its parent."""
    if not evidence.nested:
        return None
    sites = evidence.sites
    is_covered = np.zeros(sites.frame.shape[1:], bool)
    for cells in evidence.nested:
        is_covered[cells] = True
    return is_covered[sites.frame.nearest(sites.j, sites.i)]


def fit(prior: Prior, evidence: Evidence) -> Fit:
    sites, used, kinds, _ = evidence
    terms: list[Term] = [*(term_of(one, sites.frame) for one in prior.components), *prior.patterns]
    measured = sites.measured_channels(kinds)
    beliefs = [_belief(one, sites.frame, measured) for one in prior.components]
    beliefs += prior.beliefs
    return fitting.fit(terms, beliefs, sites, used.innovation, used.error, kinds, _under_nests(evidence))


def fitted(prior: Prior, found: Fit, evidence: Evidence) -> Fitted:
    count = len(prior.components)
    components = [one.scaled(factor) for one, factor in zip(prior.components, found.factors[:count], strict=True)]
    patterns = [one.scaled(factor) for one, factor in zip(prior.patterns, found.factors[count:], strict=True)]
    variance = evidence.used.error**2 * (1 + found.unresolved[evidence.kinds])
    return Fitted(terms_of(components, evidence.sites.frame), patterns, variance, components)


def described(covariance: Fitted) -> dict[str, Any]:
    """For the summary: each control variable's standard deviation over the levels, and its mean length in km."""
    found = {}
    for control in dict.fromkeys(one.control for one in covariance.components):
        own = [one for one in covariance.components if one.control == control]
        variances = [np.diag(one.covariance).mean() for one in own]
        logarithm = np.average([np.log(one.length / 1e3) for one in own], weights=variances)
        found[control.removeprefix(OWN)] = {
            "deviation": float(np.sqrt(sum(variances))),
            "length_km": round(float(np.exp(logarithm)), 1),
        }
    return found


def lanes_for(observations: int) -> int:
    """How many ranks can work on B at once. Each lane needs a vector of its own."""
    return int(np.clip(LANE_VALUES // max(observations, 1), 2, 16))


def product_on(team: Team, terms: Sequence[Term], sites: Sites, sums: np.ndarray) -> Covariance:
    """w to H B H' w, which every rank must call. `sums` is shared, with a row for each lane.

    The terms are dealt into lanes, and those are added in a fixed order, so the result does not depend on the ranks.
    """

    def product(weights: np.ndarray) -> np.ndarray:
        with team.together():
            for lane in team.spread(range(len(sums))):
                for term in terms[lane :: len(sums)]:
                    apply(term, sites, weights, sums[lane])
        team.merge(sums)
        with team.together(node=True):
            total = sums.sum(axis=0)
        with team.together(node=True):
            if team.node_rank == 0:
                sums.fill(0)
        return total

    return product
