"""WRF-ARW as a forecast model, with one domain."""

import contextlib
import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError
from obs.files import open_input
from obs.text import to_utf8
from svdenvar.models import wrf_boundary
from svdenvar.models.base import Forecast, ForecastError, ModelSettings, find_program, last_words, run_program
from svdenvar.models.command import link_run_files
from svdenvar.patterns import matches, stamp

# Never linked into a run's folder: WRF would write through the link, or read the wrong file.
_OWN = ("namelist.input", "namelist.output", "wrfinput", "wrfbdy", "wrfout", "wrfrst", "wrfiau", "rsl.", "model.log")
_SUCCESS = b"SUCCESS COMPLETE WRF"


class WrfModel:
    def __init__(self, settings: ModelSettings, folder: Path) -> None:
        self._settings, self._home = settings, folder

    def _namelist(self) -> Any:
        import f90nml

        with open_input(path := self._home / self._settings.namelist) as file:
            data = file.read(1 << 20)
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # its scanner prints as it fails
                namelist = f90nml.reads("\n".join(to_utf8(data).decode().splitlines()) + "\n")
        except (ValueError, AssertionError, StopIteration, LookupError) as error:
            raise InputError(f"{path} cannot be read as a namelist: {error or 'it ends too soon'}") from None
        if "time_control" not in namelist or "domains" not in namelist:
            raise InputError(f"{path} needs the groups time_control and domains")
        if namelist["domains"].get("max_dom", 1) != 1:
            raise InputError(
                f"{path} has max_dom = {namelist['domains']['max_dom']}, and only one domain can be cycled"
            )
        return namelist

    def check(self) -> None:
        self._namelist()
        find_program(self._settings.command, self._home, "model.command")
        if absent := [pattern for pattern in self._settings.run_files if not matches(pattern, self._home)]:
            raise InputError(f"model.run_files has {absent[0]!r}, which matches no file")

    def _write_namelist(self, forecast: Forecast) -> None:
        namelist = self._namelist()
        control = namelist["time_control"]
        for name in [
            name for name in control if name.startswith(("history_interval", "history_begin", "history_end", "run_"))
        ]:
            del control[name]
        for edge, time in (("start", forecast.start), ("end", forecast.times[-1])):
            parts = ("year", "month", "day", "hour", "minute", "second")
            control.update({f"{edge}_{part}": getattr(time.astype("M8[s]").item(), part) for part in parts})
        control.update(
            run_days=0,
            run_hours=forecast.seconds[-1] // 3600,
            run_minutes=forecast.seconds[-1] % 3600 // 60,
            run_seconds=0,
            history_interval=math.gcd(*forecast.seconds) // 60,
            history_outname="wrfout_d<domain>_<date>",
            frames_per_outfile=1,
            nocolons=False,
            restart=False,
            adjust_output_times=True,
        )
        if forecast.increment:
            control.update(iau=1, iau_time_window_sec=float(forecast.increment_seconds), io_form_auxinput15=2)
            control.update(auxinput15_inname="wrfiau_d<domain>", auxinput15_interval=forecast.seconds[-1] // 60 + 60)
        namelist.write(forecast.folder / "namelist.input")

    def run(self, forecast: Forecast) -> dict[np.datetime64, Path]:
        """wrf.exe may end with status 0 after a fatal error, so its log has the last word."""
        folder = forecast.folder
        if not forecast.boundary:
            raise InputError("WRF needs cycle.boundary, the wrfbdy file")
        link_run_files(self._settings, self._home, folder, _OWN)
        for name, path in (
            ("wrfinput", forecast.initial),
            ("wrfbdy", forecast.boundary),
            ("wrfiau", forecast.increment),
        ):
            if path:
                (folder / f"{name}_d01").symlink_to(path.absolute())
        self._write_namelist(forecast)
        failure = ""
        try:
            run_program(find_program(self._settings.command, self._home, "model.command"), folder)
        except ForecastError as error:
            failure = str(error)
        logs = [path for name in ("rsl.error.0000", "rsl.out.0000", "model.log") if (path := folder / name).is_file()]
        if failure or not any(_SUCCESS in log.read_bytes()[-8192:] for log in logs):
            raise ForecastError(f"WRF did not finish: {_fatal(logs[0]) or failure or last_words(logs[0])}")
        return {time: folder / f"wrfout_d01_{stamp(time, '%Y-%m-%d_%H:%M:%S')}" for time in forecast.times}

    def update_boundary(self, analysis: Path, boundary: Path, output: Path) -> None:
        wrf_boundary.update_boundary(analysis, boundary, output)


def _fatal(log: Path) -> str:
    """The line after WRF's "FATAL CALLED FROM FILE", which gives the cause."""
    after = log.read_bytes()[-16384:].partition(b"FATAL CALLED FROM")[2].decode(errors="replace").splitlines()
    return after[1].strip()[:200] if len(after) > 1 else ""
