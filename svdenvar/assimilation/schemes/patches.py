"""A pass of a patch solver, as SVD-3DEnVar and the LESTKF both make it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.qc.selectors import matching
from obs.variables import plain
from svdenvar.assimilation.allowance import Allowance
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.records import Departures, Inputs, Outcome, Sensitivities, Targets
from svdenvar.assimilation.schemes.budget import Budget
from svdenvar.assimilation.schemes.sweep import Sweep, mark_cells
from svdenvar.configuration.sections import LocalizationSettings, PassSettings
from svdenvar.modelfiles.state import State
from svdenvar.parallel.team import Team
from svdenvar.solvers import depth
from svdenvar.solvers.patch.impact import self_sensitivities
from svdenvar.solvers.patch.lestkf import adaptive_forgetting
from svdenvar.solvers.patch.problem import Method, Observations

LOCALIZATION = frozenset(
    f"localization.{key}"
    for key in ("horizontal_radius", "vertical_radius", "horizontal_scale", "vertical_scale", "taper")
)
SMALLEST_SCALE = 1e-6


def _bytes_held(departures: Departures, table: pd.DataFrame) -> int:
    """By the observations during a lone pass, besides their departures. The filters' temporaries are gone by then."""
    verdicts = 2 * len(table)
    return int(table.memory_usage().sum()) + departures.nbytes + verdicts


@dataclass(frozen=True)
class PatchPass:
    method: Method
    share: float  # of its increment that is kept
    observations: list[str]  # keys as for thinning; none for all

    def least_memory(self, memory: Allowance) -> int:
        return Budget(memory, replace(self.method, transforms=self.method.filter)).least()

    def _takes(self, departures: Departures, table: pd.DataFrame) -> np.ndarray:
        """Which of the used observations."""
        takes = np.zeros(len(table), bool)
        for _, mask in matching(table, [plain(key) for key in self.observations]):
            takes |= mask
        return takes[departures.rows]

    def _own_columns(self, departures: Departures, table: pd.DataFrame) -> tuple[np.ndarray, ...]:
        """Of the observations that it takes, with three copies of each that sees a deep layer."""
        takes: Any = self._takes(departures, table) if self.observations else slice(None)
        own = departures.used.only(takes)
        if departures.reach is None:
            return own.cell, own.column, own.innovation, own.error
        numbers, cell, share = depth.copies(own.cell, departures.reach[takes], departures.ensemble.background.shape)
        return cell, own.column[numbers], own.innovation[numbers], own.error[numbers] / np.sqrt(share)

    def _own_observations(self, inputs: Inputs, departures: Departures, team: Team) -> Observations:
        cell, column, innovation, error = team.each_shared_from_first(self._own_columns, departures, inputs.table)
        return Observations(cell, column, innovation, error, departures.used.departures)

    def run(self, inputs: Inputs, departures: Departures, targets: Targets, team: Team, journal: Journal) -> Outcome:
        settings = inputs.job.settings
        method = replace(self.method, transforms=bool(targets.members))
        if settings.analysis.forgetting_factor == "adaptive":
            method = replace(method, forgetting=team.from_first(adaptive_forgetting, departures.used))
        has_own = bool(self.observations) or departures.reach is not None
        seen = self._own_observations(inputs, departures, team) if has_own else departures.used
        with journal.phase("mark"):
            marks, work = mark_cells(seen, inputs.ensemble.background.shape, method, team)
        sweep = Sweep(departures.ensemble, inputs.bands, seen, marks, work, settings.parallel.schedule, team, journal)
        memory = inputs.memory
        if len(inputs.plan.passes) == 1 and not has_own and targets.fitted is None and departures.sites is None:
            memory = memory.with_observations_in(team.from_first(_bytes_held, departures, inputs.table))
        budget = Budget(memory, method, seen.level_span(work.shape))
        done = sweep.run(budget, targets, departures.used, self.share)
        team.release(marks)
        if has_own:
            team.release(seen.cell, seen.column, seen.innovation, seen.error)
        facts = {"forgetting_factor": method.forgetting} if method.filter else {}
        return Outcome(done, facts, replace(self, method=method)._sensitivities)

    def _sensitivities(self, departures: Departures, table: pd.DataFrame) -> Sensitivities:
        shape = departures.ensemble.background.shape
        seen = departures.used
        if self.observations:
            seen = seen.only(self._takes(departures, table))

        def of(numbers: np.ndarray) -> np.ndarray:
            columns = departures.used.column[numbers]
            places = np.searchsorted(seen.column, columns)
            is_seen = places < np.searchsorted(seen.column, columns, side="right")
            found = np.zeros(len(numbers))
            found[is_seen] = self.share * self_sensitivities(places[is_seen], seen, shape, self.method)
            return found

        return of


def patch_pass(base: Method, own: PassSettings, background: State, localization: LocalizationSettings) -> PatchPass:
    """The pass with its lengths in cells. Those that it leaves out are the section's."""
    lengths = localization.model_dump() | own.model_dump(exclude_none=True)
    radius = background.in_cells(lengths["horizontal_radius"], "localization.horizontal_radius")
    scale = background.in_cells(lengths["horizontal_scale"], "localization.horizontal_scale")
    if localization.taper == "gaussian":
        if isinstance(lengths["horizontal_radius"], float):
            raise InputError(f"localization.horizontal_radius is {radius}, and should be a whole number of cells")
        cells = round(radius)
        vertical_scale = lengths["vertical_scale"]
    else:  # Gaspari and Cohn's taper has no scale but its radius, which may be fractional or wider than the grid
        cells = int(radius)
        scale = max(radius, SMALLEST_SCALE)
        vertical_scale = max(lengths["vertical_radius"], SMALLEST_SCALE)
    if base.stride > 1 and localization.periodic:
        raise InputError("analysis.stride cannot be used with localization.periodic")
    method = replace(
        base,
        horizontal_radius=min(cells, max(background.shape[1:]) - 1),
        vertical_radius=min(lengths["vertical_radius"], background.shape[0] - 1),
        horizontal_scale=scale,
        vertical_scale=vertical_scale,
        taper=localization.taper,
        periodic=localization.wraps,
    )
    return PatchPass(method, own.share, own.observations)
