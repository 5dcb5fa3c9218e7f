"""The user's namelist.input, and the copy of it that one run is given."""

import contextlib
import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from obs.errors import InputError
from obs.files import open_input
from obs.text import to_utf8
from svdenvar.models.base import Forecast

MOST_DOMAINS = 21  # WRF's own limit
NETCDF = 2
_WHOLE_NETCDF = (NETCDF, 11, 13)  # the forms that put a time in one netCDF file; 102 writes one for each rank
_CLOCK = ("year", "month", "day", "hour", "minute", "second")
_OF_THE_RUN = ("history_interval", "history_begin", "history_end", "run_")


class Namelist:
    """Values are asked for by group and name, in lower case. Domains count from 1."""

    def __init__(self, path: Path) -> None:
        import f90nml

        self.path = path
        with open_input(path) as file:
            data = file.read(1 << 20)
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # its scanner prints as it fails
                self.groups = f90nml.reads("\n".join(to_utf8(data).decode().splitlines()) + "\n")
        except (ValueError, AssertionError, StopIteration, LookupError) as error:
            raise InputError(f"{path} cannot be read as a namelist: {error or 'it ends too soon'}") from None
        if "time_control" not in self.groups or "domains" not in self.groups:
            raise InputError(f"{path} needs the groups time_control and domains")
        for name in self.groups:
            if isinstance(self.groups[name], list):
                raise InputError(f"{path} has the group {name} twice, and WRF would read only the first")
        count = self.get("domains", "max_dom", 1)
        if not isinstance(count, int) or not 1 <= count <= MOST_DOMAINS:
            raise InputError(f"{path} has max_dom = {count}, which should be from 1 to {MOST_DOMAINS}")
        self.domains = tuple(range(1, count + 1))

    def get(self, group: str, name: str, default: Any = None, domain: int = 1) -> Any:
        """As in Fortran, a domain that a list leaves out has the default."""
        entries = self.groups.get(group)
        if entries is None or name not in entries:
            return default
        values = entries[name] if isinstance(entries[name], list) else [entries[name]]
        first = (entries.start_index.get(name) or [1])[0] or 1
        index = domain - first
        if not 0 <= index < len(values) or values[index] is None:
            return default
        return values[index]

    def put(self, group: str, **values: Any) -> None:
        if group not in self.groups:
            self.groups[group] = {}
        for name, value in values.items():
            self.groups[group].start_index.pop(name, None)
            self.groups[group][name] = value

    def put_for_all(self, group: str, **values: Any) -> None:
        """The same value for every domain."""
        for name, value in values.items():
            self.put(group, **{name: [value] * len(self.domains)})

    def drop(self, group: str, *prefixes: str) -> None:
        for name in list(self.groups.get(group, ())):
            if name.startswith(prefixes):
                del self.groups[group][name]

    @property
    def time_step(self) -> float:
        """Of the outermost domain, in seconds; 0 if it is not given."""
        fraction = self.get("domains", "time_step_fract_num", 0) / (self.get("domains", "time_step_fract_den") or 1)
        return float(self.get("domains", "time_step", 0) + fraction)

    def write(self, path: Path) -> None:
        self.groups.write(path)


def _set_times(namelist: Namelist, forecast: Forecast) -> None:
    namelist.drop("time_control", *_OF_THE_RUN)
    for edge, time in (("start", forecast.start), ("end", forecast.times[-1])):
        date = time.astype("M8[s]").item()
        namelist.put_for_all("time_control", **{f"{edge}_{part}": getattr(date, part) for part in _CLOCK})
    hours, seconds = divmod(forecast.seconds[-1], 3600)
    namelist.put("time_control", run_days=0, run_hours=hours, run_minutes=seconds // 60, run_seconds=0)
    namelist.put_for_all("time_control", history_interval=math.gcd(*forecast.seconds) // 60, frames_per_outfile=1)
    namelist.put("time_control", adjust_output_times=True)


def _set_files(namelist: Namelist) -> None:
    """WRF's default names, which are the ones that are linked and looked for."""
    namelist.drop("time_control", "input_inname", "bdy_inname")
    namelist.drop("bdy_control", "multi_bdy_files")
    namelist.put("time_control", history_outname="wrfout_d<domain>_<date>", nocolons=False, restart=False)
    for name in ("io_form_history", "io_form_input", "io_form_boundary"):
        if namelist.get("time_control", name, NETCDF) not in _WHOLE_NETCDF:
            namelist.put("time_control", **{name: NETCDF})


def _keep_the_analysis(namelist: Namelist) -> None:
    """Turn off whatever would make WRF replace a part of its starting state."""
    namelist.put_for_all("time_control", input_from_file=True)
    namelist.drop("time_control", "fine_input_stream", "cycling")
    if not any(namelist.get("domains", "vert_refine_method", 0, domain) for domain in namelist.domains):
        namelist.drop("domains", "rebalance")  # which only a nest with levels of its own needs
    if namelist.get("dynamics", "use_input_w") is None:
        namelist.put("dynamics", use_input_w=True)


def _set_increment(namelist: Namelist, forecast: Forecast) -> None:
    if namelist.get("time_control", "iau"):
        namelist.drop("time_control", "auxinput15_", "io_form_auxinput15")
    namelist.drop("time_control", "iau")
    if not forecast.increment:
        return
    seconds = float(forecast.increment_seconds)
    if namelist.time_step:  # WRF adds for a whole number of steps, at the rate that the window gives
        seconds = max(round(seconds / namelist.time_step), 1) * namelist.time_step
    namelist.drop("time_control", "auxinput15_")
    namelist.put("time_control", io_form_auxinput15=NETCDF, auxinput15_inname="wrfiau_d<domain>")
    once = forecast.seconds[-1] // 60 + 60
    namelist.put_for_all("time_control", iau=1, iau_time_window_sec=seconds, auxinput15_interval=once)


def prepare(namelist: Namelist, forecast: Forecast, starts: Mapping[int, tuple[int, int]]) -> None:
    """Change the namelist for one run. `starts` gives each nest's corner in its parent, as its file has it."""
    _set_times(namelist, forecast)
    _set_files(namelist)
    _keep_the_analysis(namelist)
    _set_increment(namelist, forecast)
    if starts:
        corners = [starts.get(domain, (1, 1)) for domain in namelist.domains]
        namelist.put("domains", i_parent_start=[i for i, _ in corners], j_parent_start=[j for _, j in corners])
    if "stoch" in namelist.groups:
        namelist.put("stoch", nens=namelist.get("stoch", "nens", 1) + forecast.member)
