"""What the batch systems share: watching a job, giving up on it, and submitting again what failed."""

import hashlib
import json
import os
import shlex
import shutil
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from obs.errors import InputError
from svdenvar import logs
from svdenvar.assimilation.relaying import raise_for_status, relay
from svdenvar.cycling.launchers.base import Elsewhere, Place, Tasks
from svdenvar.cycling.launchers.processes import NotStartedError, Outcome, run_jobs, set_queued

FIRST_PAUSE = 0.5  # seconds between questions, at first
LONGEST_PAUSE = 30.0
ANSWER_SECONDS = 300.0  # for one of the batch system's programs
UNANSWERED_SECONDS = 1800.0  # for which its server may be down, while the jobs run on
LEAVING_SECONDS = 300.0  # for a cancelled job to go
ANALYSIS = "analyse"


class Phase(Enum):
    waiting = "waiting"
    running = "running"
    ended = "ended"


class State(NamedTuple):
    """Of one task. `words` are the batch system's own for it, with its reason."""

    phase: Phase
    words: str


GONE = State(Phase.ended, "no longer listed")


class Ranks(NamedTuple):
    """Ranks that were asked for: their state, and their exit status once they have ended, if they left one."""

    state: State
    status: int | None = None


def pauses() -> Iterator[None]:
    """Go on for ever, with a growing pause after each turn."""
    pause = FIRST_PAUSE
    while True:
        yield
        time.sleep(pause)
        pause = min(1.2 * pause, LONGEST_PAUSE)


def _cause(log: Path, state: State, system: str) -> str:
    """The last error in a log of JSON lines, or else its last plain lines; and the batch system's word."""
    errors, plain = [], []
    for line in log.read_text(errors="replace").splitlines() if log.is_file() else []:
        try:
            record = json.loads(line)
            if record["level"] == "error":
                errors.append(str(record["event"]))
        except (ValueError, KeyError, TypeError):
            if any(map(str.isalpha, line)):
                plain.append(line.strip()[:200])
    said = "; ".join(errors[-1:] or plain[-3:]) or "it left no log"
    return f"{said} ({system}: {state.words})"


class BatchLauncher(ABC):
    """A batch system supplies the abstract methods. A job is known by its id, and a task by its index in the job."""

    system: str
    programs: tuple[str, ...]
    ignored_variables: tuple[str, ...] = ()  # the starts of their names

    def __init__(self, place: Place) -> None:
        self.settings = place.settings
        self.model = place.model
        self.folder = place.folder

    @abstractmethod
    def rehearse(self) -> None: ...

    @abstractmethod
    def submit(self, step: str, command: Sequence[str], members: Sequence[int]) -> tuple[str, Sequence[int]]:
        """Queue a task for each member, that writes to its `log`. Returns the job, and each member's index."""

    @abstractmethod
    def look(self, job: str) -> dict[int, State]:
        """The state of those of the job's tasks that are still known."""

    @abstractmethod
    def find(self, step: str) -> list[str]:
        """The step's jobs that have not ended."""

    @abstractmethod
    def cancel(self, job: str) -> None: ...

    @abstractmethod
    def start_ranks(self, step: str, command: Sequence[str], log: Path) -> Callable[[], Ranks]:
        """Ask for the command to be run on each rank, with its errors in `log`. Returns the way to look at them."""

    def check(self) -> None:
        for program in self.programs:
            if not shutil.which(program):
                raise InputError(f'launcher.kind is "{self.settings.kind}", but {program} is not on the PATH')

    def job_name(self, step: str) -> str:
        """The same for each run of this step of this cycle, so that a run can find what a killed one left."""
        return f"svdenvar-{hashlib.sha256(bytes(self.folder / step)).hexdigest()[:12]}"

    def log(self, step: str, member: int | str) -> Path:
        """A task's log, from the cycle's folder."""
        return Path("run", f"{step}-{member}.log")

    def script(self, *lines: str) -> str:
        """A job's script, which runs the lines in the cycle's folder."""
        return "\n".join(["#!/bin/sh", f"cd {shlex.quote(str(self.folder))} || exit 1", *lines, ""])

    def ask(self, *command: str, script: str = "", tolerated: Sequence[str] = ()) -> str:
        """What one of the batch system's programs prints. A complaint with `tolerated` words in it is no failure."""
        kept = {name: value for name, value in os.environ.items() if not name.startswith(self.ignored_variables)}
        try:
            done = subprocess.run(
                command,
                input=script,
                capture_output=True,
                text=True,
                errors="surrogateescape",
                cwd=self.folder if self.folder.is_dir() else None,
                env=kept,
                timeout=ANSWER_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise NotStartedError(f"{command[0]} gave no answer in {ANSWER_SECONDS:g} s") from None
        if done.returncode and not any(words in done.stderr for words in tolerated):
            raise NotStartedError(f"{command[0]} failed: {' '.join(done.stderr.split())[:300]}")
        return done.stdout

    def look_patiently(self, job: str) -> dict[int, State]:
        """A server that does not answer says nothing of the job."""
        end = time.monotonic() + UNANSWERED_SECONDS
        for _ in pauses():
            try:
                states = self.look(job)
                break
            except NotStartedError:
                if time.monotonic() > end:
                    raise
        return states

    def _wait(self, job: str) -> dict[int, State]:
        """The last known states, once all have ended, or once none has moved for too long."""
        states: dict[int, State] = {}
        phases: dict[int, Phase] = {}
        told: set[str] = set()
        moved = time.monotonic()
        for _ in pauses():
            states = {index: state if state.phase is Phase.ended else GONE for index, state in states.items()}
            states |= self.look_patiently(job)
            before, phases = phases, {index: state.phase for index, state in states.items()}
            if set(phases.values()) <= {Phase.ended}:
                break
            if phases != before:
                moved = time.monotonic()
            minutes = self.settings.queue_minutes
            if Phase.running in phases.values():
                minutes += self.model.timeout_minutes  # a task times itself, unless its node hangs
            else:
                for words in {state.words for state in states.values() if state.phase is Phase.waiting} - told:
                    logs.logger().info("waiting in the queue", job=job, state=words)
                    told.add(words)
            if time.monotonic() - moved > 60 * minutes:
                break
        return states

    def _clear(self, step: str) -> None:
        """Cancel the step's jobs, and see them go: nothing may write into a folder that the next try will use."""
        for job in self.find(step):
            self.cancel(job)
        end = time.monotonic() + LEAVING_SECONDS
        for _ in pauses():
            left = self.find(step)
            if not left:
                return
            if time.monotonic() > end:
                raise NotStartedError(f"{self.system}'s job {left[0]} was cancelled, and does not end")

    @contextmanager
    def _leaving_nothing(self, step: str) -> Iterator[None]:
        try:
            yield
        finally:
            try:
                self._clear(step)
            except (NotStartedError, OSError) as error:
                logs.logger().warning(f"the job {self.job_name(step)} may still be in the queue: {error}")

    def _gave_up(self, state: State) -> str:
        return (
            f"{self.system} still had it as {state.words} after launcher.queue_minutes, {self.settings.queue_minutes:g}"
        )

    def _try(self, tasks: Tasks, members: Sequence[int]) -> Mapping[int, State]:
        for member in members:  # a task that is killed before it starts must not be blamed with the last one's words
            log = self.folder / self.log(tasks.step, member)
            if log.is_file():
                log.replace(log.with_suffix(".earlier.log"))
        job, indices = self.submit(tasks.step, tasks.command, members)
        states = self._wait(job)
        return {member: states.get(index, GONE) for member, index in zip(members, indices, strict=True)}

    def _failure(self, step: str, member: int, state: State) -> str:
        if state.phase is not Phase.ended:
            return self._gave_up(state)
        return _cause(self.folder / self.log(step, member), state, self.system)

    def run_tasks(self, tasks: Tasks) -> dict[int, str]:
        """Each try is a job of its own, so that one which the batch system kills is tried again like any other."""
        (self.folder / "run").mkdir(exist_ok=True)
        failures = {}
        with self._leaving_nothing(tasks.step):
            for job in self.find(tasks.step):  # of a run that was killed: its work is not lost
                self._wait(job)
            members = [member for member in tasks.members if not tasks.is_finished(member)]
            tries = 0
            while members:
                self._clear(tasks.step)
                states = self._try(tasks, members)
                tries += 1
                members = []
                for member, state in states.items():
                    failure = "" if tasks.is_finished(member) else self._failure(tasks.step, member, state)
                    last = not failure or tries > self.model.retries or state.phase is not Phase.ended
                    if not last:
                        members.append(member)
                    elif failure:
                        failures[member] = failure
                    tasks.heard(member, failure, last)
        return dict(sorted(failures.items()))

    def _run_ranks(self, command: list[str]) -> None:
        """The time-out's clock stands until a rank says that it has started, by making a file."""
        set_queued(True)
        self._clear(ANALYSIS)
        folder = self.folder / "run" / ANALYSIS
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        log, started = folder / "log", folder / "started"
        look = self.start_ranks(ANALYSIS, ["/bin/sh", "-c", ': >> "$0" && exec "$@"', str(started), *command], log)
        end = time.monotonic() + 60 * self.settings.queue_minutes
        for _ in pauses():
            ranks = look()
            if ranks.state.phase is Phase.ended:
                break
            if started.exists():
                set_queued(False)
            elif time.monotonic() > end:
                raise NotStartedError(f"the analysis did not start: {self._gave_up(ranks.state)}")
        set_queued(False)
        why = _cause(log, ranks.state, self.system)
        if ranks.status != 0 and not started.exists():
            raise NotStartedError(f"the analysis did not start: {why}")
        if log.is_file():
            relay(log.read_bytes().splitlines(keepends=True))
        raise_for_status(1 if ranks.status is None else ranks.status, why)
        shutil.rmtree(folder, ignore_errors=True)

    def run_analysis(self, work: Callable[[Elsewhere | None], Any]) -> Outcome:
        with self._leaving_nothing(ANALYSIS):
            jobs = {0: partial(work, self._run_ranks)}
            return run_jobs(jobs, self.model.timeout_minutes, retries=self.model.retries)[0]
