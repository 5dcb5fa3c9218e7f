"""The tracks on the storm's map, and the forecast's times beside them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from obs.earth import wrap
from svdenvar.reporting import style, words
from svdenvar.reporting.storm import Storm, Track

LAYER = 100  # above every domain's
GAPS = (14, 30)  # points between a fix and its label: the second is tried if the first leaves no room
_HALO = [withStroke(linewidth=3.8, foreground="white")]


def points_of(track: Track, middle: float) -> np.ndarray:
    """(fix, 2): longitude, within 180° of `middle`, and latitude."""
    return np.array([[middle + wrap(fix["lon"] - middle), fix["lat"]] for fix in track])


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
        zorder=LAYER + 2,
    )


def _free_place(spot: np.ndarray, angles: np.ndarray, text: str, room: Bbox, taken: Sequence[Bbox]) -> Bbox | None:
    """For a label, in one of these directions from a spot. All lengths are in points."""
    half = np.array([2.9 * len(text) + 2, 8])
    for gap in GAPS:
        for direction in np.stack([np.cos(angles), np.sin(angles)], axis=1):
            centre = spot + direction * (gap + np.abs(direction) @ half)
            place = Bbox([centre - half, centre + half])
            if not place.count_overlaps(taken) and room.contains(*place.min) and room.contains(*place.max):
                return place
    return None


def _label_times(axes: Any, track: Track, points: np.ndarray, others: np.ndarray) -> None:
    """The first and the last, then whole days, then the rest, for as long as there is room.

    No label covers a fix or an inset; nor, if that can be helped, one of the `others`, which are other tracks' points.
    """
    to_points = 72 / axes.figure.dpi
    spots = axes.transData.transform(points) * to_points
    room = Bbox(axes.bbox.get_points() * to_points)
    taken = [Bbox([spot - 6, spot + 6]) for spot in spots]
    taken += [Bbox(inset.bbox.get_points() * to_points) for inset in axes.figure.axes if inset is not axes]
    avoided = [Bbox([spot - 2, spot + 2]) for spot in axes.transData.transform(others) * to_points]
    east, north = spots[-1] - spots[0]
    last = len(track) - 1
    leads = [words.hours_between(track[0]["time"], fix["time"]) for fix in track]
    between = sorted(range(1, last), key=lambda n: (leads[n] % 24, leads[n] % 12))
    for n in dict.fromkeys([0, last, *between]):
        text = words.day_and_hour(track[n]["time"])
        turns = {0: (180, 135, -135, 90, -90), last: (0, 45, -45, 90, -90)}.get(n, (90, -90))
        angles = np.arctan2(north, east) + np.radians(turns)
        place = _free_place(spots[n], angles, text, room, taken + avoided)
        if place is None and n in (0, last):
            place = _free_place(spots[n], angles, text, room, taken)
        if place is not None:
            taken.append(place)
            _label(axes, text, points[n], place.get_points().mean(axis=0) - spots[n], is_first=n == 0)


def draw_tracks(axes: Any, storm: Storm, middle: float) -> None:
    drawn = []
    for _, look, track in storm.tracks():
        drawn.append(points_of(track, middle))
        axes.plot(*drawn[-1].T, **look.line, path_effects=_HALO if look is style.OURS else [], zorder=LAYER)
    if not storm.track:
        return
    points = points_of(storm.track, middle)
    ring = {"markersize": 9, "markeredgewidth": 2.4, "markerfacecolor": "white", "color": style.OURS.colour}
    axes.plot(*points[0], "o", **ring, zorder=LAYER + 1)
    if storm.time:
        _label_times(axes, storm.track, points, np.concatenate(drawn))
