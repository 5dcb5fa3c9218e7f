"""3-D fields from 2-D ones: random streams, vertical blending, scaling, and workers."""

import hashlib
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from perturb.recipe import PerturbError, Recipe, boundary_weights, in_cells, whole
from perturb.spectral import Spectral

MOST_WORKERS = 256


def stream(*key: int | str) -> np.random.Generator:
    """The random numbers that belong to a key, and to nothing else."""
    return np.random.Generator(np.random.PCG64(int.from_bytes(hashlib.sha256(repr(key).encode()).digest())))


def in_order(function: Callable[[Any], Any], items: Iterable[Any], workers: int) -> Iterator[Any]:
    """`map` on threads, which holds no more results than there are workers, besides the one given out."""
    if workers == 1:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        pending: deque[Future[Any]] = deque()
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@lru_cache(maxsize=4)
def _planes(method: str, ny: int, nx: int, length: float) -> Any:
    if method == "spectral":
        return Spectral(ny, nx, length)
    from perturb.spiral import Spiral  # it needs numba, which is slow to import

    return Spiral(ny, nx, length)


_blas = cache(ThreadpoolController)


def check_workers(workers: int) -> int:
    if whole("workers", workers, 1) > MOST_WORKERS:
        raise PerturbError(f"workers is {workers}, and the limit is {MOST_WORKERS}")
    return workers


class Generator:
    """Prepare once, then `draw` as many fields as are wanted.

    Args:
        shape: (nz, ny, nx) or (ny, nx).
        length: L in cells; or such as "200km", with `spacing`.
        method: "spectral", a sum of waves; or "spiral", the paper's sampler.
        std: The standard deviation, in the units that the field is to have.
        spacing: The width of a cell, in km.
        vertical_weight: The share of the level before in each level. The default is 0.4.
        vertical_length: Instead, the number of levels over which the correlation falls to 1/e.
        profile: A factor on `std` for each level.
        taper: The cells over which the field rises from zero at the lateral boundaries.

    Raises:
        PerturbError: For a setting that cannot be met.

    Examples:
        >>> import perturb
        >>> generator = perturb.Generator((2, 20, 30), "100km", spacing=20, std=2.0)
        >>> first, second = generator.members(2, seed=7)
        >>> bool((second == generator.draw(seed=7, member=1)).all())
        True
    """

    def __init__(
        self,
        shape: Sequence[int],
        length: float | str = 10.0,
        method: str = "spectral",
        *,
        std: float = 1.0,
        spacing: float | None = None,
        vertical_weight: float | None = None,
        vertical_length: float | None = None,
        profile: Sequence[float] | None = None,
        taper: float = 0,
    ) -> None:
        cells = in_cells(length, spacing)
        self.recipe = Recipe(tuple(shape), cells, method, std, vertical_weight, vertical_length, profile, taper)
        ny, nx = map(int, self.recipe.shape[-2:])
        self._planes = _planes(method, ny, nx, float(cells))
        self._scales = np.float32(std) * np.asarray(
            [1] * self.recipe.levels if profile is None else profile, np.float32
        )
        self._taper = np.outer(boundary_weights(ny, 0, taper), boundary_weights(nx, 0, taper)) if taper else None

    def draw(
        self, seed: int = 1, member: int = 0, *, variable: str = "", cycle: int = 0, workers: int = 1
    ) -> np.ndarray:
        """One float32 field, which depends on the four keys alone.

        Args:
            seed: A whole number from 0 up.
            member: Likewise.
            variable: A name. Each has random numbers of its own.
            cycle: A number such as 2024090518. Each has random numbers of its own.
            workers: Threads, which share out the levels.
        """
        with _blas().limit(limits=1):  # a product's rounding may follow the number of threads
            return self._draw(seed, member, variable, cycle, check_workers(workers))

    def members(
        self, count: int, seed: int = 1, *, variable: str = "", cycle: int = 0, workers: int = 1
    ) -> Iterator[np.ndarray]:
        """The fields of members 0 to `count` - 1, one at a time.

        Args:
            count: How many.
            seed: As for `draw`.
            variable: As for `draw`.
            cycle: As for `draw`.
            workers: Threads. They take a member each, if there are enough.
        """
        across, within = (workers, 1) if whole("members", count, 1) >= check_workers(workers) else (1, workers)
        with _blas().limit(limits=1):
            yield from in_order(lambda m: self._draw(seed, m, variable, cycle, within), range(count), across)

    def _draw(self, seed: int, member: int, variable: str, cycle: int, workers: int) -> np.ndarray:
        key = whole("seed", seed, 0), whole("cycle", cycle, 0), whole("member", member, 0), str(variable)
        levels, rho = range(self.recipe.levels), self.recipe.vertical_correlation
        field = np.empty((len(levels), *self.recipe.shape[-2:]), np.float32)

        def blended() -> Iterator[tuple[int, np.ndarray]]:
            before = np.zeros(())
            for k, drawn in enumerate(in_order(lambda k: self._planes.draw(stream(*key, k)), levels, workers)):
                if k:
                    drawn *= math.sqrt(1 - rho**2)
                    drawn += rho * before
                before = drawn
                yield k, drawn

        def finish(level: tuple[int, np.ndarray]) -> None:
            k, drawn = level
            self._planes.synthesize(drawn if self._scales[k] == 1 else drawn * self._scales[k], field[k])
            if self._taper is not None:
                field[k] *= self._taper

        deque(in_order(finish, blended(), workers), maxlen=0)
        return field.reshape(self.recipe.shape)


def generate(
    shape: Sequence[int],
    length: float | str = 10.0,
    seed: int = 1,
    member: int = 0,
    method: str = "spectral",
    *,
    variable: str = "",
    cycle: int = 0,
    workers: int = 1,
    **options: Any,
) -> np.ndarray:
    """One random field, with the horizontal correlation exp(-r^2 / L^2).

    Args:
        shape: (nz, ny, nx) or (ny, nx).
        length: L in cells; or such as "200km", with the option `spacing`.
        seed: A whole number from 0 up.
        member: Likewise. Each has random numbers of its own.
        method: "spectral", a sum of waves; or "spiral", the paper's sampler.
        variable: A name. Each has random numbers of its own.
        cycle: A number such as 2024090518. Each has random numbers of its own.
        workers: Threads. They do not change the result.
        **options: The other arguments of `Generator`.

    Returns:
        A float32 array with a mean of zero, and a variance of 1 unless `options` say otherwise.

    Examples:
        >>> import perturb
        >>> field = perturb.generate((3, 80, 90), length=3, seed=7)
        >>> field.shape, round(float(field.std()), 1)
        ((3, 80, 90), 1.0)
    """
    return Generator(shape, length, method, **options).draw(
        seed, member, variable=variable, cycle=cycle, workers=workers
    )
