"""Writing fields as CF netCDF."""

import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from perturb.recipe import PerturbError, Recipe

FORMAT_VERSION = 1
NEARLY_NONE = 1 << 16  # bytes free on a disk that counts as full


class DiskFullError(OSError):
    """There is no room for an output. The message names it."""


def _size(count: int) -> str:
    for unit, name in ((1e9, "GB"), (1e6, "MB")):
        if count >= unit:
            return f"{count / unit:,.1f} {name}"
    return f"{count:,} bytes"


def check_room(path: Path, recipe: Recipe, members: int, workers: int) -> None:
    """Refuse an output that will not fit on its disk, or fields that will not fit in memory."""
    field = 4 * math.prod(recipe.shape)
    free = shutil.disk_usage(next(folder for folder in path.absolute().parents if folder.exists())).free
    if members * field > free:
        raise PerturbError(
            f"{path} cannot be written: its disk is too full. "
            f"It would take {_size(members * field)}, and the disk has {_size(free)} free"
        )
    held, memory = field * min(members, workers + 1), os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if held > memory:
        raise PerturbError(f"the fields in hand would take {held / 1e9:,.1f} GB, and memory is {memory / 1e9:,.1f} GB")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """A hidden file that becomes `path` once the block has written it."""
    if path.exists() and not path.is_file():
        raise PerturbError(f"{path} is not a plain file: name a file to write")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix=".", suffix=".partial", dir=path.parent)
    except OSError as error:
        raise PerturbError(f"cannot write {path}: {error.strerror}") from None
    with folder:
        hidden = Path(folder.name, path.name)
        try:
            yield hidden
        except (OSError, RuntimeError) as error:  # the netCDF library says only "HDF error"
            is_named = isinstance(error, DiskFullError)
            if not is_named and shutil.disk_usage(path.parent).free < NEARLY_NONE:
                raise DiskFullError(f"{path} cannot be written: its disk is full") from None
            raise
        hidden.replace(path)


def write(
    path: Path,
    recipe: Recipe,
    members: int,
    fields: Iterable[np.ndarray],
    spacing: float | None,
    keys: Mapping[str, Any],
) -> None:
    """perturbation(member, z, y, x), with the settings and the `keys` of its random streams as attributes."""
    settings = {name: value for name, value in vars(recipe).items() if value is not None and name != "shape"}
    if recipe.vertical_length is None:
        settings.setdefault("vertical_weight", 0.4)
    settings |= {"vertical_correlation": recipe.vertical_correlation} | ({"spacing_km": spacing} if spacing else {})
    header = {"Conventions": "CF-1.8", "title": "svdenvar perturbations", "format_version": FORMAT_VERSION}
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts({**header, **settings, **keys})
        for name, size in zip(("member", "z", "y", "x"), (members, *recipe.shape), strict=True):
            dataset.createDimension(name, size)
            in_km = spacing is not None and name in "yx"
            axis = dataset.createVariable(name, "f8" if in_km else "i4", name)
            axis[:] = np.arange(size) * (spacing if spacing and in_km else 1)
            axis.setncatts({"standard_name": "realization"} if name == "member" else {"axis": name.upper()})
            axis.units = "km" if in_km else "1"
        dataset["z"].positive = "up"
        variable = dataset.createVariable("perturbation", "f4", tuple(dataset.dimensions), fill_value=False)
        variable.setncatts({"long_name": "random perturbation", "units": "1"})
        variable.set_auto_maskandscale(False)
        for member, field in enumerate(fields):
            variable[member] = field
