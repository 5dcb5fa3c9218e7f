"""The second step: locate the observations, put every state through H, and screen them."""

from functools import cached_property, partial

import numpy as np

from obs import qc
from obs.sampling import Places, Sampler
from obs.table import VERTICAL, column
from obs.variables import STORM, VARIABLES
from svdenvar.assimilation import radiances, window
from svdenvar.assimilation.equivalents import Observed, apply_to_ensemble
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.locating import Located, batches_of, locate, order_by_row
from svdenvar.assimilation.records import Departures, Inputs
from svdenvar.modelfiles.state import State
from svdenvar.parallel.team import Team
from svdenvar.solvers.patch.problem import Observations

FEWEST_FOR_SPREAD = 20  # observations of a variable
WIDEST_SPREAD = 4.0  # times the observations' errors
MEDIAN_OF_NORMAL = 0.6745  # of the size of a standard normal number


class Surroundings:
    """The background at the rows of the table, as the filters ask for it."""

    def __init__(self, located: Located, observed: Observed, state: State) -> None:
        self._state = state
        self.spacing = state.spacing
        self.shape = state.shape
        self.j, self.i = located.j, located.i
        self.order = observed.order
        self.cells = observed.cell

    @cached_property
    def _level(self) -> np.ndarray:
        level = np.zeros(len(self.j), np.int16)
        level[self.order] = self.cells // self.shape[2] % self.shape[0]
        return level

    def indices(self, rows: np.ndarray) -> np.ndarray:
        return np.stack([self._level[rows], self.j[rows], self.i[rows]], axis=1)

    def sample(self, quantity: str, rows: np.ndarray) -> np.ndarray:
        if not len(rows) or not self._state.rank(quantity):
            return np.full(len(rows), np.nan)
        return Sampler(self._state, Places(self.j[rows], self.i[rows], {}, self._state.shape))(quantity)


def _likely_spread(screening: qc.Screening) -> np.ndarray:
    """The background's error, for the checks, where no members tell it: from each variable's median innovation.

    It is at least the variable's usual error of observation. A few values of one of ours do not judge themselves.
    """
    error = screening["error"]
    size = np.abs(screening["value"] - screening["background"]) / error
    variable = screening.table["variable"].cat
    codes = variable.codes.to_numpy()
    spread = np.full(len(error), np.nan)
    for code in np.flatnonzero(np.bincount(codes[screening.alive])):
        own = screening.alive & (codes == code)
        known = VARIABLES.get(variable.categories[code])
        usual = np.nan_to_num(known.error) if known else 0.0
        ratio = 1.0
        if np.count_nonzero(own) >= FEWEST_FOR_SPREAD or not usual:
            ratio = np.sqrt(max((np.median(size[own]) / MEDIAN_OF_NORMAL) ** 2 - 1, 1))
        spread[own] = np.maximum(error[own] * (min(ratio, WIDEST_SPREAD) if usual else ratio), usual)
    return spread


def _screen_equivalents(screening: qc.Screening, observed: Observed) -> None:
    table = screening.table
    for name in ("background", "spread"):
        values = np.full(len(table), np.nan)
        values[observed.order] = getattr(observed, name)
        table[name] = values
    unplaced = np.isinf(column(table, "background"))
    if unplaced.any():
        no_level = np.logical_and.reduce([np.isnan(column(table, name)) for name in VERTICAL])
        screening.reject("no_vertical_position", unplaced & no_level)
        screening.reject("outside_domain", unplaced)
        table.loc[unplaced, "background"] = np.nan
    fixes = screening.rows(variable=STORM)
    screening.reject("no_storm_in_model", fixes[np.isnan(screening["background"][fixes])])
    screening.reject("masked_in_model", np.isnan(column(table, "background")))


def _select(
    screening: qc.Screening, located: Located, observed: Observed, inputs: Inputs, journal: Journal
) -> np.ndarray:
    """Run the last filters. Returns the places in `observed` of the rows that pass."""
    screening.model = Surroundings(located, observed, inputs.ensemble.background)
    _screen_equivalents(screening, observed)
    radiances.correct_and_screen(screening, located, inputs, journal)
    if inputs.plan.errors is not None and not observed.spread.all():
        screening.table["spread"] = np.where(screening["spread"] == 0, _likely_spread(screening), screening["spread"])
    screening.apply(qc.AFTER_H)
    radiances.set_aside(screening)
    del screening.model
    used = np.flatnonzero(screening.alive[observed.order])
    if len(screening.table) and not len(used):
        counts = ", ".join(f"{count} {reason}" for reason, count in screening.verdicts().value_counts().items())
        journal.warn(f"every observation was rejected ({counts}), so {journal.if_unobserved}")
    return used


def _innovations(screening: qc.Screening, observed: Observed, used: np.ndarray) -> np.ndarray:
    return screening["value"][observed.order[used]] - observed.background[used]


def _errors(screening: qc.Screening, observed: Observed, used: np.ndarray) -> np.ndarray:
    return screening["error"][observed.order[used]]


def observe(inputs: Inputs, team: Team, journal: Journal) -> Departures:
    ensemble = inputs.ensemble
    background = ensemble.background
    with journal.phase("locate"):
        hours = window.hours_of(background, ensemble.slots, inputs.job.settings)
        begin_screening = partial(qc.Screening, window=hours)
        screening = team.on_first(begin_screening, inputs.table, inputs.job.settings.qc, background.time)
        located = locate(inputs.table, screening, ensemble, team)
        by_row = team.shared_from_first(order_by_row, screening, located, background)
        batches = team.from_first(batches_of, by_row, located, background)
    with journal.phase("observe"):
        observed = apply_to_ensemble(by_row, batches, located, ensemble, team)
        team.release(by_row)
        passed = team.shared_from_first(_select, screening, located, observed, inputs, journal)
        team.release(observed.spread)
        used = Observations(
            cell=team.shared_from_first(np.take, observed.cell, passed),
            column=passed,
            innovation=team.shared_from_first(_innovations, screening, observed, passed),
            error=team.shared_from_first(_errors, screening, observed, passed),
            departures=observed.departures,
        )
        team.release(observed.cell, observed.background)
    return radiances.with_radiances(Departures(screening, located, observed.order, batches, used, ensemble), team)
