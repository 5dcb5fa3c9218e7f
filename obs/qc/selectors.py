"""Settings that are keyed by a variable, a platform, or "platform.variable"."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from obs.table import among
from obs.variables import plain

_GROUPS = {"wind": ("u", "v", "wind_speed"), "wind10": ("u10", "v10", "wind_speed10"), "rain": ("log_rain_rate",)}


def _variables(word: str) -> tuple[str, ...]:
    return _GROUPS.get(word, (word,))


def matching(table: pd.DataFrame, keys: Iterable[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Each key that matches some rows, with their mask. A row goes to its most specific key."""
    variables = set(map(plain, table["variable"].cat.categories))
    free = np.ones(len(table), bool)
    for key in sorted(
        keys, key=lambda key: ("." not in key, not variables & {*_variables(key)}, key.split(".")[-1] in _GROUPS)
    ):
        platform, _, variable = key.rpartition(".")
        mask = among(table, "variable", _variables(variable))
        if platform:
            mask = mask & among(table, "platform", [platform]) if mask.any() else mask
        elif key == "all":
            continue
        elif not mask.any():
            mask = among(table, "platform", [key])
        if mask.any() and (mask := mask & free).any():
            free &= ~mask
            yield key, mask
    if "all" in keys and free.any():
        yield "all", free
