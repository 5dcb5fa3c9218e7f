"""ecCodes, which is imported only once a GRIB file is opened: one field's keys and values."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from obs.errors import InputError
from svdenvar.modelfiles.plain_floats import LIMIT

BITS = 24  # of a changed value: as many as float32 has, and the most that every decoder takes
_ABSENT = 1e36  # ecCodes' own stand-in for a masked point is 9999, which is a likely height
_GROUP_BITS = (
    "bitsPerValue",
    "referenceForGroupWidths",
    "numberOfBitsUsedForTheGroupWidths",
    "numberOfBitsForScaledGroupLengths",
)


@cache
def library() -> Any:
    """The module `eccodes`."""
    try:
        import eccodes
    except (ImportError, RuntimeError):  # the second is raised by the bindings without their C library
        raise InputError("reading GRIB needs ecCodes, from the grib extra: pip install 'svdenvar[grib]'") from None
    return eccodes


class Handle:
    """A message with one field."""

    def __init__(self, handle: Any) -> None:
        self._handle = handle
        self._codes = library()

    def has(self, key: str) -> bool:
        return bool(self._codes.codes_is_defined(self._handle, key))

    def text(self, key: str) -> str:
        return self._codes.codes_get_string(self._handle, key)

    def whole(self, key: str) -> int:
        return self._codes.codes_get_long(self._handle, key)

    def real(self, key: str) -> float:
        return self._codes.codes_get_double(self._handle, key)

    def array(self, key: str) -> np.ndarray:
        return self._codes.codes_get_double_array(self._handle, key)

    def _set(self, key: str, value: float | str) -> None:
        self._codes.codes_set(self._handle, key, value)

    def _check_packing(self) -> None:
        """ecCodes trusts these numbers, and crashes if they are far out."""
        points = self.whole("numberOfDataPoints")
        limits = {"numberOfValues": points, "bitsPerValue": 64}
        # NCEP gives a constant field no groups, and leaves the numbers that would describe them unset.
        if self.text("packingType").startswith("grid_complex") and self.whole("numberOfGroupsOfDataValues"):
            limits["numberOfGroupsOfDataValues"] = points
            limits |= dict.fromkeys(_GROUP_BITS, 32)
        for key, limit in limits.items():
            if self.whole(key) > limit:
                raise InputError(f"it is damaged: its {key} is {self.whole(key):,}")

    def values(self) -> np.ndarray:
        """float64, in the order of the message, with NaN at masked points."""
        self._check_packing()
        self._set("missingValue", _ABSENT)
        values = self.array("values")
        values[~(np.abs(values) < LIMIT)] = np.nan
        return values

    def repacked(self, values: np.ndarray) -> bytes:
        """The message with other values, NaN at masked points.

        Its own precision is often a tenth of a kelvin or worse, which would round most of an increment away.
        """
        masked = np.isnan(values)
        packing = self.text("packingType")
        self._set("missingValue", _ABSENT)
        if packing not in ("grid_simple", "grid_ccsds", "grid_ieee"):
            self._set("packingType", "grid_simple")
        if packing != "grid_ieee":
            self._set("decimalScaleFactor", 0)  # with any other, ecCodes chooses the number of bits itself
            self._set("bitsPerValue", max(BITS, self.whole("bitsPerValue")))
        if masked.any():
            self._set("bitmapPresent", 1)
        self._codes.codes_set_values(self._handle, np.where(masked, _ABSENT, values))
        return self._codes.codes_get_message(self._handle)


@contextmanager
def opened(message: bytes) -> Iterator[Handle]:
    """A handle on the message. Whatever ecCodes cannot do with it is an InputError."""
    codes = library()
    try:
        handle = codes.codes_new_from_message(message)
        try:
            yield Handle(handle)
        finally:
            codes.codes_release(handle)
    except (codes.CodesInternalError, UnicodeDecodeError, MemoryError) as error:
        raise InputError(f"ecCodes fails on it: {error}") from None
