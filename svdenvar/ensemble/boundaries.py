"""A boundary file for each member, which starts from its own state and then wanders about the given one.

At each later time a member's departure is the one before times exp(-interval / boundary_hours), plus as much of a
fresh draw as holds the variance level.
"""

import math
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError
from obs.files import PathLike, publish, staging
from obs.times import parse_time
from perturb.generator import stream
from svdenvar import outputs
from svdenvar.configuration.loading import load
from svdenvar.ensemble import inflow
from svdenvar.ensemble.increments import MOST_DRYING, Perturber
from svdenvar.ensemble.request import Request
from svdenvar.ensemble.settings import PerturbSettings, StormSettings
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.matching import check_match
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.updating import slabs, update
from svdenvar.models.boundaries import open_sides
from svdenvar.models.sides import Sides
from svdenvar.patterns import member_paths

Departure = dict[str, np.ndarray]  # (k, point) in the outer rows. That of moisture is a share of the value.


class _Rim:
    """Cuts the outer rows out of changes to the control, and lays them over other states."""

    def __init__(self, control: State, sides: Sides) -> None:
        self._control = control
        self._width = sides.width
        self._masks = {}
        for name in sides.names:
            mask = np.ones(control.variables[name].shape[1:], bool)
            mask[sides.width : -sides.width, sides.width : -sides.width] = False
            self._masks[name] = mask

    def cut(self, name: str, change: np.ndarray) -> np.ndarray:
        values = change[:, self._masks[name]]
        if not self._control.is_moisture(name):
            return values
        whole = self._control.read(name)[:, self._masks[name]]
        return np.divide(values, whole, out=np.zeros_like(values), where=whole > 0).clip(-1, 1)

    def added(self, given: State, departure: Departure) -> State:
        """With the fields that follow, such as a hydrostatic geopotential, and with the given state's net inflow."""
        _, derived = given.companions(list(departure), set(given.variables))
        changes = {
            name: np.zeros(given.variables[name].shape, given.variables[name].dtype) for name in [*departure, *derived]
        }
        for name, values in departure.items():
            changes[name][:, self._masks[name]] = values
            if given.is_moisture(name):
                changes[name] = changes[name].clip(-MOST_DRYING) * given.read(name).clip(0)
        for cells in slabs(given):
            update(given, changes, derived, cells)
        return self._with_inflow_of(given, given.changed(changes))

    def _with_inflow_of(self, given: State, member: State) -> State:
        u, v = given.roles()["u"], given.roles()["v"]
        given_winds, given_weights = (given.read(u), given.read(v)), inflow.face_weights(given)
        winds, weights = (member.read(u), member.read(v)), inflow.face_weights(member)
        for ring in range(min(self._width, min(given.shape[1:]) // 2)):
            excess = inflow.net_inflow(winds, weights, ring) - inflow.net_inflow(given_winds, given_weights, ring)
            inflow.remove_inflow(winds, weights, excess, ring)
        return member.changed({u: winds[0], v: winds[1]})


def _fresh_draws(control: State, request: Request, step: int) -> Perturber | None:
    """The storm stays inside, and has no part in them. None if only it is perturbed."""
    random = request.settings.perturbation
    if not (random.wind or random.theta or random.humidity or any(random.fields.values())):
        return None
    untapered = random.model_copy(update={"boundary": 0, "taper": 0.0})
    settings = PerturbSettings(perturbation=untapered, storm=StormSettings())
    key = int(stream(request.cycle_of(control), step, "boundary").integers(1 << 62))
    return Perturber(control, settings, request.seed, key, request.workers)


def _remove_mean(departures: list[Departure]) -> None:
    if len(departures) < 2:
        return
    for name in departures[0]:
        mean = sum(departure[name].astype(float) for departure in departures) / len(departures)
        for departure in departures:
            departure[name] -= mean


def write_boundaries(
    control: State,
    members: Mapping[int, Path],
    sides: Sides,
    copies: Mapping[int, Path],
    request: Request,
    until: np.datetime64 | None = None,
) -> None:
    """Write each member's boundary into its file among the `copies`. After `until`, the departures stay as they are."""
    rim = _Rim(control, sides)
    departures = {}
    for member, path in sorted(members.items()):
        with ModelFile(path) as file:
            state = file.state(control.time)
            check_match(state, control)
            open_sides(sides.path, state)  # the member must be a state that this file can bound
            departures[member] = {name: rim.cut(name, state.read(name) - control.read(name)) for name in sides.names}
            sides.copy(copies[member])
            sides.write(copies[member], 0, state)

    settings = request.settings.perturbation
    for step in range(1, len(sides.times)):
        if step == 1 or until is None or sides.times[step - 1] < until:
            hours = (sides.times[step] - sides.times[step - 1]) / np.timedelta64(1, "h")
            kept = math.exp(-hours / settings.boundary_hours)
            renewed = settings.boundary_factor * math.sqrt(1 - kept**2)
            fresh = _fresh_draws(control, request, step)
            for member, departure in departures.items():
                for name in departure:
                    departure[name] *= kept
                    if fresh and name in fresh.names:
                        departure[name] += renewed * rim.cut(name, fresh.increment(name, member))
            _remove_mean(list(departures.values()))
        given = sides.state(step)
        for member, departure in departures.items():
            sides.write(copies[member], step, rim.added(given, departure))


def check_numbers(members: Mapping[int, PathLike]) -> dict[int, Path]:
    """The members' files in order, if their numbers count from 1."""
    for number in members:
        if not isinstance(number, int | np.integer) or number < 1:
            raise InputError(f"members count from 1, and {members[number]} has the number {number!r}")
    return {int(number): Path(members[number]) for number in sorted(members)}


def perturb_boundaries(
    control: PathLike,
    members: Mapping[int, PathLike],
    boundary: PathLike,
    output: PathLike,
    seed: int = 1,
    *,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    time: str | datetime | np.datetime64 | None = None,
    cycle: int | None = None,
    until: str | datetime | np.datetime64 | None = None,
) -> list[Path]:
    """Write a boundary file for each of some members that exist already.

    Args:
        control: The state that the members depart from.
        members: Their starting files, by their numbers.
        boundary: A wrfbdy, or the built-in model's boundary file, that covers the control's time.
        output: A pattern with `{member:03d}`.
        seed: The one that the members were drawn with.
        config: A TOML file of settings.
        settings: These overrule `config`, as for `perturb_members`.
        time: Which time (UTC) to take from a control that holds several.
        cycle: Keys the random numbers together with the seed. The default is the file's time, as YYYYMMDDHHMM.
        until: The end of the members' forecasts (UTC), after which nothing more need be drawn.

    Returns:
        The boundary files' paths, in the members' order.

    Examples:
        >>> import svdenvar
        >>> control = "demo/start/control.nc"
        >>> members = dict(enumerate(svdenvar.perturb_members(control, 2, "inner_{member}.nc"), start=1))
        >>> print(*svdenvar.perturb_boundaries(control, members, "demo/start/boundary.nc", "sides_{member}.nc"))
        sides_1.nc sides_2.nc
    """
    files = check_numbers(members)
    if not files:
        raise InputError(f"there is no member to perturb {boundary} for")
    request = Request(max(files), load(PerturbSettings, config, settings), seed, cycle)
    every_path = member_paths(str(output), request.count)
    paths = {member: every_path[member - 1] for member in files}
    outputs.check_targets(paths.values(), [Path(control), Path(boundary), *files.values()])
    with ExitStack() as stack:
        state = stack.enter_context(ModelFile(Path(control))).state(None if time is None else parse_time(time))
        sides = open_sides(Path(boundary), state)
        outputs.check_space(every_path[0], len(files) * sides.path.stat().st_size)
        copies = {member: stack.enter_context(staging(path)) for member, path in paths.items()}
        write_boundaries(state, files, sides, copies, request, None if until is None else parse_time(until))
        for member, path in paths.items():
            publish(copies[member], path)
    return list(paths.values())
