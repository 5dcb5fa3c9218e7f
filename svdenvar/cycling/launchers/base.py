"""What cycling asks of a launcher. tests/cycling/test_launchers.py holds each of them to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from svdenvar.cycling.launchers.processes import Outcome
from svdenvar.cycling.launchers.settings import LauncherSection
from svdenvar.models.base import ModelSettings

Elsewhere = Callable[[list[str]], None]  # runs a command on each of the analysis's ranks, and raises if it fails


@dataclass(frozen=True)
class Place:
    """What a launcher is made from. `folder` is the cycle's, and `model` gives the time-out and the retries."""

    settings: LauncherSection
    model: ModelSettings
    folder: Path


@dataclass(frozen=True)
class Tasks:
    """A step's forecasts. `work(N)` makes one in this process; `command`, with `--member=N` added, in another.

    `heard` is told of each try's end: the member, why it failed or else "", and whether that try was its last.
    """

    step: str
    members: Sequence[int]
    work: Callable[[int], None]
    command: Sequence[str]
    is_finished: Callable[[int], bool]
    heard: Callable[[int, str, bool], None]


class Launcher(Protocol):
    """Only the time for which work runs counts against its time-out. Nothing runs on after a call has ended."""

    def check(self) -> None:
        """Raise InputError if its programs are missing."""

    def rehearse(self) -> None:
        """Raise InputError if its options would be refused. It may ask the batch system, but runs no work."""

    def run_tasks(self, tasks: Tasks) -> dict[int, str]:
        """Run each, and again if it fails or is killed. Returns why each that failed in the end did."""

    def run_analysis(self, work: Callable[[Elsewhere | None], Any]) -> Outcome:
        """Run `work` in a process of its own. It is given the way to its ranks, or None to start them itself."""
