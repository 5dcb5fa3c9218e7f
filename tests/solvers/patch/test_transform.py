"""The LESTKF's compiled transform, against LAPACK."""

import numpy as np
import pytest

from svdenvar.solvers.patch import panels, transform
from svdenvar.solvers.patch.problem import Method
from svdenvar.solvers.patch.simd import LANES, aligned
from svdenvar.solvers.patch.solve import work_size


def test_the_rule_is_the_inverse_root_to_rounding():
    x = np.geomspace(1, transform.WIDEST, 2000)
    shifts, weights = transform.RULE.T
    np.testing.assert_allclose((weights / (shifts + x[:, None])).sum(axis=1), x**-0.5, rtol=2e-15)


@pytest.mark.parametrize("members", [2, 3, 8, 30, 47])
@pytest.mark.parametrize("observations", [1, 5, 200])
def test_the_transform_is_that_of_the_eigenvectors(members, observations):
    sizes = np.array([0, 1e-9, 1e-3, 0.1, 1, 2, 5, 10, 30])
    rows = np.random.default_rng(0).normal(size=(len(sizes), observations, members + 1)) * sizes[:, None, None]
    packed = panels.pack(rows.mT @ rows)
    terms = aligned(*packed.shape)
    terms[...] = packed
    method = Method(members, members, filter=True, forgetting=0.8, transforms=True)
    found = np.zeros((len(sizes), method.width))
    work = aligned(work_size(members), LANES)
    transform.transform_patches(
        terms, panels.entries(members + 1), np.arange(len(sizes)), members, 0.8, transform.RULE, work, found
    )
    expected = transform.by_eigenvectors(terms, method)
    np.testing.assert_allclose(found[:, members:], expected[:, members:], rtol=0, atol=1e-11)
