"""Filter: weighted sums of per-cell terms along one axis. Three passes make the sum over a patch.

A line is (vectors, step, first, stop): the terms of position p, first <= p < stop, start at vectors[(p - first) step].
Positions count from the edge of the grid, and the order of each sum depends on them alone. So a patch gets the same
bits from any tile.
"""

import numpy as np

from svdenvar.kernels import inlined, stage
from svdenvar.solvers.patch.problem import gaspari_cohn
from svdenvar.solvers.patch.simd import LANES, PARTS, Lanes, Vectors, ahead, keep_loops_rolled, prefetch, splat

Line = tuple[Vectors, int, int, int]

GROUP = 4  # outputs that `weighted_sums` keeps in registers
PAIRED = PARTS == 1  # only then is there room for two vectors of each; the bits are the same
ASKED = 10 // PARTS  # cache lines that are fetched ahead while those are summed


@stage
def terms_at(line: Line, position: int) -> Vectors:
    return ahead(line[0], (position - line[2]) * line[1])


@inlined
def put_group(out: Vectors, step: int, outputs: int, sums: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    """Write the first `outputs` of a group's sums, `step` vectors apart."""
    out[0] = sums[0]
    if outputs > 1:
        out[step] = sums[1]
    if outputs > 2:
        out[2 * step] = sums[2]
    if outputs > 3:
        out[3 * step] = sums[3]


@inlined
def unbroken_sums(terms: Vectors, step: int, taps: np.ndarray) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """A group's sums of one vector, if every term in reach is there. Skipping the taps' zeros changes no bit."""
    zeros = GROUP - 1
    length = len(taps) - 2 * zeros
    outer, middle, inner = taps[zeros], taps[zeros + 1], taps[zeros + 2]  # the three at either end
    s0 = s1 = s2 = s3 = splat(0.0)
    x, y, z = terms[0], terms[step], terms[2 * step]
    s0 = s0 + x * outer + y * middle + z * inner
    s1 = s1 + y * outer + z * middle
    s2 = s2 + z * outer
    for n in range(3, length):
        x = terms[n * step]
        s0 += x * taps[np.uintp(n + 3)]
        s1 += x * taps[np.uintp(n + 2)]
        s2 += x * taps[np.uintp(n + 1)]
        s3 += x * taps[np.uintp(n)]
    x, y, z = terms[length * step], terms[(length + 1) * step], terms[(length + 2) * step]
    s1 = s1 + x * outer
    s2 = s2 + x * middle + y * outer
    s3 = s3 + x * inner + y * middle + z * outer
    return s0, s1, s2, s3


@inlined
def list_sources(source: Line, occupied: np.ndarray, first: int, stop: int, tap_shift: int, near: np.ndarray) -> None:
    """A row of `near` for each occupied position from `first` to `stop`: where its terms start, and its tap."""
    count = 0
    for q in range(first, stop):
        near[np.uintp(count), 0] = (q - source[2]) * source[1]
        near[np.uintp(count), 1] = q + tap_shift
        count += occupied[np.uintp(q - source[2])]


@stage
def weighted_sums(
    source: Line, occupied: np.ndarray, target: Line, reached: np.ndarray, taps: np.ndarray, width: int,
    near: np.ndarray, coming: np.ndarray | None = None,
) -> None:  # fmt: skip
    """target[p] = the sum of taps[q - p] source[q] over the occupied q. `taps` is centred, and ends in GROUP - 1 zeros.

    A target that no source reaches is marked so in `reached`, and is not written. `near` is scratch.
    Memory is idle during these sums, so it is asked for the array that is `coming`, at about the pace that it can keep.
    """
    middle = len(taps) // 2
    radius = middle - (GROUP - 1)
    asked = count = 0
    first = stop = max(target[2] - radius, source[2])  # of the sources in the group's reach
    for p in range(target[2], target[3], GROUP):
        outputs = min(GROUP, target[3] - p)
        while stop < min(p + outputs + radius, source[3]):
            count += occupied[np.uintp(stop - source[2])]
            stop += 1
        while first < min(p - radius, stop):
            count -= occupied[np.uintp(first - source[2])]
            first += 1
        for n in range(outputs):
            reached[np.uintp(p + n - target[2])] = count > 0
        if count == 0:
            continue
        out, step = terms_at(target, p), target[1]
        is_unbroken = radius > 0 and count == GROUP + 2 * radius
        if is_unbroken and coming is None and not PAIRED:
            for v in range(width):
                sums = unbroken_sums(ahead(terms_at(source, p - radius), v), source[1], taps)
                put_group(ahead(out, v), step, GROUP, sums)
            continue
        list_sources(source, occupied, first, stop, middle - p, near)
        for v in range(0, width, 2 if PAIRED else 1):
            other = min(v + 1, width - 1)
            if coming is not None and asked < coming.size:
                for line in range(ASKED):
                    prefetch(coming, asked + line * LANES)
                asked += ASKED * LANES
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = splat(0.0)
            for n in range(count):
                terms, t = ahead(source[0], near[n, 0]), near[n, 1]
                a, b = terms[v], terms[other]
                w0, w1, w2, w3 = taps[np.uintp(t)], taps[np.uintp(t - 1)], taps[np.uintp(t - 2)], taps[np.uintp(t - 3)]
                a0, a1, a2, a3 = a0 + a * w0, a1 + a * w1, a2 + a * w2, a3 + a * w3
                b0, b1, b2, b3 = b0 + b * w0, b1 + b * w1, b2 + b * w2, b3 + b * w3
            put_group(ahead(out, v), step, outputs, (a0, a1, a2, a3))
            if PAIRED:  # otherwise the compiler drops the second vector's sums
                put_group(ahead(out, other), step, outputs, (b0, b1, b2, b3))


@stage
def copy_line(source: Line, written: np.ndarray, target: Line, width: int) -> None:
    """Copy the terms that are `written`. Memory takes a stream far faster this way than vector by vector."""
    keep_loops_rolled()
    for p in range(source[2], source[3]):
        if written[p - source[2]]:
            terms, out = terms_at(source, p), terms_at(target, p)
            for v in range(width):
                out[v] = terms[v]


def line_taps(radius: int, scale: float, taper: str) -> np.ndarray:
    """The weights along one axis, as `weighted_sums` takes them."""
    offsets = np.arange(-radius, radius + 1)
    if taper == "gaussian":
        return np.pad(np.exp(-(offsets**2) / (2 * scale**2)), GROUP - 1)
    return np.pad(gaspari_cohn(2 * np.abs(offsets) / scale), GROUP - 1)
