"""WRF-ARW as a forecast model. A nest's files lie beside the outermost domain's, as `domain_path` names them."""

from functools import cached_property
from pathlib import Path

import numpy as np

from obs.errors import InputError
from svdenvar.modelfiles.domains import domain_path
from svdenvar.modelfiles.nests import placement
from svdenvar.models import wrf_boundary, wrf_checks, wrf_logs
from svdenvar.models.base import Forecast, ForecastError, ModelSettings, find_program, run_program
from svdenvar.models.command import link_run_files, run_files
from svdenvar.models.wrf_namelist import Namelist, prepare
from svdenvar.patterns import matches, stamp

# Never linked into a run's folder: WRF would write through the link, or read the wrong file.
_OWN = ("namelist.input", "namelist.output", "wrfinput", "wrfbdy", "wrfout", "wrfrst", "wrfiau", "rsl.", "model.log")


class WrfModel:
    def __init__(self, settings: ModelSettings, folder: Path) -> None:
        self._settings = settings
        self._home = folder

    def _namelist(self) -> Namelist:
        return Namelist(self._home / self._settings.namelist)

    @cached_property
    def domains(self) -> tuple[int, ...]:
        return self._namelist().domains

    def _command(self, long: bool = False) -> list[str]:
        if long and self._settings.long_command:
            return find_program(self._settings.long_command, self._home, "model.long_command")
        return find_program(self._settings.command, self._home, "model.command")

    def check(self) -> None:
        self._namelist()
        self._command()
        self._command(long=True)
        for pattern in self._settings.run_files:
            if "{time" not in pattern and not matches(pattern, self._home):
                raise InputError(f"model.run_files has {pattern!r}, which matches no file")

    def _prepared(self, forecast: Forecast) -> Namelist:
        namelist = self._namelist()
        places = {domain: placement(domain_path(forecast.initial, domain)) for domain in self.domains[1:]}
        prepare(namelist, forecast, {domain: (place.i_start, place.j_start) for domain, place in places.items()})
        return namelist

    def rehearse(self, forecast: Forecast) -> None:
        namelist = self._namelist()
        wrf_checks.check_stepping(namelist, gradual=forecast.increment is not None)
        for domain in self.domains:
            wrf_checks.check_against(namelist, domain_path(forecast.initial, domain), domain)
        programs = [self._home / word for word in self._command(forecast.long) if word.endswith("wrf.exe")]
        if programs or self._settings.run_files:  # a script of the user's may bring the tables itself
            linked = run_files(self._settings, self._home, forecast.start)
            wrf_checks.check_tables(namelist, {path.name for path in linked if path.exists()})
        for program in filter(Path.is_file, programs):
            wrf_checks.check_names(self._prepared(forecast), program)

    def _link_inputs(self, forecast: Forecast) -> None:
        if not forecast.boundary:
            raise InputError("WRF needs cycle.boundary, the wrfbdy file")
        link_run_files(self._settings, self._home, forecast, _OWN)
        links = {"wrfbdy_d01": forecast.boundary}
        for domain in self.domains:
            links[f"wrfinput_d{domain:02d}"] = domain_path(forecast.initial, domain)
            if forecast.increment:
                links[f"wrfiau_d{domain:02d}"] = domain_path(forecast.increment, domain)
        for name, path in links.items():
            (forecast.folder / name).symlink_to(path.absolute())

    def run(self, forecast: Forecast) -> dict[np.datetime64, Path]:
        """wrf.exe may end with status 0 after a fatal error, so its log has the last word."""
        folder = forecast.folder
        wrf_checks.check_stepping(self._namelist(), gradual=forecast.increment is not None)
        self._link_inputs(forecast)
        self._prepared(forecast).write(folder / "namelist.input")
        failure = ""
        try:
            run_program(self._command(forecast.long), folder)
        except ForecastError as error:
            failure = str(error)
        if failure or not wrf_logs.succeeded(folder):
            reason = wrf_logs.cause(folder) or failure or wrf_logs.last_line(folder)
            raise ForecastError(f"WRF did not finish: {reason}")
        return {time: folder / f"wrfout_d01_{stamp(time, '%Y-%m-%d_%H:%M:%S')}" for time in forecast.times}

    def update_boundary(self, analysis: Path, boundary: Path, output: Path) -> None:
        wrf_boundary.update_boundary(analysis, boundary, output)
