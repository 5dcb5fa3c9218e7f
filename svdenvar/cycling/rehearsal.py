"""What only the dry run checks: faults that would show hours later, or in a later cycle.

A run that is started goes on in spite of them, since the cycles before the fault are still worth having.
"""

import itertools
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from obs.errors import InputError
from obs.times import parse_time
from svdenvar.assimilation.errors import StaticSettings
from svdenvar.cycling import checks, engine, gathering
from svdenvar.cycling.layout import Cycle, CycleError, Run
from svdenvar.cycling.running import launcher_of
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.matching import show_time
from svdenvar.models.base import Forecast
from svdenvar.models.boundaries import open_sides
from svdenvar.patterns import hours, path_of, stamp

FORESEEN = 2000  # cycles


def _check_until(run: Run, until: engine.When | None) -> None:
    first = run.settings.start + run.interval
    if until is not None and parse_time(until) < first:
        raise InputError(f"--until, {until}, is before the first analysis, which is at {show_time(first)}")


def _check_folder(run: Run) -> None:
    for folder in (run.folder, run.folder / "cycles"):
        if folder.exists() and not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{folder} cannot be written, and the cycles go there")


def _check_analysis_files(run: Run) -> None:
    """Without one of these, every analysis would be dropped."""
    files = {"static.file": run.settings.section(StaticSettings).file}
    if run.settings.radiances.corrects and not any(cycle.finished for cycle in run.cycles()):
        files["radiances.coefficients"] = run.settings.radiances.coefficients  # later cycles have their own
    for setting, name in files.items():
        if name and not (run.home / name).is_file():
            raise InputError(f"{setting} is {run.home / name}, which does not exist")


def _boundary_times(run: Run, start: np.datetime64) -> list[np.datetime64]:
    """The times in the boundary file of a run from `start`. There are none if that cannot be known yet."""
    boundary, initial = run.boundary(start), run.initial(start)
    if not boundary or not boundary.is_file():
        return []
    if run.settings.model.kind == "builtin":
        with ModelFile(boundary) as file:
            return [time for time in file.times if time is not None]
    if run.settings.model.kind == "wrf" and initial.is_file():
        with ModelFile(initial) as file:
            return open_sides(boundary, file.state(start)).times
    return []


def _check_boundary(run: Run, start: np.datetime64, length: int, forecast: str) -> None:
    """A forecast of `length` hours. The built-in model's boundary of one time is steady, and never runs out."""
    times, end = _boundary_times(run, start), start + hours(length)
    if len(times) > 1 and not (times[0] <= start < times[-1] and end <= times[-1]):
        raise InputError(
            f"{run.boundary(start)} runs from {show_time(times[0])} to {show_time(times[-1])}, "
            f"and {forecast} needs {show_time(start)} to {show_time(end)}"
        )


def _starts_cold(cycle: Cycle) -> bool:
    return int(stamp(cycle.previous.time, "%H")) in cycle.settings.cycle.cold_hours


def _check_cold_start(cycle: Cycle) -> None:
    run, start = cycle.run, cycle.previous.time
    if not run.settings.cycle.initial and start > run.settings.start:
        raise InputError("it starts cold, and the built-in model's own first state is only for cycle.start")
    if run.initial(start).is_file():
        with ModelFile(run.initial(start)) as file:
            file.state(start)


def _check_model(cycle: Cycle) -> None:
    """Let the model look at the short forecast and the long one, as far as their files have come."""
    run = cycle.run
    check = getattr(run.model, "rehearse", None)
    initial, boundary = cycle.origin
    short = Forecast(initial, boundary, cycle.previous.time, [cycle.time], cycle.folder / "run")
    if cycle.settings.cycle.iau_minutes:
        short = replace(short, increment=cycle.folder / "increment.nc")
    long = replace(short, initial=run.initial(cycle.time), start=cycle.time, times=list(cycle.forecast()), long=True)
    for forecast in (short, long):
        if check and forecast.times and all(map(Path.is_file, run.of_each_domain(forecast.initial))):
            check(forecast)


def _check_next(cycle: Cycle) -> None:
    """The cycle that would run first. One that is not due may still get its files."""
    is_due = cycle.time <= gathering.now()
    if cycle.settings.cycle.initial and (is_due or all(map(Path.is_file, checks.needed_files(cycle)))):
        checks.check_inputs(cycle)
        checks.check_space(cycle)
    _check_model(cycle)
    nature = cycle.settings.nature
    if is_due and nature.enabled and nature.truth:
        truth = path_of(nature.truth, cycle.run.home, time=cycle.time)
        if not truth.is_file():
            raise InputError(f"nature.truth is {truth}, which does not exist")


def _check_cycle(cycle: Cycle, is_next: bool) -> None:
    run, settings = cycle.run, cycle.settings
    if is_next:
        _check_next(cycle)
    if _starts_cold(cycle) or (is_next and not cycle.warm):
        _check_cold_start(cycle)
    short = settings.cycle.interval_hours + settings.reach + settings.window
    _check_boundary(run, cycle.previous.time, short, "the short forecast")
    if settings.window:
        _check_boundary(run, cycle.time, settings.window, "4D-Var's window")
    _check_boundary(run, cycle.time, settings.cycle.forecast_hours, "the long forecast")


def _foreseeable(run: Run, until: engine.When | None) -> Iterator[Cycle]:
    """The cycles up to the end. With none: the next, those that are due, and any whose own files have come."""
    has_end = until is not None or run.settings.cycle.end is not None
    last_due = max(gathering.now(), run.next_cycle().time)
    for cycle in itertools.islice(engine.due(run, until, watch=True), FORESEEN):
        boundary = run.boundary(cycle.time)
        has_own_file = boundary is not None and boundary != run.boundary(cycle.previous.time) and boundary.is_file()
        if not has_end and cycle.time > last_due and not has_own_file:
            return
        yield cycle


def rehearse(run: Run, until: engine.When | None) -> None:
    """Raise InputError for the first thing that would stop a cycle up to `until`, or cost it its analysis."""
    checks.check_settings(run)
    _check_until(run, until)
    _check_folder(run)
    _check_analysis_files(run)
    for number, cycle in enumerate(_foreseeable(run, until)):
        try:
            _check_cycle(cycle, is_next=number == 0)
        except (InputError, CycleError) as error:
            raise InputError(f"the cycle {cycle.name} could not run: {error}") from None
    launcher_of(run.next_cycle()).rehearse()
