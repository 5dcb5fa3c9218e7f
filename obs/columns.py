"""The columns that the observation table may have, and their types."""

import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from obs.errors import InputError
from obs.text import parse_numbers

# Every column, in order, with its unit. "" is that of the row's variable, and None marks text.
COLUMNS: dict[str, str | None] = {
    "time": "UTC",
    "lat": "degrees",
    "lon": "degrees",
    "i": "1",
    "j": "1",
    "pressure": "Pa",
    "height": "m",
    "level": "1",
    "elevation": "m",
    "azimuth": "degrees",
    "beam_elevation": "degrees",
    "period": "s",
    "nyquist": "m s-1",
    "base_pressure": "Pa",
    "wind_radius": "m",
    "satellite": None,
    "sensor": None,
    "channel": "1",
    "scan_position": "1",
    "zenith": "degrees",
    "variable": None,
    "value": "",
    "error": "",
    "platform": None,
    "station": None,
    "provider_flag": None,
    "bias": "",
    "background": "",
    "analysis": "",
    "spread": "",
    "qc": None,
    "forecast_impact": "J kg-1",
}
TEXT = [name for name, unit in COLUMNS.items() if unit is None]
NUMBERS = [name for name in COLUMNS if name not in (*TEXT, "time")]
VERTICAL = ("level", "pressure", "height")  # a row is placed by the first of these that it has
# What else operators may ask of a row.
GEOMETRY = ("elevation", "azimuth", "beam_elevation", "period", "base_pressure", "sensor", "channel", "zenith")
OF_RADIANCES = ("satellite", "sensor", "channel", "scan_position", "zenith", "bias")

MOST_ROWS = 200_000_000

FILLS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, -999999.0, -777777.0, -888888.0, 999999.0)
_LARGE_FILLS = FILLS[4:]


def as_text(values: Any, tidy: Callable[[str], str] = str.strip) -> pd.Categorical:
    """Text as categories, with "" for what is missing."""
    if getattr(values, "dtype", None) == np.dtype(object):  # quicker than having pandas infer a type and sort
        codes, found = pd.factorize(np.asarray(values))
        values = pd.Categorical.from_codes(codes, pd.Index(found, object), validate=False)
    elif isinstance(values, np.ndarray) and values.dtype.kind == "S":
        values = values.astype(object)
    given = pd.Categorical(values)
    labels = [tidy(x.decode(errors="replace") if isinstance(x, bytes) else str(x)) for x in given.categories]
    labels = [unicodedata.normalize("NFC", label) for label in labels]  # macOS keeps accents apart from their letters
    if (given.codes < 0).any():
        labels.append("")
    names, codes = np.unique(np.array(labels, object), return_inverse=True)
    return pd.Categorical.from_codes(codes.astype(np.min_scalar_type(-len(names) - 1))[given.codes], names.astype(str))


def as_numbers(name: str, values: Any) -> np.ndarray:
    """float64, with NaN for the usual fill values. Numbers may be given as people write them."""
    try:
        numbers = np.asarray(np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values, np.float64)
    except (TypeError, ValueError):
        try:
            numbers = parse_numbers({name: pd.Series(np.asarray(values, object))}, 0, "row")[name]
        except ValueError as error:
            raise InputError(f"the column {name} must hold numbers: {error}") from None
    if len(numbers) and numbers.min() > -999 and numbers.max() < 999999:
        return numbers
    # A model's perturbation pressure, or an innovation, can really be -999.
    fills = _LARGE_FILLS if COLUMNS.get(name) == "" else FILLS
    return np.where(np.isin(numbers, fills) | (np.abs(numbers) > 1e19), np.nan, numbers)
