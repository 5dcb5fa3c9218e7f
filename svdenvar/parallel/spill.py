"""Arrays that lie in a file, for which there is no room in memory. The ranks of a node share each one."""

import math
import mmap
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

HELD = 1 << 25  # bytes of them that a process takes into memory before it lets go


@contextmanager
def reserved(folder: Path | None, size: int) -> Iterator[Path]:
    """A file of `size` zero bytes, in `folder` or else among the temporary files. It has a name only in the block.

    Its room is taken now, since a full disk would later kill the process with no message.
    """
    with tempfile.NamedTemporaryFile(prefix=".", suffix=".partial", dir=folder) as file:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        else:
            file.truncate(size)
        yield Path(file.name)


def _resident() -> int | None:
    """The bytes of files that are in this process's memory, where the system tells."""
    try:
        return int(Path("/proc/self/statm").read_bytes().split()[2]) * mmap.PAGESIZE
    except OSError:
        return None


class Spill:
    """One process's views of such files."""

    def __init__(self) -> None:
        self._maps: list[mmap.mmap] = []
        self._least = 0  # the least that has been resident since the last shedding

    def view(self, path: Path, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        """The file as an array. It stays valid when the file has lost its name."""
        with path.open("r+b") as file:
            mapped = mmap.mmap(file.fileno(), 0)
        self._maps.append(mapped)
        return np.frombuffer(mapped, dtype, math.prod(shape)).reshape(shape)

    def shed(self) -> None:
        """Leave what has been touched to the system, which writes it out. It comes back when it is next used."""
        if not self._maps:
            return
        resident = _resident()
        if resident is not None and resident < self._least + HELD:
            self._least = min(self._least, resident)
            return
        for mapped in self._maps:
            mapped.madvise(mmap.MADV_DONTNEED)
        self._least = _resident() or 0
