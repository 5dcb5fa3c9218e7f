"""Running work in forked processes, so that it can crash, hang or be stopped without taking the cycle with it."""

import contextlib
import mmap
import os
import pickle
import signal
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple, NoReturn, TypeVar

from obs.errors import InputError, is_bad_input
from svdenvar import logs

Key = TypeVar("Key", bound=Hashable)
GRACE = 10.0  # seconds between asking a job to stop and killing it

_in_queue: mmap.mmap | bytearray = bytearray(1)  # a job shares this byte with the parent that times it


class NotStartedError(RuntimeError):
    """A batch system refused the work, or never started it. That is no fault of the work's inputs."""


class Outcome(NamedTuple):
    result: Any = None
    failure: str = ""
    bad_input: bool = False
    started: bool = True


@dataclass
class _Job:
    key: Any
    tries: int
    seconds_left: float
    answer: IO[bytes]
    in_queue: mmap.mmap


def set_queued(queued: bool) -> None:
    """Stop or restart the clock of the job that calls it: time in a queue does not count against its time-out."""
    _in_queue[0] = queued


def _signal_group(leader: int, number: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, number)


def _living_groups() -> Iterator[int]:
    """The group of each process that is not a zombie. A signal cannot tell, as it reaches zombies too."""
    for path in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError, ValueError):
            state, _, group = (path / "stat").read_bytes().rpartition(b")")[2].split()[:3]
            if state != b"Z":
                yield int(group)


def _stop_groups(leaders: Collection[int]) -> None:
    """Ask first, and wait for all of each group: srun and mpiexec stop their ranks only if they are given time."""
    for leader in leaders:
        _signal_group(leader, signal.SIGTERM)
    end = time.monotonic() + GRACE
    while leaders and time.monotonic() < end and any(group in leaders for group in _living_groups()):
        time.sleep(0.02)
    for leader in leaders:
        _signal_group(leader, signal.SIGKILL)


def _follow_parent(lifeline: int) -> None:
    """Stop this job when the parent dies, however it dies: the pipe then closes."""
    os.read(lifeline, 1)
    leader = os.getpid()
    try:
        if os.fork():
            return
    except OSError:
        _signal_group(leader, signal.SIGKILL)
    try:  # this copy leaves the group to outlive it, and holds the job's locks until all of it is gone
        os.setpgid(0, 0)
        _stop_groups([leader])
    finally:
        os._exit(0)


def _child(work: Callable[[], Any], job: _Job, lifeline: int) -> NoReturn:
    """It leads a process group, so that all that it starts can be stopped with it."""
    global _in_queue
    try:
        _in_queue = job.in_queue
        os.setpgid(0, 0)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        threading.Thread(target=_follow_parent, args=[lifeline], daemon=True).start()
        logs.hide_progress()
        try:
            outcome = Outcome(work())
        except Exception as error:
            if not isinstance(error, InputError | OSError | RuntimeError | MemoryError):
                logs.logger().warning("a step raised an unexpected error", exc_info=True)
            started = not isinstance(error, NotStartedError)
            outcome = Outcome(None, str(error) or type(error).__name__, is_bad_input(error), started)
        pickle.dump(outcome, job.answer)
        job.answer.flush()
        sys.stderr.flush()
    finally:
        os._exit(0)


def _answer_file() -> IO[bytes]:
    """In memory, so that a job can still say that the disk is full."""
    return os.fdopen(os.memfd_create("answer"), "w+b") if hasattr(os, "memfd_create") else tempfile.TemporaryFile()


def _fork(work: Callable[[], Any], job: _Job, lifeline: int, held: int) -> int:
    sys.stdout.flush()
    sys.stderr.flush()
    pid = os.fork()
    if not pid:
        os.close(held)
        _child(work, job, lifeline)
    with contextlib.suppress(OSError):
        os.setpgid(pid, pid)
    return pid


def _has_ended(pid: int) -> bool:
    """It is not reaped yet, so its number cannot pass to another process before its group is cleared."""
    return os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None


def _reap(pid: int, job: _Job) -> Outcome:
    status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    with job.answer, job.in_queue:
        job.answer.seek(0)
        try:
            return Outcome(*pickle.load(job.answer))
        except (EOFError, pickle.UnpicklingError):
            return Outcome(None, f"it was killed by signal {-status}" if status < 0 else "it ended without an answer")


def run_jobs(
    work: Mapping[Key, Callable[[], Any]],
    minutes: float,
    limit: int | None = None,
    retries: int = 0,
    heard: Callable[[Key, Outcome, bool], None] = lambda key, outcome, last: None,
) -> dict[Key, Outcome]:
    """Run each, at most `limit` at once, giving each try so many minutes. `heard` is told how every try ended."""
    waiting = deque((key, 1) for key in work)
    outcomes: dict[Key, Outcome] = {}
    running: dict[int, _Job] = {}
    lifeline, held = os.pipe()
    try:
        while waiting or running:
            looked = time.monotonic()
            while waiting and len(running) < (limit or len(os.sched_getaffinity(0))):
                key, tries = waiting.popleft()
                job = _Job(key, tries, 60 * minutes, _answer_file(), mmap.mmap(-1, 1))
                running[_fork(work[key], job, lifeline, held)] = job
            time.sleep(0.005)
            ended = [pid for pid in running if _has_ended(pid)]
            late = [pid for pid, job in running.items() if job.seconds_left <= 0 and pid not in ended]
            _stop_groups(ended + late)
            for pid in ended + late:
                job = running.pop(pid)
                outcome = _reap(pid, job)
                if pid in late:
                    outcome = Outcome(None, f"it was stopped at its time-out of {minutes:g} minutes")
                outcomes[job.key] = outcome
                again = bool(outcome.failure) and outcome.started and job.tries <= retries
                if again:
                    waiting.append((job.key, job.tries + 1))
                heard(job.key, outcome, not again)
            for job in running.values():
                if not job.in_queue[0]:
                    job.seconds_left -= time.monotonic() - looked
    finally:
        _stop_groups(running)
        for pid, job in running.items():
            _reap(pid, job)
        os.close(lifeline)
        os.close(held)
    return outcomes
