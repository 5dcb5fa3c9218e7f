"""The test bed coupled in memory: an ensemble that assimilates as it runs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from svdenvar.coupling import Coupler, Fields
from svdenvar.dynamics.domain import FIELDS, Atmosphere
from svdenvar.dynamics.stepping import Integrator
from svdenvar.modelfiles import builtin_files
from svdenvar.modelfiles.builtin import in_memory
from svdenvar.modelfiles.state import State
from svdenvar.models.builtin import updated_sides


def run_online(
    start: Callable[[int], Atmosphere],
    members: int,
    boundary: Sequence[Atmosphere],
    times: Sequence[np.datetime64],
    observe: Callable[[np.datetime64], Any],
    settings: Mapping[str, Any],
) -> Iterator[tuple[dict[int, Atmosphere], Coupler]]:
    """Run an ensemble of the built-in model, and assimilate in memory on the way.

    Args:
        start: `start(member)` is a member's first state, in SI units. The control is member 0.
        members: The size of the ensemble.
        boundary: The lateral boundary's states, at one time or more.
        times: The analysis times (UTC).
        observe: `observe(time)` gives that time's observations, as `analyze` takes them.
        settings: An analysis's, as `{"analysis.method": "lestkf"}`.

    Yields:
        At each time, the analyses of this rank's members, and the `Coupler`.

    Examples:
        >>> import numpy as np
        >>> from svdenvar.testbed import domain, initial, online
        >>> grid, now = domain.Domain(3, 12, 12, 1e5, 20, 130), np.datetime64("2024-09-05T00:00:00")
        >>> weather = initial.Weather(storm_wind=0, eddies=2)
        >>> def start(member):
        ...     return initial.balanced_state(grid, weather, now, seed=member)
        >>> table = {"lat": 20, "lon": 130, "level": 1, "variable": "u", "value": -1.0}
        >>> sides, times = [initial.environment(grid, weather, now)], [now + 600]
        >>> for states, coupler in online.run_online(start, 2, sides, times, lambda time: table, {}):
        ...     print(sorted(states), coupler.last.summary["observations"]["used"])
        [0, 1, 2] 1
    """

    def describe(name: str, fields: Fields, time: np.datetime64 | None) -> State:
        assert time is not None
        return in_memory(replace(like, time=time, fields={**fields}), name)

    coupler = Coupler(members, control=True, settings=settings, describe=describe)
    states, sides, like = {m: start(m) for m in coupler.mine}, list(boundary), boundary[0]
    like = replace(like, sea_temperature=states[coupler.mine[0]].sea_temperature)
    for time in times:
        forecasts = {m: next(Integrator(state, sides).run([time])) for m, state in states.items()}
        handed = {
            m: {name: x for name, x in builtin_files.stored(state).items() if name in FIELDS}
            | {"rising": state.fields["rising"]}
            for m, state in forecasts.items()
        }
        states = {
            m: forecasts[m].with_fields(fields) for m, fields in coupler.assimilate(handed, observe(time), time).items()
        }
        sides = updated_sides(replace(like, time=time, fields=coupler.control), boundary)
        yield states, coupler
