"""The table as netCDF: one variable a column, along one dimension."""

from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.files import attribute, numbers
from obs.readers.source import Source
from obs.table import TEXT, check_version, heading, make_table
from obs.text import to_utf8
from obs.times import from_offsets

NAME = "table (netCDF)"

MOST_ROWS = 200_000_000


def recognizes(source: Source) -> bool:
    return source.is_netcdf and {("variable", ""), ("value", "")} <= set(map(heading, source.dataset.variables))


def _from_characters(characters: np.ndarray) -> pd.Categorical:
    """Text from a (row, character) array. Runs of equal rows are the rule, so only their starts are compared."""
    rows = np.ascontiguousarray(characters).view(f"S{characters.shape[1]}")[:, 0]
    starts = np.flatnonzero(np.concatenate([[True], rows[1:] != rows[:-1]]))[: len(rows)]
    codes, names = pd.factorize(rows[starts].astype(object))
    labels = pd.Categorical([to_utf8(name.split(b"\0")[0]).decode() for name in names])
    return labels.take(np.repeat(codes, np.diff(starts, append=len(rows))))


def _values(name: str, variable: Any) -> Any:
    if variable.dtype == "S1":
        variable.set_auto_chartostring(False)
        variable.set_auto_mask(False)
        return _from_characters(
            variable[...].reshape(variable.shape[0], variable.shape[-1] if variable.ndim > 1 else 1)
        )
    if variable.dtype is str:
        return variable[...]
    if name in TEXT and (meanings := attribute(variable, "flag_meanings")):
        return pd.Series(variable[...]).map(dict(zip(variable.flag_values, meanings.split(), strict=False)))
    if name in TEXT or (name == "time" and " since " not in attribute(variable, "units")):
        return np.asarray(variable[...])
    if name == "time":
        return from_offsets(numbers(variable), variable.units, attribute(variable, "calendar") or "standard")[()]
    return numbers(variable)


def read(source: Source) -> pd.DataFrame:
    check_version(attribute(source.dataset, "format_version"))
    columns, stated = {}, {}
    for key, variable in source.dataset.variables.items():
        if not (named := heading(key)):
            source.skip(f"column {key}")
            continue
        if variable.ndim > 1 + (variable.dtype == "S1"):
            raise InputError(f"{key} has the dimensions {variable.dimensions}, and a table's column has one")
        if variable.ndim and variable.shape[0] > MOST_ROWS:
            raise InputError(f"it has {variable.shape[0]:,} rows, and the limit is {MOST_ROWS:,}")
        columns[key] = _values(named[0], variable)
        stated[key] = "" if named[0] == "time" else attribute(variable, "units")
    return make_table(columns, stated)
