"""The test bed as a forecast model."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from obs.errors import InputError
from svdenvar.dynamics.domain import Atmosphere, Domain
from svdenvar.dynamics.initial import Weather, balanced_state
from svdenvar.dynamics.stepping import BlowUpError, Integrator
from svdenvar.modelfiles import builtin_files
from svdenvar.modelfiles.matching import show_time
from svdenvar.models.base import Forecast, ForecastError, ModelSettings
from svdenvar.patterns import hours, stamp


def read_sides(path: Path, state: Atmosphere) -> list[Atmosphere]:
    """A boundary file's states. One time alone is steady, and so is the last of several."""
    sides = list(builtin_files.read(path))
    if sides[0].domain != state.domain:
        raise InputError(f"{path} is on another grid than the state that it is to bound")
    if len(sides) > 1 and not sides[0].time <= state.time < sides[-1].time:
        held = f"{show_time(sides[0].time)} to {show_time(sides[-1].time)}"
        raise InputError(f"{path} runs from {held}, and the state is valid at {show_time(state.time)}")
    return sides


def updated_sides(state: Atmosphere, sides: Sequence[Atmosphere]) -> list[Atmosphere]:
    """The boundary starts from the state, and keeps its later values."""
    later = [side for side in sides if side.time > state.time and len(sides) > 1]
    steady = Atmosphere(state.domain, state.time + hours(6), sides[-1].fields, state.sea_temperature)
    return [state, *(later or [steady])]


def update_boundary(analysis: Path, boundary: Path, output: Path) -> None:
    state = builtin_files.read(analysis)[-1]
    builtin_files.write(output, *updated_sides(state, read_sides(boundary, state)))


class BuiltinModel:
    def __init__(self, settings: ModelSettings, folder: Path) -> None:
        self._physics = settings.physics

    def check(self) -> None:
        """This also loads the kernels, once, before runs are forked."""
        calm = balanced_state(Domain(3, 8, 8, 1e5, 20, 0), Weather(), np.datetime64(0, "s"))
        Integrator(calm, []).step()

    def run(self, forecast: Forecast) -> dict[np.datetime64, Path]:
        start = next((state for state in builtin_files.read(forecast.initial) if state.time == forecast.start), None)
        if start is None:
            raise InputError(f"{forecast.initial} is not valid at {show_time(forecast.start)}")
        model = Integrator(start, read_sides(forecast.boundary, start) if forecast.boundary else [], self._physics)
        if forecast.increment:
            model.add_gradually(builtin_files.read(forecast.increment)[0].fields, forecast.increment_seconds)
        try:
            return {
                state.time: builtin_files.write(forecast.folder / f"{stamp(state.time, '%Y%m%d%H%M')}.nc", state)
                for state in model.run(forecast.times)
            }
        except BlowUpError as error:
            raise ForecastError(str(error)) from None

    def update_boundary(self, analysis: Path, boundary: Path, output: Path) -> None:
        update_boundary(analysis, boundary, output)
