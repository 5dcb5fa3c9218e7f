"""`perturb_members`: perturbed copies of a model's files."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from obs.files import PathLike
from obs.times import parse_time
from svdenvar import logs
from svdenvar.configuration.loading import load
from svdenvar.ensemble.increments import Perturber
from svdenvar.ensemble.nests import Nest, NestPerturber, open_nests
from svdenvar.ensemble.request import Request
from svdenvar.ensemble.settings import PerturbSettings
from svdenvar.ensemble.writing import plan_outputs, write_members
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.state import State
from svdenvar.parallel import launch
from svdenvar.parallel.team import Team


def perturbers(
    control: State, nests: Sequence[Nest], request: Request, open_sides: bool
) -> dict[int, Perturber | NestPerturber]:
    """What draws the perturbations of each domain, by its number."""
    settings = request.settings
    outermost = Perturber(control, settings, request.seed, request.cycle_of(control), request.workers, open_sides)
    found: dict[int, Perturber | NestPerturber] = {1: outermost}
    for nest in nests:
        found[nest.number] = NestPerturber(nest, found[nest.parent], settings.storm)
    return found


def perturb_members(
    state: PathLike,
    members: int,
    output: PathLike,
    seed: int = 1,
    *,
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
    """Write perturbed copies of a model file, as `svdenvar perturb` does.

    Args:
        state: The model file.
        members: How many copies.
        output: A pattern with `{member:03d}`. Members count from 1.
        seed: The same seed and cycle give the same members.
        config: A TOML file of settings.
        settings: These overrule `config`, as `{"perturbation.wind": 3}`. That is in m/s, and `theta` in K.
        time: Which time (UTC) to take from a file that holds several.
        cycle: Keys the random numbers together with the seed. The default is the file's time, as YYYYMMDDHHMM.
        nests: The files of WRF's other domains. A member's are named after its first: d01 becomes d02, or _d02 is
            added.
        boundary: A boundary file to perturb too.
        output_boundary: A pattern for the members' own boundary files.
        until: The end of the members' forecasts (UTC), after which their boundaries need no more draws.
        workers: Threads in each rank. They do not change the result.
        comm: The communicator whose ranks all make this call. Under mpiexec the default is the world.

    Returns:
        The members' paths.

    Examples:
        >>> import svdenvar
        >>> settings = {"perturbation.wind": 3, "storm.position_km": 40}
        >>> print(*svdenvar.perturb_members("demo/start/control.nc", 2, "member_{member:03d}.nc", settings=settings))
        member_001.nc member_002.nc
    """
    with Team(comm if comm is not None else launch.world()) as team, ExitStack() as stack:
        with team.together():
            request = Request(members, load(PerturbSettings, config, settings), seed, cycle, workers)
            control = stack.enter_context(ModelFile(Path(state))).state(None if time is None else parse_time(time))
            inputs = [Path(path) for path in (state, *nests, config) if path]
            plan = plan_outputs(control, request, output, boundary, output_boundary, until, inputs)
            inner = open_nests(control, [Path(path) for path in nests], stack)
            domains = perturbers(control, inner, request, open_sides=plan.sides is not None)
            if team.rank == 0:
                drawn = domains[1]
                storm = {"storm": "{:.2f}, {:.2f}".format(*drawn.storm.centre)} if drawn.storm else {}
                keys = {"seed": request.seed, "cycle": request.cycle_of(control)}
                logs.logger().info("perturbing", fields=drawn.names, members=request.count, **keys, **storm)
        return write_members(domains, plan, team, centred=request.settings.perturbation.centre)
