"""Logs and the progress bar, on standard error."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import structlog

from svdenvar.parallel.launch import TERMINAL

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
