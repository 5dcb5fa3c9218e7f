"""Any operator's derivative by the channels of the static B, found by nudging what it samples.

The operator runs on a stand-in for the state, which keeps the columns that it has read. So a nudge costs no reading,
and no operator needs an adjoint of its own.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from obs.operators import DERIVATIVES, OPERATORS, equivalents
from obs.sampling import Footprint, Places, Sampler, Setup
from svdenvar.modelfiles import derivation
from svdenvar.modelfiles.channels import Link, channel_levels
from svdenvar.modelfiles.quantities import RAW
from svdenvar.modelfiles.state import State
from svdenvar.solvers.variational.observed import RAIN, Entries

# A small but telling change of each channel; for a field that is its own, a share of its size.
NUDGES = {"u": 1e-4, "v": 1e-4, "temperature": 1e-4, "humidity": 1e-5, "pressure": 1e-2, "thickness": 1e-3}
OWN_NUDGE = 1e-6
ROUNDING = 1e-14  # of an equivalent: a smaller change is no response
PROFILED = ("temperature", "humidity")  # the channels that an operator's own derivatives cover
FAINT = 3e-3  # of an observation's largest response to one of those: a level with less is left out
DIPOLE = 2.0  # cells from an observation to each of the two points that give it a slope


class Nudge(NamedTuple):
    channel: str
    profile: np.ndarray  # by level
    plane: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # a factor, from j and i


class Probe:
    """A state as the operators see it, with a `nudge` added."""

    def __init__(self, state: State, links: Sequence[Link]) -> None:
        self.nudge: Nudge | None = None
        self.levels_read: dict[str, set[int]] = defaultdict(set)  # by channel
        self.sizes: dict[str, float] = defaultdict(float)  # the largest value read, by channel
        self.footprints: set[tuple[range, bytes]] = set()
        self._state = state
        self._links = links
        self._kept: dict[Any, np.ndarray] = {}

    def __getattr__(self, name: str) -> Any:
        return getattr(self._state, name)

    def _background(self, quantity: str, footprint: Footprint, levels: range) -> np.ndarray:
        place = footprint.rows, footprint.picked.tobytes()
        self.footprints.add(place)
        key = quantity, place, levels
        if key not in self._kept:
            self._kept[key] = self._state.columns(quantity, footprint, levels)
        return self._kept[key]

    def columns(self, quantity: str, footprint: Footprint, levels: range) -> np.ndarray:
        state = self._state
        name = quantity.removeprefix(RAW)
        if quantity in state.rules or name not in state.variables:
            return derivation.columns(self, quantity, footprint, levels)  # type: ignore[arg-type]
        if state.variables[name].flat:
            levels = range(state.lowest_level, state.lowest_level + 1)
        values = self._background(quantity, footprint, levels)
        for link in (link for link in self._links if link.field == name):
            followed = channel_levels(link, state, levels)
            if not self.nudge:
                self.levels_read[link.channel].update(followed)
                self.sizes[link.channel] = np.fmax.reduce(np.abs(values), axis=None, initial=self.sizes[link.channel])
            elif self.nudge.channel == link.channel:
                change = self.nudge.profile[followed, None]
                if self.nudge.plane:
                    row, column = np.divmod(footprint.picked, state.shape[2])
                    change = change * self.nudge.plane(row + footprint.rows.start, column)
                values = values + change * link.factor(lambda other: self._background(other, footprint, levels))
        return values


class _Operator:
    """One variable's operator at some places."""

    def __init__(self, variable: str, places: Places, state: State, links: Sequence[Link], setup: Setup) -> None:
        self.places = places
        self.probe = Probe(state, links)
        self._variable = variable
        self._setup = setup
        self.base, self.level = self._apply()

    def _sampler(self) -> Sampler:
        return Sampler(self.probe, self.places, True, self._setup)

    def _apply(self) -> tuple[np.ndarray, np.ndarray]:
        return equivalents(self._variable, self._sampler())

    @cached_property
    def own_derivatives(self) -> dict[str, np.ndarray]:
        """By the profiles of some quantities; none, for most operators."""
        self.probe.nudge = None
        derive = DERIVATIVES.get(OPERATORS[self._variable]) if self._variable in OPERATORS else None
        with np.errstate(invalid="ignore", divide="ignore"):
            return derive(self._sampler()) if derive else {}

    def responses_by_level(self, channel: str) -> np.ndarray:
        """(level, observation), by the chain rule. One nudge does, as each level's quantities follow its own alone."""
        at = self._sampler()
        total = np.zeros((self.probe.shape[0], self.places.count))
        for quantity, derivative in self.own_derivatives.items():
            self.probe.nudge = None
            before = at.profile(quantity)
            self.probe.nudge = Nudge(channel, np.full(len(total), NUDGES[channel]))
            total += derivative * np.nan_to_num(at.profile(quantity) - before) / NUDGES[channel]
        total[np.abs(total) < FAINT * np.abs(total).max(axis=0)] = 0
        return total[::-1] if self.probe.lowest_level else total

    def response(self, channel: str, levels: Any, amounts: Any = 1.0, plane: Any = None) -> np.ndarray:
        """Each equivalent's change, for `amounts` of the channel on some levels."""
        size = NUDGES.get(channel) or OWN_NUDGE * (self.probe.sizes[channel] or 1.0)
        profile = np.zeros(self.probe.shape[0])
        profile[levels] = size * amounts
        self.probe.nudge = Nudge(channel, profile, plane)
        change = self._apply()[0] - self.base
        return np.where(np.abs(change) > ROUNDING * np.abs(self.base), change / size, 0)


def _by_colours(operator: _Operator, channel: str, levels: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]] | None:
    """Three nudges, which do for an operator that sees only the lowest level and the two round each observation.

    A fourth checks that this is such an operator. Returns each nudge's levels and responses, or else None.
    """
    lowest = operator.probe.lowest_level
    under = np.nan_to_num(operator.level).astype(int)
    found = [(np.full(len(under), lowest), operator.response(channel, lowest))]
    for parity in (0, 1):
        own = np.minimum(under + (under % 2 != parity), operator.probe.shape[0] - 1)
        found.append((own, operator.response(channel, levels[(levels % 2 == parity) & (levels != lowest)])))
    amounts = np.random.default_rng(0).uniform(-1, 1, operator.probe.shape[0])
    expected = sum(amounts[level] * response for level, response in found)
    size = np.sum([np.abs(response) for _, response in found], axis=0)
    misses = np.abs(operator.response(channel, slice(None), amounts) - expected)
    return None if (misses > 1e-3 * (size + size.mean())).any() else found


def _in_columns(operator: _Operator, channel: str, owners: np.ndarray) -> Iterator[Entries]:
    """For an operator that samples under and over its observation alone."""
    places = operator.places
    if channel in PROFILED and operator.own_derivatives:
        responses = operator.responses_by_level(channel).T
        some, level = np.nonzero(responses)
        yield Entries.of(owners[some], level, places.j[some], places.i[some], responses[some, level])
        return
    levels = np.array(sorted(operator.probe.levels_read[channel]))
    found: Any = _by_colours(operator, channel, levels) if len(levels) > 4 else None
    each_level = ((np.full(places.count, level), operator.response(channel, level)) for level in levels)
    for level, response in found or each_level:
        some = np.flatnonzero(response)
        yield Entries.of(owners[some], level[some], places.j[some], places.i[some], response[some])


def _over_an_area(operator: _Operator, channel: str, owner: int) -> Iterator[Entries]:
    """For one observation whose operator looks around it: a point where its response is centred, or else slopes."""
    _, ny, nx = operator.probe.shape
    (j,), (i,) = operator.places.j, operator.places.i
    reach = max(len(rows) for rows, _ in operator.probe.footprints) / 2
    for level in sorted(operator.probe.levels_read[channel]):
        (total,) = operator.response(channel, level)
        (along_j,) = operator.response(channel, level, plane=lambda rows, _: rows - j)
        (along_i,) = operator.response(channel, level, plane=lambda _, columns: columns - i)
        if np.hypot(along_j, along_i) < reach * abs(total):
            points = np.array([[along_j / total, along_i / total, total]])
        else:
            cross = [[0, 0, total]]
            for step in (-DIPOLE, DIPOLE):
                cross += [[step, 0, along_j / (2 * step)], [0, step, along_i / (2 * step)]]
            points = np.array([point for point in cross if point[2]]).reshape(-1, 3)
        rows = np.clip(j + points[:, 0], 0, ny - 1)
        columns = np.clip(i + points[:, 1], 0, nx - 1)
        yield Entries.of(np.full(len(points), owner), np.full(len(points), level), rows, columns, points[:, 2])


def _of_rain(operator: _Operator, state: State, owners: np.ndarray) -> Entries:
    """ln(1 + mm/h) by the millimetres that fell since one of the earlier states."""
    places = operator.places
    times = np.array([one.time for one in (state, *reversed(state.earlier))])
    seconds = (times[0] - times[1:]) / np.timedelta64(1, "s")
    back = np.abs(seconds[:, None] - places.rows["period"]).argmin(axis=0)
    return Entries.of(owners, back + 1, places.j, places.i, 3600 / seconds[back] * np.exp(-operator.base))


def derivatives(
    variable: str, places: Places, owners: np.ndarray, state: State, links: Sequence[Link], setup: Setup
) -> Iterator[tuple[str, Entries]]:
    """Parts of H for one variable, each with its channel. `owners` are the observations' numbers."""
    operator = _Operator(variable, places, state, links, setup)
    if variable == "log_rain_rate" and state.earlier:
        yield RAIN, _of_rain(operator, state, owners)
        return
    own = places.footprint.rows, places.footprint.picked.tobytes()
    if operator.probe.footprints <= {own}:
        for channel in list(operator.probe.levels_read):
            yield from ((channel, entries) for entries in _in_columns(operator, channel, owners))
        return
    for number, owner in enumerate(owners):
        one = slice(number, number + 1)
        rows = {name: values[one] for name, values in places.rows.items()}
        operator = _Operator(variable, Places(places.j[one], places.i[one], rows, state.shape), state, links, setup)
        for channel in list(operator.probe.levels_read):
            yield from ((channel, entries) for entries in _over_an_area(operator, channel, owner))
