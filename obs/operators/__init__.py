"""Observation operators: functions from a `Sampler` to the model's equivalent of each observation.

A variable with no operator of its own is the model's quantity, or field, of that name.
"""

from collections.abc import Callable

import numpy as np

from obs.operators import surface
from obs.sampling import Sampler

Operator = Callable[[Sampler], np.ndarray]

OPERATORS: dict[str, Operator] = {
    "wind_speed": lambda at: np.hypot(at("u"), at("v")),
    "wind_speed10": surface.wind_speed10,
}


def equivalents(variable: str, at: Sampler) -> tuple[np.ndarray, np.ndarray]:
    """H(x), and the fractional level that each observation sits at. One that needs no level sits at the lowest."""
    values = OPERATORS[variable](at) if variable in OPERATORS else at(variable)
    level = at.used_level
    return values, np.full(len(values), float(at.model.lowest_level)) if level is None else level
