"""The observations as B's terms see them.

The static B acts on *channels*, which mean the same in every model: u and v along the grid's axes (m/s), temperature
(K), humidity (a share of the background's saturation), pressure at the ground (Pa, with one level), and thickness
(metres above the lowest level, which follows from the temperature). Any other field is a channel of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from svdenvar.cells import spell_out
from svdenvar.solvers.variational.frame import Frame

OWN = "field:"  # before the name of a field that is a channel of its own
RAIN = "rain"  # mm that fall in a window, which no B holds. An entry's level is how many states back its period begins
TYPICAL_ERRORS = {"u": 2.0, "v": 2.0, "temperature": 1.0, "humidity": 0.1, "pressure": 100.0, "thickness": 10.0}
GOOD_PART = 0.25


class Entries(NamedTuple):
    """One channel's part of a sparse H, sorted by owner.

    Observation owner[e] changes by value[e] times the channel's change on level[e], at the fractional j[e] and i[e].
    """

    owner: np.ndarray
    level: np.ndarray
    j: np.ndarray
    i: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, owner: np.ndarray, level: np.ndarray, j: np.ndarray, i: np.ndarray, value: np.ndarray) -> "Entries":
        """In the types that the kernels are compiled for."""
        return cls(owner.astype(np.int32), level.astype(np.int16), *(one.astype(np.float32) for one in (j, i, value)))

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        if (np.diff(columns[0]) >= 0).all():
            return cls(*columns)
        order = np.argsort(columns[0], kind="stable")
        return cls(*(column[order] for column in columns))

    def only(self, numbers: np.ndarray) -> "Entries":
        """Those of some observations, which are numbered afresh."""
        first, stop = np.searchsorted(self.owner, np.array([numbers, numbers + 1], self.owner.dtype))
        chosen, owner = spell_out(first, stop)
        return Entries(owner.astype(np.int32), *(column[chosen] for column in self[1:]))


Jacobian = Mapping[str, Entries]


@dataclass(frozen=True)
class Sites:
    """Observations at fractional j and i (float32) and a nearest level (int16), with H linearised by channel."""

    frame: Frame
    j: np.ndarray
    i: np.ndarray
    level: np.ndarray
    jacobian: Jacobian
    reach: np.ndarray | None = None  # see `solvers.depth`

    def __len__(self) -> int:
        return len(self.j)

    def only(self, numbers: np.ndarray) -> "Sites":
        jacobian = {channel: entries.only(numbers) for channel, entries in self.jacobian.items()}
        held = {channel: entries for channel, entries in jacobian.items() if len(entries.owner)}
        reach = None if self.reach is None else self.reach[numbers]
        return Sites(self.frame, self.j[numbers], self.i[numbers], self.level[numbers], held, reach)

    @cached_property
    def layers(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The levels and the reaches of the different pairs of those, and each observation's pair."""
        assert self.reach is not None
        pairs, which = np.unique(np.stack([self.level, self.reach]), axis=1, return_inverse=True)
        return pairs[0], pairs[1], which.ravel().astype(np.int16)

    @cached_property
    def levels_seen(self) -> dict[str, slice]:
        """For each channel, the run of levels that any observation responds to."""
        return {name: slice(int(one.level.min()), int(one.level.max()) + 1) for name, one in self.jacobian.items()}

    @cached_property
    def planes(self) -> dict[str, np.ndarray]:
        """The entries' levels, counted from the first that is seen."""
        firsts = {name: np.int16(levels.start) for name, levels in self.levels_seen.items()}
        return {name: one.level - firsts[name] if firsts[name] else one.level for name, one in self.jacobian.items()}

    def sizes(self, channel: str) -> np.ndarray:
        """How much a typical error of a channel would change each observation; nothing, for a field's own."""
        entries = self.jacobian[channel]
        return TYPICAL_ERRORS.get(channel, 0.0) * np.bincount(entries.owner, np.abs(entries.value), len(self))

    def measured_channels(self, kinds: np.ndarray) -> set[str]:
        """Those that make up a good part of some kind of observation's response, and do not merely touch it."""
        sizes = {channel: np.bincount(kinds, self.sizes(channel)) for channel in self.jacobian}
        whole = sum(sizes.values())
        return {name for name, size in sizes.items() if name.startswith(OWN) or (size > GOOD_PART * whole).any()}

    # Dense forms, for a few hundred observations

    @cached_property
    def separations(self) -> tuple[np.ndarray, np.ndarray]:
        return self.frame.separations(self.j, self.i)

    @cached_property
    def _correlations(self) -> dict[float, np.ndarray]:
        return {}

    def correlation(self, length: float) -> np.ndarray:
        if length not in self._correlations:
            y, x = self.separations
            self._correlations[length] = np.exp(-np.minimum((x * x + y * y) / (2 * length**2), 50))
        return self._correlations[length]

    def responses(self, channel: str, loading: np.ndarray) -> np.ndarray:
        """(observation, mode): what each responds to a loading (level, mode) that is the same all round it."""
        entries = self.jacobian[channel]
        by_level = np.zeros((len(self), len(loading)))
        np.add.at(by_level, (entries.owner, entries.level), entries.value)
        return by_level @ loading
