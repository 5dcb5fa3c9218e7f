"""Where the data of a netCDF-3 file lie, from its header (the classic, 64-bit offset and 64-bit data forms).

The netCDF library reads a file that was cut short as zeros, and does not tell these offsets.
"""

import math
from typing import BinaryIO, NamedTuple

import numpy as np

_TYPES = dict(enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], start=1))


class Placement(NamedTuple):
    """An array in a file, in C order. Steps along the first axis are `record` bytes, unless that is 0."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    record: int = 0

    @property
    def end(self) -> int:
        size = math.prod(self.shape) * self.dtype.itemsize
        if size and self.record:
            return self.offset + (self.shape[0] - 1) * self.record + size // self.shape[0]
        return self.offset + size if size else 0


class _Header:
    def __init__(self, file: BinaryIO) -> None:
        self.file, self.size = file, file.seek(0, 2)
        file.seek(3)
        self.version = self.number(1)

    def take(self, count: int) -> bytes:
        if count > self.size - self.file.tell():
            raise EOFError
        return self.file.read(count)

    def number(self, width: int = 0) -> int:
        return int.from_bytes(self.take(width or (8 if self.version == 5 else 4)), "big")

    def entries(self, tagged: bool = True) -> range:
        if tagged:
            self.number(4)
        count = self.number()
        if count > self.size:
            raise EOFError
        return range(count)

    def padded(self, item: int = 1) -> bytes:
        length = self.number() * item
        return self.take(length + -length % 4)[:length]

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.padded()
            self.padded(np.dtype(_TYPES[self.number(4)]).itemsize)


def placements(file: BinaryIO) -> dict[str, Placement]:
    """Each variable's place. Raises EOFError or LookupError if the header is damaged."""
    header = _Header(file)
    records = header.number()
    lengths = [(header.padded(), header.number())[1] for _ in header.entries()]
    header.skip_attributes()
    found, per_record = {}, {}
    for _ in header.entries():
        name = header.padded().decode(errors="replace")
        shape = [lengths[header.number()] for _ in header.entries(tagged=False)]
        header.skip_attributes()
        dtype = np.dtype(_TYPES[header.number(4)])
        header.number()  # the stated size overflows for large variables
        if shape and shape[0] == 0:
            shape[0], per_record[name] = records, math.prod(shape[1:]) * dtype.itemsize
        found[name] = Placement(header.number(4 if header.version == 1 else 8), tuple(shape), dtype)
    # A lone record variable is not padded.
    record = sum(size + -size % 4 * (len(per_record) > 1) for size in per_record.values())
    return {name: place._replace(record=record) if name in per_record else place for name, place in found.items()}
