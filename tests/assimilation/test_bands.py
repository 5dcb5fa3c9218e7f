"""A band that is kept from one pass for the next."""

from dataclasses import replace

import numpy as np
import pytest

from obs.sampling import OperatorSettings
from svdenvar.assimilation import bands
from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.cells import Box, Field
from svdenvar.modelfiles import array_state
from svdenvar.parallel.team import Team
from svdenvar.solvers.patch.band import band_size
from svdenvar.solvers.patch.problem import Method

SHAPE = (4, 20, 16)
FIELD = Field("t")
CELLS = Box(0, 4, 6, 12, 0, 16)
METHOD = Method(3, 2, horizontal_radius=2)


def ensemble_of(seed):
    arrays = np.random.default_rng(seed).normal(size=(4, *SHAPE))
    background, *members = (array_state("a state", {"t": array}) for array in arrays)
    return Ensemble(background, members, [FIELD], [], OperatorSettings(), [], False)


def loaded(giver, cells, ensemble, method):
    values = np.full(band_size([FIELD], cells, SHAPE, method), np.nan)
    band = giver.load(cells, ensemble, method, values, Team())
    needed = method.reach(cells, SHAPE) if method.truncation < method.members else cells
    expected = [state.read("t", needed) for state in ensemble.states]
    np.testing.assert_array_equal(band.states[FIELD][:, *needed.within(band.extents[FIELD])], expected)
    return band


@pytest.mark.parametrize(
    ("cells", "change", "is_kept"),
    [
        (CELLS, {}, True),
        (Box(1, 2, 5, 12, 3, 9), {"horizontal_radius": 1}, True),
        (CELLS, {"horizontal_radius": 3}, False),
        (CELLS._replace(j1=13), {}, False),
        (CELLS, {"truncation": 3}, False),
    ],
)
def test_it_is_used_again_only_if_it_holds_all_that_is_needed(cells, change, is_kept):
    giver = bands.Bands()
    ensemble = ensemble_of(0)
    first = loaded(giver, CELLS, ensemble, METHOD)
    assert (loaded(giver, cells, ensemble, replace(METHOD, **change)) is first) == is_kept


def test_other_states_are_read_anew():
    giver = bands.Bands()
    assert loaded(giver, CELLS, ensemble_of(0), METHOD) is not loaded(giver, CELLS, ensemble_of(1), METHOD)


def test_a_large_one_is_not_kept(monkeypatch):
    monkeypatch.setattr(bands, "KEPT", 1000)
    giver = bands.Bands()
    ensemble = ensemble_of(0)
    assert loaded(giver, CELLS, ensemble, METHOD) is not loaded(giver, CELLS, ensemble, METHOD)
