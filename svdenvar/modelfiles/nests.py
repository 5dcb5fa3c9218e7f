"""Where a nest lies in its parent, and carrying fields between the two. Arrays end in the axes (j, i)."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from obs.errors import InputError
from obs.files import open_netcdf
from svdenvar.modelfiles.netcdf import attributes_of
from svdenvar.modelfiles.state import State

ALONG_J = 1  # the `stagger` of V
ALONG_I = 2  # and that of U
SAME_PLACE = 0.05  # of a nest's cell

T = TypeVar("T")


@dataclass(frozen=True)
class Placement:
    """As in WRF's namelist: the starts count from 1, and name the parent's cell in the nest's south-west corner."""

    domain: int = 1
    parent: int = 0
    i_start: int = 1
    j_start: int = 1
    ratio: int = 1


def _whole(attributes: Mapping[str, Any], name: str, default: int) -> int:
    try:
        return int(np.ravel(attributes.get(name, default))[0])
    except (ValueError, IndexError):
        return default


def stated_placement(attributes: Mapping[str, Any]) -> Placement:
    """What a file's global attributes say.

    >>> stated_placement({"GRID_ID": 2, "PARENT_ID": 1, "PARENT_GRID_RATIO": 3}).ratio
    3
    """
    domain = _whole(attributes, "GRID_ID", 1)
    if domain <= 1:
        return Placement()
    return Placement(
        domain=domain,
        parent=_whole(attributes, "PARENT_ID", domain - 1),
        i_start=_whole(attributes, "I_PARENT_START", 1),
        j_start=_whole(attributes, "J_PARENT_START", 1),
        ratio=_whole(attributes, "PARENT_GRID_RATIO", 1),
    )


def placement(path: Path) -> Placement:
    """What a file says of its place. Any that is no nest of WRF's is domain 1, even one that cannot be read.

    The starts may be stale in a file that holds several times of a moving nest; `place_in` does not rely on them.

    >>> placement(Path("forecast.grib")).domain
    1
    """
    try:
        dataset, _ = open_netcdf(path)
    except (InputError, OSError):
        return Placement()
    with dataset:
        return stated_placement(attributes_of(dataset))


def placement_of(given: Any) -> Placement:
    """The same for whatever an input may be: a path, an open state, an xarray Dataset, or arrays."""
    if isinstance(given, Path):
        return placement(given)
    return stated_placement(getattr(given, "attributes" if isinstance(given, State) else "attrs", {}))


def by_domain(inputs: Iterable[T]) -> dict[int, list[T]]:
    """Inputs by their domains, from the lowest number up. Each domain's keep their order."""
    groups = defaultdict(list)
    for given in inputs:
        groups[placement_of(given).domain].append(given)
    return dict(sorted(groups.items()))


def _located(nest: State, parent: State) -> Placement:
    assert nest.grid
    assert parent.grid
    _, ny, nx = nest.shape
    rows = np.array([0, 0, ny - 1, ny - 1])
    columns = np.array([0, nx - 1, 0, nx - 1])
    j, i = parent.grid.locate(nest.grid.lat[rows, columns], nest.grid.lon[rows, columns])
    if not (i[1] > i[0] and j[2] > j[0]):
        raise InputError(f"{nest.name} does not lie inside its parent {parent.name}")
    ratio = max(round((nx - 1) / (i[1] - i[0])), 1)
    j_starts = j + 1.5 - (rows + 0.5) / ratio
    i_starts = i + 1.5 - (columns + 0.5) / ratio
    found = replace(placement_of(nest), i_start=round(i_starts[0]), j_start=round(j_starts[0]), ratio=ratio)
    misfit = ratio * max(np.abs(i_starts - found.i_start).max(), np.abs(j_starts - found.j_start).max())
    if not misfit <= 2 * SAME_PLACE:
        raise InputError(
            f"{nest.name} is no nest of {parent.name}: its corners lie {misfit:.2f} of a cell off the parent's cells"
        )
    return found


def place_in(nest: State, parent: State) -> Placement:
    """The nest's place by the two states' latitudes and longitudes; by its attributes if either has none.

    Raises InputError unless it covers whole cells of the parent, inside it.
    """
    found = _located(nest, parent) if nest.grid and parent.grid else placement_of(nest)
    _, ny, nx = nest.shape
    if found.ratio < 1 or ny % found.ratio or nx % found.ratio:
        raise InputError(
            f"{nest.name} has {nx} x {ny} cells, which at a ratio of {found.ratio} are not whole cells of its parent "
            f"{parent.name}. Was it cropped?"
        )
    fits_j = 1 <= found.j_start <= parent.shape[1] - ny // found.ratio + 1
    fits_i = 1 <= found.i_start <= parent.shape[2] - nx // found.ratio + 1
    if not (fits_j and fits_i):
        raise InputError(f"{nest.name} does not lie inside its parent {parent.name}")
    return found


def parent_indices(start: int, ratio: int, cells: int, staggered: bool = False) -> np.ndarray:
    """Along one axis: the fractional index, in the parent's like array, of the centres or faces of a nest's cells.

    >>> parent_indices(start=5, ratio=2, cells=2).tolist()
    [3.75, 4.25]
    """
    if staggered:
        return start - 1 + np.arange(cells + 1) / ratio
    return start - 1.5 + (np.arange(cells) + 0.5) / ratio


def _sampled(values: np.ndarray, indices: np.ndarray, axis: int, nearest: bool) -> np.ndarray:
    last = values.shape[axis] - 1
    indices = indices.clip(0, last)
    if nearest:
        return values.take(np.floor(indices + 0.5).astype(int), axis)
    before = np.floor(indices).astype(int)
    share = (indices - before).astype(np.result_type(values.dtype, np.float32))
    if axis == -2:
        share = share[:, None]
    lower = values.take(before, axis)
    upper = values.take(np.minimum(before + 1, last), axis)
    return lower + share * (upper - lower)


def to_nest(
    values: np.ndarray, place: Placement, shape: tuple[int, ...], stagger: int | None = None, nearest: bool = False
) -> np.ndarray:
    """A parent's whole field at a nest's points, by bilinear interpolation.

    shape: the nest's cells, (j, i) or (k, j, i), with no extra point for the stagger.
    stagger: the field's, as in `Variable`: 2 for U, 1 for V, and 0 or None for the rest.
    nearest: take the nearest point's value, as for a category.

    >>> to_nest(np.arange(4.0)[None], Placement(2, 1, 2, 1, 2), (2, 2)).tolist()
    [[0.75, 1.25], [0.75, 1.25]]
    """
    rows = parent_indices(place.j_start, place.ratio, shape[-2], stagger == ALONG_J)
    columns = parent_indices(place.i_start, place.ratio, shape[-1], stagger == ALONG_I)
    return _sampled(_sampled(values, rows, -2, nearest), columns, -1, nearest)


def _coarsened(values: np.ndarray, ratio: int, axis: int, staggered: bool) -> np.ndarray:
    along = np.moveaxis(values, axis, -1)
    coarse = along[..., ::ratio] if staggered else along.reshape(*along.shape[:-1], -1, ratio).mean(axis=-1)
    return np.moveaxis(coarse, -1, axis)


def to_parent(values: np.ndarray, place: Placement, stagger: int | None = None) -> np.ndarray:
    """A nest's whole field as means over each of the parent's cells that it covers; for U and V, over each face.

    >>> to_parent(np.array([[1.0, 2.0], [3.0, 6.0]]), Placement(2, 1, 2, 1, 2)).tolist()
    [[3.0]]
    """
    by_rows = _coarsened(values, place.ratio, -2, stagger == ALONG_J)
    return _coarsened(by_rows, place.ratio, -1, stagger == ALONG_I)


def covered(place: Placement, shape: tuple[int, ...], stagger: int | None = None) -> tuple[slice, slice]:
    """The rows and columns of the parent's field to which the values of `to_parent` belong. `shape` is the nest's.

    >>> covered(Placement(2, 1, 5, 3, 3), (6, 9))
    (slice(2, 4, None), slice(4, 7, None))
    """
    rows = shape[-2] // place.ratio + (stagger == ALONG_J)
    columns = shape[-1] // place.ratio + (stagger == ALONG_I)
    return slice(place.j_start - 1, place.j_start - 1 + rows), slice(place.i_start - 1, place.i_start - 1 + columns)
