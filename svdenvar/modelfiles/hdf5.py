"""A netCDF-4 file as the netCDF library shows it, but with each part read from HDF5 only when it is asked for.

The library describes every variable as it opens a file, which for a small ensemble costs more than the analysis.
Only what is plain is read here. For anything else the library opens the file too, and answers.
"""

import itertools
import math
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import deflate
import netCDF4
import numpy as np
from h5py import h5, h5a, h5d, h5f, h5p, h5s, h5t, h5z

from obs.compiling import compiled_loop
from obs.files import open_netcdf
from svdenvar.modelfiles.on_demand import OnDemand

FAILURES = (OSError, RuntimeError, ValueError, LookupError, TypeError, deflate.DeflateError)
# The format's own attributes, which the library does not show.
_HIDDEN = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties", "_nc3_strict"}
_HIDDEN |= {"_Netcdf4Coordinates", "_Netcdf4Dimid"}
# With these the library changes the values that it reads.
_CONVERTING = {"missing_value", "valid_min", "valid_max", "valid_range", "scale_factor", "add_offset", "_Unsigned"}
_NO_VARIABLE = b"This is a netCDF dimension but not a netCDF variable"
_TYPES = {"<f4": h5t.IEEE_F32LE, "<i4": h5t.STD_I32LE, "<f8": h5t.IEEE_F64LE, "<i8": h5t.STD_I64LE}


def _number_type(stored: Any) -> str | None:
    return next((code for code, known in _TYPES.items() if stored == known), None)


def _read_attribute(owner: Any, name: str) -> Any:
    """Numbers, or text of a fixed length as bytes. Raises TypeError for any other kind."""
    attribute = h5a.open(owner, name.encode())
    stored = attribute.get_type()
    shape = attribute.shape
    if isinstance(stored, h5t.TypeStringID) and not stored.is_variable_str() and not shape:
        if shape is None:
            return b""
        text = np.empty((), f"S{stored.get_size()}")
        attribute.read(text, stored)
        return text.item()
    code = _number_type(stored)
    if not code or shape is None:
        raise TypeError(name)
    values = np.empty(shape, code)
    attribute.read(values, stored)
    return values


def _integers(owner: Any, name: bytes, shape: tuple[int, ...]) -> Any:
    """An attribute of the format's own, whose kind is known."""
    values = np.empty(shape, np.int32)
    h5a.open(owner, name).read(values, h5t.NATIVE_INT32)
    return values.tolist()


class _Owner:
    """What has attributes: the file, or a variable. What is not defined here is the library's to answer."""

    def __init__(self, identifier: Any, through_library: Callable[[], Any]) -> None:
        self._id = identifier
        self._through_library = through_library
        stored: list[bytes] = []
        h5a.iterate(identifier, stored.append)
        self._attribute_names = [name for name in map(bytes.decode, stored) if name not in _HIDDEN]

    def ncattrs(self) -> list[str]:
        return self._attribute_names

    def getncattr(self, name: str) -> Any:
        try:
            value = _read_attribute(self._id, name)
        except FAILURES:
            return self._through_library().getncattr(name)
        if isinstance(value, bytes):
            return value.decode(errors="replace").replace("\0", "")
        return value.flat[0] if value.size == 1 else value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(self._through_library(), name)


class Dimension:
    def __init__(self, size: int, unlimited: bool) -> None:
        self.size = size
        self._unlimited = unlimited

    def __len__(self) -> int:
        return self.size

    def isunlimited(self) -> bool:
        return self._unlimited


@compiled_loop
def _interleave(planes: np.ndarray, words: np.ndarray) -> None:
    for n in range(len(words)):
        lower = np.uint32(planes[0, n]) | np.uint32(planes[1, n]) << np.uint32(8)
        upper = np.uint32(planes[2, n]) | np.uint32(planes[3, n]) << np.uint32(8)
        words[n] = lower | upper << np.uint32(16)


def _unshuffled(data: bytes | bytearray, dtype: np.dtype) -> np.ndarray:
    """Undo HDF5's shuffle, which puts the first bytes of all the values first, then the second bytes, and so on."""
    planes = np.frombuffer(data, np.uint8).reshape(dtype.itemsize, -1)
    if dtype.itemsize != 4:
        return np.ascontiguousarray(planes.T).view(dtype)
    words = np.empty(planes.shape[1], "<u4")
    _interleave(planes, words)
    return words.view(dtype)


class PlainVariable(_Owner):
    """Numbers or characters, as they are stored. Raises one of `FAILURES` if the variable is not of that kind."""

    def __init__(self, file: Any, name: str, dimension_names: Mapping[int, str], library: Callable[[], Any]) -> None:
        super().__init__(h5d.open(file, name.encode()), library)
        self.name = name
        self.shape = self._id.shape
        self.ndim = len(self.shape)
        self._stored = self._id.get_type()
        self.dtype = np.dtype(_number_type(self._stored) or self._id.dtype)
        if not self.dtype.isnative or (self.dtype.str not in _TYPES and self.dtype != "S1"):
            raise TypeError(name)
        if {*_CONVERTING, "_Encoding"} & set(self.ncattrs()):
            raise TypeError(name)
        numbers = _integers(self._id, b"_Netcdf4Coordinates", (self.ndim,)) if self.ndim else []
        self.dimensions = tuple(dimension_names[number] for number in numbers)
        self._masks = True

    def close(self) -> None:
        """HDF5 holds a file, and its lock, as long as any part of it is open."""
        self._id.close()

    def set_auto_maskandscale(self, wanted: bool) -> None:
        self._masks = wanted

    def set_auto_chartostring(self, wanted: bool) -> None:
        """Characters with no encoding are never joined."""

    def set_var_chunk_cache(self, size: int) -> None:
        """There is none."""

    @cached_property
    def _creation(self) -> Any:
        return self._id.get_create_plist()

    @cached_property
    def _filters(self) -> list[int]:
        return [self._creation.get_filter(number)[0] for number in range(self._creation.get_nfilters())]

    def filters(self) -> dict[str, bool]:
        if set(self._filters) - {h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE}:
            return self._through_library().filters()
        return {"zlib": h5z.FILTER_DEFLATE in self._filters, "shuffle": h5z.FILTER_SHUFFLE in self._filters}

    def chunking(self) -> list[int] | str:
        return list(self._creation.get_chunk()) if self._creation.get_layout() == h5d.CHUNKED else "contiguous"

    def _chunk(self, corner: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
        """libdeflate is three times as fast as HDF5 with zlib, and checks the same sum."""
        skipped_filters, packed = self._id.read_direct_chunk(corner)
        if skipped_filters:
            raise ValueError(self.name)
        data = deflate.zlib_decompress(packed, math.prod(shape) * self.dtype.itemsize)
        if h5z.FILTER_SHUFFLE in self._filters:
            return _unshuffled(data, self.dtype).reshape(shape)
        return np.frombuffer(data, self.dtype).reshape(shape)

    def _inflate(self, ranges: list[range]) -> np.ndarray:
        """From the chunks that the ranges touch."""
        steps = self._creation.get_chunk()
        if tuple(map(len, ranges)) == steps == self.shape:
            return self._chunk((0,) * self.ndim, steps)
        values = np.empty(list(map(len, ranges)), self.dtype)
        starts = [range(one.start - one.start % step, one.stop, step) for one, step in zip(ranges, steps, strict=True)]
        for corner in itertools.product(*starts):
            source, target = [], []
            for wanted, start, step in zip(ranges, corner, steps, strict=True):
                first = max(wanted.start, start)
                stop = min(wanted.stop, start + step)
                source.append(slice(first - start, stop - start))
                target.append(slice(first - wanted.start, stop - wanted.start))
            values[tuple(target)] = self._chunk(corner, steps)[tuple(source)]
        return values

    def _read(self, ranges: list[range]) -> np.ndarray:
        if self._filters in ([h5z.FILTER_DEFLATE], [h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE]):
            return self._inflate(ranges)
        values = np.zeros(list(map(len, ranges)), self.dtype)
        selected = self._id.get_space()
        if self.ndim:
            selected.select_hyperslab(tuple(one.start for one in ranges), values.shape)
        self._id.read(h5s.create_simple(values.shape), selected, values, self._stored)
        return values

    def _values(self, index: Any) -> np.ndarray:
        """For an index with a number or an unbroken slice on every axis."""
        parts = (slice(None),) * self.ndim if index is ... else index
        taken = [range(size)[part] for size, part in zip(self.shape, parts, strict=True)]
        ranges = [one if isinstance(one, range) else range(one, one + 1) for one in taken]
        if any(one.step != 1 for one in ranges):
            raise TypeError(self.name)
        values = self._read(ranges).reshape([len(one) for one in taken if isinstance(one, range)])
        if not self._masks or self.dtype == "S1":
            return values
        has_fill = "_FillValue" in self.ncattrs()
        fill = self.getncattr("_FillValue") if has_fill else netCDF4.default_fillvals[self.dtype.str[1:]]
        gaps = values == self.dtype.type(fill)
        return np.ma.masked_array(values, gaps) if gaps.any() else values

    def __getitem__(self, index: Any) -> np.ndarray:
        with suppress(*FAILURES):
            return self._values(index)
        variable = self._through_library()  # which fills in what was never written, or says what is wrong
        variable.set_auto_maskandscale(self._masks)
        return variable[index]


class Dataset(_Owner):
    """Raises one of `FAILURES` for a file that is damaged, or is not laid out plainly.

    An unlimited dimension's length is not stored, and is taken from the variable `clock`.
    """

    def __init__(self, path: Path, clock: str) -> None:
        self._path = path
        self._library: Any = None
        self._opened: dict[str, PlainVariable] = {}
        access = h5p.create(h5p.FILE_ACCESS)
        access.set_cache(0, 1, 0, 1.0)  # no chunks are kept
        super().__init__(h5f.open(os.fsencode(path), h5f.ACC_RDONLY, access), self._open_library)
        try:
            self._survey(clock)
        except FAILURES:
            self.close()
            raise

    def _survey(self, clock: str) -> None:
        objects: list[bytes] = []
        self._id.links.iterate(objects.append, idx_type=h5.INDEX_CRT_ORDER)
        scales = {}
        names = []
        for link in objects:
            if link.startswith(b"_nc4_non_coord_"):
                raise TypeError(link)
            if h5a.exists(self._id, b"CLASS", obj_name=link):  # which tests the checksum of every object's header
                scale = h5d.open(self._id, link)
                scales[_integers(scale, b"_Netcdf4Dimid", ())] = link.decode(), scale.get_space()
                if _read_attribute(scale, "NAME").startswith(_NO_VARIABLE):
                    continue
            names.append(link.decode())
        self._dimension_names = {number: name for number, (name, _) in sorted(scales.items())}
        timed = self._plain(clock)
        lengths = dict(zip(timed.dimensions, timed.shape, strict=True))
        self.dimensions = {}
        for _, (name, space) in sorted(scales.items()):
            unlimited = space.get_simple_extent_dims(True)[0] == h5s.UNLIMITED
            self.dimensions[name] = Dimension(lengths[name] if unlimited else space.shape[0], unlimited)
        self.names = names
        self.variables = OnDemand(names, self._variable)

    def _open_library(self) -> Any:
        if not self.isopen():
            raise RuntimeError(f"{self._path} was closed")
        if self._library is None:
            self._library, _ = open_netcdf(self._path)
        return self._library

    def _plain(self, name: str) -> PlainVariable:
        if name not in self._opened:
            self._opened[name] = PlainVariable(self._id, name, self._dimension_names, partial(self._of_library, name))
        return self._opened[name]

    def _of_library(self, name: str) -> Any:
        return self._open_library().variables[name]

    def _variable(self, name: str) -> Any:
        with suppress(*FAILURES):
            variable = self._plain(name)
            if variable.shape == tuple(len(self.dimensions[one]) for one in variable.dimensions):
                return variable
        return self._open_library().variables.get(name)

    def isopen(self) -> bool:
        return self._id is not None

    def close(self) -> None:
        for variable in self._opened.values():
            variable.close()
        self._id = None  # which closes it; h5py's own `close` looks through the objects of every open file
        if self._library is not None:
            self._library.close()
