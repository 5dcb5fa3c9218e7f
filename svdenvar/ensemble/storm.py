"""Moving and scaling a storm. Only its axisymmetric part moves, so terrain and the surrounding flow stay in place."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

from obs.earth import wrap
from obs.errors import InputError
from svdenvar.cells import Box
from svdenvar.ensemble.settings import StormSettings
from svdenvar.modelfiles.grids import Grid
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.winds import Winds, to_cells, to_points

WEAKEST = 5e-5  # s-1: the least smoothed vorticity that counts as a storm


class NoStormError(InputError):
    pass


def find_centre(state: State, winds: Winds) -> tuple[float, float]:
    """Fractional (j, i) of the strongest cyclonic circulation on the lowest level."""
    assert state.grid is not None
    k, (_, ny, nx) = state.lowest_level, state.shape
    u, v = (
        np.nan_to_num(to_cells(state.read(name, field.points(Box(k, k + 1, 0, ny, 0, nx))), field.stagger)[0])
        for name in (winds.u, winds.v)
        for field in [state.field(name)]
    )
    u, v = winds.along_grid(u, v)
    vorticity = np.gradient(v, axis=1) / winds.dx - np.gradient(u, axis=0) / winds.dy
    cyclonic = gaussian_filter(vorticity * np.sign(state.grid.lat), max(5e4 / winds.spacing, 1), mode="constant")
    j, i = np.add(np.unravel_index(cyclonic[1:-1, 1:-1].argmax(), (ny - 2, nx - 2)), 1)
    if cyclonic[j, i] < WEAKEST:
        raise NoStormError(f"no storm was found in {state.name}. Give storm.centre = [lat, lon].")
    # The peak may lie in the eyewall, so move to the centre of the circulation round it.
    rows, columns = np.indices(vorticity.shape)
    for _ in range(10):
        near = np.exp(-((rows - j) ** 2 + (columns - i) ** 2) / max(1.2e5 / winds.spacing, 2) ** 2)
        weights = near * (vorticity * np.sign(state.grid.lat)).clip(0)
        j, i = np.average(rows, weights=weights), np.average(columns, weights=weights)
    return float(j), float(i)


def _place_of(grid: Grid, j: float, i: float) -> tuple[float, float]:
    """The latitude and longitude of a fractional (j, i)."""
    nearest = grid.lon[round(j), round(i)]
    lat, east = (map_coordinates(x, [[j], [i]], order=1)[0] for x in (grid.lat, wrap(grid.lon - nearest)))
    return float(lat), float(nearest + east)


def _on_grid(values: np.ndarray, where: np.ndarray) -> np.ndarray:
    """(k, j, i) with the values (k, point) at the columns `where`, and zero elsewhere."""
    field = np.zeros((len(values), *where.shape), np.float32)
    field[:, where] = values
    return field


class Storm:
    """The vortex of a state: each field's mean on rings round the centre, less its value on the outermost.

    `read` gives the fields, if they are not the state's own.
    """

    def __init__(
        self,
        state: State,
        winds: Winds,
        scalars: Sequence[str],
        settings: StormSettings,
        read: Callable[[str], np.ndarray] | None = None,
    ) -> None:
        if not state.grid:
            raise InputError(f"{state.name} has no latitudes and longitudes, which storm perturbations need")
        self._state, self._winds, self._settings = state, winds, settings
        _, ny, nx = state.shape
        if settings.centre:
            (j,), (i,) = state.grid.locate(*np.array(settings.centre)[:, None])
            if not (0 <= j <= ny - 1 and 0 <= i <= nx - 1):
                raise InputError(f"storm.centre {settings.centre} is outside the grid of {state.name}")
        else:
            j, i = find_centre(state, winds)
        nearest = round(j), round(i)
        self.centre = _place_of(state.grid, j, i)
        self._y, self._x = (np.arange(ny)[:, None] - j) * winds.dy[nearest], (np.arange(nx) - i) * winds.dx[nearest]
        radius, distance = settings.radius_km * 1e3, np.hypot(self._y, self._x)
        if radius < 4 * winds.spacing:
            raise InputError(f"storm.radius_km is {settings.radius_km:g}, which is under four cells of {state.name}")

        inside = distance < radius
        ring = np.unique((distance[inside] / winds.spacing).round(), return_inverse=True)[1]
        # Levels that follow high ground say little about the storm.
        weight = 1 / (1 + (state.read("HGT")[0][inside] / 50) ** 2) if "HGT" in state.variables else np.ones(len(ring))

        def ring_means(values: np.ndarray) -> np.ndarray:
            sums = [[np.bincount(ring, weight * x) for x in (np.nan_to_num(row), ~np.isnan(row))] for row in values]
            return np.array([total / np.maximum(count, 1e-30) for total, count in sums])

        def at_cells(name: str) -> np.ndarray:
            return to_cells((read or state.read)(name), state.variables[name].stagger)

        self._radii = np.append(ring_means(distance[inside][None])[0], radius)
        fade = np.sin(np.pi / 2 * np.clip(2 * (1 - self._radii[:-1] / radius), 0, 1)) ** 2
        self._profiles = {}
        for name in scalars:
            means = ring_means(at_cells(name)[:, inside])
            self._profiles[name] = (means - means[:, -1:]) * fade
        outward = ((self._x + 1j * self._y) / np.maximum(distance, 1))[inside]
        u, v = winds.along_grid(at_cells(winds.u), at_cells(winds.v))
        turned = (u[:, inside] + 1j * v[:, inside]) * outward.conj()  # radial + i tangential
        self._profiles[winds.u] = self._profiles[winds.v] = (
            ring_means(turned.real) + 1j * ring_means(turned.imag)
        ) * fade

    @property
    def fields(self) -> list[str]:
        return list(self._profiles)

    def _vortex(self, name: str, east: float, north: float) -> np.ndarray:
        offset = (self._x - east) + 1j * (self._y - north)
        near = np.abs(offset) < self._radii[-1]
        distance, profiles = np.abs(offset[near]), self._profiles[name]
        values = np.array([np.interp(distance, self._radii, np.append(profile, 0)) for profile in profiles])
        if name not in (self._winds.u, self._winds.v):
            return _on_grid(values, near)
        values *= offset[near] / np.maximum(distance, max(self._radii[0], 1))
        u, v = self._winds.as_stored(_on_grid(values.real, near), _on_grid(values.imag, near))
        return u if name == self._winds.u else v

    def increment(self, name: str, rng: np.random.Generator) -> np.ndarray:
        """The change in a field for one member. Every field of the member must be given the same random numbers."""
        east, north, strength = rng.standard_normal(3).clip(-2.5, 2.5)
        shift, scale = self._settings.position_km * 1e3, max(1 + self._settings.strength * strength, 0.1)
        # In a typhoon's core the pressure deficit and the warm core go as the square of the wind.
        power = 1 if name in (self._winds.u, self._winds.v) else 0 if self._state.is_moisture(name) else 2
        change = self._vortex(name, shift * east, shift * north)
        change *= scale**power
        change -= self._vortex(name, 0, 0)
        return to_points(change, self._state.variables[name].stagger)
