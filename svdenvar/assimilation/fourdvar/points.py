"""The linear model's initial state as B's terms see it: each of its values is like an observation of the channels."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.fourdvar.grid import CHANNELS, STAGGERS, InnerGrid, channel_factors
from svdenvar.dynamics.domain import FIELDS, FRAME, RELAXED, Atmosphere
from svdenvar.modelfiles.winds import to_points
from svdenvar.solvers.variational.frame import Frame
from svdenvar.solvers.variational.observed import Entries, Sites

SAMPLED_EVERY = 2.0  # cells of the file, at most: a coarse cell's mean is taken over so fine a net
# The roles of the file's fields that give each of the model's, in order of preference.
_ROLES = {
    "u": ("u",),
    "v": ("v",),
    "theta": ("potential_temperature",),
    "q": ("humidity",),
    "ps": ("surface_pressure", "dry_mass"),
}


def samples_along(ratio: float) -> int:
    return math.ceil(ratio / SAMPLED_EVERY)


def _offsets(ratio: float) -> np.ndarray:
    """From a coarse cell's middle to its samples, in the file's cells."""
    count = samples_along(ratio)
    return ratio * ((np.arange(count) + 0.5) / count - 0.5)


class ModelPoints:
    """All the fields' points in one vector, field after field."""

    def __init__(self, grid: InnerGrid, start: Atmosphere) -> None:
        self.grid = grid
        self._start = start
        self._shapes = {name: start.fields[name].shape for name in FIELDS}
        edges = np.cumsum([0, *map(math.prod, self._shapes.values())])
        self._runs = {name: slice(*run) for name, run in zip(FIELDS, itertools.pairwise(edges), strict=True)}
        self.count = int(edges[-1])

    def pack(self, fields: Mapping[str, np.ndarray]) -> np.ndarray:
        """A field that is left out is zero."""
        vector = np.zeros(self.count)
        for name in fields.keys() & self._runs.keys():
            vector[self._runs[name]] = np.broadcast_to(fields[name], self._shapes[name]).ravel()
        return vector

    def unpack(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        return {name: vector[run].reshape(self._shapes[name]) for name, run in self._runs.items()}

    def near_boundary(self) -> np.ndarray:
        """The numbers of the points that the boundary sets or draws."""
        width = FRAME + RELAXED + 1  # a row of faces too
        is_near = self.unpack(np.ones(self.count))
        for field in is_near.values():
            field[:, width:-width, width:-width] = 0
        return np.flatnonzero(self.pack(is_near))

    def _places(self, name: str) -> list[np.ndarray]:
        """The fractional level, j and i of a field's points, on the file's grid."""
        stagger = STAGGERS[name]
        j, i = self.grid.positions(stagger)
        level = np.zeros(1) if name == "ps" else self.grid.averaged(to_points(self.grid.places, stagger), stagger)
        return [np.broadcast_to(index, self._shapes[name]).ravel() for index in (level.round(4), j[:, None], i)]

    def _entries(self, name: str, factor: np.ndarray | float, frame: Frame, first: int) -> Iterator[Entries]:
        """Linear between the file's levels, and the mean over each cell."""
        level, j, i = self._places(name)
        _, ny, nx = frame.shape
        owner = first + np.arange(self._runs[name].start, self._runs[name].stop)
        under = level.astype(int)
        offsets = list(itertools.product(*map(_offsets, self.grid.ratios)))
        value = np.broadcast_to(factor, self._shapes[name]).ravel() / len(offsets)
        for whole, share in ((under, 1 + under - level), (under + 1, level - under)):
            some = np.flatnonzero(share)
            for along_j, along_i in offsets:
                rows = np.clip(j[some] + along_j, -0.5, ny - 0.5)
                columns = np.clip(i[some] + along_i, -0.5, nx - 0.5)
                yield Entries.of(owner[some], whole[some], rows, columns, share[some] * value[some])

    def after(self, observed: Sites, channels: Collection[str]) -> Sites:
        """Some observations, and then these points. Only the analysed `channels` reach the model."""
        parts = defaultdict(list, {channel: [entries] for channel, entries in observed.jacobian.items()})
        for name, factor in channel_factors(self._start).items():
            if CHANNELS[name] in channels:
                parts[CHANNELS[name]] += self._entries(name, factor, observed.frame, len(observed))
        level, j, i = map(np.concatenate, zip(*map(self._places, FIELDS), strict=True))
        return Sites(
            observed.frame,
            np.append(observed.j, j.astype(np.float32)),
            np.append(observed.i, i.astype(np.float32)),
            np.append(observed.level, np.rint(level).astype(np.int16)),
            {channel: Entries.joined(parts[channel]) for channel in sorted(parts)},
            None if observed.reach is None else np.pad(observed.reach, (0, self.count)),
        )

    def fill_departures(self, ensemble: Ensemble, out: np.ndarray) -> None:
        """Put each member's departure from the background into the zeros `out` (member, point)."""
        background = ensemble.background
        roles = background.roles()
        analysed = {field.name for field in ensemble.fields}
        for name, run in self._runs.items():
            sources = [roles[role] for role in _ROLES[name] if roles.get(role) in analysed]
            if not sources:
                continue
            centre = background.read(sources[0])
            for member, row in zip(ensemble.members, out, strict=True):
                row[run] = self.grid.regridded(member.read(sources[0]) - centre, STAGGERS[name]).ravel()
