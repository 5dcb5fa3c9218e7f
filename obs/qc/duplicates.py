"""Reports that arrive twice, perhaps with their coordinates rounded differently."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from obs.qc.screening import Screening
from obs.table import VERTICAL, column

# Degrees. A position written in tenths lies within 0.05 of the same one written in full, and likewise for hundredths.
_TENTHS, _FINER = 0.0499, 0.00501
_BATCH = 1 << 16  # rows that are hashed at once, so that they stay in cache


def _identity(table: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """A hash of what two copies share exactly: variable, value, minute and vertical position."""
    parts = [table["variable"].array.codes[rows], column(table, "value")[rows].astype(np.float32) + 0]
    if "time" in table:
        parts.append(table["time"].to_numpy()[rows].view(np.int64) // 60_000)
    free = np.ones(len(rows), bool)
    for name in (name for name in VERTICAL if name in table):
        values = np.where(free, column(table, name)[rows], np.nan)
        free &= np.isnan(values)
        parts.append(np.nan_to_num(np.round(values, 3 if name == "level" else 0), nan=-1).astype(np.float32) + 0)
    others = ("i", "j", "azimuth", "period", "channel")
    parts += [column(table, name)[rows].astype(np.float32) + 0 for name in others if name in table]
    key = np.zeros(len(rows), np.uint64)
    for part in parts:
        key ^= part.view(f"u{part.itemsize}")
        key *= np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(29)
    return key


def _latitudes(table: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    return np.nan_to_num(column(table, "lat")[rows])


def _shifted_longitudes(table: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """So that two which round to 0 lie on one side of the seam."""
    return (np.nan_to_num(column(table, "lon")[rows]) % 360 + _TENTHS) % 360


def _with_neighbours(table: pd.DataFrame, rows: np.ndarray, coordinate: Callable[..., np.ndarray]) -> np.ndarray:
    """The rows that have another of the same identity close by in one coordinate: a quick sieve."""
    packed = np.empty(len(rows), np.uint64)
    for first in range(0, len(rows), _BATCH):
        some = rows[first : first + _BATCH]
        place = ((coordinate(table, some) + 90) * 2**15).astype(np.uint64)
        packed[first : first + _BATCH] = _identity(table, some) << np.uint64(24) | place
    rising = np.sort(packed)  # which is several times as fast as finding the order
    close = np.flatnonzero(np.diff(rising) <= np.uint64(_TENTHS * 2**15 + 1))
    return rows[pd.Series(packed, copy=False).isin(np.concatenate([rising[close], rising[close + 1]])).to_numpy()]


def repeated(screening: Screening) -> np.ndarray:
    """The rows that repeat an earlier one. A withheld row counts as later than any that is used."""
    table, rows = screening.table, screening.rows()
    if screening.settings.withhold:
        rows = rows[np.argsort(screening.withheld[rows], kind="stable")]
    for coordinate in (_latitudes, _shifted_longitudes):
        rows = _with_neighbours(table, rows, coordinate)
    if not len(rows):
        return rows
    from scipy.spatial import KDTree

    _, identity = np.unique(_identity(table, rows), return_inverse=True)
    points = np.stack([identity, _latitudes(table, rows), _shifted_longitudes(table, rows) - _TENTHS], axis=1)
    copy = pd.DataFrame(points).duplicated().to_numpy()
    exact, rows, points = rows[copy], rows[~copy], points[~copy]
    tree = KDTree(points)
    later = [tree.query_pairs(_FINER, p=np.inf, output_type="ndarray").max(axis=1)]
    coarse = np.flatnonzero((np.abs(points[:, 1:] - points[:, 1:].round(1)) < 2e-5).all(axis=1))
    if 0 < len(coarse) < len(points):
        pairs = KDTree(points[coarse]).sparse_distance_matrix(tree, _TENTHS, p=np.inf, output_type="ndarray")
        later.append(np.maximum(coarse[pairs["i"]], pairs["j"])[coarse[pairs["i"]] != pairs["j"]])
    return np.union1d(exact, rows[np.concatenate(later)])
