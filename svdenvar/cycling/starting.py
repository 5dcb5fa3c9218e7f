"""What each member of a cycle starts from: its state, and its own lateral boundaries."""

from pathlib import Path
from typing import Any

from svdenvar.cycling.layout import Cycle
from svdenvar.ensemble.boundaries import perturb_boundaries
from svdenvar.ensemble.members import perturb_members
from svdenvar.ensemble.recentring import recentre
from svdenvar.ensemble.storm import NoStormError


def _remembered(cycle: Cycle) -> dict[int, Path]:
    """The members that the cycle before left: as the filter analysed them, or else as they were forecast."""
    if not cycle.warm or not cycle.settings.perturbation.memory:
        return {}
    numbers = range(1, cycle.settings.members + 1)
    paths = {member: cycle.carried(member) or cycle.previous.state("members", member) for member in numbers}
    found = {member: path for member, path in paths.items() if path.is_file()}
    return found if len(found) >= 2 else {}


def _boundary_arguments(cycle: Cycle) -> dict[str, Any]:
    boundary = cycle.origin[1]
    if not cycle.settings.cycle.perturb_boundaries or not boundary:
        return {}
    return {"boundary": boundary, "output_boundary": cycle.boundary_pattern, "until": max(cycle.outputs(0))}


def _common_arguments(cycle: Cycle, *sections: str) -> dict[str, Any]:
    settings = cycle.settings.only(*sections, home=cycle.run.home)
    return {"time": cycle.previous.time, "cycle": int(cycle.name), "settings": settings}


def _write_states(cycle: Cycle, *sections: str) -> None:
    centre, *nests = cycle.run.of_each_domain(cycle.origin[0])
    count = cycle.settings.members
    seed = cycle.settings.cycle.seed
    arguments: dict[str, Any] = _common_arguments(cycle, *sections) | _boundary_arguments(cycle) | {"nests": nests}
    if remembered := _remembered(cycle):
        recentre(centre, remembered, cycle.start_pattern, seed, count=count, **arguments)
    else:
        perturb_members(centre, count, cycle.start_pattern, seed, **arguments)


def _write_boundaries_of_carried(cycle: Cycle, carried: dict[int, Path]) -> None:
    centre, boundary = cycle.origin
    if carried and boundary and cycle.settings.cycle.perturb_boundaries:
        arguments: dict[str, Any] = _common_arguments(cycle, "perturbation") | {"until": max(cycle.outputs(0))}
        perturb_boundaries(centre, carried, boundary, cycle.boundary_pattern, cycle.settings.cycle.seed, **arguments)


def write_starts(cycle: Cycle) -> dict[str, Any]:
    """A member that the filter carries forward needs no new state; one that it lost is drawn afresh."""
    numbers = range(1, cycle.settings.members + 1)
    carried = {member: path for member in numbers if (path := cycle.carried_as_it_is(member))}
    notes = []
    if len(carried) < len(numbers):
        try:
            _write_states(cycle, "perturbation", "storm")
        except NoStormError:
            _write_states(cycle, "perturbation")
            notes.append("there is no storm to perturb")
    elif carried:
        notes.append("the ensemble is carried forward")
    _write_boundaries_of_carried(cycle, carried)
    return {"notes": notes} if notes else {}
