"""What cycling asks of a forecast model."""

import shutil
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

import numpy as np
from pydantic import Field

from obs.errors import InputError
from svdenvar.configuration.sections import Section


class ForecastError(RuntimeError):
    """A forecast failed. The message says why, in one line."""


class ModelSettings(Section):
    """The forecast model."""

    kind: Literal["builtin", "wrf", "command"] = Field(
        default="builtin", description="the built-in model, WRF, or any other program"
    )
    command: list[str] = Field(default=[], description="the program and its arguments; no shell is involved")
    long_command: list[str] = Field(
        default=[], description="wrf: another command for the long forecast, such as a build that follows the vortex"
    )
    output: str = Field(
        default="output.nc", description="command: what it writes in its folder, with {time} if several"
    )
    boundary_command: list[str] = Field(
        default=[], description="command: updates a boundary file; default: it is copied"
    )
    namelist: str = Field(
        default="namelist.input", description="wrf: the namelist, whose dates and history are set for each run"
    )
    run_files: list[str] = Field(
        default=[], description="patterns of files that are linked into each run's folder; {time} is the run's start"
    )
    physics: bool = Field(default=True, description="builtin: false leaves the dry dynamics")
    timeout_minutes: float = Field(
        default=120.0, gt=0, description="the limit on each try at a forecast, or at another step"
    )
    retries: int = Field(default=1, ge=0, le=100, description="further tries after a failure")


@dataclass(frozen=True)
class Forecast:
    """One run, from `initial`. `folder` is empty and its own. The control is member 0.

    An `increment` is to be added gradually, over the first `increment_seconds`. A `long` run is the forecast that
    is issued, and not one that leads to the next analysis.
    """

    initial: Path
    boundary: Path | None
    start: np.datetime64
    times: Sequence[np.datetime64]
    folder: Path
    member: int = 0
    increment: Path | None = None
    increment_seconds: float = 0.0
    long: bool = False

    @property
    def seconds(self) -> list[int]:
        return [int((time - self.start) / np.timedelta64(1, "s")) for time in self.times]


class Model(Protocol):
    """A model may also have `domains`, the numbers of its grids, whose files `modelfiles.domains.domain_path` names;
    and `rehearse(forecast)`, which a dry run calls, to raise InputError if that forecast would fail.
    """

    def check(self) -> None:
        """Raise InputError if it could not run."""

    def run(self, forecast: Forecast) -> Mapping[np.datetime64, Path]:
        """The file, inside the run's folder, that holds each of the times. Raises ForecastError."""

    def update_boundary(self, analysis: Path, boundary: Path, output: Path) -> None: ...


def domains_of(model: Model) -> tuple[int, ...]:
    return tuple(getattr(model, "domains", (1,)))


def find_program(command: Sequence[str], folder: Path, setting: str) -> list[str]:
    """The command with its program's full path. One with a slash in it is taken from the settings' folder."""
    if not command:
        raise InputError(f'{setting} is not set. Give the program and its arguments, as in ["./run.sh", "-v"].')
    program = str(folder / Path(command[0]).expanduser()) if "/" in command[0] else command[0]
    if not (found := shutil.which(program)):
        raise InputError(f"{setting} starts with {command[0]!r}, which is not a program that can be run")
    return [str(Path(found).absolute()), *command[1:]]


def last_words(log: Path) -> str:
    """The last line of a log that says anything."""
    if not log.is_file():
        return ""
    with log.open("rb") as file:
        file.seek(max(log.stat().st_size - 4096, 0))
        lines = [
            line.strip() for line in file.read().decode(errors="replace").splitlines() if any(map(str.isalpha, line))
        ]
    return lines[-1][:200] if lines else ""


def run_program(command: Sequence[str], folder: Path) -> None:
    """Run it in `folder`, with its output in model.log there."""
    with (folder / "model.log").open("ab") as log:
        status = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log).returncode
    if status:
        how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        raise ForecastError(f"{Path(command[0]).name} {how}: {last_words(folder / 'model.log') or 'it said nothing'}")
