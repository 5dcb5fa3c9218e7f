"""One forecast, from an empty folder to checked files under their final names."""

import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import structlog

from obs.errors import InputError
from svdenvar.cycling.layout import Cycle
from svdenvar.cycling.locks import locked
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.matching import check_grid, show_time
from svdenvar.models.base import Forecast, ForecastError, Model
from svdenvar.records import read_json, write_json


def check_state(path: Path, time: np.datetime64, like: Path, like_time: np.datetime64) -> None:
    """Refuse a file that is missing, cut short, for another time or grid, or has NaN where `like` has values."""
    with ModelFile(path) as file, ModelFile(like) as other:
        state, model = file.state(time), other.state(like_time)
        check_grid(state, model)
        for name in model.default_variables():
            if state.roles_required:
                state.require(name, "a forecast must give")
            if name not in state.variables or not (gaps := np.isnan(state.read(name))).any():
                continue
            if (gaps := gaps & ~np.isnan(model.read(name))).any():
                raise InputError(f"{path} has NaN or a fill value at {gaps.sum():,} points of {name}")


def is_finished(outputs: Mapping[np.datetime64, Path]) -> bool:
    return all(path.is_file() for path in outputs.values())


def run_forecast(model: Model, forecast: Forecast, outputs: Mapping[np.datetime64, Path]) -> None:
    """Does nothing for a forecast that is finished. A failed run's folder stays, for its logs."""
    folder = forecast.folder
    with locked(folder.with_suffix(".lock"), f"the forecast in {folder}"):
        if is_finished(outputs):
            return
        if not (made := read_json(folder / "finished.json").get("files")):
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            written = model.run(replace(forecast, times=sorted(outputs)))
            try:
                for time in outputs:
                    check_state(written[time], time, forecast.initial, forecast.start)
            except InputError as error:
                raise ForecastError(str(error)) from None
            made = {show_time(time): str(written[time].relative_to(folder)) for time in outputs}
            write_json(folder / "finished.json", {"files": made})
        for time, path in outputs.items():
            if not path.is_file():
                path.parent.mkdir(parents=True, exist_ok=True)
                source = folder / made[show_time(time)]
                with ModelFile(source) as file:
                    file.state(time).copier.keep_as(path, move=list(made.values()).count(made[show_time(time)]) == 1)
        shutil.rmtree(folder)


def _gradually(request: Forecast, origin: Cycle) -> Forecast:
    return replace(request, increment=origin.increment, increment_seconds=60 * origin.settings.cycle.iau_minutes)


def short_forecast(cycle: Cycle, member: int) -> None:
    structlog.contextvars.bind_contextvars(member=member)
    initial, boundary = cycle.origin
    start = cycle.carried(member) or cycle.state("starts", member) if member else initial
    request = Forecast(start, boundary, cycle.previous.time, [], cycle.folder / "run" / f"{member:03d}", member)
    request = _gradually(request, cycle.previous) if cycle.warm else request
    run_forecast(cycle.run.model, request, cycle.outputs(member))


def long_forecast(cycle: Cycle, member: int) -> None:
    boundary = cycle.boundary if cycle.boundary.is_file() else None
    request = Forecast(cycle.restart, boundary, cycle.time, [], cycle.folder / "run" / "long")
    run_forecast(cycle.run.model, _gradually(request, cycle), cycle.forecast())
