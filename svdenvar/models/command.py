"""Any program as a forecast model."""

import math
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError
from obs.files import publish
from svdenvar.models.base import Forecast, ForecastError, ModelSettings, find_program, run_program
from svdenvar.patterns import fill, matches, path_of


def run_files(settings: ModelSettings, home: Path, start: np.datetime64) -> list[Path]:
    """What is linked into the folder of a run that begins at `start`."""
    found = []
    for pattern in settings.run_files:
        paths = matches(pattern, home, time=start)
        if not paths and "{time" in pattern:
            raise InputError(f"model.run_files has {fill(pattern, time=start)!r}, which matches no file")
        found += paths
    return found


def link_run_files(settings: ModelSettings, home: Path, forecast: Forecast, spared: tuple[str, ...] = ()) -> None:
    for path in run_files(settings, home, forecast.start):
        link = forecast.folder / path.name
        if not path.name.startswith(spared) and not link.is_symlink():
            link.symlink_to(path.absolute())


class CommandModel:
    def __init__(self, settings: ModelSettings, folder: Path) -> None:
        self._settings, self._home = settings, folder

    def _command(self, forecast: Forecast) -> list[str]:
        end, whole = forecast.times[-1], forecast.seconds[-1] % 3600 == 0
        values: dict[str, Any] = {
            **{name: getattr(forecast, name) or "" for name in ("initial", "boundary", "folder", "increment")},
            "member": forecast.member,
            "start": forecast.start,
            "end": end,
            "hours": forecast.seconds[-1] // 3600 if whole else forecast.seconds[-1] / 3600,
            "output_minutes": math.gcd(*forecast.seconds) // 60,
            "output": path_of(self._settings.output, forecast.folder, time=end),
            "home": self._home,
        }
        return find_program([fill(word, **values) for word in self._settings.command], self._home, "model.command")

    def check(self) -> None:
        self._command(Forecast(Path(), None, np.datetime64(0, "s"), [np.datetime64(3600, "s")], Path()))
        if self._settings.boundary_command:
            self._boundary_command(Path(), Path(), Path())

    def run(self, forecast: Forecast) -> dict[np.datetime64, Path]:
        written = Path(self._settings.output).name.split("{")[0] or "{"
        link_run_files(self._settings, self._home, forecast, (written,))
        run_program(self._command(forecast), forecast.folder)
        return {time: path_of(self._settings.output, forecast.folder, time=time) for time in forecast.times}

    def _boundary_command(self, analysis: Path, boundary: Path, output: Path) -> list[str]:
        values = {"analysis": analysis, "boundary": boundary, "output": output, "home": self._home}
        return find_program(
            [fill(word, **values) for word in self._settings.boundary_command], self._home, "model.boundary_command"
        )

    def update_boundary(self, analysis: Path, boundary: Path, output: Path) -> None:
        with tempfile.TemporaryDirectory(dir=output.parent, prefix=".boundary-") as name:
            made = Path(name, output.name)
            if self._settings.boundary_command:
                run_program(self._boundary_command(analysis, boundary, made), Path(name))
            else:
                shutil.copyfile(boundary, made)
            if not made.is_file():
                raise ForecastError("model.boundary_command wrote no {output}")
            publish(made, output)
