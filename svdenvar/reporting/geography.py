"""What every map shares: a state's cells as places on a plane, its land, and axes in degrees."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, MaxNLocator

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
    west, east, south, north = window or (-np.inf, np.inf, -np.inf, np.inf)
    inside = (x >= west) & (x <= east) & (y >= south) & (y <= north)
    rows = _spanning(inside.any(axis=1))
    columns = _spanning(inside.any(axis=0))
    x = x[np.ix_(rows, columns)]
    y = y[np.ix_(rows, columns)]
    has_seam = any((np.abs(np.diff(x, axis=axis)) > 180).any() for axis in (0, 1))
    if has_seam:
        x, y = np.meshgrid(order[columns].astype(float), rows.astype(float))
    return Patch(state, rows, order[columns], x, y, on_earth=bool(grid) and not has_seam)


def draw_coasts(axes: Any, window: Window, layer: float | None = 1, coast_layer: float = 1) -> bool:
    """The world's own; otherwise as `draw_land`."""
    points_across = axes.bbox.width * 72 / axes.figure.dpi
    polygons = coasts.land_in(window, grain=(window[1] - window[0]) / points_across)
    if not polygons:
        return False
    land = Path.make_compound_path(*map(Path, polygons))
    if layer is not None:
        axes.add_artist(PathPatch(land, facecolor=LAND, linewidth=0, zorder=layer))
    axes.add_artist(PathPatch(land, fill=False, edgecolor=COAST, linewidth=0.5, zorder=coast_layer))
    return True


def draw_land(axes: Any, patch: Patch, layer: float | None = 1, coast_layer: float = 1) -> bool:
    """The model's own land mask; or if it has none, the world's. With no `layer`, the coast alone is drawn.

    Returns whether there is any land.
    """
    if min(patch.x.shape) < 2:
        return False
    if not patch.state.rank("land"):
        return patch.on_earth and draw_coasts(axes, patch.window, layer, coast_layer)
    land = np.nan_to_num(patch.of(volume(patch.state, "land")[0]))
    if layer is not None and land.max() > 0.5:
        axes.contourf(patch.x, patch.y, land, [0.5, np.inf], colors=[LAND], zorder=layer)
    if land.min() < 0.5 < land.max():
        axes.contour(patch.x, patch.y, land, [0.5], colors=[COAST], linewidths=0.9, zorder=coast_layer)
    return bool(land.max() > 0.5)


def label_longitudes(axes: Any, on_earth: bool) -> None:
    if on_earth:
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 5, 10], min_n_ticks=2))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda degrees, _: words.longitude(round(degrees, 4), "g")))
    else:
        axes.set_xlabel("column, i")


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
