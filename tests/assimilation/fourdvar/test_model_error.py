"""The linear model's error, against sums over every pair of observations."""

from types import SimpleNamespace

import numpy as np

from svdenvar import analyze
from svdenvar.assimilation.fourdvar.model_error import model_variance
from svdenvar.solvers.variational.frame import Frame
from tests.assimilation.fourdvar import support


def test_it_is_the_nearby_excess_of_the_same_variable_times_the_lead():
    rng = np.random.default_rng(0)
    j, i = rng.integers(0, 12, (2, 200)).astype(float)
    kinds = rng.integers(0, 2, 200)
    innovation = rng.normal(size=200) * np.where(i > 6, 4, 0.5)
    lead = rng.integers(0, 7, 200)
    frame = Frame((3, 12, 12), 20e3, 20e3, np.array([9e4, 5e4, 2e4]), np.zeros((12, 12)))
    sites = SimpleNamespace(j=j, i=i, frame=frame)
    weights = np.exp(-((j[:, None] - j) ** 2 + (i[:, None] - i) ** 2) / (2 * 3**2)) * (kinds[:, None] == kinds)
    expected = np.maximum(weights @ (innovation**2 - 2) / weights.sum(axis=1), 0) * lead / 6
    assert (expected[lead > 0] == 0).any()
    np.testing.assert_allclose(model_variance(sites, kinds, innovation, np.full(200, 2.0), lead), expected, atol=1e-12)


def test_on_wrfs_files_it_makes_the_fit_looser_unless_it_is_turned_off(tmp_path):
    def misfit(**settings):
        own = support.PLAIN | {"fourdvar": {"iterations": [5], "coarsening": [2.0]} | settings}
        feedback = analyze(files, obs=support.wrf_table(), settings=own).feedback
        return (((feedback["value"] - feedback["analysis"]) / feedback["error"]) ** 2).mean()

    files = support.wrf_hours(tmp_path)
    assert misfit() > 1.01 * misfit(model_error=0)
