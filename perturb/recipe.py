"""What kind of field to draw."""

import math
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

METHODS = ("spectral", "spiral")
MOST_CELLS = 2**33


class PerturbError(ValueError):
    """A setting that cannot be met. The message says which, and why.

    Examples:
        >>> import perturb
        >>> try:
        ...     perturb.generate((20, 30), length="200km")
        ... except perturb.PerturbError as error:
        ...     print("spacing" in str(error))
        True
    """


def whole(name: str, value: Any, least: int) -> int:
    try:
        if operator.index(value) >= least:
            return operator.index(value)
    except TypeError:
        pass
    raise PerturbError(f"{name} is {value!r}, and must be a whole number from {least} up")


def _number(name: str, value: Any, zero_allowed: bool = False) -> None:
    if not isinstance(value, Real) or not (0 < float(value) < math.inf or (zero_allowed and value == 0)):
        raise PerturbError(f"{name} is {value!r}, and must be {'zero or ' * zero_allowed}a positive number")


def in_cells(length: float | str, spacing: float | None) -> float:
    """A length given in cells, or as "200km" on a grid whose cells are `spacing` km wide."""
    if spacing is not None:
        _number("spacing", spacing)
    if not isinstance(length, str):
        return length
    if not (match := re.fullmatch(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(km)?\s*", length.lower())):
        raise PerturbError(f'length is {length!r}, and must be a number of cells, or such as "200km"')
    if match[2] and spacing is None:
        raise PerturbError("a length in km needs the grid's spacing, in km")
    return float(match[1]) / (spacing if match[2] and spacing else 1)


def boundary_weights(count: int, margin: float, taper: float) -> np.ndarray:
    """Along one axis: zero on the `margin` outermost points at each end, then a cosine rise to one over `taper`."""
    if count == 1 or not (margin or taper):
        return np.ones(count, np.float32)
    inward = np.minimum(np.arange(count), np.arange(count)[::-1]) - max(margin - 1, 0)
    return (np.sin(np.pi / 2 * np.clip(inward / max(taper, 1e-9), 0, 1)) ** 2).astype(np.float32)


@dataclass(frozen=True)
class Recipe:
    """Checked settings. Lengths are in cells."""

    shape: tuple[int, ...]
    length: float
    method: str
    std: float
    vertical_weight: float | None
    vertical_length: float | None
    profile: Sequence[float] | None
    taper: float

    def __post_init__(self) -> None:
        if len(self.shape) not in (2, 3):
            raise PerturbError(f"shape is {self.shape}, and must be (nz, ny, nx) or (ny, nx)")
        if math.prod(whole("a size in the shape", size, 1) for size in self.shape) > MOST_CELLS:
            raise PerturbError(f"shape is {self.shape}, which is more than the limit of {MOST_CELLS:,} cells")
        if self.method not in METHODS:
            raise PerturbError(f"method is {self.method!r}, and must be {' or '.join(METHODS)}")
        _number("length", self.length)
        _number("std", self.std, zero_allowed=True)
        _number("taper", self.taper, zero_allowed=True)
        if self.vertical_length is not None:
            _number("vertical_length", self.vertical_length)
            if self.vertical_weight is not None:
                raise PerturbError("give vertical_weight or vertical_length, not both")
        if self.vertical_weight is not None and not 0 <= self.vertical_weight <= 1:
            raise PerturbError(f"vertical_weight is {self.vertical_weight!r}, and must be from 0 to 1")
        if self.profile is not None and len(self.profile) != self.levels:
            raise PerturbError(
                f"profile has {len(self.profile)} values, and needs one for each of {self.levels} levels"
            )
        for factor in () if self.profile is None else self.profile:
            _number("a value in the profile", factor, zero_allowed=True)

    @property
    def levels(self) -> int:
        return self.shape[0] if len(self.shape) == 3 else 1

    @property
    def vertical_correlation(self) -> float:
        """Between neighbouring levels. n levels apart it is this to the power n."""
        if self.vertical_length is not None:
            return math.exp(-1 / self.vertical_length)
        weight = 0.4 if self.vertical_weight is None else float(self.vertical_weight)
        return weight / math.hypot(weight, 1 - weight)
