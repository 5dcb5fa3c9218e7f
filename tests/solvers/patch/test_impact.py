"""An observation's own share in its analysis, against the gain matrix of its patch."""

import numpy as np
import pytest

from svdenvar.cells import cell_indices
from svdenvar.solvers.patch.impact import FAINTEST, self_sensitivities
from svdenvar.solvers.patch.problem import Method
from tests.solvers.patch.test_tile import make_case

SHAPE = (5, 9, 12)
MEMBERS = 6


def own_gain(number, observed, method):
    places = np.array(cell_indices(observed.cell, SHAPE))
    apart = np.abs(places - places[:, [number]])
    around = np.array(SHAPE)[:, None] - apart
    dk, dj, di = np.where(np.array([False, *method.periodic])[:, None], np.minimum(apart, around), apart)
    weight = method.horizontal_weight(np.hypot(dj, di)) * method.vertical_weight(dk)
    counts = (np.maximum(dj, di) <= method.horizontal_radius) & (dk <= method.vertical_radius) & (weight > FAINTEST)
    y = observed.departures.T[counts]
    spread = y @ y.T / (MEMBERS - 1)
    gain = spread @ np.linalg.inv(spread + np.diag(observed.error[counts] ** 2 / weight[counts]))
    return np.diag(gain)[np.count_nonzero(counts[:number])]


@pytest.mark.parametrize("periodic", [(False, False), (False, True), (True, True)])
@pytest.mark.parametrize(("taper", "scale"), [("gaussian", 0.8), ("gaussian", 9.0), ("gaspari-cohn", 3.5)])
def test_it_is_the_diagonal_of_hk(periodic, taper, scale):
    _, observed = make_case(0, SHAPE, MEMBERS, 0.4)
    lengths = {"horizontal_radius": 3, "vertical_radius": 2, "horizontal_scale": scale}
    method = Method(MEMBERS, MEMBERS, 1.0, taper=taper, periodic=periodic, **lengths)
    numbers = np.arange(0, len(observed.cell), 5)
    expected = [own_gain(number, observed, method) for number in numbers]
    np.testing.assert_allclose(self_sensitivities(numbers, observed, SHAPE, method), expected, rtol=1e-9)
