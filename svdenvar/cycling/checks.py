"""What can be known before a cycle starts: whether its settings and inputs will do."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from obs.errors import InputError
from obs.files import lack_of_room, writing
from obs.times import parse_time
from svdenvar.assimilation import shaping
from svdenvar.assimilation.schemes import choose_plan
from svdenvar.configuration.loading import load
from svdenvar.cycling import analysing, gathering, impact, windows
from svdenvar.cycling.layout import Cycle, CycleError, Run
from svdenvar.cycling.running import launcher_of
from svdenvar.ensemble.balanced import refuse_unused
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.builtin import BuiltinState
from svdenvar.modelfiles.frames import frame_of
from svdenvar.modelfiles.matching import show_time
from svdenvar.modelfiles.statistics_file import statistics_for
from svdenvar.models.base import ModelSettings, find_program
from svdenvar.parallel.launch import MOST_RANKS
from svdenvar.parallel.memory import parse_size, show_size
from svdenvar.patterns import fill
from svdenvar.settings import Settings

RESERVE = 1 << 18  # bytes: enough for a record, a log line and what the file system adds


def failure_command(run: Run, cycle: Cycle, reason: str) -> list[str]:
    words = [
        fill(word, time=cycle.time, reason=reason, folder=cycle.folder) for word in run.settings.operations.on_failure
    ]
    return find_program(words, run.home, "operations.on_failure")


def _check_model(model: ModelSettings) -> None:
    if model.kind != "builtin":
        return
    given = ["command"] if model.command else []
    if "kind" not in model.model_fields_set:
        given += [name for name in ("boundary_command", "run_files") if getattr(model, name)]
    if given:
        raise InputError(
            f'model.{given[0]} is set, and the built-in model would run instead. Set model.kind to "wrf" or "command".'
        )


def _check_end(run: Run) -> None:
    end = run.settings.cycle.end
    first = run.settings.start + run.interval
    if end is not None and parse_time(end) < first:
        raise InputError(
            f"cycle.end, {end}, is before the first analysis, which is at {show_time(first)}: "
            "one interval after cycle.start"
        )


def check_settings(run: Run) -> None:
    _check_model(run.settings.model)
    _check_end(run)
    windows.check_settings(run.settings)
    settings, first = run.settings, Cycle(run, run.settings.start + run.interval)
    if settings.fewest > settings.cycle.members:
        raise InputError(f"cycle.min_members is {settings.fewest}, and there are only {settings.cycle.members} members")
    if (settings.analysis.truncation or 0) > settings.cycle.members:
        raise InputError(f"analysis.truncation cannot exceed the {settings.cycle.members} members")
    if settings.model.kind != "builtin" and not settings.cycle.initial:
        raise InputError(f"cycle.initial is not set, and the model {settings.model.kind} needs a state to start from")
    if settings.cycle.iau_minutes and (settings.model.kind == "command" or settings.analysis.method == "lestkf"):
        raise InputError("cycle.iau_minutes is for the built-in model or WRF 4.7, and not for the LESTKF")
    if settings.cycle.iau_minutes > 60 * settings.cycle.interval_hours:
        raise InputError("cycle.iau_minutes cannot be longer than the interval")
    if settings.analysis.time_mode != "3d" and not settings.reach:
        raise InputError("FGAT and 4D take hourly states, so they need an interval of 2 hours, and a window of 1")
    if settings.model.kind == "wrf" and not settings.cycle.boundary:
        raise InputError("cycle.boundary is not set, and WRF needs its wrfbdy files")
    if settings.nature.enabled and not settings.nature.truth and settings.cycle.initial:
        raise InputError("nature.truth is not set, and only the built-in model's own start has a nature run")
    if settings.launcher.ranks > MOST_RANKS:
        raise InputError(f"launcher.ranks is {settings.launcher.ranks}, and can be at most {MOST_RANKS}")
    launcher_of(first).check()
    if settings.operations.on_failure:
        failure_command(run, first, "")
    run.model.check()
    impact.check_settings(run)
    needed_files(first)
    gathering.observation_files(first)


def needed_files(cycle: Cycle) -> list[Path]:
    """All but the observations, which a cycle can do without."""
    initial, boundary = cycle.origin
    states = filter(None, (initial, analysing.template(cycle)))
    paths = [path for state in states for path in cycle.run.of_each_domain(state)]
    return list(dict.fromkeys(filter(None, (*paths, boundary, cycle.run.boundary(cycle.time)))))


def check_inputs(cycle: Cycle) -> None:
    """Refuse now what would otherwise fail only after the members have run."""
    if absent := [path for path in needed_files(cycle) if not path.is_file()]:
        raise InputError(f"{absent[0]} does not exist")
    with ModelFile(cycle.origin[0]) as file:
        state, analysis = file.state(cycle.previous.time), cycle.settings.analysis
        if cycle.settings.model.kind == "builtin" and not isinstance(state, BuiltinState):
            raise InputError(f'{state.name} is not a file of the built-in model. Set model.kind to "wrf" or "command".')
        for word in (*(analysis.variables or ()), *analysis.passive_variables):
            state.resolve(word)
        home = cycle.run.home
        of_analysis = load(Settings, changes=cycle.settings.only(*Settings.model_fields, home=home))
        choose_plan(state, cycle.settings.members, of_analysis)
        impact.check_state(cycle.run, state)
        refuse_unused(cycle.settings.perturbation)
        if cycle.settings.perturbation.statistics:
            statistics_for(home / cycle.settings.perturbation.statistics, frame_of(state), state.name)
        if analysis.balance:
            shaping.winds_to_balance(state, list(map(state.resolve, analysis.variables or state.default_variables())))
    if template := analysing.template(cycle):
        with ModelFile(template) as file:
            file.state(cycle.time)


def check_space(cycle: Cycle) -> None:
    size = 0
    for path in cycle.run.of_each_domain(cycle.origin[0]):
        with ModelFile(path) as file:
            size += file.state(cycle.previous.time).copier.stored_bytes
    members = range(cycle.settings.members + 1)
    paths = [path for m in members for path in (cycle.state("starts", m), *cycle.outputs(m).values())]
    paths += cycle.window.values()
    for loop in range(1, cycle.settings.analysis.outer_loops if cycle.window else 0):
        paths += [windows.loop_analysis(cycle, loop), *windows.rerun_outputs(cycle, loop).values()]
    needed = size * (2 + sum(not path.exists() for path in (*paths, *cycle.forecast().values())))
    if cycle.settings.cycle.perturb_boundaries and (boundary := cycle.origin[1]):
        needed += boundary.stat().st_size * cycle.settings.members
    needed += parse_size(cycle.settings.operations.min_free)
    if needed > (free := shutil.disk_usage(cycle.run.folder).free):
        raise CycleError(
            f"the disk of {cycle.run.folder} is too full: it has {show_size(free)} free, "
            f"and the cycle needs {show_size(needed)}"
        )


@contextmanager
def reserving(cycle: Cycle) -> Iterator[None]:
    """Hold a little of the disk during the work, so that if the rest fills, there is then room to record that."""
    reserve = cycle.folder / ".reserve"
    try:
        with writing(cycle.folder / "record.json"):
            reserve.write_bytes(os.urandom(RESERVE))  # zeros would take no room on a disk that compresses
        yield
    except (InputError, RuntimeError, OSError) as error:
        # A program whose disk is full seldom says so, as it cannot write its log.
        cause = lack_of_room(cycle.folder)
        if cause and cause not in str(error):
            raise CycleError(f"{cycle.folder} cannot be written: {cause}. So {error}") from None
        raise
    finally:
        reserve.unlink(missing_ok=True)
