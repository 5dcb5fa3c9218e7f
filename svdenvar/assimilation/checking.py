"""The checks that follow H. The first rank holds the table, and all the ranks hear the suspects' buddies."""

from functools import cached_property

import numpy as np

from obs import qc
from obs.qc import background
from obs.qc.screening import Filter
from obs.sampling import Places, Sampler
from obs.table import VERTICAL, column
from obs.variables import STORM, VARIABLES
from svdenvar.assimilation import radiances
from svdenvar.assimilation.equivalents import Observed
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.locating import Located
from svdenvar.assimilation.records import Inputs
from svdenvar.modelfiles.state import State
from svdenvar.parallel.team import Held, Team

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


def _filters_in_two() -> tuple[dict[str, Filter], dict[str, Filter]]:
    """Those before the background check; and it, with those after. If it has been taken out, all are before."""
    filters = list(qc.AFTER_H.items())
    places = (place for place, (_, one) in enumerate(filters) if one is background.far_from_background)
    place = next(places, len(filters))
    return dict(filters[:place]), dict(filters[place:])


def _has_inquiry(screening: qc.Screening) -> bool:
    return screening.settings.enabled and len(screening.table) > 0 and bool(_filters_in_two()[1])


def _begin(
    screening: qc.Screening, located: Located, observed: Observed, inputs: Inputs, journal: Journal
) -> background.Inquiry:
    screening.model = Surroundings(located, observed, inputs.ensemble.background)
    _screen_equivalents(screening, observed)
    radiances.correct_and_screen(screening, located, inputs, journal)
    if inputs.plan.errors is not None and not observed.spread.all():
        screening.table["spread"] = np.where(screening["spread"] == 0, _likely_spread(screening), screening["spread"])
    screening.apply(_filters_in_two()[0])
    return background.open_inquiry(screening) if _has_inquiry(screening) else background.NO_INQUIRY


def _conclude(
    screening: qc.Screening, inquiry: background.Inquiry, answers: np.ndarray, observed: Observed, journal: Journal
) -> np.ndarray:
    if _has_inquiry(screening):
        background.close_inquiry(screening, inquiry, answers)
    screening.apply(_filters_in_two()[1])
    radiances.set_aside(screening)
    del screening.model
    used = np.flatnonzero(screening.alive[observed.order])
    if len(screening.table) and not len(used):
        counts = ", ".join(f"{count} {reason}" for reason, count in screening.verdicts().value_counts().items())
        journal.warn(f"every observation was rejected ({counts}), so {journal.if_unobserved}")
    return used


def check(
    screening: Held[qc.Screening], located: Located, observed: Observed, inputs: Inputs, team: Team, journal: Journal
) -> np.ndarray:
    """The places in `observed` of the rows that pass."""
    inquiry = background.Inquiry(*team.each_shared_from_first(_begin, screening, located, observed, inputs, journal))
    state = inputs.ensemble.background
    surroundings = observed.cell, state.shape, state.spacing, inputs.job.settings.qc
    answers = team.shared((len(inquiry.suspects), 3), float)
    with team.together():
        for batch in team.spread(background.batches(inquiry)):
            answers[batch] = background.hear(inquiry, batch, *surroundings)
    team.merge(answers)
    passed = team.shared_from_first(_conclude, screening, inquiry, answers, observed, journal)
    team.release(answers, *inquiry)
    return passed
