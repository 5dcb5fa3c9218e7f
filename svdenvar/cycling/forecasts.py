"""One forecast, from an empty folder to checked files under their final names."""

import itertools
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import structlog

from obs.errors import InputError
from obs.files import writing
from svdenvar import logs
from svdenvar.cycling import windows
from svdenvar.cycling.layout import Cycle
from svdenvar.cycling.locks import locked
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.domains import domain_path
from svdenvar.modelfiles.matching import check_grid, show_time
from svdenvar.modelfiles.nests import placement_of
from svdenvar.modelfiles.state import State
from svdenvar.models.base import Forecast, ForecastError, Model, domains_of
from svdenvar.records import read_json, write_json


def _check_values(state: State, model: State) -> None:
    for name in model.default_variables():
        if state.roles_required:
            state.require(name, "a forecast must give")
        if name not in state.variables or not (gaps := np.isnan(state.read(name))).any():
            continue
        if (gaps := gaps & ~np.isnan(model.read(name))).any():
            raise InputError(f"{state.name} has NaN or a fill value at {gaps.sum():,} points of {name}")


def check_state(path: Path, time: np.datetime64, like: Path, like_time: np.datetime64) -> None:
    """Refuse a file that is missing, cut short, for another time or grid, or has NaN where `like` has values.

    A nest may have moved.
    """
    with ModelFile(path) as file, ModelFile(like) as other:
        state = file.state(time)
        model = other.state(like_time)
        if placement_of(model).domain == 1 or state.shape != model.shape:
            check_grid(state, model)
        _check_values(state, model)


def is_finished(outputs: Mapping[np.datetime64, Path]) -> bool:
    """The outermost domain's file for a time is named after its nests'."""
    return all(path.is_file() for path in outputs.values())


def _run(model: Model, forecast: Forecast) -> dict[str, str]:
    """Returns the name of each time's file, which is also noted in the folder, once all are known to be sound."""
    folder = forecast.folder
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    written = model.run(forecast)
    try:
        for time, domain in itertools.product(forecast.times, domains_of(model)):
            check_state(domain_path(written[time], domain), time, domain_path(forecast.initial, domain), forecast.start)
    except InputError as error:
        raise ForecastError(str(error)) from None
    made = {show_time(time): str(written[time].relative_to(folder)) for time in forecast.times}
    write_json(folder / "finished.json", {"files": made})
    return made


def _keep(source: Path, time: np.datetime64, path: Path, move: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with ModelFile(source) as file:
        file.state(time).copier.keep_as(path, move=move)


def run_forecast(model: Model, forecast: Forecast, outputs: Mapping[np.datetime64, Path]) -> None:
    """Does nothing for a forecast that is finished. A failed run's folder stays, for its logs."""
    folder = forecast.folder
    with locked(folder.with_suffix(".lock"), f"the forecast in {folder}"):
        if is_finished(outputs):
            return
        made = read_json(folder / "finished.json").get("files")
        if not made:
            for path, domain in itertools.product(outputs.values(), domains_of(model)[1:]):
                domain_path(path, domain).unlink(missing_ok=True)  # an earlier run's would not match its parent
            with writing(folder):
                made = _run(model, replace(forecast, times=sorted(outputs)))
        for time, domain in itertools.product(outputs, reversed(domains_of(model))):
            name = made[show_time(time)]
            path = domain_path(outputs[time], domain)
            if not path.is_file():
                _keep(domain_path(folder / name, domain), time, path, move=list(made.values()).count(name) == 1)
        shutil.rmtree(folder)


def _gradually(request: Forecast, origin: Cycle) -> Forecast:
    return replace(request, increment=origin.increment, increment_seconds=60 * origin.settings.cycle.iau_minutes)


def short_request(cycle: Cycle, member: int) -> Forecast:
    start, boundary = cycle.start_of(member)
    request = Forecast(start, boundary, cycle.previous.time, [], cycle.folder / "run" / f"{member:03d}", member)
    return _gradually(request, cycle.previous) if cycle.warm else request


def long_request(cycle: Cycle) -> Forecast:
    boundary = cycle.boundary if cycle.boundary.is_file() else None
    request = Forecast(cycle.restart, boundary, cycle.time, [], cycle.folder / "run" / "long", long=True)
    return _gradually(request, cycle)


def short_forecast(cycle: Cycle, member: int) -> None:
    structlog.contextvars.bind_contextvars(member=member)
    request = short_request(cycle, member)
    if cycle.window and not member:
        try:  # the cycle's own time is kept last, so that once it is there the window is too
            through_window = replace(request, folder=cycle.folder / "run" / "window")
            run_forecast(cycle.run.model, through_window, cycle.window | cycle.outputs(0))
        except ForecastError as error:
            logs.logger().warning(f"the control's run through 4D-Var's window failed: {error}")
    run_forecast(cycle.run.model, request, cycle.outputs(member))


def rerun(cycle: Cycle, member: int) -> None:
    """Through 4D-Var's window, from the newest outer loop's analysis."""
    loop = windows.newest_loop(cycle)
    if not loop:
        raise InputError(f"the cycle {cycle.name} has no outer loop of 4D-Var to run the model from")
    analysis = windows.loop_analysis(cycle, loop)
    request = Forecast(analysis, None, cycle.time, [], cycle.folder / "run" / f"rerun_{loop}")
    if given := windows.boundary_for(cycle, analysis):
        updated = analysis.with_name(f"boundary_{loop}.nc")
        cycle.run.model.update_boundary(analysis, given, updated)
        request = replace(request, boundary=updated)
    run_forecast(cycle.run.model, request, windows.rerun_outputs(cycle, loop))


def long_forecast(cycle: Cycle, member: int) -> None:
    run_forecast(cycle.run.model, long_request(cycle), cycle.forecast())
