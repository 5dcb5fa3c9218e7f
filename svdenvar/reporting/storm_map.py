"""The map of the storm: land, sea-level pressure, wind, the nests and the tracks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patches import Polygon, Rectangle

from obs.earth import EARTH_RADIUS
from obs.units import KNOT
from svdenvar.modelfiles.nests import placement_of
from svdenvar.modelfiles.state import State
from svdenvar.reporting import markup, style, tracks, words
from svdenvar.reporting.geography import Patch, Window, draw_coasts, draw_land, frame, narrowing, patch_of
from svdenvar.reporting.storm import Storm

WIDTH = 5.2  # inches
HEIGHT = 4.0
SHAPE = 1.28  # the width of what is inside the axes, over its height
MARGIN = 3.0  # degrees of latitude, round the track
MARGIN_CELLS = 5  # if that is more
BARBS = 9  # across the map
LEAST_LAND = 0.02  # of the map; with less, a small map of the seas around says where it is
LOCATOR_SIZE = 0.25  # of the map's
LOCATOR_REACH = 17.0  # degrees of latitude, to each side of the map's middle
_LAYERS = 4  # of each domain


def _slid(centre: float, half: float, low: float, high: float) -> tuple[float, float]:
    """A span about `centre`, moved as little as will keep it between two limits, and cut to them."""
    start = max(min(centre - half, high - 2 * half), low)
    return start, min(start + 2 * half, high)


def _window(points: np.ndarray, spacing: float, domain: Window) -> Window:
    """The track with a margin, in the picture's shape, and inside the domain."""
    x, y = (points.min(axis=0) + points.max(axis=0)) / 2
    half_width, half_height = np.ptp(points, axis=0) / 2
    stretch = SHAPE / narrowing(y)
    margin = max(MARGIN, np.degrees(MARGIN_CELLS * spacing / EARTH_RADIUS))
    half = max(half_height, half_width / stretch) + margin
    return *_slid(x, half * stretch, *domain[:2]), *_slid(y, half, *domain[2:])


def _isobars(pressures: Sequence[np.ndarray | None]) -> np.ndarray:
    """In hPa, and no more than about a dozen."""
    known = [values / 100 for values in pressures if values is not None]
    if not known:
        return np.zeros(0)
    low = min(np.nanmin(values) for values in known)
    high = max(np.nanmax(values) for values in known)
    step = next((step for step in (2, 4, 8) if high - low <= 12 * step), 16)
    return 1000 + step * np.arange(np.floor((low - 1000) / step), np.ceil((high - 1000) / step) + 1)


def _shade_wind(axes: Any, patch: Patch, layer: float) -> bool:
    """Returns whether any wind is strong enough."""
    speed = patch.sample("wind_speed10")
    if speed is None or np.nanmax(speed) <= style.WIND_STEPS[0]:
        return False
    steps = [*style.WIND_STEPS, np.inf]
    axes.contourf(patch.x, patch.y, speed, steps, colors=style.WIND_COLOURS, zorder=layer)
    return True


def _draw_isobars(axes: Any, patch: Patch, hectopascals: np.ndarray, isobars: np.ndarray, layer: float) -> None:
    lines = axes.contour(patch.x, patch.y, hectopascals, isobars, colors=[style.ISOBAR], linewidths=0.55, zorder=layer)
    outer = isobars[isobars > np.nanpercentile(hectopascals, 6)]  # the inner ones lie under the track
    for label in axes.clabel(lines, outer, fmt="%.0f", fontsize=7.5, zorder=layer, inline_spacing=2):
        place = axes.transLimits.transform(label.get_position())
        label.set_visible(np.abs(place - 0.5).max() < 0.47)  # the frame would cut it


def _draw_barbs(axes: Any, patch: Patch) -> bool:
    step_j = max(round(len(patch.rows) / (BARBS - 2)), 1)
    step_i = max(round(len(patch.columns) / BARBS), 1)
    j = slice(step_j // 2, None, step_j)
    i = slice(step_i // 2, None, step_i)
    sparse = Patch(patch.state, patch.rows[j], patch.columns[i], patch.x[j, i], patch.y[j, i], on_earth=True)
    u = sparse.sample("u10")
    v = sparse.sample("v10")
    if u is None or v is None:
        return False
    paint = {"length": 4.6, "linewidth": 0.5, "color": style.ISOBAR, "zorder": tracks.LAYER - 2}
    axes.barbs(sparse.x, sparse.y, u / KNOT, v / KNOT, flip_barb=(sparse.y < 0).ravel(), **paint)
    return True


def _draw_outline(axes: Any, nest: State, middle: float) -> None:
    outline = patch_of(nest, middle).outline
    axes.plot(*outline.T, **style.NEST.line, zorder=tracks.LAYER - 1)
    corner = outline[np.argmax(outline[:, 1] - outline[:, 0])]
    name = f"d{placement_of(nest).domain:02d}"
    text = {"fontsize": 8, "va": "top", "color": style.NEST.colour, "zorder": tracks.LAYER - 1}
    axes.annotate(name, corner, (3, -3), textcoords="offset points", **text)


def _draw_locator(axes: Any, window: Window, points: np.ndarray) -> None:
    """In the corner that is furthest from the track's `points`."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    distances = np.linalg.norm(corners[:, None] - axes.transLimits.transform(points), axis=-1)
    corner = corners[distances.min(axis=1).round(1).argmax()]
    box = axes.get_position()
    size = LOCATOR_SIZE * box.size
    inset = axes.figure.add_axes((*(box.min + corner * (box.size - size)), *size), xticks=[], yticks=[])
    west, east, south, north = window
    x = (west + east) / 2
    y = (south + north) / 2
    scale = max(2 * LOCATOR_REACH / (north - south), 2)
    half_width = scale * (east - west) / 2
    half_height = scale * (north - south) / 2
    inset.set(xlim=(x - half_width, x + half_width), ylim=(y - half_height, y + half_height))
    draw_coasts(inset)
    inset.add_patch(Rectangle((west, south), east - west, north - south, fill=False, edgecolor=style.INK, lw=0.7))
    inset.plot(*points[0], "o", color=style.OURS.colour, markersize=3)
    for label in axes.texts:  # of isobars, which it would cut
        if inset.bbox.padded(12).contains(*axes.transData.transform(label.get_position())):
            label.set_visible(False)


def _caption(storm: Storm, isobars: np.ndarray, has_barbs: bool) -> str:
    caption = f"The analysis at {words.day_and_hour(storm.time)}" if storm.time else "The analysis"
    caption += f": sea-level pressure every {np.ptp(isobars[:2]) or 2:.0f} hPa"
    return caption + ("; wind barbs in knots." if has_barbs else ".")


def _whose_coasts(state: State, has_land: bool, has_locator: bool) -> str:
    """An idealised model's land is not the world's."""
    if not state.rank("land"):
        return " The coasts are from GSHHG." if has_land else ""
    if has_locator:
        return " The land is the model's own, but in the small map the world's."
    return " The land is the model's own." if has_land else ""


def storm_map(storm: Storm, state: State, nests: Sequence[State]) -> str:
    """Round the forecast track, or with no storm of the whole domain. Nothing, if there is nothing to draw."""
    if not state.grid:
        return ""
    middle = storm.track[0]["lon"] if storm.track else None
    whole = patch_of(state, middle)
    window = whole.window if whole.on_earth else (-np.inf, np.inf, -90.0, 90.0)
    if middle is None:
        middle = float(np.mean(whole.window[:2]))
    else:
        window = _window(tracks.points_of(storm.track, middle), state.spacing, window)
    nests = sorted(nests, key=lambda nest: -nest.spacing)
    patches = [patch_of(one, middle, window) for one in (state, *nests)]
    patches = [patch for patch in patches if patch.on_earth and min(patch.x.shape) > 1]
    pressures = [patch.sample("sea_level_pressure") for patch in patches]
    isobars = _isobars(pressures)
    if not len(isobars):
        return ""

    figure, axes = style.panel(WIDTH, HEIGHT, left=0.48, bottom=0.26)
    frame(axes, window, on_earth=True)
    axes.set_facecolor(style.OUTSIDE)
    axes.apply_aspect()
    land_shares = []
    is_windy = False
    for number, (patch, pressure) in enumerate(zip(patches, pressures, strict=True)):
        layer = _LAYERS * number  # a nest covers its parent
        axes.add_patch(Polygon(patch.outline, facecolor=style.SEA, linewidth=0, zorder=layer))
        is_windy |= _shade_wind(axes, patch, layer + 1)
        land_shares.append(draw_land(axes, patch, layer + 2))
        if pressure is not None:
            _draw_isobars(axes, patch, pressure / 100, isobars, layer + 3)
    has_barbs = _draw_barbs(axes, patches[0])
    has_locator = bool(storm.track) and land_shares[0] < LEAST_LAND
    if has_locator:
        _draw_locator(axes, window, tracks.points_of(storm.track, middle))
    for nest in nests:
        _draw_outline(axes, nest, middle)
    tracks.draw_tracks(axes, storm, middle)

    keys = [markup.key(storm.looks() | ({"edge of a nest": style.NEST} if nests else {}))]
    if is_windy:
        keys.append(markup.scale("10 m wind, m/s", [f"{step:.0f}" for step in style.WIND_STEPS], style.WIND_COLOURS))
    caption = _caption(storm, isobars, has_barbs) + _whose_coasts(state, any(land_shares), has_locator)
    return markup.picture(figure, caption, keys)
