"""The usual case of unpacking, in one pass: float32 of either byte order, with no gaps."""

from collections.abc import Sequence

import numpy as np

from obs.compiling import compiled_loop

LIMIT = 1e30  # a value of this size or more is a fill value
_HUGE = np.float32(LIMIT).view(np.uint32)  # NaN and the infinities have larger bits still
_SIZE_BITS = np.uint32(0x7FFFFFFF)


@compiled_loop
def _copy_words(source: np.ndarray, swaps: bool, first_fill: int, second_fill: int, out: np.ndarray) -> bool:
    is_doubtful = False
    for n in range(len(source)):
        word = source[n]
        if swaps:
            word = np.uint32(word >> 24 | word >> 8 & 0xFF00 | word << 8 & 0xFF0000 | word << 24)
        out[n] = word
        is_doubtful |= (np.uint32(word & _SIZE_BITS) >= _HUGE) | (word == first_fill) | (word == second_fill)
    return is_doubtful


def copy_if_plain(stored: np.ndarray, fills: Sequence[float], out: np.ndarray) -> bool:
    """Whether `out` now holds the values, none of which is a fill value, NaN, or beyond the limit."""
    is_float32 = stored.dtype.str[1:] == "f4" and out.dtype == np.float32
    is_contiguous = stored.flags.c_contiguous and out.flags.c_contiguous and stored.shape == out.shape
    if not is_float32 or not is_contiguous or len(fills) > 2 or 0 in fills:  # zero has two signs
        return False
    fill_words = np.array(fills, np.float32).view(np.uint32)
    source = stored.reshape(-1).view(np.uint32)
    target = out.reshape(-1).view(np.uint32)
    return not _copy_words(source, not stored.dtype.isnative, fill_words[0], fill_words[-1], target)
