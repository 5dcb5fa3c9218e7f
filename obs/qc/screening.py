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
    """A table on its way through the filters. A filter is a function of this, and returns the rows that it rejects.

    `screening["value"]` is a column of numbers, and NaN if the table lacks it.

    Attributes:
        table: The observations, in SI units.
        settings: Those of `[qc]`.
        time: The analysis time (UTC), if it is known.
        reasons: The verdicts that may have been given so far.
        notes: What one filter works out for a later one.
        window: The rising hours of the states from `time` on, if a model links them.
        model: The background at the table's rows, for the filters that follow H.

    Examples:
        >>> import obs
        >>> from obs.qc import QCSettings, Screening
        >>> table = obs.make_table({"lat": [20, 70], "lon": 120, "variable": "u10", "value": 5})
        >>> screening = Screening(table, QCSettings(), time=None)
        >>> screening.apply({"polar": lambda screening: abs(screening["lat"]) > 66})
        >>> list(screening.verdicts())
        ['used', 'polar']
    """

    table: pd.DataFrame
    settings: QCSettings
    time: np.datetime64 | None
    reasons: list[str] = field(default_factory=lambda: [USED])
    notes: dict[str, Any] = field(default_factory=dict)
    window: np.ndarray | None = None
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
        """The numbers of the rows that are still alive, and match.

        Args:
            **words: For each column, the words of which a row must have one, as `variable=["u", "v"]`.
        """
        matches = [among(self.table, name, some) for name, some in words.items()]
        if any(not match.strides[0] and not match[:1].any() for match in matches):  # none at all, found at no cost
            return np.zeros(0, int)
        return np.flatnonzero(np.logical_and.reduce([self.alive, *matches]))

    def hours(self, rows: np.ndarray | slice) -> np.ndarray:
        """The hours after the analysis time; NaN if either time is not known.

        Args:
            rows: Row numbers, or a slice.
        """
        if self.time is None or "time" not in self.table:
            return self["none"][rows]
        return (self.table["time"].to_numpy()[rows] - self.time) / np.timedelta64(1, "h")

    def nearest_state(self, hours: np.ndarray) -> np.ndarray:
        """The number in the `window` of the nearest state. Half-way, it is the earlier.

        Args:
            hours: The hours after the analysis time.
        """
        assert self.window is not None
        return np.searchsorted((self.window[:-1] + self.window[1:]) / 2, np.nan_to_num(hours))

    def reject(self, reason: str, rejected: np.ndarray) -> None:
        """Give rows a verdict. A row keeps its first.

        Args:
            reason: As the feedback will show it.
            rejected: A mask, or row numbers.
        """
        rows = np.flatnonzero(rejected) if rejected.dtype == bool else rejected
        if reason not in self.reasons:
            self.reasons.append(reason)
        self.codes[rows[self.codes[rows] == 0]] = self.reasons.index(reason)

    def rejected_for(self, reason: str) -> np.ndarray:
        """The numbers of the rows with a verdict.

        Args:
            reason: The verdict.
        """
        if reason not in self.reasons:
            return NONE
        return np.flatnonzero(self.codes == self.reasons.index(reason))

    def apply(self, filters: Mapping[str, "Filter"]) -> None:
        """Run filters in their order. Withholding is no check, so it goes on when the checks are turned off.

        Args:
            filters: Each by the reason that it gives.
        """
        if not len(self.table):
            return
        for reason, rejects in filters.items():
            if self.settings.enabled or reason == WITHHELD:
                self.reject(reason, rejects(self))

    def verdicts(self) -> pd.Categorical:
        """Each row's reason for rejection, or "used"."""
        held = np.flatnonzero(np.bincount(self.codes, minlength=1))
        return pd.Categorical.from_codes(self.codes, self.reasons).set_categories([self.reasons[n] for n in held])


Filter = Callable[[Screening], np.ndarray]  # which rows to reject: a mask, or their numbers
NONE = np.zeros(0, int)
