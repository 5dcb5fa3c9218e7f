"""The layout of the sums."""

import numpy as np
import pytest

from svdenvar.solvers.patch import panels
from svdenvar.solvers.patch.simd import LANES


@pytest.mark.parametrize("size", [2, 7, 8, 9, 16, 31, 81])
def test_the_slices_of_an_outer_product_fill_its_table(size):
    x = np.random.default_rng(size).normal(size=size)
    padded = np.concatenate([x, np.zeros(-size % LANES), np.ones(LANES)]).reshape(-1, LANES)
    vectors = np.full((panels.table_width(size), LANES), np.nan)
    for down, across, lines, offset in panels.slices(size, counted=True):
        assert np.isnan(vectors[offset : offset + lines]).all()
        for line in range(lines):
            other = np.roll(padded[down], -line) if down == across else padded[down, line]
            vectors[offset + line] = other * padded[across]
    for table in (vectors.reshape(1, -1), panels.pack(np.outer(x, x)[None], 1.0)):
        np.testing.assert_array_equal(panels.unpack(table, size)[0], np.outer(x, x))
        assert panels.counts(table, size) == 1
