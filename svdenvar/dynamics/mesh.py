"""The grid as the kernels see it.

A level is one flat array, row after row, in which `row` is the step to the north. Point c holds the cell's scalars,
its west face's u and its south face's v, so there is one more row and column than there are cells. Loops run straight
across the ends of the rows, which keeps them long enough to vectorize; what they leave in the frame is overwritten by
the boundary. Spare rows to the south and north give every stencil something to read, and are never written.

A kernel writes only the points of its `span`, and each from its inputs alone. So threads can share a level, and the
bits do not depend on how. Indices are unsigned, so that they need no test for being negative.
"""

from typing import Any

import numpy as np

from obs.earth import GRAVITY, HEAT_CAPACITY, KAPPA
from svdenvar.dynamics.domain import FIELDS, FRAME, RELAXED, Domain, Fields, Ground

SPARE = 2  # rows at each end
ONE, TWO = np.uint64(1), np.uint64(2)
WINDS, SCALARS = ("u", "v"), ("theta", "q")

Flat = dict[str, np.ndarray]  # (level, point)
Span = tuple[np.uint64, np.uint64]  # the first point, and one past the last


class Mesh:
    """Fields are of `dtype`. Coefficients, and so the arithmetic that they enter, are of `precision`."""

    def __init__(self, domain: Domain, ground: Ground, dtype: Any, precision: Any) -> None:
        self.domain = domain
        self.ground = ground
        self.dtype = dtype
        self.precision = precision
        self.row = np.uint64(domain.nx + 1)
        self.shifts = {"u": ONE, "v": self.row, "theta": np.uint64(0), "q": np.uint64(0)}
        self.points = (domain.ny + 1 + 2 * SPARE) * (domain.nx + 1)
        self.whole = self.spans(1)[0]
        first = SPARE * (domain.nx + 1)
        last = first + (domain.ny - 1) * (domain.nx + 1)
        self.ring = np.r_[first : first + domain.nx, last : last + domain.nx]  # the southern and the northern row

        depth = -np.diff(domain.interfaces)
        self.depth = depth.astype(precision)
        self.thinness = (0.5 / depth).astype(np.float32)
        shape = domain.sigma**KAPPA  # the Exner pressure over that at the surface
        drops = -np.diff(shape, prepend=1)
        self.layers = (0.5 * HEAT_CAPACITY * np.stack([drops, shape], axis=1)).astype(precision)
        self.geopotential = GRAVITY * self.level(0.0 if ground.height is None else ground.height)

        factors = np.broadcast_to(1.0 if ground.map_factors is None else ground.map_factors, (2, domain.ny, domain.nx))
        along_x, along_y = (self.level(factor) for factor in factors)
        self.spacing = domain.dx / float(factors.max())  # m: the shortest side of any cell
        self.areas = {name: self.at_points(name, along_x * along_y).astype(dtype) for name in self.shifts}
        widths = [self.at_points("u", 1 / along_y), self.at_points("v", 1 / along_x)]
        self.widths = (0.5 / domain.dx * np.array(widths)).astype(precision)  # of the faces, over 2 dx^2
        reaches = [self.at_points("u", along_x), self.at_points("v", along_y)]
        self.reaches = (1 / domain.dx * np.array(reaches)).astype(precision)  # 1/m, from one cell to the next

        y = (np.arange(domain.ny) - (domain.ny - 1) / 2) * domain.dx
        coriolis = self.level(domain.coriolis(y[:, None]) if ground.coriolis is None else ground.coriolis)
        self.coriolis = np.array([self.at_points("u", coriolis), coriolis], precision)

    def spans(self, count: int) -> list[Span]:
        """The points that are not spare, in so many bands of whole rows."""
        rows = SPARE + np.linspace(0, self.domain.ny + 1, count + 1).round().astype(np.uint64)
        return list(zip(rows[:-1] * self.row, rows[1:] * self.row, strict=True))

    def zeros(self) -> Flat:
        return {name: np.zeros((1 if name == "ps" else self.domain.nz, self.points), self.dtype) for name in FIELDS}

    def flatten(self, fields: Fields, dtype: type | None = None) -> Flat:
        """The outermost values are repeated into the spare points."""
        flat = {}
        for name, values in fields.items():
            levels, rows, columns = values.shape
            padding = [(0, 0), (SPARE, self.domain.ny + 1 - rows + SPARE), (0, self.domain.nx + 1 - columns)]
            flat[name] = np.pad(values.astype(dtype or self.dtype), padding, mode="edge").reshape(levels, -1)
        return flat

    def level(self, values: np.ndarray | float) -> np.ndarray:
        """A map of the cells, flat and in float64."""
        cells = np.broadcast_to(values, (1, self.domain.ny, self.domain.nx))
        return self.flatten({"map": cells}, np.float64)["map"][0]

    def view(self, name: str, values: np.ndarray) -> np.ndarray:
        """A flat field's own points, as (level, j, i)."""
        shaped = values.reshape(len(values), -1, self.domain.nx + 1)[:, SPARE:]
        return shaped[:, : self.domain.ny + (name == "v"), : self.domain.nx + (name == "u")]

    def unflatten(self, flat: Flat) -> Fields:
        return {name: self.view(name, values).copy() for name, values in flat.items()}

    def at_points(self, name: str, cells: np.ndarray) -> np.ndarray:
        """Values at the cells, averaged to a field's own points."""
        return (cells + np.roll(cells, int(self.shifts[name]), axis=-1)) / 2

    def at_cells(self, name: str, own: np.ndarray) -> np.ndarray:
        """The way back, which is also the adjoint of `at_points`."""
        return (own + np.roll(own, -int(self.shifts[name]), axis=-1)) / 2

    def pull(self, name: str, share: float) -> np.ndarray:
        """How far each point goes to the boundary's value in a step. The frame's inner faces belong to it."""
        ny, nx = self.domain.ny, self.domain.nx
        j = np.arange(-SPARE, ny + 1.0 + SPARE)[:, None] + 0.5 * (name != "v")
        i = np.arange(nx + 1.0) + 0.5 * (name != "u")
        inside = np.minimum(np.minimum(j, ny - j), np.minimum(i, nx - i)) - FRAME
        return np.where(inside <= 0, 1, share * (1 - inside / RELAXED).clip(0) ** 2).ravel().astype(self.precision)
