"""A variational pass, as 3D-Var, the hybrid and the default's last pass all make it."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from pydantic import Field

from svdenvar.assimilation import covariance
from svdenvar.assimilation.allowance import Allowance
from svdenvar.assimilation.covariance import Evidence, Fitted
from svdenvar.assimilation.errors import ErrorModel, StaticSettings
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.linearising import links_for
from svdenvar.assimilation.records import Departures, Inputs, Outcome, Sensitivities, Targets
from svdenvar.assimilation.synthesis import SLAB, Synthesis
from svdenvar.configuration.sections import Section
from svdenvar.modelfiles.updating import slabs
from svdenvar.parallel.team import Team
from svdenvar.solvers.variational.bias import BiasTerm
from svdenvar.solvers.variational.frame import Frame
from svdenvar.solvers.variational.minimise import Minimum, minimise, minimise_robustly
from svdenvar.solvers.variational.observed import Sites
from svdenvar.solvers.variational.splines import Lattice
from svdenvar.solvers.variational.terms import StaticTerm

VECTORS = 8  # with a value for each observation, that a rank holds while it minimises
ENTRIES = 2  # of H, for a typical observation
PROFILES = 2  # a radiance has entries on every level too, for temperature and for humidity
ENTRY_BYTES = 18
CHANNELS = 6


class VariationalSettings(Section):
    """The minimiser."""

    tolerance: float = Field(default=0.01, gt=0, lt=1, description="stop at this share of the first gradient's norm")
    iterations: int = Field(
        default=80,
        ge=1,
        le=10_000,
        description="the most in an outer loop; unless set, 30 in 4dvar and in svd's static pass",
    )
    huber: float = Field(
        default=0.0, ge=0, le=100, description="a misfit of more than so many errors counts linearly; 0 for never"
    )


SECTIONS: dict[str, type[Section]] = {"static": StaticSettings, "variational": VariationalSettings}


def _knots(frame: Frame, length: float) -> int:
    """The values of one field on a lattice."""
    return math.prod(Lattice(frame, length).controls) * frame.shape[0]


def sensitivities(signal: np.ndarray, departures: Departures, table: pd.DataFrame) -> Sensitivities:
    """What each observation's product of residual and increment is expected to be (Lupu et al. 2011)."""
    platforms = table["platform"].cat.codes.to_numpy()[departures.rows] if "platform" in table else 0 * departures.kinds
    means = np.bincount(platforms, signal) / np.maximum(np.bincount(platforms), 1)
    return lambda numbers: means.clip(0, 1)[platforms[numbers]]


def _static_part(noises: Sequence[tuple[StaticTerm, np.ndarray]], sites: Sites) -> np.ndarray:
    total = np.zeros(len(sites))
    for term, noise in noises:
        term.forward(sites, noise, total)
    return total


@dataclass(frozen=True)
class VariationalPass:
    errors: ErrorModel
    settings: VariationalSettings

    def least_memory(self, memory: Allowance) -> int:
        frame = self.errors.frame
        count = memory.observations
        entries = ENTRIES * count + PROFILES * frame.shape[0] * memory.radiances
        shared = ENTRY_BYTES * entries + 8 * count * covariance.lanes_for(count)
        static = [_knots(frame, length) for length in {one.length for one in self.errors.components}]
        members = [_knots(frame, scale.length) * len(memory.ensemble.members) for scale in self.errors.ensemble]
        slab = min(max(SLAB, frame.shape[0] * frame.shape[2]), math.prod(frame.shape))
        # A rank applies one term at a time while it minimises. Then it holds every static one, for the increments.
        minimising = VECTORS * count + 1.3 * max([CHANNELS * size for size in static] + members, default=0)
        adding = 4 * count + 1.5 * CHANNELS * sum(static) + 0.3 * sum(members) + 12 * slab
        return shared + int(memory.ranks * 8 * max(minimising, adding))

    def _minimise(self, fitted: Fitted, evidence: Evidence, bias: BiasTerm | None, team: Team) -> Minimum:
        settings = self.settings
        innovation = evidence.used.innovation
        sums = team.shared((covariance.lanes_for(len(innovation)), len(innovation)), float)
        terms = [*fitted.terms, bias] if bias else fitted.terms
        product = covariance.product_on(team, terms, evidence.sites, sums)
        arguments = product, innovation, fitted.variance, settings.tolerance, settings.iterations
        minimum = minimise_robustly(*arguments, settings.huber) if settings.huber else minimise(*arguments)
        team.release(sums)
        return bias.taken_from(minimum, evidence.sites) if bias else minimum

    def run(self, inputs: Inputs, departures: Departures, targets: Targets, team: Team, journal: Journal) -> Outcome:
        assert departures.sites is not None
        ensemble = departures.ensemble
        evidence = Evidence(departures.sites, departures.used, departures.kinds, inputs.nested)
        began = time.perf_counter()
        with journal.phase("fit"):
            with team.together():
                prior = covariance.prior_of(self.errors, evidence, ensemble)
            found = team.from_first(covariance.fit if self.errors.is_fitted else covariance.no_fit, prior, evidence)
            fitted = covariance.fitted(prior, found, evidence)
        with journal.phase("minimise"):
            minimum = self._minimise(fitted, evidence, departures.bias, team)
        journal.info(
            "minimised", iterations=len(minimum.cost) - 1, cost=f"{minimum.cost[0]:.5g} to {minimum.cost[-1]:.5g}"
        )
        with journal.phase("increment"), team.together():
            links = links_for(ensemble, departures.located.names)
            synthesis = Synthesis.of(fitted, departures.sites, minimum.weights, ensemble, links)
            for cells in team.spread(slabs(ensemble.background, SLAB)):
                synthesis.add(cells, targets.increments)
            if targets.fitted is not None and team.rank == 0:
                targets.fitted[...] = minimum.fitted
        facts = {
            "minimisation": [{"cost": minimum.cost, "gradient": minimum.gradient}],
            "static_errors": covariance.described(fitted),
        }
        signal = (minimum.fitted * (departures.used.innovation - minimum.fitted) / fitted.variance).astype(np.float32)
        work = {"seconds": time.perf_counter() - began}
        return Outcome(work, facts, partial(sensitivities, signal), partial(_static_part, synthesis.noises))
