"""Forecast impact by the adjoint of the forecast, and then of the analysis (Langland and Baker 2004).

The error changes by (e_a + e_b)' C (f_a - f_b). Under quadratic dynamics, the difference of two forecasts obeys the
tangent linear model about their mean exactly. So one adjoint run, about that mean, serves.
"""

from collections.abc import Sequence

import numpy as np

from svdenvar.assimilation.fourdvar.grid import InnerGrid
from svdenvar.assimilation.records import Departures
from svdenvar.dynamics.domain import FIELDS, Fields
from svdenvar.modelfiles.state import State
from svdenvar.sensitivity import runs
from svdenvar.sensitivity.gain import Gain
from svdenvar.sensitivity.norm import Norm, at_cells, at_cells_adjoint


def error_gradient(grid: InnerGrid, forecasts: Sequence[Sequence[State]], truth: State, norm: Norm) -> Fields:
    """M' C (e_a + e_b). Each of the two `forecasts` goes from its start to the time of the `truth`."""
    start = forecasts[0][0].time
    assert start is not None and truth.time is not None
    times = runs.hours_between(start, truth.time)
    hourly = [runs.filled([grid.atmosphere(state) for state in states], times) for states in forecasts]
    mean = list(map(runs.mean_of, *hourly))

    columns = grid.averaged(norm.columns(truth)[None])
    columns /= columns.sum()
    cells = columns * -np.diff(grid.domain.interfaces)[:, None, None]
    true = at_cells(grid.atmosphere(truth))
    gradient = {}
    for name, forecast in at_cells(mean[-1]).items():
        share = columns if name == "surface_pressure" else cells
        gradient[name] = 2 * norm.energies[name] * share * (forecast - true[name])
    return runs.carried_back(at_cells_adjoint(mean[-1], gradient), mean, runs.boundary_memory(*hourly))


def impacts(gradient: Fields, gain: Gain, departures: Departures, background: State) -> np.ndarray:
    """d * K' s, for each used observation. `background` is the one that was given, before any alignment."""
    sensitivity = gain.transposed(gradient)
    heard = departures.used.innovation - gain.unheard
    moved_by = departures.moved_by
    if moved_by is None or not moved_by.any():
        return heard * sensitivity

    # The alignment's movement acts as one more pattern in B. Each observation answers for its pull on that pattern.
    innovation = heard + moved_by
    before, after = (gain.points.grid.atmosphere(state) for state in (background, departures.ensemble.background))
    of_movement = sum(
        np.sum(gradient[name] * (after.fields[name] - before.fields[name]), dtype=float) for name in FIELDS
    )
    pulls = innovation * gain.weigh(moved_by)
    return innovation * sensitivity + pulls / pulls.sum() * (of_movement - moved_by @ sensitivity)
