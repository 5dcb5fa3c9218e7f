"""The quantities that an observation can be of."""

import re
from typing import NamedTuple


class Variable(NamedTuple):
    unit: str
    low: float  # the physical range
    high: float
    error: float  # the default standard deviation


VARIABLES = {
    "u": Variable("m s-1", -150, 150, 2.0),
    "v": Variable("m s-1", -150, 150, 2.0),
    "wind_speed": Variable("m s-1", 0, 150, 2.0),
    "temperature": Variable("K", 150, 340, 1.0),
    "potential_temperature": Variable("K", 200, 3000, 1.2),
    "specific_humidity": Variable("1", 0, 0.05, 0.001),
    "mixing_ratio": Variable("1", 0, 0.05, 0.001),
    "u10": Variable("m s-1", -100, 100, 2.0),
    "v10": Variable("m s-1", -100, 100, 2.0),
    "wind_speed10": Variable("m s-1", 0, 100, 2.0),
    "temperature2": Variable("K", 180, 340, 2.0),
    "specific_humidity2": Variable("1", 0, 0.05, 0.0015),
    "surface_pressure": Variable("Pa", 30_000, 110_000, 100.0),
    "sea_level_pressure": Variable("Pa", 85_000, 110_000, 100.0),
}


def canonical(name: str) -> str:
    """Our spelling of a variable. Any other name is taken for a model's field, and keeps its letter case."""
    plain = re.sub(r"[\s-]+", "_", name.strip().lower())
    return plain if plain in VARIABLES else name.strip()
