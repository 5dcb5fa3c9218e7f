"""Opening and writing files safely."""

import difflib
import errno
import io
import os
import re
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import netCDF4
import numpy as np

from obs import netcdf3
from obs.errors import DiskFullError, InputError

HDF5 = b"\x89HDF\r\n\x1a\n"
CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")

_NO_ROOM = {
    errno.ENOSPC: "its disk is full",
    errno.EDQUOT: "your quota of its disk is full",
    errno.EFBIG: "it would pass the limit on a file's size",
}

PathLike = str | os.PathLike[str]


def absence(path: Path) -> str:
    """That a path does not exist; and, if it looks mistyped, the name that may have been meant.

    A name with other digits is never offered: it is another time's file.
    """
    missing = next((part for part in [*reversed(path.parents), path] if not part.exists()), path)
    digits = re.findall(r"\d", missing.name)
    try:
        names = [one.name for one in missing.parent.iterdir() if re.findall(r"\d", one.name) == digits]
    except OSError:
        names = []
    for name in difflib.get_close_matches(missing.name, names, cutoff=0.75):
        meant = missing.with_name(name) / path.relative_to(missing)
        if meant.exists():
            return f"does not exist. Did you mean {meant}?"
    return "does not exist"


def open_input(path: Path) -> BinaryIO:
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            raise InputError(f"{path} is {'a folder' if stat.S_ISDIR(mode) else 'a pipe or a device'}, not a file")
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def _described_size(file: BinaryIO, path: Path) -> tuple[int, dict[str, netcdf3.Placement]]:
    head = file.read(64)
    if head.startswith(CLASSIC):
        try:
            places = netcdf3.placements(file)
        except (EOFError, LookupError):
            raise InputError(f"{path} is cut short or damaged inside its netCDF header") from None
        return max((place.end for place in places.values()), default=0), places
    if head.startswith(HDF5) and len(head) == 64:
        at = {0: 40, 1: 44}.get(head[8], 28)  # the superblock's end-of-file address, by version
        return int.from_bytes(head[at : at + 8], "little") if head[13 if head[8] < 2 else 9] == 8 else 0, {}
    return 0, {}


def open_netcdf(path: Path, data: bytes | None = None) -> tuple[Any, dict[str, netcdf3.Placement]]:
    """The dataset, from the path or from its unzipped `data`, and where its variables lie if it is netCDF-3."""
    with open_input(path) if data is None else io.BytesIO(data) as file:
        described, places = _described_size(file, path)
        size = file.seek(0, 2)
    if size == 0:
        raise InputError(f"{path} is empty")
    if size < described:
        raise InputError(
            f"{path} is cut short: its header describes {described:,} bytes, the file has {size:,}. "
            "Is it still being written?"
        )
    try:
        return netCDF4.Dataset(path.absolute(), memory=data), places
    except (OSError, RuntimeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} cannot be read as netCDF: {getattr(error, 'strerror', None) or error}") from None


def attribute(owner: Any, name: str) -> str:
    """A text attribute of a dataset or variable, or ""."""
    return str(owner.getncattr(name)).strip() if name in owner.ncattrs() else ""


def numbers(variable: Any, index: Any = ...) -> np.ndarray:
    """A variable's values, unpacked, as float64 with NaN where it is masked."""
    return np.ma.filled(np.ma.asarray(variable[index]).astype(np.float64, copy=False), np.nan)


def _why_no_room(error: BaseException) -> str:
    if isinstance(error, OSError) and error.errno is not None and error.errno in _NO_ROOM:
        return f"{_NO_ROOM[error.errno]} ({os.strerror(error.errno)})"
    return ""


def lack_of_room(folder: Path, partial: Path | None = None) -> str:
    """Why a little more cannot be written in a folder, or added to a `partial` file there; or else ""."""
    try:
        with partial.open("ab") if partial else tempfile.TemporaryFile(dir=folder) as file:
            file.write(os.urandom(1 << 20 if partial else 1 << 16))  # which a file system cannot compress
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return _why_no_room(error)
    return ""


@contextmanager
def writing(path: Path, partial: Path | None = None) -> Iterator[None]:
    """Around the making of a file: raises DiskFullError, with its name, if lack of room is why that fails.

    The netCDF library reports a full disk as "HDF error" or "Permission denied", so the disk itself is tried.
    `partial` is the temporary name under which it is being made.
    """
    try:
        yield
    except DiskFullError:
        raise
    except (OSError, RuntimeError) as error:
        cause = _why_no_room(error) or lack_of_room(path.parent, partial)
        if not cause:
            raise
        raise DiskFullError(f"{path} cannot be written: {cause}") from None


@contextmanager
def staging(path: Path) -> Iterator[Path]:
    """A temporary name beside `path`, which is removed afterwards unless it was published."""
    temporary = path.parent / f".{uuid.uuid4().hex[:12]}.partial"
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.touch()
    except DiskFullError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}") from None
    try:
        with writing(path, temporary):
            yield temporary
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name beside `path`, which takes its place if the block ends well."""
    with staging(path) as temporary:
        yield temporary
        publish(temporary, path)


def flush(path: Path) -> None:
    """Wait until a file is on the disk."""
    with path.open("rb") as file:
        os.fsync(file.fileno())


def publish(temporary: Path, path: Path) -> None:
    """Rename a finished file once it is on the disk, so that a power cut cannot leave half of it under its name."""
    flush(temporary)
    temporary.replace(path)
