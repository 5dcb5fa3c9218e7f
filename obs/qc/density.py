"""Thinning and superobbing, in boxes of the model's grid that are one level deep."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.qc.screening import NONE, Screening
from obs.qc.selectors import matching
from obs.radiance.rows import stream_numbers

CROWDING = ("radar", "dropsonde", "radiosonde")  # these sample far finer than any model, with errors that they share
CROWD = 6  # values of one variable in one cell


def _chosen(screening: Screening, sizes: Mapping[str, float | str], setting: str) -> Iterator[tuple[np.ndarray, float]]:
    """Rows, and their boxes' size in cells."""
    for key, mask in matching(screening.table, sizes):
        size = sizes[key]
        cells = 1e3 * float(size[:-2]) / screening.model.spacing if isinstance(size, str) else size
        if np.isnan(cells):
            raise InputError(f"{setting}.{key} is in km, but the background has no latitudes and longitudes")
        yield np.flatnonzero(mask & screening.alive), cells


def _boxes(screening: Screening, rows: np.ndarray, cells: float, apart: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's box, and its indices. Rows that differ in one of the columns `apart` never share a box."""
    indices = screening.model.indices(rows)
    keys = [indices[:, 0], *np.floor((indices[:, 1:].T + 0.5) / cells)]
    keys += [screening.table[name].cat.codes.to_numpy()[rows] for name in apart if name in screening.table]
    keys.append(np.nan_to_num(screening["azimuth"][rows] // 15))  # beams from other sides measure other things
    if screening.window is not None:
        keys.append(screening.nearest_state(screening.hours(rows)))
    if "channel" in screening.table:
        keys.append(stream_numbers(screening.table)[rows])
    return pd.Series(rows).groupby(keys, sort=False).ngroup().to_numpy(), indices


def _central(screening: Screening, rows: np.ndarray, box: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """For each box, the place among `rows` of the one nearest to the middle of them all, and to the analysis time."""
    points = np.column_stack(
        [
            indices[:, 1:],
            np.nan_to_num(np.log(screening["pressure"][rows])),
            np.nan_to_num(screening["height"][rows]) / 8e3,
        ]
    )
    middle = np.array([np.bincount(box, x) for x in points.T]).T / np.bincount(box)[:, None]
    cost = (((points - middle[box]) * (1, 1, 20, 20)) ** 2).sum(axis=1) + np.nan_to_num(screening.hours(rows)) ** 2
    return pd.Series(cost).groupby(box).idxmin().to_numpy()


def thinned(screening: Screening) -> np.ndarray:
    found = [NONE]
    for rows, cells in _chosen(screening, screening.settings.thinning, "qc.thinning"):
        if len(rows):
            found.append(np.delete(rows, _central(screening, rows, *_boxes(screening, rows, cells, ["variable"]))))
    return np.concatenate(found)


def _average(screening: Screening, rows: np.ndarray, cells: float, fewest: int, apart: list[str]) -> np.ndarray:
    """Give each box's central row the box's mean innovation, and return the others.

    Innovations are averaged, not values, so a gradient across the box does no harm. The error stays the box's mean,
    as most of it is shared.
    """
    if not len(rows):
        return NONE
    box, indices = _boxes(screening, rows, cells, apart)
    count, kept = np.bincount(box), _central(screening, rows, box, indices)
    full, value, error = count >= fewest, screening["value"].copy(), screening["error"].copy()
    innovation = np.bincount(box, value[rows] - screening["background"][rows]) / count
    value[rows[kept[full]]] = screening["background"][rows[kept[full]]] + innovation[full]
    error[rows[kept[full]]] = (np.bincount(box, error[rows]) / count)[full]
    screening.table["value"], screening.table["error"] = value, error
    return np.setdiff1d(rows[full[box]], rows[kept], assume_unique=True)


def superobbed(screening: Screening) -> np.ndarray:
    settings, asked = screening.settings, list(_chosen(screening, screening.settings.superob, "qc.superob"))
    found = [_average(screening, rows, cells, 2, ["variable", "platform"]) for rows, cells in asked]
    rest = np.setdiff1d(screening.rows(platform=CROWDING), np.concatenate([NONE, *(rows for rows, _ in asked)]))
    return np.concatenate(
        [*found, _average(screening, rest if settings.superob_crowded else NONE, 1, CROWD, ["variable", "station"])]
    )
