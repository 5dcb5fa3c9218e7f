"""The paper's dense-u experiment, at any size, as real files: the case that the benchmarks time.

The state is five float32 fields in netCDF-3. Errors are random fields with scales from 2 to 30 cells, and the
observations are the truth's u plus noise of 1 m/s.
"""

import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
from scipy.ndimage import gaussian_filter

import obs
from svdenvar.cells import Shape
from svdenvar.outputs import check_space

PAPER = (67, 553, 883)
DEGREES = 0.09

# Each field's mean, spread, standard name and unit.
_FIELDS = {
    "u": (5.0, 2.0, "eastward_wind", "m s-1"),
    "v": (0.0, 2.0, "northward_wind", "m s-1"),
    "theta": (310.0, 0.7, "air_potential_temperature", "K"),
    "pi": (0.9, 2e-4, "dimensionless_exner_function", "1"),
    "q": (0.01, 5e-4, "specific_humidity", "kg kg-1"),
}
_MARGIN = 240  # cells by which the stock of noise is larger than the grid


@dataclass(frozen=True)
class Case:
    folder: Path  # for what is made from it
    shape: Shape
    background: Path
    members: list[Path]

    def observe(self, name: str, where: tuple[slice, slice, slice], seed: int = 0) -> Path:
        """A table of u at every point of `where`."""
        return self._write_table(self.folder / f"{name}.nc", where, seed)

    def _write_table(self, path: Path, where: tuple[slice, slice, slice], seed: int = 0) -> Path:
        with netCDF4.Dataset(self.background.with_name("truth.nc")) as truth:
            truth.set_auto_mask(False)
            u = truth["u"][0, *where]
            level, lat, lon = np.meshgrid(
                np.arange(self.shape[0])[where[0]], truth["lat"][where[1]], truth["lon"][where[2]], indexing="ij"
            )
        value = u.ravel() + np.random.default_rng(seed).normal(size=u.size)
        table = {"lat": lat.ravel(), "lon": lon.ravel(), "level": level.ravel(), "value": value}
        obs.write(obs.make_table(table | {"variable": "u", "error": 1.0}), path)
        return path

    def dense_layer(self) -> Path:
        """u at every point of 25 levels: the paper's 8 to 32."""
        path = self.background.with_name("dense_u.nc")
        return path if path.exists() else self._write_table(path, (slice(7, 32), slice(None), slice(None)))


def fraction_of_paper(share: float) -> Shape:
    """The paper's levels, on that share of its area."""
    return PAPER[0], max(round(PAPER[1] * share**0.5), 1), max(round(PAPER[2] * share**0.5), 1)


def _noise_stock(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    """One field of unit variance. Every error is a window of it, which is far quicker than drawing each afresh."""
    stock = np.zeros((shape[0] + 16, shape[1] + _MARGIN, shape[2] + _MARGIN), np.float32)
    for length, share in ((1, 0.05), (4, 0.45), (12, 0.5)):
        part = gaussian_filter(rng.standard_normal(stock.shape, np.float32), (1.5, length, length), mode="wrap")
        stock += np.float32(share**0.5 / part.std()) * part
    return stock


def _write_state(path: Path, shape: Shape, stock: np.ndarray, starts: Iterator[Shape], amplitude: float) -> Path:
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as dataset:
        dataset.set_fill_off()
        for name, size in zip(("time", "level", "lat", "lon"), (None, *shape), strict=True):
            dataset.createDimension(name, size)
        for name in ("lat", "lon"):
            dataset.createVariable(name, "f8", name).units = "degrees_north" if name == "lat" else "degrees_east"
        for name, (*_, standard_name, units) in _FIELDS.items():
            variable = dataset.createVariable(name, "f4", ("time", "level", "lat", "lon"))
            variable.setncatts({"standard_name": standard_name, "units": units})
        dataset["lat"][:], dataset["lon"][:] = 1 + DEGREES * np.arange(shape[1]), 81 + DEGREES * np.arange(shape[2])
        for name, (mean, spread, *_) in _FIELDS.items():
            window = stock[tuple(slice(start, start + size) for start, size in zip(next(starts), shape, strict=True))]
            for k, plane in enumerate(window):
                dataset[name][0, k] = mean + amplitude * spread * plane
    return path


def _write_states(folder: Path, shape: Shape, members: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    check_space(folder / "background.nc", (members + 8) * len(_FIELDS) * 4 * math.prod(shape))
    stock = _noise_stock(shape, rng)
    # Windows start at least 16 cells or 8 levels apart, so that no two errors are alike at one place.
    corners = np.indices((3, _MARGIN // 16 + 1, _MARGIN // 16 + 1)).reshape(3, -1).T * [8, 16, 16]
    starts = iter(rng.permutation(corners).tolist())
    _write_state(folder / "background.nc", shape, stock, starts, 0)
    _write_state(folder / "truth.nc", shape, stock, starts, 1)
    for number in range(1, members + 1):
        _write_state(folder / f"member_{number:03d}.nc", shape, stock, starts, 1)


@contextmanager
def temporary_case(shape: Shape, members: int = 30, seed: int = 0) -> Iterator[Case]:
    """A case with a temporary folder. Its inputs go with that, unless SVDENVAR_CASES names a folder to keep them in."""
    with tempfile.TemporaryDirectory(prefix="svdenvar-case-") as name:
        store = Path(os.environ.get("SVDENVAR_CASES") or name)
        inputs = store / f"{shape[2]}x{shape[1]}x{shape[0]}-members{members}-seed{seed}"
        if not inputs.exists():
            store.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=store) as unfinished:
                _write_states(Path(unfinished), shape, members, seed)
                Path(unfinished).rename(inputs)
        yield Case(Path(name), shape, inputs / "background.nc", sorted(inputs.glob("member_*.nc")))
