import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from svdenvar.solvers.smoothing import gaussian


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_bits_are_scipys(dtype):
    random = np.random.default_rng(0)
    for cells in (1e-20, 0.1, 0.5, 1.0, 1.7, 9.0):
        for periodic in ((False, False), (True, False), (False, True), (True, True)):
            plane = random.normal(size=random.integers(1, 20, 2)).astype(dtype)
            modes = ["wrap" if wraps else "nearest" for wraps in periodic]
            found = gaussian(plane, cells, periodic)
            assert found.dtype == dtype
            np.testing.assert_array_equal(found, gaussian_filter(plane, cells, mode=modes, truncate=3))
