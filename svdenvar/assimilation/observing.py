"""The second step: locate the observations, put every state through H, and screen them."""

from functools import partial

import numpy as np

from obs import qc
from svdenvar.assimilation import radiances, window
from svdenvar.assimilation.checking import check
from svdenvar.assimilation.equivalents import Observed, apply_to_ensemble
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.locating import batches_of, locate, order_by_row
from svdenvar.assimilation.records import Departures, Inputs
from svdenvar.parallel.team import Team
from svdenvar.solvers.patch.problem import Observations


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
        passed = check(screening, located, observed, inputs, team, journal)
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
