"""Running an analysis on the ranks at hand, or on ranks that are started for it."""

import json
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path

from threadpoolctl import threadpool_limits

import obs
from obs.errors import InputError
from obs.operators import REGISTERED
from svdenvar import logs
from svdenvar.assimilation.job import Job, output_files
from svdenvar.assimilation.nest_jobs import divide
from svdenvar.assimilation.nests import run_nested
from svdenvar.assimilation.relaying import run_relayed
from svdenvar.assimilation.result import Analysis, read_output
from svdenvar.assimilation.run import run
from svdenvar.configuration.loading import as_assignments
from svdenvar.parallel import launch
from svdenvar.parallel.team import Team

Runner = Callable[[list[str]], None]  # runs a command on each of the ranks, and raises if it fails
Launcher = Sequence[str] | Runner  # or else the start of a command that runs svdenvar on them


def start(job: Job, team: Team, ranks: int | None = None, launcher: Launcher | None = None) -> Analysis:
    """A lone process starts `ranks` of them, or hands the job to `launcher`. A team of several does the job itself."""
    if team.size == 1 and (launcher or ranks not in (None, 1)):
        command = _command(job, 1 if ranks is None else ranks, launcher)
        if command:
            return _run_elsewhere(command, job, launcher if callable(launcher) else run_relayed)
    with team.together():
        jobs = divide(job)
    with nullcontext() if launch.threads_asked() else threadpool_limits(1):
        return run_nested(job, jobs, team) if jobs else run(job, team)


def _arguments(job: Job) -> list[str]:
    options = {"background": job.backgrounds, "members": job.members, "obs": job.observations}
    for name in ("output", "time", "template", "memory", "config", "output_members", "increment"):
        if getattr(job, name):
            options[name.replace("_", "-")] = [getattr(job, name)]
    flags = [f"--{name}={value}" for name, values in options.items() for value in values]
    assignments = [f"--set={assignment}" for assignment in as_assignments(job.settings)]
    return ["analyze", "--log-format=json", *flags, *assignments]


def _command(job: Job, ranks: int, launcher: Launcher | None) -> list[str]:
    """What runs the job on other ranks. It is empty, with a warning, if nothing can."""
    inputs = (*job.backgrounds, *job.members, *job.observations)
    if not job.output or not all(isinstance(given, Path) for given in inputs):
        raise InputError(
            "with ranks, the inputs and the output must be files. For arrays, run the script under mpiexec."
        )
    if not 1 <= ranks <= launch.MOST_RANKS:
        raise InputError(f"ranks is {ranks}, and must be from 1 to {launch.MOST_RANKS}. For more, use mpiexec or srun.")
    if REGISTERED:
        logs.logger().warning("running in one process: other ranks lack the registered operators. Use mpiexec.")
        return []
    if callable(launcher):
        return [*launch.SELF, *_arguments(job)]
    if launcher:
        return [*launcher, *_arguments(job)]
    command = launch.mpi_command(ranks, _arguments(job))
    if not command:
        logs.logger().warning(f"running in one process: {launch.NO_MPI}")
    return command or []


def _run_elsewhere(command: list[str], job: Job, runner: Runner) -> Analysis:
    """Have the command run, and read back what it wrote."""
    assert job.output
    runner(command)
    return _read_back(job.output)


def _read_back(output: Path) -> Analysis:
    feedback, summary, _ = output_files(output)
    result = read_output(output, json.loads(summary.read_text()), obs.read(feedback))
    for nest in result.summary.get("nests", ()):
        result.nests[nest["domain"]] = _read_back(output.with_name(nest["output"]))
    return result
