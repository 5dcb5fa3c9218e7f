"""The background check, and the buddy check that can overrule it either way.

A displaced storm gives large innovations that are true. The ensemble's spread allows for some of that, and neighbours
who agree with each other for the rest.
"""

import warnings
from typing import NamedTuple

import numpy as np

from obs.qc.screening import NONE, Screening
from obs.table import among
from obs.variables import STORM, WIND10

BUDDIES, FEWEST = 8, 2
LEVELS = 3.5  # the buddy radius, in levels
SAME_PLACE = 1e-3  # of the radius: a station does not vouch for itself
SLAB = 1 << 17  # rows in one search tree
_ON_LAND = ("synop", "metar")


class _Verdicts(NamedTuple):
    failed: np.ndarray  # rows that fail the background check, and have nobody to vouch for them
    contradicted: np.ndarray


def _neighbours(points: np.ndarray, values: np.ndarray, asked: np.ndarray) -> np.ndarray:
    """For the `asked` points, the values (point, BUDDIES) of the nearest others within a distance of 1; else NaN."""
    from scipy.spatial import KDTree

    tree = KDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)
    distance, nearest = tree.query(points[asked], BUDDIES + 1, distance_upper_bound=1.0)
    return np.where(distance > SAME_PLACE, np.append(values, np.nan)[nearest], np.nan)[:, 1:]


def _ask_buddies(screening: Screening, rows: np.ndarray, suspect: np.ndarray, innovation: np.ndarray) -> np.ndarray:
    """The innovations of each suspect's buddies among `rows`. The search goes by slabs of j, so it is linear."""
    radius = max(np.nan_to_num(1e3 * screening.settings.buddy_radius_km / screening.model.spacing, nan=7.5), 1e-3)
    found, slot = np.full((np.count_nonzero(suspect[rows]), BUDDIES), np.nan), np.cumsum(suspect[rows]) - 1
    band = np.concatenate(
        [screening.model.indices(part)[:, 1].astype(np.uint16) for part in np.array_split(rows, len(rows) // SLAB + 1)]
    )
    order, starts = np.argsort(band, kind="stable"), np.append(0, np.cumsum(np.bincount(band)))
    first, halo = 0, int(radius) + 1
    while first < len(starts) - 1:
        last = min(max(int(np.searchsorted(starts, starts[first] + SLAB)), first + 8 * halo), len(starts) - 1)
        some = order[starts[max(first - halo, 0)] : starts[min(last + halo, len(starts) - 1)]]
        asked = np.flatnonzero(suspect[rows[some]] & (band[some] >= first) & (band[some] < last))
        if len(asked):
            points = screening.model.indices(rows[some]) / (LEVELS, radius, radius)
            found[slot[some[asked]]] = _neighbours(points, innovation[rows[some]], asked)
        first = last
    return found


def _judge(screening: Screening) -> _Verdicts:
    settings, table, error = screening.settings, screening.table, screening["error"]
    innovation = screening["value"] - screening["background"]
    size = np.abs(innovation) / np.hypot(error, screening["spread"])
    # A fix is the storm's own word: how far the model is from it is what it is there to say.
    judged = screening.alive & ~among(table, "variable", STORM)
    fails = judged & (size > settings.background_limit)
    winds = screening.rows(variable=WIND10)
    fails[winds] |= (np.abs(innovation[winds]) > settings.sea_wind_limit) & ~among(table, "platform", _ON_LAND)[winds]
    suspect = fails | (judged & (size > 1.5) & (np.abs(innovation) > settings.buddy_limit * error))
    contradicted, codes = [NONE], table["variable"].cat.codes.to_numpy()
    for code in np.unique(codes[suspect]) if settings.buddy_radius_km else ():
        rows = np.flatnonzero(judged & (codes == code))
        buddies, rows = _ask_buddies(screening, rows, suspect, innovation), rows[suspect[rows]]
        count, own = np.count_nonzero(~np.isnan(buddies), axis=1), innovation[rows]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of suspects with no buddies
            expected = np.nanmedian(buddies, axis=1)
            scatter = np.nanmedian(np.abs(buddies - expected[:, None]), axis=1)
        tolerance = settings.buddy_limit * np.hypot(np.maximum(scatter, error[rows]), screening["spread"][rows] / 4)
        agrees = np.abs(own - expected) <= tolerance
        # To vouch, the buddies must themselves lean well the same way.
        fails[rows[(count >= FEWEST) & agrees & (expected / own > 1 / 3)]] = False
        contradicted.append(rows[(count >= FEWEST) & ~agrees & (expected / own < 1 / 2)])
    return _Verdicts(np.flatnonzero(fails), np.concatenate(contradicted))


def far_from_background(screening: Screening) -> np.ndarray:
    screening.notes["buddies"] = verdicts = _judge(screening)
    return verdicts.failed


def far_from_neighbours(screening: Screening) -> np.ndarray:
    verdicts: _Verdicts = screening.notes.pop("buddies")
    return verdicts.contradicted
