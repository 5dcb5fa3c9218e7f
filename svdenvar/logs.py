"""Logs, the progress bar and word of compiling, on standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import structlog
from numba.core import event as compiler_events

from svdenvar.parallel.launch import TERMINAL, launched_rank

_json = _hidden = False
_copy: Path | None = None


def hide_progress() -> None:
    """For a forked worker, whose parent draws the bar."""
    global _hidden
    _hidden = True


@contextmanager
def copied_to(path: Path) -> Iterator[None]:
    """Also append what is logged to a file, as JSON lines."""
    global _copy
    before, _copy = _copy, path
    try:
        yield
    finally:
        _copy = before


def _write_copy(logger: Any, level: str, event: dict[str, Any]) -> dict[str, Any]:
    if _copy:
        with suppress(OSError), _copy.open("a") as file:  # a full disk must not hide the message
            file.write(json.dumps(event | {"timestamp": datetime.now(UTC).isoformat()}, default=str) + "\n")
    return event


def on_terminal() -> bool:
    return not (_json or _hidden) and (sys.stderr.isatty() or TERMINAL in os.environ)


def _processors() -> list[Any]:
    first = [structlog.contextvars.merge_contextvars, structlog.processors.add_log_level, _write_copy]
    if _json:
        stamp = structlog.processors.TimeStamper("iso")
        return [*first, stamp, structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    renderer = structlog.dev.ConsoleRenderer(
        colors=on_terminal(), sort_keys=False, pad_level=False, exception_formatter=structlog.dev.plain_traceback
    )
    return [*first, structlog.processors.TimeStamper("%H:%M:%S"), renderer]


def configure(json: bool) -> None:
    """What the commands call. A script may configure structlog its own way instead."""
    global _json
    _json = json
    structlog.configure(_processors(), logger_factory=lambda *_: structlog.PrintLogger(sys.stderr))


def logger() -> Any:
    if structlog.is_configured():
        return structlog.get_logger()
    return structlog.wrap_logger(structlog.PrintLogger(sys.stderr), _processors())


class _CompilingNotice(compiler_events.Listener):
    """Says why nothing seems to happen, once for each package of kernels. Loading from the cache is no such event."""

    def __init__(self) -> None:
        self._told: set[str] = set()
        self._depth = 0  # a kernel compiles what it calls

    def on_start(self, event: Any) -> None:
        self._depth += 1
        package = str(event.data["dispatcher"].py_func.__module__).rpartition(".")[0]
        is_ours = package.partition(".")[0] in ("svdenvar", "obs", "perturb")
        if self._depth == 1 and is_ours and package not in self._told and launched_rank() == 0:
            self._told.add(package)
            logger().info("compiling kernels, which makes a first run slow", of=package)

    def on_end(self, event: Any) -> None:
        self._depth -= 1


compiler_events.register("numba:compile", _CompilingNotice())


@contextmanager
def progress(description: str, total: int, shown: bool = True) -> Iterator[Callable[[int], None]]:
    """A function to call with the amount done so far. It draws a bar on a terminal, and nothing elsewhere."""
    if not (shown and total and on_terminal()):
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True, force_terminal=True), transient=True, auto_refresh=False) as bar:
        task = bar.add_task(description, total=total)
        bar.refresh()
        yield lambda done: bar.update(task, completed=done, refresh=True)
