"""Filters that judge a report by what it says of itself."""

from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from obs.qc.screening import NONE, Screening
from obs.qc.settings import block_terms
from obs.table import among
from obs.variables import STORM, VARIABLES, plain

# Ways to say one thing, the best first.
_EQUIVALENT = [
    ("specific_humidity", "mixing_ratio", "relative_humidity", "dew_point"),
    ("specific_humidity2", "relative_humidity2", "dew_point2"),
    ("surface_pressure", "sea_level_pressure"),
    ("precipitable_water", "zenith_total_delay"),
]

WINDOW_MARGIN = 0.5  # hours before the first state of a window, and after its last


def flagged(screening: Screening) -> np.ndarray:
    if "provider_flag" not in screening.table or not screening.settings.provider_flags:
        return NONE
    distrusted = ~among(screening.table, "provider_flag", ("", "0", "0.0"))
    if screening.settings.unfold and "nyquist" in screening.table:  # a fold is mended later
        return distrusted & ~(among(screening.table, "provider_flag", ["folded"]) & (screening["nyquist"] > 0))
    return distrusted


def impossible(screening: Screening) -> np.ndarray:
    variable = screening.table["variable"].cat
    low, high = np.array(
        [VARIABLES[name][1:3] if name in VARIABLES else (-np.inf, np.inf) for name in variable.categories]
    ).T
    codes = variable.codes.to_numpy() if len(low) > 1 else 0
    return (screening["value"] < low[codes]) | (screening["value"] > high[codes])


def blocked(screening: Screening) -> np.ndarray:
    table, found = screening.table, [NONE]
    for entry in screening.settings.block:
        words = {}
        for name, pattern in block_terms(entry).items():
            labels = map(plain, table[name].cat.categories) if name in table else ()
            # TOML drops the zeros in front of a station's number.
            words[name] = [
                x for x in labels if fnmatchcase(x, plain(pattern)) or (x.isdigit() and x.lstrip("0") == pattern)
            ]
            words[name] += ["log_rain_rate"] * ((name, plain(pattern)) == ("variable", "rain"))
        found.append(screening.rows(**words))
    return np.concatenate(found)


def outside_window(screening: Screening) -> np.ndarray:
    """The window holds its end and not its start, so the edge between two cycles belongs to one of them."""
    if "time" not in screening.table:
        return NONE
    hours, limit = screening.hours(slice(None)), screening.settings.time_window_hours
    if screening.window is None:
        return (hours <= -limit) | (hours > limit)
    if "time_window_hours" not in screening.settings.model_fields_set:
        limit = np.inf
    return (hours <= -min(limit, WINDOW_MARGIN)) | (hours > min(limit, screening.window[-1] + WINDOW_MARGIN))


def _between_no_states(screening: Screening, rows: np.ndarray) -> np.ndarray:
    """Those whose period does not begin and end at about two of the window's times."""
    assert screening.window is not None
    period = screening["period"][rows] / 3600
    end = screening.hours(rows)
    misses = [np.abs(screening.window[screening.nearest_state(hours)] - hours) for hours in (end - period, end)]
    return rows[~(sum(misses) <= period / 4)]


def other_period(screening: Screening) -> np.ndarray:
    """Rain that did not fall in about the hours since the model's run began, which is all that the model can say."""
    rows = screening.rows(variable=["log_rain_rate"])
    if screening.window is not None:
        return _between_no_states(screening, rows)
    seconds, period = screening.model.sample("rain_seconds", rows), screening["period"][rows]
    late = 3600 * np.abs(screening.hours(rows)) * np.isfinite(screening.settings.time_window_hours)
    return rows[(seconds <= 0) | (np.abs(period - seconds) > seconds / 4) | (late > seconds / 4)]


def _later(screening: Screening, rows: np.ndarray, rank: np.ndarray, same: list[str]) -> np.ndarray:
    """Those rows that share the columns `same` with one of a lower rank."""
    keys = screening.table[[name for name in same if name in screening.table]].iloc[rows].reset_index(drop=True)
    groups = pd.Series(rank).groupby([keys[name] for name in keys], dropna=False, observed=True)
    return rows[rank > groups.transform("min").to_numpy()]


def redundant(screening: Screening) -> np.ndarray:
    """One measurement that a platform gives in several ways; and a storm's fixes but the nearest in time."""
    found, table = [NONE], screening.table
    for ways in _EQUIVALENT if "platform" in table or "station" in table else ():
        rows = screening.rows(variable=ways)
        rows = rows[~(among(table, "platform", [""]) & among(table, "station", [""]))[rows]]
        rank = pd.Index(ways).get_indexer(table["variable"].iloc[rows].astype(object))
        if len(set(rank)) > 1:
            found.append(
                _later(screening, rows, rank, ["time", "lat", "lon", "pressure", "height", "level", "station"])
            )
    if len(rows := screening.rows(variable=STORM)):
        found.append(_later(screening, rows, np.abs(screening.hours(rows)), ["variable", "station"]))
    return np.concatenate(found)
