"""The map of the storm: land, sea-level pressure, wind, the nests, and the tracks with their times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from obs.earth import wrap
from obs.units import KNOT
from svdenvar.modelfiles.nests import placement_of
from svdenvar.modelfiles.state import State
from svdenvar.reporting import markup, style, words
from svdenvar.reporting.geography import Patch, Window, draw_land, frame, narrowing, patch_of
from svdenvar.reporting.storm import Storm, Track

WIDTH = 5.2  # inches
HEIGHT = 4.0
SHAPE = 1.28  # the width of what is inside the axes, over its height
MARGIN = 3.6  # degrees of latitude, round the track
BARBS = 9  # across the map
TRACKS = 100  # their layer, above every domain's
_HALO = [withStroke(linewidth=3.8, foreground="white")]


def _points(track: Track, middle: float) -> np.ndarray:
    """(fix, 2): x and y."""
    return np.array([[middle + wrap(fix["lon"] - middle), fix["lat"]] for fix in track])


def _slid(centre: float, half: float, low: float, high: float) -> tuple[float, float]:
    """A span about `centre`, moved as little as will keep it between two limits, and cut to them."""
    start = max(min(centre - half, high - 2 * half), low)
    return start, min(start + 2 * half, high)


def _window(points: np.ndarray, domain: Window) -> Window:
    """The track with a margin, in the picture's shape, and inside the domain."""
    x, y = (points.min(axis=0) + points.max(axis=0)) / 2
    half_width, half_height = np.ptp(points, axis=0) / 2
    stretch = SHAPE / narrowing(y)
    half = max(half_height, half_width / stretch) + MARGIN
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


def _draw_domain(axes: Any, patch: Patch, pressure: np.ndarray | None, isobars: np.ndarray, layer: int) -> bool:
    """It covers whatever is in the layers below. Returns whether any wind is strong enough to be shaded."""
    axes.add_patch(Polygon(patch.outline, facecolor=style.SEA, linewidth=0, zorder=layer))
    draw_land(axes, patch, layer + 1)
    speed = patch.sample("wind_speed10")
    is_windy = speed is not None and np.nanmax(speed) > style.WIND_STEPS[0]
    if is_windy:
        steps = [*style.WIND_STEPS, np.inf]
        axes.contourf(patch.x, patch.y, speed, steps, colors=style.WIND_COLOURS, alpha=0.8, zorder=layer + 1.2)
    if pressure is not None:
        paint = {"colors": [style.ISOBAR], "linewidths": 0.55, "zorder": layer + 2}
        lines = axes.contour(patch.x, patch.y, pressure / 100, isobars, **paint)
        outer = isobars[isobars > np.nanpercentile(pressure / 100, 6)]  # the inner ones lie under the track
        for label in axes.clabel(lines, outer, fmt="%.0f", fontsize=7.5, zorder=layer + 2, inline_spacing=2):
            label.set_clip_on(True)
    return bool(is_windy)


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
    paint = {"length": 4.6, "linewidth": 0.5, "color": style.ISOBAR, "zorder": TRACKS - 2}
    axes.barbs(sparse.x, sparse.y, u / KNOT, v / KNOT, flip_barb=(sparse.y < 0).ravel(), **paint)
    return True


def _draw_outline(axes: Any, nest: State, middle: float) -> None:
    outline = patch_of(nest, middle).outline
    axes.plot(*outline.T, **style.NEST.line, zorder=TRACKS - 1)
    corner = outline[np.argmax(outline[:, 1] - outline[:, 0])]
    name = f"d{placement_of(nest).domain:02d}"
    text = {"fontsize": 8, "va": "top", "color": style.NEST.colour, "zorder": TRACKS - 1}
    axes.annotate(name, corner, (3, -3), textcoords="offset points", **text)


def _label_times(axes: Any, track: Track, points: np.ndarray) -> None:
    """Beside the track: the first and the last, then whole days, then the others, for as long as there is room."""
    to_points = 72 / axes.figure.dpi
    spots = axes.transData.transform(points) * to_points
    room = Bbox(axes.bbox.get_points() * to_points)
    taken = [Bbox([spot - 6, spot + 6]) for spot in spots]
    heading = np.arctan2(*(spots[-1] - spots[0])[::-1])
    leads = [words.hours_between(track[0]["time"], fix["time"]) for fix in track]
    others = sorted(range(1, len(track) - 1), key=lambda n: (leads[n] % 24, leads[n] % 12))
    for n in dict.fromkeys([0, len(track) - 1, *others]):
        text = words.day_and_hour(track[n]["time"])
        half = np.array([2.9 * len(text) + 2, 8])
        turns = {0: (180, 90, -90), len(track) - 1: (0, 90, -90)}.get(n, (90, -90))
        for angle in heading + np.radians(turns):
            direction = np.array([np.cos(angle), np.sin(angle)])
            offset = direction * (16 + np.abs(direction) @ half)
            place = Bbox([spots[n] + offset - half, spots[n] + offset + half])
            if not place.count_overlaps(taken) and room.contains(*place.min) and room.contains(*place.max):
                taken.append(place)
                _label(axes, text, points[n], offset, is_first=n == 0)
                break


def _label(axes: Any, text: str, point: np.ndarray, offset: np.ndarray, is_first: bool) -> None:
    blue = style.OURS.colour
    axes.annotate(
        text,
        point,
        offset,
        textcoords="offset points",
        ha="center",
        va="center",
        color="white" if is_first else blue,
        fontweight="bold",
        bbox={"boxstyle": "round,pad=0.2", "facecolor": blue if is_first else "white", "edgecolor": blue, "lw": 0.5},
        arrowprops={"arrowstyle": "-", "color": blue, "linewidth": 0.7, "shrinkA": 0, "shrinkB": 3},
        zorder=TRACKS + 2,
    )


def _draw_tracks(axes: Any, storm: Storm, middle: float) -> None:
    for _, look, track in storm.tracks():
        halo = _HALO if look is style.OURS else []
        axes.plot(*_points(track, middle).T, **look.line, path_effects=halo, zorder=TRACKS)
    if not storm.track:
        return
    points = _points(storm.track, middle)
    ring = {"markersize": 9, "markeredgewidth": 2.4, "markerfacecolor": "white", "color": style.OURS.colour}
    axes.plot(*points[0], "o", **ring, zorder=TRACKS + 1)
    if storm.time:
        _label_times(axes, storm.track, points)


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
        window = _window(_points(storm.track, middle), window)
    nests = sorted(nests, key=lambda nest: -nest.spacing)
    patches = [patch_of(one, middle, window) for one in (state, *nests)]
    patches = [patch for patch in patches if patch.on_earth and min(patch.x.shape) > 1]
    pressures = [patch.sample("sea_level_pressure") for patch in patches]
    isobars = _isobars(pressures)
    if not len(isobars):
        return ""

    figure, axes = style.panel(WIDTH, HEIGHT, left=0.48, bottom=0.26)
    frame(axes, window, on_earth=True)
    axes.apply_aspect()
    shaded = [
        _draw_domain(axes, patch, pressure, isobars, layer=4 * number)
        for number, (patch, pressure) in enumerate(zip(patches, pressures, strict=True))
    ]
    has_barbs = _draw_barbs(axes, patches[0])
    for nest in nests:
        _draw_outline(axes, nest, middle)
    _draw_tracks(axes, storm, middle)

    keys = [markup.key(storm.looks() | ({"edge of a nest": style.NEST} if nests else {}))]
    if any(shaded):
        keys.append(markup.scale("10 m wind, m/s", [f"{step:.0f}" for step in style.WIND_STEPS], style.WIND_COLOURS))
    caption = f"The analysis{f' at {words.day_and_hour(storm.time)}' if storm.time else ''}: "
    caption += f"sea-level pressure every {np.ptp(isobars[:2]) or 2:.0f} hPa"
    caption += ", wind barbs in knots. " if has_barbs else ". "
    caption += "Coasts are the model's own." if state.rank("land") else "The model has no land mask, so no coasts."
    return markup.picture(figure, caption, keys)
