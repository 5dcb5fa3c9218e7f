"""Reports that arrive twice, perhaps with their coordinates rounded differently."""

import numpy as np
import pandas as pd

from obs.qc.screening import Screening
from obs.table import VERTICAL, column

# Degrees. A position written in tenths lies within 0.05 of the same one written in full, and likewise for hundredths.
_TENTHS, _FINER = 0.0499, 0.00501
_BATCH = 1 << 16  # rows that are hashed at once, so that they stay in cache


def _identity(table: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """A hash of what two copies share exactly: variable, value, minute and vertical position."""
    parts = [table["variable"].cat.codes.to_numpy()[rows], column(table, "value")[rows].astype(np.float32) + 0]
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


def _have_neighbours(key: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Which rows have another of the same key close by in one coordinate: a quick sieve."""
    packed = key << np.uint64(24) | ((degrees + 90) * 2**15).astype(np.uint64)
    rising = np.sort(packed)  # which is several times as fast as finding the order
    close = np.flatnonzero(np.diff(rising) <= _TENTHS * 2**15 + 1)
    return pd.Series(packed).isin(np.concatenate([rising[close], rising[close + 1]])).to_numpy()


def repeated(screening: Screening) -> np.ndarray:
    """The rows that repeat an earlier one. A withheld row counts as later than any that is used."""
    table, rows = screening.table, screening.rows()
    if screening.settings.withhold:
        rows = rows[np.argsort(screening.withheld[rows], kind="stable")]
    key = np.concatenate([_identity(table, some) for some in np.array_split(rows, len(rows) // _BATCH + 1)])
    lat, lon = np.nan_to_num(column(table, "lat")[rows]), np.nan_to_num(column(table, "lon")[rows]) % 360
    for axis in range(2):
        kept = _have_neighbours(key, (lat, (lon + _TENTHS) % 360)[axis])
        rows, key, lat, lon = rows[kept], key[kept], lat[kept], lon[kept]
    if not len(rows):
        return rows
    from scipy.spatial import KDTree

    points = np.stack([np.unique(key, return_inverse=True)[1], lat, (lon + _TENTHS) % 360 - _TENTHS], axis=1)
    copy = pd.DataFrame(points).duplicated().to_numpy()
    exact, rows, points = rows[copy], rows[~copy], points[~copy]
    tree = KDTree(points)
    later = [tree.query_pairs(_FINER, p=np.inf, output_type="ndarray").max(axis=1)]
    coarse = np.flatnonzero((np.abs(points[:, 1:] - points[:, 1:].round(1)) < 2e-5).all(axis=1))
    if 0 < len(coarse) < len(points):
        pairs = KDTree(points[coarse]).sparse_distance_matrix(tree, _TENTHS, p=np.inf, output_type="ndarray")
        later.append(np.maximum(coarse[pairs["i"]], pairs["j"])[coarse[pairs["i"]] != pairs["j"]])
    return np.union1d(exact, rows[np.concatenate(later)])
