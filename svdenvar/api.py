"""`analyze`, as scripts call it."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError
from obs.files import PathLike
from obs.times import parse_time
from svdenvar.assimilation.job import Job, expand, expand_backgrounds
from svdenvar.assimilation.launching import start
from svdenvar.assimilation.result import Analysis
from svdenvar.configuration.loading import load
from svdenvar.parallel import launch
from svdenvar.parallel.memory import parse_size
from svdenvar.parallel.team import Team
from svdenvar.settings import Settings


def analyze(
    background: Any,
    members: Any = None,
    obs: Any = None,
    output: PathLike | None = None,
    *,
    config: PathLike | None = None,
    settings: Mapping[str, Any] | Settings | None = None,
    time: str | datetime | np.datetime64 | None = None,
    template: PathLike | None = None,
    output_members: PathLike | None = None,
    increment: PathLike | None = None,
    memory: str | int | None = None,
    ranks: int | None = None,
    comm: Any = None,
    launcher: Sequence[str] | None = None,
) -> Analysis:
    """Merge a background, an ensemble and observations, as `svdenvar analyze` does.

    The backgrounds and members may be those of several of WRF's nested domains. The outputs and the template then name
    the outermost domain's files, the others' lie beside them, and the result's `nests` has their analyses by domain.

    Args:
        background: A path or an xarray Dataset or DataArray, or several for FGAT and 4D; or arrays by name, each
            (k, j, i) or (j, i); or one array, which is then named "field". xarray's objects are read as their files
            are.
        members: Paths or a glob; or a list of states like the background; or an xarray object with a member
            dimension; or the background's arrays with a leading member axis. None for 3D-Var and 4D-Var.
        obs: Paths or a glob; or a table in SI units, as a DataFrame or a dict of columns; or a list of those.
        output: Where to write the analysis, with its feedback and summary beside it. With None nothing is written.
        config: A TOML file of settings.
        settings: These overrule `config`, as `{"analysis": {"truncation": 20}}` or `{"analysis.truncation": 20}`.
        time: The analysis time (UTC), for files that hold several or none.
        template: A wrfinput, into a copy of which the analysis is written.
        output_members: For the LESTKF, a pattern with `{member:03d}`. With no output, the result holds the members.
        increment: Where to write the analysis less the background, for an incremental update.
        memory: The limit for a node, in bytes or such as "8GB". The default is 70% of what is free.
        ranks: Start that many MPI ranks. Every input must then be a path.
        comm: The communicator whose ranks all make this call. Under mpiexec the default is the world.
        launcher: The start of a command that runs svdenvar on the ranks, in place of mpiexec's.

    Returns:
        The analysis, in the background's own units, with its feedback and summary.

    Raises:
        InputError: On every rank, for bad input or settings.

    Examples:
        The members have a variance of 2, and so has the observation, so the analysis lies half-way.

        >>> import numpy as np
        >>> import svdenvar
        >>> background = {"heat": np.zeros((3, 3))}
        >>> members = [{"heat": np.full((3, 3), value)} for value in (-1.0, 1.0)]
        >>> table = {"j": 1, "i": 1, "variable": "heat", "value": 1.0, "error": 2**0.5}
        >>> result = svdenvar.analyze(background, members, table, settings={"analysis.method": "lestkf"})
        >>> print(result.fields["heat"][1, 1].round(3))
        0.5
    """
    with Team(comm if comm is not None else launch.world()) as team:
        with team.together():
            if obs is None:
                raise InputError("analyze needs observations: obs=...")
            job = Job(
                backgrounds=expand_backgrounds(background),
                members=[] if members is None else expand(members),
                observations=expand(obs),
                settings=load(Settings, config, settings),
                output=None if output is None else Path(output),
                time=None if time is None else parse_time(time),
                template=None if template is None else Path(template),
                memory=None if memory is None else parse_size(memory),
                output_members=None if output_members is None else str(output_members),
                increment=None if increment is None else Path(increment),
                config=None if config is None else Path(config),
            )
            if (job.template or job.increment) and not job.output:
                raise InputError("a template or an increment is written with the analysis, so it needs an output")
        return start(job, team, ranks, launcher)
