"""Forecast impact by the ensemble (Kalnay et al. 2012): d' R^-1 [L o (Y_a X_f')] C (e_a + e_b) / (M - 1).

Y_a is the analysed members' spread at the observations, X_f that of their forecasts, and L the filter's localization.
"""

from collections.abc import Sequence

import numpy as np

from svdenvar.assimilation.equivalents import state_equivalents
from svdenvar.assimilation.records import Analysed, Departures, Inputs, of_member
from svdenvar.assimilation.schemes.patches import PatchPass
from svdenvar.cells import cell_indices
from svdenvar.dynamics.domain import Fields
from svdenvar.modelfiles.state import State
from svdenvar.sensitivity.norm import difference
from svdenvar.solvers.patch.problem import Method


def _analysed_spread(analysed: Analysed, departures: Departures, inputs: Inputs) -> np.ndarray:
    """(member, observation)."""
    ensemble = inputs.ensemble
    rows = departures.rows
    found = np.empty((len(ensemble.members), len(rows)))
    for number, member in enumerate(ensemble.members):
        state = member.changed(of_member(analysed.members, number))
        for batch in departures.used_batches:
            found[number, batch] = state_equivalents(rows[batch], departures.located, state, ensemble.setup)
    return np.nan_to_num(found - found.mean(axis=0))


def localized(values: np.ndarray, method: Method) -> np.ndarray:
    """At each cell (k, j, i), the sum of the values round it, weighted as the filter weighs an observation there."""
    from scipy import signal  # it is slow to load, and every cycling run imports this module

    levels = np.arange(len(values))
    apart = np.abs(levels[:, None] - levels)
    vertical = np.where(apart <= method.vertical_radius, method.vertical_weight(apart), 0)
    radius = method.horizontal_radius
    j, i = np.ogrid[-radius : radius + 1, -radius : radius + 1]
    horizontal = method.horizontal_weight(np.hypot(j, i))
    padded = np.tensordot(vertical, values, 1)
    for axis, wraps in zip((1, 2), method.periodic, strict=True):
        widths = [(radius, radius) if other == axis else (0, 0) for other in range(3)]
        padded = np.pad(padded, widths, mode="wrap") if wraps else np.pad(padded, widths)
    return signal.fftconvolve(padded, horizontal[None], mode="valid", axes=(1, 2))


def impacts(
    errors: Fields,
    weights: Fields,
    forecasts: Sequence[State],
    analysed: Analysed,
    departures: Departures,
    inputs: Inputs,
) -> np.ndarray:
    """For each used observation. `errors` is e_a + e_b, and `forecasts` are those from the analysed members."""
    (only,) = inputs.plan.passes
    assert isinstance(only, PatchPass)
    background = inputs.ensemble.background
    used = departures.used
    cells = cell_indices(used.cell, background.shape)
    total = np.zeros(len(used.innovation))
    for forecast, spread in zip(forecasts, _analysed_spread(analysed, departures, inputs), strict=True):
        # The spreads sum to zero over the members, so any one forecast serves in place of their mean.
        products = np.zeros(background.shape)
        for name, departure in difference(forecast, forecasts[0], weights).items():
            levels = slice(None) if len(departure) > 1 else [background.lowest_level]
            products[levels] += departure * weights[name] * errors[name]
        total += spread * localized(products, only.method)[tuple(cells)]
    return used.innovation / used.error**2 * total / (len(forecasts) - 1)
