"""The linear model's grid, laid over a file's, and the file's states on it."""

from functools import cached_property

import numpy as np

from obs.earth import DRY_GAS_CONSTANT, GRAVITY, ROTATION
from svdenvar.dynamics.domain import Atmosphere, Domain, Ground, exner
from svdenvar.modelfiles.builtin import BuiltinState
from svdenvar.modelfiles.channels import saturated_humidity
from svdenvar.modelfiles.derivation import volume
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.winds import cell_sides, to_points

STAGGERS = {"u": 2, "v": 1, "theta": None, "q": None, "ps": None}
CHANNELS = {"u": "u", "v": "v", "theta": "temperature", "q": "humidity", "ps": "pressure"}  # that each field follows
FEWEST_CELLS = 8  # along a side: the two frames, and as much between them
MOST_LEVELS = 20  # by default
FINEST = 18e3  # metres, by default: the built-in model is hydrostatic, and its cost grows as the cube
NARROWEST = 24  # cells that the default leaves along a side


def usual_resolution(state: State) -> tuple[float, int]:
    """The default coarsening, and number of levels."""
    nz, ny, nx = state.shape
    if isinstance(state, BuiltinState):
        return 1.0, nz
    return max(min(FINEST / state.spacing, min(ny, nx) / NARROWEST), 1.0), min(nz, MOST_LEVELS)


def coarse_shape(state: State, coarsening: float, levels: int) -> tuple[int, int, int]:
    _, ny, nx = state.shape
    return levels, round(ny / coarsening), round(nx / coarsening)


def _averaging(places: np.ndarray, width: float, sources: np.ndarray) -> np.ndarray:
    """(place, source): each source cell's share of a box round each place. All are in the file's cells."""
    starts = np.maximum(places[:, None] - width / 2, sources - 0.5)
    ends = np.minimum(places[:, None] + width / 2, sources + 0.5)
    overlap = (ends - starts).clip(0)
    return overlap / overlap.sum(axis=1, keepdims=True)


def _surface_pressure(state: State) -> np.ndarray:
    """(1, j, i). WRF's may be absent, or zero at a run's first output, and is then taken from the lowest level."""
    if state.rank("surface_pressure"):
        stored = volume(state, "surface_pressure")
        if stored.all():
            return stored
    rise = volume(state, "height")[:1] - volume(state, "terrain")
    scale_height = DRY_GAS_CONSTANT * volume(state, "temperature")[:1] / GRAVITY
    return volume(state, "pressure")[:1] * np.exp(rise / scale_height)


def _places_among(sigma: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(wanted, j, i): fractional levels among the falling `sigma` (k, j, i), linear in its logarithm."""
    heights = -np.log(sigma)
    places = []
    for height in -np.log(wanted):
        under = np.clip((heights <= height).sum(axis=0, keepdims=True) - 1, 0, len(sigma) - 2)
        lower = np.take_along_axis(heights, under, 0)
        upper = np.take_along_axis(heights, under + 1, 0)
        places.append(under + np.clip((height - lower) / (upper - lower), 0, 1))
    return np.concatenate(places).round(4)  # so that a level which is the file's own takes no other


def _at_levels(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    under = np.minimum(places.astype(int), len(values) - 2)
    share = places - under
    return (1 - share) * np.take_along_axis(values, under, 0) + share * np.take_along_axis(values, under + 1, 0)


def channel_factors(state: Atmosphere) -> dict[str, np.ndarray | float]:
    """Each field's change for a unit of its channel."""
    surface = state.fields["ps"]
    pi = exner(state.domain.sigma, surface)
    saturated = saturated_humidity(state.fields["theta"] * pi, state.domain.sigma[:, None, None] * surface)
    return {"u": 1.0, "v": 1.0, "theta": 1 / pi, "q": saturated, "ps": 1.0}


class InnerGrid:
    """It covers the file's grid exactly, with cells about `coarsening` times as wide, and has its own sigma levels.

    The file's levels are placed among those once, by the state at the window's start.
    """

    def __init__(self, start: State, coarsening: float, levels: int) -> None:
        assert start.grid
        self._start = start
        _, rows, columns = coarse_shape(start, coarsening, levels)
        _, ny, nx = start.shape
        self.ratios = ny / rows, nx / columns
        dx, dy = start.cell_sides or cell_sides(start.grid)
        self._sides = np.stack([dx * self.ratios[1], dy * self.ratios[0]])
        middle = ny // 2, nx // 2
        lat = float(start.grid.lat[middle])
        lon = float(start.grid.lon[middle])
        self.domain = Domain(levels, rows, columns, float(self._sides.min()), lat, lon)
        self.file_sigma = volume(start, "pressure") / _surface_pressure(start)
        self.places = _places_among(self.file_sigma, self.domain.sigma)

    def positions(self, stagger: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The fractional j and i, on the file's grid, of the rows and columns of a field's points."""
        found = []
        for axis, size, ratio in zip((1, 2), (self.domain.ny, self.domain.nx), self.ratios, strict=True):
            edges = np.arange(size + 1.0) if axis == stagger else np.arange(size) + 0.5
            found.append(edges * ratio - 0.5)
        return found[0], found[1]

    def averaged(self, values: np.ndarray, stagger: int | None = None) -> np.ndarray:
        """(k, j, i) from a field's points on the file's grid to its points on this one."""
        if self.ratios == (1, 1):
            return values
        matrices = []
        for axis, places, ratio in zip((1, 2), self.positions(stagger), self.ratios, strict=True):
            sources = np.arange(values.shape[axis]) - 0.5 * (axis == stagger)
            matrices.append(_averaging(places, ratio, sources))
        return matrices[0] @ values @ matrices[1].T

    def regridded(self, values: np.ndarray, stagger: int | None = None) -> np.ndarray:
        """The same, and onto this grid's levels if it has levels."""
        if len(values) > 1:
            values = _at_levels(values, to_points(self.places, stagger))
        return self.averaged(values, stagger)

    def _map(self, quantity: str) -> np.ndarray | None:
        return self.averaged(volume(self._start, quantity))[0] if self._start.rank(quantity) else None

    def _coriolis(self) -> np.ndarray:
        start = self._start
        assert start.grid
        if isinstance(start, BuiltinState):
            return np.broadcast_to(start.domain.coriolis(start.domain.metres()[0]), start.shape[1:])
        return 2 * ROTATION * np.sin(np.radians(start.grid.lat))

    @cached_property
    def ground(self) -> Ground:
        return Ground(
            height=self._map("terrain"),
            map_factors=self.domain.dx / self.averaged(self._sides),
            coriolis=self.averaged(self._coriolis()[None])[0],
            land=self._map("land"),
            sea_temperature=self._map("skin_temperature"),
        )

    def atmosphere(self, state: State) -> Atmosphere:
        """A state of the file's kind, as the built-in model takes it. Past the file's levels it is isothermal."""
        assert state.time is not None
        roles = state.roles()
        surface = self.averaged(_surface_pressure(state))
        temperature = self.regridded(volume(state, "temperature"))
        fields = {
            "u": self.regridded(state.read(roles["u"]), STAGGERS["u"]),
            "v": self.regridded(state.read(roles["v"]), STAGGERS["v"]),
            "theta": temperature / exner(self.domain.sigma, surface),
            "q": self.regridded(volume(state, "specific_humidity")),
            "ps": surface,
        }
        single = {name: values.astype(np.float32) for name, values in fields.items()}
        return Atmosphere(self.domain, state.time, single, float(temperature[0].mean()), self.ground)

    def located(self, level: np.ndarray, j: np.ndarray, i: np.ndarray) -> list[np.ndarray]:
        """The fractional k, j and i among this grid's cells, of points on the file's levels."""
        _, ny, nx = self.file_sigma.shape
        rows = np.rint(j).astype(int).clip(0, ny - 1)
        columns = np.rint(i).astype(int).clip(0, nx - 1)
        heights = -np.log(self.file_sigma[level, rows, columns])
        own_levels = np.interp(heights, -np.log(self.domain.sigma), np.arange(self.domain.nz)).round(4)
        return [own_levels, (j + 0.5) / self.ratios[0] - 0.5, (i + 0.5) / self.ratios[1] - 0.5]
