"""An ensemble that remembers: member = centre + kept (forecast - mean forecast) + fresh (a new perturbation).

`kept` is `perturbation.memory`, lessened if the forecasts' spread has outgrown that of a new ensemble. So however
fast errors grow, the variance stays under (memory^2 + fresh^2) times a new ensemble's.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError
from obs.files import PathLike
from obs.times import parse_time
from svdenvar import logs
from svdenvar.configuration.loading import load
from svdenvar.ensemble.boundaries import check_numbers
from svdenvar.ensemble.departures import Departures, NestDepartures
from svdenvar.ensemble.increments import Increments
from svdenvar.ensemble.members import perturbers
from svdenvar.ensemble.nests import open_nests
from svdenvar.ensemble.request import Request
from svdenvar.ensemble.settings import PerturbSettings
from svdenvar.ensemble.writing import plan_outputs, write_members
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.domains import domain_path
from svdenvar.modelfiles.state import State
from svdenvar.parallel import launch
from svdenvar.parallel.team import Team

MEASURED = 16  # draws from which a new ensemble's spread is measured


def kept_share(departures: Departures, drawn: Increments, memory: float) -> float:
    """One factor for every field and domain, so that the departures keep their balance. The winds set it."""
    shared = [name for name in drawn.names if name in departures.names]
    winds = [name for role, name in drawn.state.roles().items() if role in ("u", "v") and name in shared]
    names = winds or shared[:1]
    members = list(departures.forecasts)
    if not memory or not names or len(members) < 2:
        return memory

    def variance(field: np.ndarray) -> float:
        return float(np.mean(np.square(field), dtype=float))

    grown = sum(variance(departures.of(name, member)) for name in names for member in members) / (len(members) - 1)
    new = sum(variance(drawn.increment(name, member + 1)) for name in names for member in range(MEASURED)) / MEASURED
    return memory * math.sqrt(new / grown) if grown > new else memory


class Remembering(Increments):
    """A member that has no forecast is drawn wholly afresh."""

    def __init__(self, drawn: Increments, departures: Departures | NestDepartures, kept: float, fresh: float) -> None:
        super().__init__(drawn.state, [*drawn.names, *(departures.names if kept else [])])
        self._drawn = drawn
        self._departures = departures
        self._kept = kept
        self._fresh = fresh

    def increment(self, name: str, member: int) -> np.ndarray:
        if name in self._drawn.names:
            change = self._drawn.increment(name, member)
        else:
            change = np.zeros(self.state.variables[name].shape, np.float32)
        if member not in self._departures.forecasts:
            return change
        change *= self._fresh
        if self._kept and name in self._departures.names:
            change += self._kept * self._departures.of(name, member)
        return self.bounded(name, change)

    def centred(self, name: str, change: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Where the centre has no cloud, the members' mean can be the centre only if they have none."""
        change = super().centred(name, change, mean)
        if self._kept and self.state.is_moisture(name):
            change *= self.state.read(name) > 0
        return change


def _forecasts(files: Mapping[int, Path], domain: int, centre: State, stack: ExitStack) -> dict[int, State]:
    opened = {member: stack.enter_context(ModelFile(domain_path(path, domain))) for member, path in files.items()}
    return {member: file.state(centre.time) for member, file in opened.items()}


def recentre(
    centre: PathLike,
    members: Mapping[int, PathLike],
    output: PathLike,
    seed: int = 1,
    *,
    count: int | None = None,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
    time: str | datetime | np.datetime64 | None = None,
    cycle: int | None = None,
    nests: Sequence[PathLike] = (),
    boundary: PathLike | None = None,
    output_boundary: PathLike | None = None,
    until: str | datetime | np.datetime64 | None = None,
    workers: int = 1,
    comm: Any = None,
) -> list[Path]:
    """Write starting files round an analysis that keep some of the forecasts' departures.

    Args:
        centre: The analysis, in the form that the model starts from. The members are copies of it.
        members: The forecasts for its time, by their numbers from 1. Their nests lie beside them, as
            `perturb_members` names them.
        output: A pattern with `{member:03d}`.
        seed: Of the fresh perturbations.
        count: How many to write; by default the highest number. One that has no forecast is drawn afresh.
        config: A TOML file of settings.
        settings: These overrule `config`. `perturbation.memory` is the share of a departure that is kept. At its
            default of 0, none is.
        time: Which time (UTC) to take from files that hold several.
        cycle: Keys the random numbers together with the seed. The default is the file's time, as YYYYMMDDHHMM.
        nests: The centre's, which may lie whole cells from the members'.
        boundary: A boundary file to perturb too.
        output_boundary: A pattern for the members' own boundary files.
        until: The end of the members' forecasts (UTC), after which their boundaries need no more draws.
        workers: Threads in each rank. They do not change the result.
        comm: The communicator whose ranks all make this call. Under mpiexec the default is the world.

    Returns:
        The new members' paths.

    Examples:
        >>> import svdenvar
        >>> cycle = "demo/cycles/2024090506"
        >>> old = dict(enumerate(svdenvar.perturb_members(f"{cycle}/background.nc", 2, "old_{member}.nc"), start=1))
        >>> settings = {"perturbation.memory": 0.7}
        >>> print(*svdenvar.recentre(f"{cycle}/analysis.nc", old, "new_{member}.nc", settings=settings))
        new_1.nc new_2.nc
    """
    with Team(comm if comm is not None else launch.world()) as team, ExitStack() as stack:
        with team.together():
            files = check_numbers(members)
            highest = max(files, default=0)
            chosen = load(PerturbSettings, config, settings)
            request = Request(highest if count is None else count, chosen, seed, cycle, workers)
            if highest > request.count:
                raise InputError(f"{files[highest]} is member {highest}, and only {request.count} are asked for")
            random = chosen.perturbation
            if len(files) < 2:  # one forecast alone has no departure
                files = {}
            control = stack.enter_context(ModelFile(Path(centre))).state(None if time is None else parse_time(time))
            inner = open_nests(control, [Path(path) for path in nests], stack)
            numbers = [1, *(nest.number for nest in inner)]
            inputs = [domain_path(Path(path), number) for path in members.values() for number in numbers]
            inputs += [Path(path) for path in (centre, *nests, config) if path]
            plan = plan_outputs(control, request, output, boundary, output_boundary, until, inputs)
            drawn = perturbers(control, inner, request, open_sides=plan.sides is not None)

            outermost = Departures(control, _forecasts(files, 1, control, stack))
            departures: dict[int, Departures | NestDepartures] = {1: outermost}
            for nest in inner:
                forecasts = _forecasts(files, nest.number, nest.state, stack)
                departures[nest.number] = NestDepartures(nest, forecasts, departures[nest.parent])
            kept = kept_share(outermost, drawn[1], random.memory) if files else 0.0
            fresh = math.sqrt(1 - random.memory**2) if random.fresh is None else random.fresh
            domains = {number: Remembering(drawn[number], departures[number], kept, fresh) for number in drawn}
            if team.rank == 0:
                logs.logger().info("recentring", forecasts=len(files), members=request.count, kept=round(kept, 3))
        return write_members(domains, plan, team, centred=random.centre or kept > 0)
