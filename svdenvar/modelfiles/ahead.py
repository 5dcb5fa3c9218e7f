"""Reading ahead: the system is asked to bring parts of files into its cache while the analysis does other work."""

import itertools
import os
import threading
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from svdenvar.cells import Box
from svdenvar.modelfiles.netcdf import NetcdfStorage
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.storage import plane_offsets

REQUEST = 1 << 17  # bytes. One long request is cheaper, but Linux may ignore what lies past these


def spans(states: Sequence[State], boxes: Mapping[str, Box]) -> dict[Path, list[range]]:
    """The bytes that reading each named field's box takes from each file, where it lies plainly in netCDF."""
    found = defaultdict(list)
    for state, (name, box) in itertools.product(states, boxes.items()):
        storage = state.storage
        while hasattr(storage, "under"):
            storage = storage.under
        if not isinstance(storage, NetcdfStorage) or storage.axes.orders or not box.size:
            continue
        place = storage.file.placement(name)
        if place is None:
            continue
        *leading, lines, _ = storage.axes.index(storage.file.dataset.variables[name].dimensions, box)
        line = place.shape[-1] * place.dtype.itemsize
        for start in plane_offsets(place, [range(part.start, part.stop) for part in leading]):
            found[storage.file.path].append(range(start + lines.start * line, start + lines.stop * line))
    return found


def _ask(wanted: Mapping[Path, list[range]], is_late: threading.Event) -> None:
    for path, parts in wanted.items():
        with suppress(OSError), path.open("rb", buffering=0) as file:  # the reading itself reports any fault
            for part in parts:
                if is_late.is_set():
                    return
                os.posix_fadvise(file.fileno(), part.start, len(part), os.POSIX_FADV_WILLNEED)
                for start in part[REQUEST::REQUEST]:
                    os.posix_fadvise(file.fileno(), start, min(REQUEST, part.stop - start), os.POSIX_FADV_WILLNEED)


@contextmanager
def reading_ahead(states: Sequence[State], boxes: Mapping[str, Box]) -> Iterator[None]:
    """While the block runs, fetch the `boxes` of the named fields of these states. It holds no memory of its own."""
    wanted = spans(states, boxes) if hasattr(os, "posix_fadvise") else {}
    if not wanted:
        yield
        return
    is_late = threading.Event()
    asking = threading.Thread(target=_ask, args=(wanted, is_late))
    asking.start()
    try:
        yield
    finally:
        is_late.set()
        asking.join()
