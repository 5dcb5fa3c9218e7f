"""A table on its way through the filters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from obs.qc.settings import QCSettings
from obs.qc.withholding import in_fold
from obs.table import among, column

USED = "used"
WITHHELD = "withheld"  # scored, and not used


class Surroundings(Protocol):
    """The background at the rows of the table, for the filters that follow H."""

    spacing: float  # a cell's size in metres; NaN with no geography
    shape: tuple[int, int, int]
    j: np.ndarray  # fractional, by row
    i: np.ndarray
    order: np.ndarray  # the rows that went through H, sorted by cell
    cells: np.ndarray  # their cells, as (j nz + k) nx + i

    def indices(self, rows: np.ndarray) -> np.ndarray:
        """(row, 3): the nearest level, and the fractional j and i."""

    def sample(self, quantity: str, rows: np.ndarray) -> np.ndarray:
        """A 2-D quantity; NaN if the model has none."""


@dataclass
class Screening:
    table: pd.DataFrame
    settings: QCSettings
    time: np.datetime64 | None
    reasons: list[str] = field(default_factory=lambda: [USED])
    notes: dict[str, Any] = field(default_factory=dict)  # what one filter works out for a later one
    window: np.ndarray | None = None  # the rising hours of the states from `time` on, if a model links them
    model: Surroundings = field(init=False)

    def __post_init__(self) -> None:
        self.codes = np.zeros(len(self.table), np.int8)

    @property
    def alive(self) -> np.ndarray:
        return self.codes == 0

    @cached_property
    def withheld(self) -> np.ndarray:
        """Which rows are of withheld stations. They face the filters, but have no say in another row's verdict."""
        return in_fold(self.table, self.settings.withhold, self.settings.withhold_fold)

    def __getitem__(self, name: str) -> np.ndarray:
        return column(self.table, name)

    def rows(self, **words: Any) -> np.ndarray:
        """The numbers of the rows still alive that have one of the words given for each column."""
        matches = [among(self.table, name, some) for name, some in words.items()]
        if any(not match.strides[0] and not match[:1].any() for match in matches):  # none at all, found at no cost
            return np.zeros(0, int)
        return np.flatnonzero(np.logical_and.reduce([self.alive, *matches]))

    def hours(self, rows: np.ndarray | slice) -> np.ndarray:
        """After the analysis time; NaN if either is not known."""
        if self.time is None or "time" not in self.table:
            return self["none"][rows]
        return (self.table["time"].to_numpy()[rows] - self.time) / np.timedelta64(1, "h")

    def nearest_state(self, hours: np.ndarray) -> np.ndarray:
        """Its number in the `window`. Half-way, it is the earlier."""
        assert self.window is not None
        return np.searchsorted((self.window[:-1] + self.window[1:]) / 2, np.nan_to_num(hours))

    def reject(self, reason: str, rejected: np.ndarray) -> None:
        """`rejected` is a mask, or row numbers. A row keeps its first reason."""
        rows = np.flatnonzero(rejected) if rejected.dtype == bool else rejected
        if reason not in self.reasons:
            self.reasons.append(reason)
        self.codes[rows[self.codes[rows] == 0]] = self.reasons.index(reason)

    def rejected_for(self, reason: str) -> np.ndarray:
        """The numbers of the rows with this verdict."""
        if reason not in self.reasons:
            return NONE
        return np.flatnonzero(self.codes == self.reasons.index(reason))

    def apply(self, filters: Mapping[str, "Filter"]) -> None:
        """Withholding is no check, so it goes on when the checks are turned off."""
        if not len(self.table):
            return
        for reason, rejects in filters.items():
            if self.settings.enabled or reason == WITHHELD:
                self.reject(reason, rejects(self))

    def verdicts(self) -> pd.Categorical:
        held = np.flatnonzero(np.bincount(self.codes, minlength=1))
        return pd.Categorical.from_codes(self.codes, self.reasons).set_categories([self.reasons[n] for n in held])


Filter = Callable[[Screening], np.ndarray]  # which rows to reject: a mask, or their numbers
NONE = np.zeros(0, int)
