"""What every map shares: a state's cells as places on a plane, its land, and axes in degrees."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from obs.earth import wrap
from obs.errors import InputError
from obs.operators import equivalents
from obs.sampling import Places, Sampler
from svdenvar.modelfiles.derivation import volume
from svdenvar.modelfiles.grids import LatLonGrid
from svdenvar.modelfiles.state import State
from svdenvar.reporting import coasts, words
from svdenvar.reporting.style import COAST, LAND

MOST_CELLS = 200  # along a side of a map; of more, every second or third is drawn
Window = tuple[float, float, float, float]  # west, east, south and north


@dataclass(frozen=True)
class Patch:
    """Some rows and columns of a state. `x` and `y` (row, column) are degrees if it is `on_earth`, or else indices."""

    state: State
    rows: np.ndarray
    columns: np.ndarray
    x: np.ndarray
    y: np.ndarray
    on_earth: bool

    @property
    def window(self) -> Window:
        return float(self.x.min()), float(self.x.max()), float(self.y.min()), float(self.y.max())

    @property
    def outline(self) -> np.ndarray:
        """(point, 2): x and y, once round the edge."""
        points = np.stack([self.x, self.y], axis=-1)
        return np.concatenate([points[0], points[:, -1], points[-1, ::-1], points[::-1, 0]])

    def of(self, values: np.ndarray) -> np.ndarray:
        """Its part of a whole field (j, i)."""
        return values[np.ix_(self.rows, self.columns)]

    def sample(self, variable: str) -> np.ndarray | None:
        """An observed variable that needs no level; None if the state cannot give it."""
        j, i = np.meshgrid(self.rows.astype(float), self.columns.astype(float), indexing="ij")
        try:
            values = equivalents(variable, Sampler(self.state, Places(j.ravel(), i.ravel(), {}, self.state.shape)))[0]
        except InputError:
            return None
        return values.reshape(j.shape) if np.isfinite(values).any() else None


def _is_inside(x: np.ndarray, y: np.ndarray, window: Window) -> np.ndarray:
    west, east, south, north = window
    return (x >= west) & (x <= east) & (y >= south) & (y <= north)


def _spanning(is_wanted: np.ndarray) -> np.ndarray:
    """The indices from just before the first that is wanted to just after the last, thinned if they are many."""
    wanted = np.flatnonzero(is_wanted)
    if not len(wanted):
        return wanted
    first = max(wanted[0] - 2, 0)
    last = min(wanted[-1] + 2, len(is_wanted) - 1)
    return np.unique(np.r_[first : last : 1 + (last - first) // MOST_CELLS, last])


def patch_of(state: State, middle: float | None = None, window: Window | None = None) -> Patch:
    """The cells in `window`, or all. Longitudes are counted within 180° of `middle`, so no map has a seam.

    A grid with no geography, or one that winds round a pole, is given by its indices.
    """
    ny, nx = state.shape[1:]
    y, x = np.indices((ny, nx), float)
    order = np.arange(nx)
    grid = state.grid
    if grid:
        middle = float(grid.lon[ny // 2, nx // 2]) if middle is None else middle
        x = middle + wrap(grid.lon - middle)
        if grid.periodic or isinstance(grid, LatLonGrid):
            order = np.argsort(x[0])
        x = x[:, order]
        y = grid.lat[:, order]
    inside = _is_inside(x, y, window or (-np.inf, np.inf, -np.inf, np.inf))
    rows = _spanning(inside.max(axis=1))
    columns = _spanning(inside.max(axis=0))
    x = x[np.ix_(rows, columns)]
    y = y[np.ix_(rows, columns)]
    has_seam = any((np.abs(np.diff(x, axis=axis)) > 180).any() for axis in (0, 1))
    if has_seam:
        x, y = np.meshgrid(order[columns].astype(float), rows.astype(float))
    return Patch(state, rows, order[columns], x, y, on_earth=bool(grid) and not has_seam)


def _area(polygon: np.ndarray) -> float:
    x, y = polygon.T
    return float(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2)


def draw_coasts(axes: Any, layer: float = 1, filled: bool = True) -> float:
    """The world's own, within the limits that the axes have. Returns about what share of the map is land."""
    west, east, south, north = axes.axis()
    points_across = axes.bbox.width * 72 / axes.figure.dpi
    polygons = coasts.land_in(axes.axis(), grain=(east - west) / points_across)
    if polygons:
        land = Path.make_compound_path(*map(Path, polygons))
        axes.add_artist(PathPatch(land, facecolor=LAND, fill=filled, edgecolor=COAST, linewidth=0.6, zorder=layer))
    return sum(map(_area, polygons)) / ((east - west) * (north - south))


def draw_land(axes: Any, patch: Patch, layer: float = 1, filled: bool = True) -> float:
    """As `draw_coasts`, but from the model's own land mask if it has one."""
    if min(patch.x.shape) < 2:
        return 0.0
    if not patch.state.rank("land"):
        return draw_coasts(axes, layer, filled) if patch.on_earth else 0.0
    land = np.nan_to_num(patch.of(volume(patch.state, "land")[0]))
    if filled and land.max() > 0.5:
        axes.contourf(patch.x, patch.y, land, [0.5, np.inf], colors=[LAND], zorder=layer)
    if land.min() < 0.5 < land.max():
        axes.contour(patch.x, patch.y, land, [0.5], colors=[COAST], linewidths=0.9, zorder=layer)
    is_shown = _is_inside(patch.x, patch.y, axes.axis())
    return float((land[is_shown] > 0.5).mean()) if is_shown.any() else 0.0


def label_longitudes(axes: Any, on_earth: bool) -> None:
    if on_earth:
        is_global = np.ptp(axes.get_xlim()) > 250
        ticks = MultipleLocator(90) if is_global else MaxNLocator(5, steps=[1, 2, 3, 5, 10], min_n_ticks=2)
        axes.xaxis.set_major_locator(ticks)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda degrees, _: words.longitude(round(degrees, 4), "g")))
    else:
        axes.set_xlabel("column, i")
        axes.locator_params(integer=True)


def frame(axes: Any, window: Sequence[float], on_earth: bool) -> None:
    """Set a map's limits and labels. On the earth, a kilometre is as long to the east as to the north."""
    west, east, south, north = window
    axes.set(xlim=(west, east), ylim=(south, north))
    label_longitudes(axes, on_earth)
    if on_earth:
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], min_n_ticks=2))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda degrees, _: words.latitude(round(degrees, 4), "g")))
        axes.set_aspect(1 / narrowing((south + north) / 2))
    else:
        axes.set_ylabel("row, j")


def narrowing(lat: float) -> float:
    """The length of a degree of longitude, over that of one of latitude."""
    return max(float(np.cos(np.radians(lat))), 0.2)
