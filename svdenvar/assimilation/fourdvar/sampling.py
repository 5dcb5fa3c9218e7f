"""H at one time of the window: from the linear model's increment to the observations, and back."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from svdenvar.assimilation.fourdvar.grid import CHANNELS, STAGGERS, InnerGrid, channel_factors
from svdenvar.dynamics.domain import Atmosphere
from svdenvar.modelfiles.winds import to_cells
from svdenvar.solvers.variational.observed import RAIN, Entries
from svdenvar.solvers.variational.statistics import thickness_matrix

FIELD_OF = {channel: name for name, channel in CHANNELS.items()} | {"thickness": "theta", RAIN: "rain"}
_FLAT = ("pressure", RAIN)


def _interpolation(entries: Entries, rows: np.ndarray, grid: InnerGrid, is_flat: bool) -> Any:
    """The sparse matrix from a channel in the model's cells to the observations `rows`, which own the entries."""
    from scipy.sparse import csr_array

    domain = grid.domain
    shape = 1 if is_flat else domain.nz, domain.ny, domain.nx
    levels = np.zeros_like(entries.level) if is_flat else entries.level
    neighbours = []
    for place, size in zip(grid.located(levels, entries.j, entries.i), shape, strict=True):
        first, share = np.divmod(np.clip(place, 0, size - 1), 1)
        first = first.astype(np.int32)
        neighbours.append([(first, 1 - share), (np.minimum(first + 1, size - 1), share)])
    owners = np.searchsorted(rows, entries.owner).astype(np.int32)
    matrix = csr_array((len(rows), int(np.prod(shape))))
    for (k, along_k), (j, along_j), (i, along_i) in itertools.product(*neighbours):
        cells = (k * domain.ny + j) * domain.nx + i
        matrix += csr_array((entries.value * along_k * along_j * along_i, (owners, cells)), shape=matrix.shape)
    return matrix


def _to_faces(values: np.ndarray, stagger: int | None) -> np.ndarray:
    """The transpose of `to_cells`."""
    if stagger is None:
        return values
    return to_cells(np.pad(values, [(int(axis == stagger),) * 2 for axis in range(3)]), stagger)


class Sampling:
    """`jacobian` has the entries that look at this time, and `about` is the trajectory then."""

    def __init__(self, jacobian: Mapping[str, Entries], grid: InnerGrid, about: Atmosphere) -> None:
        self._rows = {channel: np.unique(entries.owner) for channel, entries in jacobian.items()}
        self._matrices = {
            channel: _interpolation(entries, self._rows[channel], grid, channel in _FLAT)
            for channel, entries in jacobian.items()
        }
        self._factors = channel_factors(about)
        self._thickness = thickness_matrix(grid.domain.sigma)
        self._plane = grid.domain.ny, grid.domain.nx

    def forward(self, increment: Mapping[str, np.ndarray], out: np.ndarray) -> None:
        """Add each observation's change to `out`."""
        for channel, matrix in self._matrices.items():
            name = FIELD_OF[channel]
            values = to_cells(increment[name].astype(float), STAGGERS.get(name)) / self._factors.get(name, 1.0)
            if channel == "thickness":
                values = np.tensordot(self._thickness, values, 1)
            out[self._rows[channel]] += matrix @ values.ravel()

    def adjoint(self, weights: np.ndarray) -> dict[str, np.ndarray]:
        forcing: dict[str, np.ndarray] = {}
        for channel, matrix in self._matrices.items():
            name = FIELD_OF[channel]
            values = (matrix.T @ weights[self._rows[channel]]).reshape(-1, *self._plane)
            if channel == "thickness":
                values = np.tensordot(self._thickness.T, values, 1)
            values = _to_faces(values / self._factors.get(name, 1.0), STAGGERS.get(name))
            forcing[name] = forcing.get(name, 0.0) + values
        return forcing
