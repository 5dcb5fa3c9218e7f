"""The box filter, which sums A'A. Its lines are those of `filters`.

Four vectors go along a line together, so that their running sums stay in registers and hide each other's delay.
"""

from svdenvar.kernels import inlined, stage
from svdenvar.solvers.patch.filters import Line, terms_at
from svdenvar.solvers.patch.simd import Lanes, Vectors, ahead, keep_loops_rolled, splat

TOGETHER = 4
SIDE_BY_SIDE = (0, 1, 2, 3)

Four = tuple[Lanes, Lanes, Lanes, Lanes]
Places = tuple[int, int, int, int]  # of four vectors, among the terms of one position


@inlined
def four_at(terms: Vectors, places: Places) -> Four:
    return terms[places[0]], terms[places[1]], terms[places[2]], terms[places[3]]


@inlined
def put_four(terms: Vectors, places: Places, four: Four) -> None:
    terms[places[0]], terms[places[1]], terms[places[2]], terms[places[3]] = four


@inlined
def plus(a: Four, b: Four) -> Four:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@inlined
def filter_four(source: Line, sources: Places, target: Line, targets: Places, radius: int, work: Vectors) -> None:
    """Each window holds one pivot, and is a running sum down from it plus a running sum up from it (van Herk's scheme).

    Nothing is subtracted, so a huge term leaves no rounding error in the windows that it is not part of.
    """
    length = 2 * radius + 1
    zeros = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for start in range(target[2] - target[2] % length, target[3], length):
        first = max(start, target[2])
        pivot = start + radius + 1
        lowest = max(first - radius, source[2])
        lower = zeros
        for q in range(min(pivot, source[3]) - 1, lowest - 1, -1):
            lower = plus(lower, four_at(terms_at(source, q), sources))
            put_four(ahead(work, TOGETHER * (q - lowest)), SIDE_BY_SIDE, lower)
        upper = zeros
        for q in range(pivot, min(first + radius, source[3])):
            upper = plus(upper, four_at(terms_at(source, q), sources))
        for p in range(first, min(start + length, target[3])):
            if pivot <= p + radius < source[3]:
                upper = plus(upper, four_at(terms_at(source, p + radius), sources))
            lower = four_at(ahead(work, TOGETHER * max(p - radius - lowest, 0)), SIDE_BY_SIDE)
            put_four(terms_at(target, p), targets, plus(lower, upper))


@stage
def place_of(number: int, width: int, count: int, apart: int) -> int:
    """Of a vector that is counted through all the lines. One past the last is the last again."""
    line, v = divmod(min(number, width * count - 1), width)
    return line * apart + v


@inlined
def places_from(first: int, width: int, count: int, apart: int) -> Places:
    return (
        place_of(first, width, count, apart),
        place_of(first + 1, width, count, apart),
        place_of(first + 2, width, count, apart),
        place_of(first + 3, width, count, apart),
    )


@stage
def box_sums(
    source: Line, target: Line, radius: int, width: int, work: Vectors, count: int, apart: tuple[int, int]
) -> None:
    """target[p] = the sum of source[p - radius : p + radius + 1], at a cost that does not grow with the radius.

    It does `count` such lines, whose sources and whose targets start so many vectors `apart`. `work` has room for
    TOGETHER vectors at each position of the source.
    """
    keep_loops_rolled()
    for first in range(0, width * count, TOGETHER):
        sources = places_from(first, width, count, apart[0])
        targets = places_from(first, width, count, apart[1])
        filter_four(source, sources, target, targets, radius, work)
