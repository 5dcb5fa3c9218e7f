"""Ending a command in good order on SIGTERM or Ctrl-C.

Python runs a signal's handler wherever the program happens to be. What the handler raises is dropped in a destructor
or in a callback from C, and libraries catch it or turn it into errors of their own. So the request is remembered, and
a timer raises it again until the command has ended.

Both programs use it, and it lives here since `perturb` imports no other package of ours.
"""

import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_REMINDER_SECONDS = 0.05


class Stopped(KeyboardInterrupt):
    """Not the plain class: once that has passed through `exec`, Python ends by SIGINT, whatever status we give."""


def _is_inside_llvm(frame: FrameType | None) -> bool:
    """Numba's bindings to LLVM must not be interrupted: they would keep their lock, or lose the code being compiled."""
    modules = (caller.f_globals.get("__name__") for caller, _ in traceback.walk_stack(frame))
    return any(str(module).startswith("llvmlite.binding") for module in modules)


class _Request:
    def __init__(self) -> None:
        self.made = False
        self._raised = False

    def hear(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.default_int_handler)  # a second Ctrl-C does not wait for the tidying
        if not self.made:
            self.made = True
            signal.signal(signal.SIGALRM, self.hear)
            signal.setitimer(signal.ITIMER_REAL, _REMINDER_SECONDS, _REMINDER_SECONDS)
        is_tidying = self._raised and sys.exception() is not None
        if is_tidying or _is_inside_llvm(frame):
            return
        self._raised = True
        raise Stopped


@contextmanager
def _unreported_if_dropped() -> Iterator[None]:
    report = sys.unraisablehook

    def report_others(dropped: Any) -> None:
        if not isinstance(dropped.exc_value, Stopped):
            report(dropped)

    sys.unraisablehook = report_others
    try:
        yield
    finally:
        sys.unraisablehook = report


@contextmanager
def stoppable() -> Iterator[None]:
    """Around a command's work, in the main thread: a signal ends it with `Stopped`, after all its tidying up."""
    request = _Request()
    numbers = [signal.SIGTERM]
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a shell's background job ignores Ctrl-C
        numbers.append(signal.SIGINT)
    handlers = {number: signal.signal(number, request.hear) for number in numbers}
    with _unreported_if_dropped():
        try:
            yield
        except Exception:
            if request.made:
                raise Stopped from None
            raise
        finally:
            if request.made:
                signal.setitimer(signal.ITIMER_REAL, 0)
                signal.signal(signal.SIGALRM, signal.SIG_IGN)
                handlers[signal.SIGTERM] = signal.SIG_IGN  # mpiexec sends it again, and the message is still to come
            for number, handler in handlers.items():
                signal.signal(number, handler)
