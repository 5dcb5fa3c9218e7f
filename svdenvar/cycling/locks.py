"""Locks that the kernel lets go of when their holder dies."""

import fcntl
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from svdenvar.cycling.layout import CycleError

PATIENCE = 2.0  # seconds: a killed run's children hold its lock until they notice


@contextmanager
def locked(path: Path, what: str, patience: float = PATIENCE) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+") as file:
        end = time.monotonic() + patience
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() >= end:
                    raise CycleError(
                        f"{what} is already running, as {path.read_text().strip() or 'another process'}"
                    ) from None
                time.sleep(0.05)
        with suppress(OSError):  # a full disk is for the free-space check to report
            file.truncate(0)
            os.write(file.fileno(), f"process {os.getpid()} on {socket.gethostname()}\n".encode())
        yield
