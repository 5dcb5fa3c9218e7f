"""Where a state's fields are kept, and how a box of one is read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from obs.errors import InputError
from obs.netcdf3 import Placement
from svdenvar.cells import Box, Shape
from svdenvar.modelfiles.plain_floats import LIMIT, copy_if_plain

MISSING = -888888.0  # WRF's and LITTLE_R's


@dataclass(frozen=True)
class Variable:
    """A field as it is stored. `shape` is (k, j, i), with one level for a `flat` field."""

    shape: Shape
    stored: np.dtype
    flat: bool = False
    stagger: int | None = None
    units: str = ""
    standard_name: str = ""
    fills: tuple[float, ...] = ()
    packing: tuple[float, float] | None = None  # scale and offset

    @property
    def cells(self) -> Shape:
        """The shape of the grid that it lies on."""
        nz, ny, nx = (size - (axis == self.stagger) for axis, size in enumerate(self.shape))
        return nz, ny, nx

    @property
    def dtype(self) -> np.dtype:
        """The type that holds its values without loss."""
        return np.dtype(np.float32 if self.stored.str[1:] == "f4" and not self.packing else np.float64)

    def unpack(self, stored: np.ndarray, out: np.ndarray) -> bool:
        """Write the values, with NaN for fill values. Returns whether there are any such gaps."""
        if not self.packing and copy_if_plain(stored, (*self.fills, MISSING), out):
            return False
        out[...] = stored
        low, high = out.min(), out.max()
        fills = [fill for fill in (*self.fills, MISSING) if not (fill < low or fill > high)]
        if gaps := bool(fills or not -LIMIT < low <= high < LIMIT):
            out[np.isin(out, fills) | ~(np.abs(out) < LIMIT)] = np.nan
            gaps = bool(np.isnan(out).any())
        if self.packing:
            out *= self.packing[0]
            out += self.packing[1]
        return gaps

    def pack(self, values: np.ndarray) -> np.ndarray:
        """The values in stored units: rounded and held within range, if that is an integer type. NaN stays."""
        scaled = (values - self.packing[1]) / self.packing[0] if self.packing else values
        if self.stored.kind == "f":
            return scaled
        limits = np.iinfo(self.stored)  # a fill value near either end shortens the range
        low = max([limits.min, *(fill + 1 for fill in self.fills if fill < limits.min + 3)])
        high = min([limits.max, *(fill - 1 for fill in self.fills if fill > limits.max - 3)])
        whole = np.clip(np.rint(scaled), low, high)
        return whole + np.isin(whole, self.fills)


class Storage(Protocol):
    @property
    def variables(self) -> Mapping[str, Variable]: ...

    def read(self, name: str, box: Box, out: np.ndarray) -> bool:
        """Fill `out` with the values in `box`, NaN where there is none. Returns whether there are such gaps."""


class ArrayStorage:
    """Arrays in memory, each (k, j, i) or (j, i)."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        filled = {n: np.ma.filled(a.astype(float), np.nan) if np.ma.isMA(a) else a for n, a in arrays.items()}
        self.arrays = {name: array.reshape(-1, *array.shape[-2:]) for name, array in filled.items()}
        self.variables = {
            name: Variable(array.shape, np.result_type(array, np.float32), flat=arrays[name].ndim == 2)
            for name, array in self.arrays.items()
        }

    def read(self, name: str, box: Box, out: np.ndarray) -> bool:
        return self.variables[name].unpack(self.arrays[name][box.slices], out)


class ChangedStorage:
    """Another storage with new values laid over it. NaN among the `changes` leaves a point as it was."""

    def __init__(self, under: Storage, changes: Mapping[str, np.ndarray]) -> None:
        self.under, self.changes, self.variables = under, changes, under.variables

    def read(self, name: str, box: Box, out: np.ndarray) -> bool:
        gaps = self.under.read(name, box, out)
        if name in self.changes:
            new = self.changes[name][box.slices]
            np.copyto(out, new, where=~np.isnan(new))
        return gaps


def plane_offsets(place: Placement, leading: Sequence[Sequence[int]]) -> list[int]:
    """Where, in its file, the 2-D planes of an array start: one for each combination of the `leading` indices."""
    offsets = [place.offset]
    for axis, indices in enumerate(leading):
        step = math.prod(place.shape[axis + 1 :]) * place.dtype.itemsize
        if axis == 0 and place.record:
            step = place.record
        offsets = [offset + index * step for offset in offsets for index in indices]
    return offsets


def read_raw(path: Path, place: Placement, index: tuple[slice, ...]) -> np.ndarray:
    """Slices of an array that lies plainly in a file. Whole lines are read, and only the wanted ones."""
    *leading, lines, along = index
    out = np.empty([part.stop - part.start for part in (*leading, lines)] + [place.shape[-1]], place.dtype)
    skip = lines.start * place.shape[-1] * place.dtype.itemsize
    starts = [range(part.start, part.stop) for part in leading]
    if len(leading) > bool(place.record) and out.shape[-2] == place.shape[-2]:
        starts[-1] = starts[-1][:1]  # whole planes follow one another, so one call reads them all
    planes = plane_offsets(place, starts)
    with path.open("rb", buffering=0) as file:
        for plane, target in zip(planes, out.reshape(len(planes), -1).view(np.uint8), strict=True):
            file.seek(plane + skip)
            while len(target):
                if not (count := file.readinto(target.data)):
                    raise InputError(f"{path} became shorter while it was being read")
                target = target[count:]
    return out[..., along]
