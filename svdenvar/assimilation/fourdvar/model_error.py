"""The linear model's own error, as a variance that is added to the observations'.

Where the background is far out, as in a storm's core, a simple linear model cannot follow the error either. To fit such
observations hours later it would put large and wrong increments at the window's start.
"""

import numpy as np

from svdenvar.solvers.variational.observed import Sites

REACH = 60e3  # metres: the standard deviation of the Gaussian over which the innovations are pooled
WHOLE_HOURS = 6.0  # the lead at which the model errs as much as the background does


def _pooled(values: np.ndarray, cells: np.ndarray, shape: tuple[int, int], reach: float) -> np.ndarray:
    """The weighted mean of the values round each one. `cells` are flat indices, and `reach` is in cells."""
    from scipy.ndimage import gaussian_filter

    def spread(weights: np.ndarray) -> np.ndarray:
        sums = np.bincount(cells, weights, minlength=shape[0] * shape[1]).reshape(shape)
        return gaussian_filter(sums, reach, mode="constant").ravel()[cells]

    return spread(values) / spread(np.ones(len(values)))


def model_variance(
    sites: Sites, kinds: np.ndarray, innovation: np.ndarray, variance: np.ndarray, lead_hours: np.ndarray
) -> np.ndarray:
    """What the innovations of the same variable nearby hold beyond R's `variance`, in proportion to the lead."""
    _, ny, nx = sites.frame.shape
    rows, columns = sites.frame.nearest(sites.j, sites.i)
    cells = rows * nx + columns
    reach = max(REACH / sites.frame.spacing, 1.0)
    excess = innovation.astype(float) ** 2 - variance
    for kind in np.unique(kinds):
        own = kinds == kind
        excess[own] = _pooled(excess[own], cells[own], (ny, nx), reach)
    return excess.clip(0) * lead_hours / WHOLE_HOURS
