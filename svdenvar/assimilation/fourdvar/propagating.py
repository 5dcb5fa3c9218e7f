"""G = H M, from the increment at the window's start to every row of the cost.

The rows are the used observations, and then the digital filter's, which are already divided by their errors.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from svdenvar.assimilation.fourdvar import filtering
from svdenvar.assimilation.fourdvar.points import ModelPoints
from svdenvar.assimilation.fourdvar.sampling import FIELD_OF, Sampling
from svdenvar.dynamics.domain import Atmosphere
from svdenvar.dynamics.linear import LinearModel
from svdenvar.solvers.variational.observed import RAIN, Entries, Jacobian


class Timed(NamedTuple):
    """H, split by the time that it looks at."""

    direct: Jacobian  # what needs no model: the window's start, and the fields that the model lacks, which persist
    by_slot: Mapping[int, Jacobian]


def _chosen(entries: Entries, mask: np.ndarray) -> Entries:
    return Entries(*(column[mask] for column in entries))


def _with_beginnings(rain: Entries, ends: np.ndarray) -> tuple[Entries, np.ndarray]:
    """Rain in a period is the total at its end less that at its beginning. Returns the entries, and their slots."""
    both = Entries(*(np.tile(column, 2) for column in rain))
    both.value[len(ends) :] *= -1
    return both, np.append(ends, ends - rain.level)


def split_by_time(jacobian: Jacobian, slot: np.ndarray) -> Timed:
    """`slot` is each observation's time of the window."""
    direct = {}
    by_slot: dict[int, dict[str, Entries]] = defaultdict(dict)
    for channel, entries in jacobian.items():
        slots = slot[entries.owner] if channel in FIELD_OF else np.zeros(len(entries.owner), int)
        if channel == RAIN:
            entries, slots = _with_beginnings(entries, slots)
        elif not slots.all():
            direct[channel] = _chosen(entries, slots == 0)
        for number in np.unique(slots[slots > 0]).tolist():
            by_slot[number][channel] = _chosen(entries, slots == number)
    return Timed(direct, dict(sorted(by_slot.items())))


class WindowPropagator:
    """The initial state's points are the observations, for their direct part, and then the model's.

    The boundary starts from the initial increment. It ends with the second control variable, whose points are those
    numbered `ring` among the model's; or with nothing, if that is None.
    """

    def __init__(
        self,
        model: LinearModel,
        points: ModelPoints,
        states: Sequence[Atmosphere],
        by_slot: Mapping[int, Jacobian],
        observations: int,
        filter_weight: float,
        ring: np.ndarray | None,
    ) -> None:
        self._model = model
        self._points = points
        self._observations = observations
        self._ring = ring
        trajectory = model.trajectory
        self._samplings = [Sampling(jacobian, points.grid, states[slot]) for slot, jacobian in by_slot.items()]
        seconds = [(states[slot].time - states[0].time) / np.timedelta64(1, "s") for slot in by_slot]
        self._outputs: list[int | Mapping[int, float]] = [trajectory.step_at(one) for one in seconds]
        precision = points.pack(filtering.precisions(points.grid.domain, filter_weight))
        self._filtered = np.flatnonzero(precision)
        self._inverse_errors = np.sqrt(precision[self._filtered])
        if filter_weight:
            self._outputs.append(filtering.fast_part(trajectory.steps, trajectory.dt))

    @property
    def filter_rows(self) -> int:
        return len(self._filtered)

    def _spread(self, values: np.ndarray, numbers: np.ndarray) -> dict[str, np.ndarray]:
        """Fields that are zero but at some points."""
        vector = np.zeros(self._points.count)
        vector[numbers] = values
        return self._points.unpack(vector)

    def forward(self, values: Sequence[np.ndarray]) -> np.ndarray:
        count = self._observations
        rows = np.append(values[0][:count], np.zeros(self.filter_rows))
        if not self._outputs:
            return rows
        start = self._points.unpack(values[0][count:])
        at_end = {} if self._ring is None else self._spread(values[1], self._ring)
        increments = self._model.tangent(start, self._outputs, (start, at_end))
        if self.filter_rows:
            rows[count:] = self._inverse_errors * self._points.pack(increments.pop())[self._filtered]
        for sampling, increment in zip(self._samplings, increments, strict=True):
            sampling.forward(increment, rows)
        return rows

    def adjoint(self, weights: np.ndarray) -> list[np.ndarray]:
        count = self._observations
        pack = self._points.pack
        forcing = [sampling.adjoint(weights) for sampling in self._samplings]
        if self.filter_rows:
            forcing.append(self._spread(self._inverse_errors * weights[count:], self._filtered))
        at_start = at_end = np.zeros(self._points.count)
        if forcing:
            gradient = self._model.adjoint(self._outputs, forcing)
            at_start = pack(gradient.start) + pack(gradient.boundary[0])
            at_end = pack(gradient.boundary[1])
        initial = np.append(weights[:count], at_start)
        return [initial] if self._ring is None else [initial, at_end[self._ring]]
