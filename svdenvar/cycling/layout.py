"""A cycling run, and where each cycle keeps its files."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from obs.times import parse_time
from svdenvar.assimilation.schemes import SCHEMES
from svdenvar.cycling.settings import CycleSettings
from svdenvar.modelfiles import state_suffix
from svdenvar.modelfiles.domains import domain_path
from svdenvar.models import MODELS
from svdenvar.models.base import Model, domains_of
from svdenvar.patterns import hours, path_of, stamp
from svdenvar.records import FINISHED, cycle_folders, read_json, write_json


class CycleError(RuntimeError):
    """A cycle cannot go on. The message says why, in one line."""


@dataclass(frozen=True)
class Run:
    """`home` is what the settings' paths are relative to, and `folder` where the cycles go.

    `arguments` make another process load the same settings.
    """

    settings: CycleSettings
    home: Path
    folder: Path
    arguments: list[str] = field(default_factory=list)

    @cached_property
    def model(self) -> Model:
        return MODELS[self.settings.model.kind](self.settings.model, self.home)

    @property
    def domains(self) -> tuple[int, ...]:
        """The numbers of the model's grids, the outermost first."""
        return domains_of(self.model)

    def of_each_domain(self, path: Path) -> list[Path]:
        """A file of the outermost domain, and the nests' that go with it."""
        return [domain_path(path, domain) for domain in self.domains]

    @property
    def interval(self) -> np.timedelta64:
        return hours(self.settings.cycle.interval_hours)

    @property
    def suffix(self) -> str:
        """Of its states: GrADS ones are a descriptor, with the data beside it."""
        return state_suffix(Path(self.settings.cycle.initial))

    def initial(self, time: np.datetime64) -> Path:
        given = self.settings.cycle.initial
        return path_of(given, self.home, time=time) if given else self.folder / "start" / "control.nc"

    def boundary(self, time: np.datetime64) -> Path | None:
        if given := self.settings.cycle.boundary:
            return path_of(given, self.home, time=time)
        return None if self.settings.cycle.initial else self.folder / "start" / "boundary.nc"

    def cycles(self) -> list["Cycle"]:
        return [Cycle(self, parse_time(folder.name)) for folder in cycle_folders(self.folder)]

    def next_cycle(self) -> "Cycle":
        """The one after the newest that is finished."""
        finished = (cycle.time for cycle in reversed(self.cycles()) if cycle.finished)
        return Cycle(self, max(next(finished, self.settings.start), self.settings.start) + self.interval)


class Cycle:
    """The work for one analysis time. Its `record` is read once, and written by `save`."""

    def __init__(self, run: Run, time: np.datetime64) -> None:
        self.run, self.settings, self.time, self.name = run, run.settings, time, stamp(time)
        self.folder = run.folder / "cycles" / self.name
        self.analysis, self.background = (self.folder / f"{name}{run.suffix}" for name in ("analysis", "background"))
        self.observations, self.boundary = self.folder / "observations.nc", self.folder / "boundary.nc"

    @cached_property
    def record(self) -> dict[str, Any]:
        return read_json(self.folder / "record.json")

    def save(self, **changes: Any) -> None:
        self.record.update(changes)
        write_json(self.folder / "record.json", self.record)

    @property
    def finished(self) -> bool:
        return self.record.get("outcome") in FINISHED

    @cached_property
    def previous(self) -> "Cycle":
        return Cycle(self.run, self.time - self.run.interval)

    @property
    def warm(self) -> bool:
        """Whether it starts from the analysis before it."""
        before, afresh = self.previous, self.settings.cycle.cold_hours
        if before.time <= self.settings.start or int(stamp(before.time, "%H")) in afresh:
            return False
        return "boundary" in before.record.get("steps", {}) and before.analysis.is_file()

    @property
    def origin(self) -> tuple[Path, Path | None]:
        """The state and the boundary that its members start from."""
        before = self.previous
        if self.warm:
            return before.restart, before.boundary if before.boundary.is_file() else None
        return self.run.initial(before.time), self.run.boundary(before.time)

    def state(self, kind: str, member: int) -> Path:
        """A member's state among the `starts` or the `members`."""
        return self.folder / kind / f"member_{member:03d}{self.run.suffix}"

    @property
    def start_pattern(self) -> str:
        return str(self.folder / "starts" / f"member_{{member:03d}}{self.run.suffix}")

    @property
    def boundary_pattern(self) -> str:
        return str(self.folder / "starts" / "boundary_{member:03d}.nc")

    def start_of(self, member: int) -> tuple[Path, Path | None]:
        """The state and the boundary that a short forecast starts from. The control is member 0."""
        state, boundary = self.origin
        if not member:
            return state, boundary
        if boundary and self.settings.cycle.perturb_boundaries:
            boundary = self.folder / "starts" / f"boundary_{member:03d}.nc"
        return self.carried_as_it_is(member) or self.state("starts", member), boundary

    def outputs(self, member: int) -> dict[np.datetime64, Path]:
        """Of the short forecast. The control is member 0."""
        path, reach = self.state("members", member) if member else self.background, self.settings.reach
        leads = range(-reach, reach + 1) if not member or self.settings.analysis.time_mode == "4d" else [0]
        names = {n: f"{path.stem}_{stamp(self.time + hours(n), '%Y%m%d%H%M')}" if n else path.stem for n in leads}
        return {self.time + hours(n): path.with_stem(name) for n, name in names.items()}

    @property
    def window_end(self) -> np.datetime64:
        """The cycle's own time, but for 4D-Var."""
        return self.time + hours(self.settings.window)

    @property
    def window(self) -> dict[np.datetime64, Path]:
        """The control's hours after the cycle's time, for 4D-Var. A cycle can do without them."""
        times = [self.time + hours(lead) for lead in range(1, self.settings.window + 1)]
        return {time: self.background.with_stem(f"background_{stamp(time, '%Y%m%d%H%M')}") for time in times}

    def forecast_states(self, member: int) -> list[Path]:
        """The short forecast's `outputs`, and for the control as much of the `window` as it has."""
        later = [] if member else [path for path in self.window.values() if path.is_file()]
        return [*self.outputs(member).values(), *later]

    @property
    def increment(self) -> Path | None:
        """What a forecast from this cycle adds gradually to its `restart`."""
        return path if (path := self.folder / "increment.nc").is_file() else None

    @property
    def restart(self) -> Path:
        """The state that a forecast from this cycle starts from."""
        return self.folder / "restart.nc" if self.increment else self.analysis

    def carried(self, member: int) -> Path | None:
        """The LESTKF's analysis of a member, in the cycle before."""
        path = self.previous.state("analysed", member)
        return path if SCHEMES[self.settings.analysis.method].updates_members and self.warm and path.is_file() else None

    def carried_as_it_is(self, member: int) -> Path | None:
        """The same, unless it is to be recentred and given fresh perturbations."""
        return None if self.settings.perturbation.memory else self.carried(member)

    def forecast(self) -> dict[np.datetime64, Path]:
        """The long forecast's files."""
        length, step = self.settings.cycle.forecast_hours, self.settings.cycle.output_hours
        leads = sorted({*range(step, length, step), length} - {0})
        return {self.time + hours(lead): self.folder / "forecast" / f"f{lead:03d}{self.run.suffix}" for lead in leads}
