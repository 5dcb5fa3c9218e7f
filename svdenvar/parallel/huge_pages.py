"""Large arrays that a node's ranks share, in pages of 2 MiB where Linux can give them.

Kernels read hundreds of short runs at once, each on a page of its own, and small pages are slow to find. MPI's windows
cannot have huge ones unless the machine is set up for it, as a page's address must agree with its place in the file.
"""

import mmap
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from svdenvar.parallel import memory

PAGE = 1 << 21
SMALLEST = 16 * PAGE  # bytes of an array that is worth it
_COLLAPSE = 25  # MADV_COLLAPSE, since Linux 6.1


def suits(size: int) -> bool:
    """Whether so many bytes should be shared in this way."""
    return size >= SMALLEST and sys.platform == "linux" and os.access(memory.SHARED, os.W_OK)


def _whole_pages(size: int) -> int:
    return -(-size // PAGE) * PAGE


@contextmanager
def named(size: int) -> Iterator[Path]:
    """The file of a `Region`. It has a name only in the block, and takes no room yet."""
    with tempfile.NamedTemporaryFile(prefix="svdenvar-", dir=memory.SHARED) as file:
        file.truncate(_whole_pages(size) + 2 * PAGE)
        yield Path(file.name)


def _offset_to_map(descriptor: int, length: int) -> int:
    """That which agrees with the address that a mapping of this length is about to get.

    If it gets another after all, the pages merely stay small.
    """
    with mmap.mmap(descriptor, length) as trial:
        return np.frombuffer(trial, np.uint8).ctypes.data % PAGE


class Region:
    """One process's view of `size` bytes, which start a page into a `named` file."""

    def __init__(self, path: Path, size: int) -> None:
        self._pages = _whole_pages(size) // PAGE
        length = (self._pages + 1) * PAGE
        with path.open("r+b", buffering=0) as file:
            offset = _offset_to_map(file.fileno(), length)
            self._map = mmap.mmap(file.fileno(), length, offset=offset)
        self._start = PAGE - offset
        self.bytes = np.frombuffer(self._map, np.uint8, size, self._start)

    def enlarge_pages(self, share: int, shares: int) -> None:
        """One of equal `shares` of them, before anything is written. It stops at the first that the system refuses."""
        with suppress(OSError):
            for page in range(self._pages * share // shares, self._pages * (share + 1) // shares):
                start = self._start + page * PAGE
                self._map[start] = 0  # an empty page is not enlarged
                self._map.madvise(_COLLAPSE, start, PAGE)

    def free(self) -> None:
        """For every process, whatever views are left. Where the system cannot, that waits for the last view to go."""
        with suppress(OSError):
            self._map.madvise(mmap.MADV_REMOVE)
