"""How the kernels are compiled and cached."""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from obs.compiling import Deferred, quick_to_load

# Kernels allocate nothing, so they do without reference counts; they divide by zero as IEEE 754 says.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_CONFIGURING = threading.Lock()  # Numba has one setting for the folder, and threads may start on kernels at once


@cache
def cache_folder(package: Path) -> str | None:
    """A writable folder named after the kernels' source, or None.

    Numba notices a change to a kernel's own file only, not to the stages that it calls from other files.
    """
    sources = b"".join(path.read_bytes() for path in sorted(package.glob("*.py")))
    name = f"svdenvar-{hashlib.sha256(sources).hexdigest()[:16]}"
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (Path's may raise)
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), home, f"{tempfile.gettempdir()}/svdenvar-{os.getuid()}"):
        if not parent or not Path(parent).is_absolute():
            continue
        try:
            Path(parent).mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code is executed, so it is never taken from a folder in /tmp that someone else made.
            if parent == os.environ.get("NUMBA_CACHE_DIR") or Path(parent).stat().st_uid == os.getuid():
                Path(parent, name).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=Path(parent, name)).close()
                return str(Path(parent, name))
        except OSError:
            continue
    return None


def _cached(function: Callable[..., Any]) -> Any:
    folder = cache_folder(Path(function.__code__.co_filename).parent)
    with _CONFIGURING:
        before = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = folder or before
        try:
            return quick_to_load(numba.njit(cache=folder is not None, nogil=True, **_OPTIONS)(function))
        finally:
            numba.config.CACHE_DIR = before


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls."""
    return Deferred(_cached, function)


def stage(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return Deferred(numba.njit(no_cpython_wrapper=True, **_OPTIONS), function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a stage whose code goes into each caller's, so that its vectors stay in registers."""
    return Deferred(numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS), function)
