"""Model files. A format is a module with `times` and `states`, and a place in `FORMATS`.

A kind of netCDF has `recognizes(file)`. Any other format has `open_file(path, scratch)`, which gives None for a file
that is not its own.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np

from obs.errors import InputError
from svdenvar.modelfiles import builtin, cf, grads, grib, wrf
from svdenvar.modelfiles.labelled import LabelledFile
from svdenvar.modelfiles.matching import find_record, show_time
from svdenvar.modelfiles.netcdf import NetcdfFile
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.storage import ArrayStorage

FORMATS: list[Any] = [grib, grads, wrf, builtin, cf]

Opener = Callable[[Path, Path | None], NetcdfFile]  # from a path and a scratch folder


def state_suffix(path: Path) -> str:
    """The suffix for states in this file's format. It goes by the name, since the file may not be there yet."""
    name = path.name.lower()
    if ".ctl" in name:
        return ".ctl"
    is_grib = ("grib" in name or "grb" in name) and ".nc" not in name
    return ".grib" if is_grib else ".nc"


def _kind_of_netcdf(file: NetcdfFile) -> Any:
    return next(module for module in FORMATS if hasattr(module, "recognizes") and module.recognizes(file))


def _open(path: Path | LabelledFile, scratch: Path | None, opener: Opener) -> tuple[Any, Any]:
    """The file's format, and the open file."""
    if isinstance(path, LabelledFile):
        return _kind_of_netcdf(path), path
    for module in FORMATS:
        file = module.open_file(path, scratch) if hasattr(module, "open_file") else None
        if file:
            return module, file
    file = opener(path, scratch)
    return _kind_of_netcdf(file), file


class ModelFile:
    """An open model file, which may hold several times or members."""

    def __init__(self, path: Path | LabelledFile, scratch: Path | None = None, opener: Opener = NetcdfFile) -> None:
        self._format, self._file = _open(path, scratch, opener)
        with self._named():
            self.times: list[np.datetime64 | None] = self._format.times(self._file)
            if not self.times or any(time is not None and np.isnat(time) for time in self.times[:1]):
                raise InputError("it holds no time step. Is it still being written?")

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, OSError, RuntimeError) as error:
            self.close()
            is_named = str(error).startswith(f"{self._file.path}:")
            raise InputError(str(error) if is_named else f"{self._file.path}: {error}") from None

    def states(self, time: np.datetime64 | None = None, like: State | None = None) -> list[State]:
        """The members, or the one state, valid at `time`. `like` is the background that they go with."""
        known = [held for held in self.times if held is not None]
        shown = [show_time(held) for held in known]
        listed = ", ".join(shown if len(shown) < 7 else [*shown[:3], "...", shown[-1]])
        record = find_record(self.times, time)
        with self._named():
            if time is not None and known and record is None:
                raise InputError(f"it holds {listed}, and the analysis time is {show_time(time)}")
            if len(self.times) > 1 and not known:
                raise InputError(f"it holds {len(self.times)} time steps with no dates. Cut it down to one.")
            if len(self.times) > 1 and time is None:
                raise InputError(f"it holds {len(self.times)} times ({listed}). Choose one with --time.")
            record = record or 0
            return self._format.states(self._file, record, self.times[record] if known else time, like)

    def state(self, time: np.datetime64 | None = None) -> State:
        first, *more = self.states(time)
        if more:
            raise InputError(f"{self._file.path} holds {len(more) + 1} members, where one state is needed")
        return first

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def array_state(name: str, arrays: Mapping[str, Any], time: np.datetime64 | None = None) -> State:
    """A state from arrays in memory, each (k, j, i) or (j, i) on one grid."""
    given = {field: np.asanyarray(array) for field, array in arrays.items()}
    largest = max((array.shape for array in given.values()), key=len, default=())
    if not given:
        raise InputError(f"{name} holds no field")
    for field, array in given.items():
        if array.ndim not in (2, 3) or array.shape != largest[-array.ndim :] or not array.size:
            raise InputError(
                f"{name}: {field} has the shape {array.shape}; fields are (k, j, i) or (j, i), on one grid"
            )
        if array.dtype.kind not in "fiu":
            raise InputError(f"{name}: {field} holds {array.dtype}, not numbers")
    return cf.NamedState(name, ArrayStorage(given), time)
