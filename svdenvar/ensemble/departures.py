"""How each member's forecast departs from the members' mean, on the grid of the state that they are to be put round."""

from collections.abc import Mapping

import numpy as np

from obs.errors import InputError
from svdenvar.ensemble.nests import Nest
from svdenvar.modelfiles.matching import check_match
from svdenvar.modelfiles.state import State

# Members whose nests took different paths have different base states, so it is the sums that are compared.
_BASES = {"P": "PB", "PH": "PHB", "MU": "MUB"}
OFF_THE_LATTICE = 0.1  # cells

Window = tuple[slice, slice, slice]


def _total(state: State, name: str) -> np.ndarray:
    values = state.read(name).astype(float)
    base = _BASES.get(name, "")
    return values + state.read(base) if base in state.variables else values


def remembered_fields(centre: State, forecasts: Mapping[int, State]) -> list[str]:
    """The weather that the centre and every member hold: the usual fields, those that follow, updraughts and cloud."""
    if centre.roles_required:
        for state in (centre, *forecasts.values()):
            for name in centre.default_variables():
                state.require(name, "recentring needs")
    held = set(centre.variables).intersection(*(state.variables for state in forecasts.values()))
    usual = [name for name in centre.default_variables() if name in held]
    followers, _ = centre.companions(usual, held)
    others = [name for name in centre.variables if centre.is_moisture(name) or name == centre.roles().get("w")]
    names = [name for name in dict.fromkeys([*usual, *followers, *others]) if name in held]
    if forecasts and not names:
        raise InputError(f"{centre.name} and the members have no field in common")
    return names


class Departures:
    """Of the outermost domain. Where the centre or a member lacks a value, there is none."""

    def __init__(self, centre: State, forecasts: Mapping[int, State]) -> None:
        for state in forecasts.values():
            check_match(state, centre)
        self.forecasts = forecasts
        self.names = remembered_fields(centre, forecasts)
        self._means: dict[str, np.ndarray] = {}

    def of(self, name: str, member: int) -> np.ndarray:
        if name not in self._means:
            total = sum(_total(state, name) for state in self.forecasts.values())
            self._means[name] = np.divide(total, len(self.forecasts))
        return np.nan_to_num(_total(self.forecasts[member], name) - self._means[name]).astype(np.float32)


def _offset(forecast: State, centre: State) -> tuple[int, int]:
    """The rows and columns by which a member's nest lies beyond the centre's."""
    if not forecast.grid or not centre.grid:
        check_match(forecast, centre)
        return 0, 0
    _, ny, nx = forecast.shape
    rows, columns = np.array([0, ny // 2, ny - 1]), np.array([0, nx // 2, nx - 1])
    found = centre.grid.locate(forecast.grid.lat[rows, columns], forecast.grid.lon[rows, columns])
    apart = np.array(found) - [rows, columns]
    whole = np.round(apart[:, 1])
    if forecast.shape[0] != centre.shape[0] or not np.nanmax(np.abs(apart - whole[:, None])) <= OFF_THE_LATTICE:
        raise InputError(f"{forecast.name} is on another grid than {centre.name}: they do not lie whole cells apart")
    return int(whole[0]), int(whole[1])


def _overlap(offset: tuple[int, int], own: tuple[int, ...], centre: tuple[int, ...]) -> tuple[Window, Window]:
    """The points that both have: in the member's field, and in the centre's."""
    in_own, in_centre = [], []
    for shift, own_size, centre_size in zip(offset, own[1:], centre[1:], strict=True):
        first = max(shift, 0)
        last = max(min(shift + own_size, centre_size), first)
        in_centre.append(slice(first, last))
        in_own.append(slice(first - shift, last - shift))
    return (slice(None), in_own[0], in_own[1]), (slice(None), in_centre[0], in_centre[1])


class NestDepartures:
    """The parent's departure, and the finer detail wherever the member's nest covered the centre's."""

    def __init__(self, nest: Nest, forecasts: Mapping[int, State], parent: "Departures | NestDepartures") -> None:
        self.forecasts = forecasts
        self.names: list[str] = [name for name in remembered_fields(nest.state, forecasts) if name in parent.names]
        self._nest = nest
        self._parent = parent
        self._offsets = {member: _offset(state, nest.state) for member, state in forecasts.items()}
        self._means: dict[str, np.ndarray] = {}

    def _parts(self, name: str, member: int) -> tuple[np.ndarray, np.ndarray, Window]:
        """The parent's departure; what is left of the member's field without it; and where that lies."""
        coarse = self._nest.from_parent(name, self._parent.of(name, member))
        total = _total(self.forecasts[member], name)
        in_own, in_centre = _overlap(self._offsets[member], total.shape, coarse.shape)
        return coarse, total[in_own] - coarse[in_centre], in_centre

    def _mean_rest(self, name: str) -> np.ndarray:
        """Over the members that cover each point."""
        shape = self._nest.state.variables[name].shape
        total = np.zeros(shape)
        count = np.zeros((1, *shape[1:]))
        for member in self.forecasts:
            _, rest, window = self._parts(name, member)
            total[window] += rest
            count[window] += 1
        return total / count.clip(1)

    def of(self, name: str, member: int) -> np.ndarray:
        if name not in self._means:
            self._means[name] = self._mean_rest(name)
        departure, rest, window = self._parts(name, member)
        departure[window] += self._nest.fade(name)[window[1:]] * (rest - self._means[name][window])
        return departure
