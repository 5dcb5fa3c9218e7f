"""Quality control: an ordered list of filters. The first that rejects a row gives its reason."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from obs.errors import InputError
from obs.qc.duplicates import repeated
from obs.table import column
from obs.variables import VARIABLES

USED = "used"


class QCSettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    enabled: bool = Field(default=True, description="false keeps every observation that H can be computed for")
    time_window_hours: float = Field(
        default=3.0, gt=0, description="the window runs this far each way; inf turns it off"
    )
    background_limit: float = Field(
        default=5.0, gt=0, description="the largest innovation, in sqrt(error^2 + spread^2)"
    )


@dataclass
class Screening:
    """A table on its way through the filters."""

    table: pd.DataFrame
    settings: QCSettings
    time: np.datetime64 | None
    reasons: list[str] = field(default_factory=lambda: [USED])

    def __post_init__(self) -> None:
        self.codes = np.zeros(len(self.table), np.int8)

    @property
    def alive(self) -> np.ndarray:
        return self.codes == 0

    def reject(self, reason: str, rejected: np.ndarray) -> None:
        if reason not in self.reasons:
            self.reasons.append(reason)
        self.codes[rejected & self.alive] = self.reasons.index(reason)

    def apply(self, filters: dict[str, "Filter"]) -> None:
        for reason, rejects in filters.items() if self.settings.enabled else ():
            self.reject(reason, rejects(self))

    def verdicts(self) -> pd.Categorical:
        held = np.flatnonzero(np.bincount(self.codes, minlength=1))
        return pd.Categorical.from_codes(self.codes, self.reasons).set_categories([self.reasons[n] for n in held])


Filter = Callable[[Screening], np.ndarray]  # which rows to reject


def assign_errors(table: pd.DataFrame) -> np.ndarray:
    """The table's errors, with the default wherever it gives none."""
    error, variable = column(table, "error"), table["variable"].cat
    if not (absent := np.isnan(error)).any():
        return error
    defaults = np.array([VARIABLES[name].error if name in VARIABLES else np.nan for name in variable.categories])
    error = np.where(absent, defaults[variable.codes], error)
    if (unknown := np.isnan(error) & ~np.isnan(column(table, "value"))).any():
        raise InputError(
            f"{table['variable'].iloc[unknown.argmax()]!r} has no default error, so its rows must give one"
        )
    return error


def outside_window(screening: Screening) -> np.ndarray:
    """The window holds its end and not its start, so the edge between two cycles belongs to one of them."""
    if screening.time is None or "time" not in screening.table:
        return np.zeros(len(screening.table), bool)
    hours = (screening.table["time"].to_numpy() - screening.time) / np.timedelta64(1, "h")
    return (hours <= -screening.settings.time_window_hours) | (hours > screening.settings.time_window_hours)


def duplicates(screening: Screening) -> np.ndarray:
    found = np.zeros(len(screening.table), bool)
    found[repeated(screening.table, np.flatnonzero(screening.alive))] = True
    return found


def far_from_background(screening: Screening) -> np.ndarray:
    """The spread counts, because a displaced storm gives large innovations that are true."""
    value, background, error, spread = (
        column(screening.table, name) for name in ("value", "background", "error", "spread")
    )
    return np.abs(value - background) > screening.settings.background_limit * np.sqrt(error**2 + spread**2)


BEFORE_H: dict[str, Filter] = {"time_window": outside_window, "duplicate": duplicates}
AFTER_H: dict[str, Filter] = {"background": far_from_background}
