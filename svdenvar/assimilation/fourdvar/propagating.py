"""G = H M, from the increment at the window's start to every row of the cost.

The rows are the used observations, and then the digital filter's, which are already divided by their errors.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from svdenvar.assimilation.fourdvar import filtering
from svdenvar.assimilation.fourdvar.points import ModelPoints
from svdenvar.assimilation.fourdvar.sampling import FIELD_OF, Sampling
from svdenvar.dynamics.domain import Atmosphere
from svdenvar.dynamics.linear import LinearModel
from svdenvar.modelfiles.state import State
from svdenvar.solvers.variational.observed import RAIN, Entries, Jacobian


class Timed(NamedTuple):
    """H, split by the time that it looks at."""

    direct: Jacobian  # what needs no model: the window's start, the fields that the model lacks, and what persists
    by_slot: Mapping[int, Jacobian]


def _scaled(entries: Entries, shares: np.ndarray) -> Entries:
    """Without those whose share is zero."""
    return Entries.of(*(column[shares > 0] for column in entries._replace(value=shares * entries.value)))


def _with_beginnings(rain: Entries, ends: np.ndarray) -> tuple[Entries, np.ndarray]:
    """Rain in a period is the total at its end less that at its beginning. Returns the entries, and their slots."""
    both = Entries(*(np.tile(column, 2) for column in rain))
    both.value[len(ends) :] *= -1
    return both, np.append(ends, ends - rain.level)


def split_by_time(jacobian: Jacobian, slot: np.ndarray, persistence: float) -> Timed:
    """`slot` is each observation's time of the window.

    The later ones see the share `persistence` of the increment as it was at the start, as under FGAT. A simple model
    shears apart much that a full one keeps whole, such as a storm's displacement, and the two ways err differently.
    """
    direct = {}
    by_slot: dict[int, dict[str, Entries]] = defaultdict(dict)
    for channel, entries in jacobian.items():
        slots = slot[entries.owner]
        if channel == RAIN:
            entries, slots = _with_beginnings(entries, slots)
            modelled = np.where(slots > 0, 1.0, 0.0)
        else:
            modelled = np.where((slots > 0) & (channel in FIELD_OF), 1 - persistence, 0.0)
            if (modelled < 1).any():
                direct[channel] = _scaled(entries, 1 - modelled)
        for number in np.unique(slots[modelled > 0]).tolist():
            by_slot[number][channel] = _scaled(entries, np.where(slots == number, modelled, 0.0))
    return Timed(direct, dict(sorted(by_slot.items())))


class BoundaryControl(NamedTuple):
    ring: np.ndarray  # the numbers of the second control variable's points, among the model's
    correlation: float  # between the boundary's errors at the window's two ends


def _renewed(correlation: float) -> float:
    return math.sqrt(1 - correlation**2)


def at_window_end(initial: np.ndarray, second: np.ndarray, correlation: float) -> np.ndarray:
    """The boundary's increment, from the two control variables. It has the same B as each of them."""
    return correlation * initial + _renewed(correlation) * second


class WindowPropagator:
    """The initial state's points are the observations, for their direct part, and then the model's.

    The boundary starts from the initial increment. It ends with none, unless there is a `boundary` control.
    """

    def __init__(
        self,
        model: LinearModel,
        points: ModelPoints,
        states: Sequence[Atmosphere],
        by_slot: Mapping[int, Jacobian],
        observations: int,
        digital_filter: filtering.Filter,
        boundary: BoundaryControl | None,
    ) -> None:
        self._model = model
        self._points = points
        self._observations = observations
        self._boundary = boundary
        trajectory = model.trajectory
        self._samplings = [Sampling(jacobian, points.grid, states[slot]) for slot, jacobian in by_slot.items()]
        seconds = [(states[slot].time - states[0].time) / np.timedelta64(1, "s") for slot in by_slot]
        self._outputs: list[int | Mapping[int, float]] = [trajectory.step_at(one) for one in seconds]
        precision = points.pack(filtering.precisions(points.grid.domain, digital_filter.weight))
        self._filtered = np.flatnonzero(precision)
        self._inverse_errors = np.sqrt(precision[self._filtered])
        self._filter_steps = trajectory.step_at(digital_filter.seconds)
        if digital_filter.weight:
            self._outputs.append(filtering.fast_part(self._filter_steps, trajectory.dt))

    @property
    def filter_rows(self) -> int:
        return len(self._filtered)

    def _filter_rows_of(self, fast: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._inverse_errors * self._points.pack(fast)[self._filtered]

    def noise_of(self, start: State, with_physics: bool) -> np.ndarray:
        """The filter's rows for a whole state, by the nonlinear model."""
        first = self._points.grid.atmosphere(start)
        dt = self._model.trajectory.dt
        return self._filter_rows_of(filtering.fast_part_of_run(first, self._filter_steps, dt, with_physics))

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
        at_end = {}
        if self._boundary:
            ring, correlation = self._boundary
            at_end = self._spread(at_window_end(values[0][count + ring], values[1], correlation), ring)
        increments = self._model.tangent(start, self._outputs, (start, at_end))
        if self.filter_rows:
            rows[count:] = self._filter_rows_of(increments.pop())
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
        if not self._boundary:
            return [initial]
        ring, correlation = self._boundary
        initial[count + ring] += correlation * at_end[ring]
        return [initial, _renewed(correlation) * at_end[ring]]
