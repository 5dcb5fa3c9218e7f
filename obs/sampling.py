"""A model as the operators see it: its quantities at the observations' places."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from obs.interpolation import find_level, interpolate
from obs.table import VERTICAL

EDGE = 0.01  # cells: coordinates are rounded, so this far past the outermost point is still on the grid


class OperatorSettings(BaseModel):
    """The observation operators."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    wind10: Literal["auto", "model", "similarity"] = Field(
        default="auto", description="the model's own 10 m wind, or the lowest level's; auto takes the first if it can"
    )
    storm_search_km: float = Field(default=300.0, gt=0, le=3000, description="how far from a fix the storm may be")


class Setup(NamedTuple):
    """What makes H the same function for every state of an ensemble. `has` says what all of them can give."""

    settings: OperatorSettings = OperatorSettings()
    has: Callable[[str], bool] | None = None


class Footprint(NamedTuple):
    """Columns of the grid: those numbered `picked` among `rows`, counted row after row."""

    rows: range
    picked: np.ndarray


class Model(Protocol):
    """One state of a model. A quantity is one of ours (`u`, `pressure`, `u10`...), in SI units, or a field's name."""

    @property
    def name(self) -> str: ...

    @property
    def shape(self) -> tuple[int, int, int]: ...

    @property
    def lowest_level(self) -> int: ...

    @property
    def spacing(self) -> float:
        """A cell's size in metres; NaN with no geography."""

    def rank(self, quantity: str) -> int:
        """3 or 2 for a quantity with or without levels, and 0 for one that the model cannot give."""

    def columns(self, quantity: str, footprint: Footprint, levels: range) -> np.ndarray:
        """float64 (level, column) at mass points; one level for a 2-D quantity. Raises InputError if it is absent."""


class Places:
    """Observations, located at fractional indices j and i. `rows` holds their other columns of numbers.

    Built once, and used with every member.
    """

    def __init__(self, j: np.ndarray, i: np.ndarray, rows: Mapping[str, np.ndarray], shape: tuple[int, int, int]):
        _, ny, nx = shape
        self.j, self.i, self.rows, self.count = j, i, rows, len(j)
        south, west = j.astype(np.int64), i.astype(np.int64)
        self.shares = np.stack([i - west, j - south], axis=1)
        north, east = np.minimum(south + 1, ny - 1), (west + 1) % nx  # i passes nx - 1 on a global grid only
        span = range(south.min(), north.max() + 1)
        corners = np.stack([(row - span.start) * nx + column for row in (south, north) for column in (west, east)], 1)
        needed = np.zeros(len(span) * nx, bool)
        needed[corners] = True
        self.footprint = Footprint(span, np.flatnonzero(needed))
        self.corners = (np.cumsum(needed) - 1).astype(np.uint32)[corners]
        # Each row's own vertical coordinate, and NaN in the others.
        self.vertical: dict[str, np.ndarray] = {}
        placed = np.zeros(self.count, bool)
        for name in (name for name in VERTICAL if name in rows):
            values = np.where(placed, np.nan, rows[name])
            if not np.isnan(values).all():
                self.vertical[name] = values
                placed |= ~np.isnan(values)
        self.unplaced = ~placed
        self._top = shape[0] - 1

    @cached_property
    def given_level(self) -> np.ndarray:
        """The fractional level of those that need no model to find it, and NaN for the others."""
        return np.where(self.unplaced & (self._top == 0), 0.0, self.vertical.get("level", np.nan))

    @cached_property
    def is_on_levels(self) -> bool:
        """Whether `given_level` is all there is to know, and lies within the model."""
        is_outside = (self.given_level < 0) | (self.given_level > self._top)
        return self.vertical.keys() <= {"level"} and not is_outside.any()


class Sampler:
    """What an operator is given: `at("temperature")` is the model's temperature at each observation.

    A `lenient` sampler takes the nearest level for a place above or below the model. Members are sampled so, since
    the background alone decides whether an observation is in the domain.
    """

    def __init__(self, model: Model, places: Places, lenient: bool = False, setup: Setup | None = None) -> None:
        self.model, self.places, self.lenient, self._setup = model, places, lenient, setup or Setup()
        self.settings = self._setup.settings

    def __call__(self, quantity: str) -> np.ndarray:
        if self.model.rank(quantity) != 3:
            return self.lowest(quantity)
        level = self.level
        if np.isnan(first := np.fmin.reduce(level)):
            return level.copy()
        levels = range(int(first), int(np.ceil(np.fmax.reduce(level))) + 1)
        values = self._interpolate(self.model.columns(quantity, self.places.footprint, levels), level - levels.start)
        if quantity == "pressure" and (own := self.places.vertical.get("pressure")) is not None:
            return np.where(np.isnan(own + values), values, own)
        return values

    def has(self, quantity: str) -> bool:
        return self._setup.has(quantity) if self._setup.has else self.model.rank(quantity) > 0

    def row(self, name: str) -> np.ndarray:
        """A column of the observations themselves; NaN where they have none."""
        return self.places.rows[name] if name in self.places.rows else np.full(self.places.count, np.nan)

    def lowest(self, quantity: str) -> np.ndarray:
        """The quantity on the lowest level, under each observation."""
        k = self.model.lowest_level
        columns = self.model.columns(quantity, self.places.footprint, range(k, k + 1))
        return self._interpolate(columns, np.zeros(self.places.count))

    def profile(self, quantity: str) -> np.ndarray:
        """The quantity (level, observation) on every level, the lowest first."""
        columns = self.model.columns(quantity, self.places.footprint, range(self.model.shape[0]))
        levels = [self._interpolate(columns, np.full(self.places.count, float(k))) for k in range(len(columns))]
        return np.array(levels[:: -1 if self.model.lowest_level else 1])

    def elsewhere(self, j: np.ndarray, i: np.ndarray) -> "Sampler":
        """A sampler of the same model at other fractional indices."""
        return Sampler(self.model, Places(j, i, {}, self.model.shape), self.lenient, self._setup)

    def earlier(self) -> list["Sampler"]:
        """Samplers of the same places in the earlier states of the model's run, if it knows any; the latest first."""
        states = getattr(self.model, "earlier", ())
        return [Sampler(state, self.places, self.lenient, self._setup) for state in reversed(states)]

    def around(self, metres: float) -> Iterator[tuple["Sampler", tuple[int, int]]]:
        """For each observation, a sampler of the grid's points in a square that reaches so far; and its shape."""
        (_, ny, nx), cells = self.model.shape, int(np.nan_to_num(metres / self.model.spacing, nan=20)) + 2
        for j, i in zip(self.places.j.round().astype(int), self.places.i.round().astype(int), strict=True):
            rows, columns = np.mgrid[
                max(j - cells, 0) : min(j + cells + 1, ny), max(i - cells, 0) : min(i + cells + 1, nx)
            ]
            yield self.elsewhere(rows.ravel().astype(float), columns.ravel().astype(float)), rows.shape

    @property
    def used_level(self) -> np.ndarray | None:
        """`level`, if anything was sampled there."""
        return self.__dict__.get("level")

    @cached_property
    def level(self) -> np.ndarray:
        """Each observation's fractional level; NaN if it has none, or lies above or below the model."""
        places, top = self.places, self.model.shape[0] - 1
        level = places.given_level.copy()
        if places.is_on_levels:
            return level
        for name in (name for name in places.vertical if name != "level"):
            columns = self.model.columns(name, places.footprint, range(top + 1))
            find_level(columns, places.corners, places.shares, places.vertical[name], name == "pressure", level)
        if not self.lenient:
            level[(level < -EDGE) | (level > top + EDGE)] = np.nan
        return np.clip(level, 0, top, out=level)

    def _interpolate(self, columns: np.ndarray, level: np.ndarray) -> np.ndarray:
        out = np.empty(self.places.count)
        interpolate(columns, self.places.corners, self.places.shares, level, out)
        return out
