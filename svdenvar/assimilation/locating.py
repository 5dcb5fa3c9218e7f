"""Finding the observations on the grid, and dividing them into batches."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obs import qc
from obs.operators import OPERATORS
from obs.radiance.sensors import STEEPEST
from obs.sampling import EDGE, Places
from obs.table import GEOMETRY, VERTICAL, column, operand
from obs.variables import RADIANCE, STORM, plain
from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.window import nearest_slot
from svdenvar.modelfiles.state import State
from svdenvar.parallel.team import Held, Team

BATCH = 1 << 17  # observations that are handled at once
FIX_MARGIN = 30e3  # metres: a storm whose fix is this far off the grid still has its core on it
SLAB = 1 << 22  # cells of one field that H holds at once


@dataclass(frozen=True)
class Located:
    """Shared columns of the table, with each row's fractional indices: NaN if it is off the grid."""

    names: list[str]
    variable: np.ndarray
    rows: dict[str, np.ndarray]
    j: np.ndarray
    i: np.ndarray
    slot: np.ndarray | None = None  # which time of the window each row is compared with

    @property
    def nbytes(self) -> int:
        arrays = self.variable, *self.rows.values(), self.j, self.i, self.slot
        return sum(array.nbytes for array in arrays if array is not None)

    def by_slot(self, chosen: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """For each time of the window among the chosen rows: its number, and which of them belong to it."""
        if self.slot is None:
            yield 0, np.arange(len(chosen))
            return
        slots = self.slot[chosen]
        for number in np.unique(slots):
            yield int(number), np.flatnonzero(slots == number)

    def groups(self, chosen: np.ndarray, state: State) -> Iterator[tuple[str, np.ndarray | slice, Places]]:
        """For each variable among the chosen rows: its name, which of them have it, and their places."""
        codes = self.variable[chosen]
        present = np.flatnonzero(np.bincount(codes))
        for code in present:
            part = slice(None) if len(present) == 1 else np.flatnonzero(codes == code)
            some = chosen[part]
            rows = {name: values[some] for name, values in self.rows.items()}
            yield self.names[code], part, Places(self.j[some], self.i[some], rows, state.shape)


def grid_indices(given: dict[str, np.ndarray], part: slice, state: State, edge: Any) -> tuple[np.ndarray, np.ndarray]:
    j, i = (given[name][part].copy() if name in given else np.full(part.stop - part.start, np.nan) for name in "ji")
    if state.grid and "lat" in given:
        lat, lon = given["lat"][part], given["lon"][part]
        wanted = np.isnan(j + i) & (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
        j[wanted], i[wanted] = state.grid.locate(lat[wanted], lon[wanted])
    last_j, last_i = state.shape[1] - 1, state.shape[2] - (1e-9 if state.grid and state.grid.periodic else 1)
    inside = (j >= -edge) & (j <= last_j + edge) & (i >= -edge) & (i <= last_i + edge)
    return np.where(inside, j.clip(0, last_j), np.nan), np.where(inside, i.clip(0, last_i), np.nan)


def screen_values(screening: qc.Screening) -> None:
    """The checks that need no model."""
    value, error, lat, lon, i, j = (column(screening.table, n) for n in ("value", "error", "lat", "lon", "i", "j"))
    screening.reject("missing_value", np.isnan(value))
    screening.reject("bad_error", ~(error > 0))
    placed = (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
    screening.reject("bad_position", ~placed & np.isnan(i + j) if "i" in screening.table else ~placed)
    beams = screening.rows(variable=["radial_velocity"])
    screening.reject("bad_position", beams[np.isnan(screening["azimuth"][beams] + screening["beam_elevation"][beams])])
    radiances = screening.rows(variable=[RADIANCE])
    screening.reject("bad_position", radiances[~(np.abs(screening["zenith"][radiances]) <= STEEPEST)])
    screening.apply(qc.BEFORE_H)
    screening.reject("no_operator", screening.rows(variable=map(plain, screening.table.attrs.get("unusable", ()))))


def _contents(table: pd.DataFrame) -> tuple[list[str], list[str], int]:
    return list(table["variable"].cat.categories), list(table), len(table)


def _variable_codes(table: pd.DataFrame) -> np.ndarray:
    return table["variable"].cat.codes.to_numpy()


def _slots(table: pd.DataFrame, ensemble: Ensemble) -> np.ndarray:
    return nearest_slot(table["time"].to_numpy(), ensemble.background, ensemble.slots)


def locate(table: Held[pd.DataFrame], screening: Held[qc.Screening], ensemble: Ensemble, team: Team) -> Located:
    """The first rank runs the first filters, while the others start on the positions."""
    state = ensemble.background
    names, columns, count = team.from_first(_contents, table)
    wanted = [name for name in ("lat", "lon", "j", "i", *VERTICAL, *GEOMETRY) if name in columns]
    given = {name: team.shared_from_first(operand, table, name) for name in wanted}
    variable = team.shared_from_first(_variable_codes, table)
    fixes = [code for code, name in enumerate(names) if name in STORM]
    j = team.shared((count,), float)
    i = team.shared((count,), float)

    def find_positions() -> None:
        for start in team.spread(range(0, count, BATCH)):
            part = slice(start, min(start + BATCH, count))
            edge = np.where(np.isin(variable[part], fixes), FIX_MARGIN / state.spacing, EDGE) if fixes else EDGE
            j[part], i[part] = grid_indices(given, part, state, edge)

    team.on_first(screen_values, screening, meanwhile=find_positions)
    team.merge(j, i)
    operators_may_ask = bool(OPERATORS.keys() & names)
    spent = ("j", "i") if operators_may_ask else ("lat", "lon", "j", "i")
    team.release(*(given.pop(name) for name in spent if name in given))
    if ensemble.slots and "time" in columns:
        return Located(names, variable, given, j, i, team.shared_from_first(_slots, table, ensemble))
    return Located(names, variable, given, j, i)


def _grid_rows(located: Located, chosen: np.ndarray, state: State) -> np.ndarray:
    return (located.j[chosen] + 0.5).astype(np.min_scalar_type(state.shape[1]))


def order_by_row(screening: qc.Screening, located: Located, state: State) -> np.ndarray:
    """The rows of the table that go through H, ordered by their row of the grid."""
    screening.reject("outside_domain", np.isnan(located.j))
    alive = np.flatnonzero(screening.alive)
    return alive[np.argsort(_grid_rows(located, alive, state), kind="stable")]


def batches_of(order: np.ndarray, located: Located, state: State) -> list[slice]:
    """Runs of whole rows of the grid, as slices of `order`. They do not depend on the ranks."""
    ends = np.cumsum(np.bincount(_grid_rows(located, order, state))).tolist()
    most = min(max(len(order) // 16, 1 << 13), BATCH)
    cells_per_row = state.shape[0] * state.shape[2]
    batches = []
    start = 0
    first_row = 0
    for row, end in enumerate(ends):
        if end == start:
            first_row = row + 1
        elif end - start >= most or (row - first_row) * cells_per_row >= SLAB or end == len(order):
            batches.append(slice(start, end))
            start = end
            first_row = row + 1
    return batches
