"""The perturbation generator against white noise, and against its peers."""

import importlib.util
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np

import perturb

LENGTH = 10


def _seconds(work: Callable[[], Any]) -> float:
    return min(timeit.repeat(work, number=1, repeat=4))


def _nedas(ny: int, nx: int) -> Callable[[], Any]:
    from NEDAS.utils.random_perturb import random_field_gaussian

    return lambda: random_field_gaussian(nx, ny, 1.0, LENGTH)


def _gstools(ny: int, nx: int) -> Callable[[], Any]:
    import gstools

    gstools.config.NUM_THREADS = 1
    field = gstools.SRF(gstools.Gaussian(dim=2, var=1, len_scale=LENGTH, rescale=1))
    return lambda: field.structured([np.arange(ny), np.arange(nx)], seed=1)


def compare(shape: tuple[int, int, int]) -> None:
    noise = _seconds(lambda: np.random.default_rng(1).standard_normal(shape, np.float32))
    print(f"{shape[2]} x {shape[1]} x {shape[0]}, L = {LENGTH}\n  white noise: {noise:.3f} s")
    for method in ("spectral", "spiral"):
        one, two = (
            _seconds(lambda: perturb.generate(shape, LENGTH, method=method, workers=workers))  # noqa: B023
            for workers in (1, 2)
        )
        several = [
            _seconds(lambda: sum(1 for _ in perturb.Generator(shape, LENGTH, method).members(4, workers=workers)))  # noqa: B023
            for workers in (1, 2)
        ]
        print(
            f"  {method}: {one:.3f} s, {one / noise:.2f} times the noise; two workers gain {one / two:.2f} "
            f"over levels and {several[0] / several[1]:.2f} over members"
        )
    for name, prepare in (("NEDAS", _nedas), ("gstools", _gstools)):
        if importlib.util.find_spec(name):
            level = min(timeit.repeat(prepare(*shape[1:]), number=1, repeat=2 if name == "NEDAS" else 1))
            whole = level * shape[0]
            print(f"  {name}: {whole:.2f} s (one level, times {shape[0]}), {whole / noise:.1f} times the noise")
        else:
            print(f"  {name} is not installed")
