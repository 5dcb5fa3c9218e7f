"""Writing an ensemble's files, on one rank or many: each member's domains and its boundary."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from obs.errors import InputError
from obs.files import PathLike, publish, staging
from obs.times import parse_time
from svdenvar import logs, outputs
from svdenvar.ensemble.boundaries import write_boundaries
from svdenvar.ensemble.increments import Increments
from svdenvar.ensemble.request import Request
from svdenvar.modelfiles.domains import domain_path
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.updating import slabs, update
from svdenvar.models.boundaries import open_sides
from svdenvar.models.sides import Sides
from svdenvar.parallel.team import Team
from svdenvar.patterns import member_paths


@dataclass(frozen=True)
class Plan:
    """`paths` are the members' files of domain 1, and `inputs` what no output may replace."""

    request: Request
    paths: list[Path]
    sides: Sides | None
    boundary_paths: list[Path]
    until: np.datetime64 | None
    inputs: Sequence[Path]


def plan_outputs(
    control: State,
    request: Request,
    output: PathLike,
    boundary: PathLike | None,
    output_boundary: PathLike | None,
    until: str | datetime | np.datetime64 | None,
    inputs: Sequence[Path],
) -> Plan:
    if request.settings.perturbation.centre and request.count < 2:
        raise InputError("one member that is centred on the control is the control")
    if (boundary is None) != (output_boundary is None):
        raise InputError("perturbed boundaries need both the boundary file and a pattern for the members' own")
    paths = member_paths(str(output), request.count)
    if boundary is None:
        return Plan(request, paths, None, [], None, inputs)
    sides = open_sides(Path(boundary), control)
    boundary_paths = member_paths(str(output_boundary), request.count)
    end = None if until is None else parse_time(until)
    return Plan(request, paths, sides, boundary_paths, end, [*inputs, sides.path])


def _check_outputs(domains: Mapping[int, Increments], plan: Plan) -> None:
    copiers = {number: increments.state.copier for number, increments in domains.items()}
    targets = list(plan.boundary_paths)
    for number, copier in copiers.items():
        targets += [target for path in plan.paths for target in copier.files_of(domain_path(path, number))]
    seen = set()
    for target in targets:
        if target.resolve() in seen:
            raise InputError(f"{target} is the name of two outputs. Choose patterns that differ.")
        seen.add(target.resolve())
    statistics = plan.request.settings.perturbation.statistics
    inputs = [*plan.inputs, *(copier.path for copier in copiers.values())]
    outputs.check_targets(targets, [*inputs, Path(statistics)] if statistics else inputs)
    size = sum(copier.stored_bytes for copier in copiers.values())
    size += plan.sides.path.stat().st_size if plan.sides else 0
    outputs.check_space(plan.paths[0], plan.request.count * size)


def _mean_increments(increments: Increments, members: int, team: Team) -> dict[str, np.ndarray]:
    """One rank sums each field, in the members' order, so that the sum does not depend on the ranks."""
    means = {name: team.shared(increments.state.variables[name].shape, np.float32) for name in increments.names}
    with team.together():
        for name in team.spread(increments.names):
            total = np.zeros(means[name].shape)
            for member in range(1, members + 1):
                team.checkpoint()
                total += increments.increment(name, member)
            means[name][...] = total / members
    team.merge(*means.values())
    return means


def _write_member(increments: Increments, member: int, means: Mapping[str, np.ndarray], path: Path) -> None:
    """The winds go one at a time. The other fields go together, since the model may derive more from them."""
    state = increments.state
    state.copier.copy(path)
    winds = [name for role, name in state.roles().items() if role in ("u", "v") and name in increments.names]
    others = [name for name in increments.names if name not in winds]
    for names, derived in [*(([name], []) for name in winds), (others, increments.derived)]:
        changes = {name: np.empty(state.variables[name].shape, state.variables[name].dtype) for name in derived}
        for name in names:
            change = increments.increment(name, member)
            change = increments.centred(name, change, means[name]) if means else change
            changes[name] = change.astype(state.variables[name].dtype, copy=False)
        for cells in slabs(state):
            update(state, changes, derived, cells)
        state.copier.write(path, changes)


def _write_sides(control: State, plan: Plan, starts: Mapping[int, Path], stack: ExitStack) -> dict[Path, Path]:
    """The temporary name of each member's boundary file."""
    assert plan.sides is not None
    copies = {member: stack.enter_context(staging(path)) for member, path in enumerate(plan.boundary_paths, 1)}
    write_boundaries(control, starts, plan.sides, copies, plan.request, plan.until)
    return dict(zip(plan.boundary_paths, copies.values(), strict=True))


def write_members(domains: Mapping[int, Increments], plan: Plan, team: Team, centred: bool) -> list[Path]:
    """Returns the files of domain 1. With `centred`, the members' mean increment is taken off each."""
    count = plan.request.count
    team.on_first(_check_outputs, domains, plan)
    means = {number: _mean_increments(one, count, team) if centred else {} for number, one in domains.items()}
    with ExitStack() as stack:
        written: dict[int, dict[int, Path]] = {number: {} for number in domains}
        share = len(range(0, count, len(team.node_sizes)))
        with team.together(), logs.progress("perturbing", share, team.rank == 0) as show:
            for member in team.spread(range(1, count + 1)):
                for number, increments in domains.items():
                    written[number][member] = stack.enter_context(staging(domain_path(plan.paths[member - 1], number)))
                    _write_member(increments, member, means[number], written[number][member])
                show(team.advance(1))
        boundaries = {}
        if plan.sides:
            starts = {member: path for part in team.allgather(written[1]) for member, path in part.items()}
            with team.together():
                boundaries = _write_sides(domains[1].state, plan, starts, stack) if team.rank == 0 else {}
        with team.together():  # only now, so that a failure leaves no mixture of old members and new
            for number, increments in domains.items():
                for member, temporary in written[number].items():
                    increments.state.copier.publish(temporary, domain_path(plan.paths[member - 1], number))
            for path, temporary in boundaries.items():
                publish(temporary, path)
    return plan.paths
