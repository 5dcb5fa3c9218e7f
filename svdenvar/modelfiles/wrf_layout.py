"""What a WRF file's dimensions and times are, and which of WRF's files hold no whole state."""

import re
from functools import lru_cache

import numpy as np

from obs.errors import InputError
from obs.files import attribute
from obs.times import parse_times
from svdenvar.modelfiles.cf_axes import role_of
from svdenvar.modelfiles.cf_times import read_dates, spread
from svdenvar.modelfiles.netcdf import NetcdfFile

SPATIAL = {"bottom_top": 0, "south_north": 1, "west_east": 2}
STAGGERED = {f"{name}_stag": axis for name, axis in SPATIAL.items()}
AXES = SPATIAL | STAGGERED
_ALOFT = ("U", "V", "T", "THM", "P", "QVAPOR")
_SURFACE = ("PSFC", "U10", "T2")


def time_dimension(file: NetcdfFile) -> str:
    if "Time" in file.dataset.dimensions:
        return "Time"
    return next((name for name in file.dataset.dimensions if role_of(file.dataset, name) == "record"), "")


def member_dimension(file: NetcdfFile) -> str:
    """WRF writes none, but people join their members along a new dimension, of any name.

    One that stands in place of bottom_top holds levels that were interpolated to.
    """
    usual = {*AXES, time_dimension(file)}
    others: set[str] = set()
    for name in (*_ALOFT, *_SURFACE):
        variable = file.dataset.variables.get(name)
        if variable is not None and (name in _SURFACE or "bottom_top" in variable.dimensions):
            others |= set(variable.dimensions) - usual
    if len(others) > 1:
        raise InputError(f"cannot tell which of its dimensions {' and '.join(sorted(others))} counts the members")
    return others.pop() if others else ""


def dates(file: NetcdfFile) -> np.ndarray:
    """The time (record, member), or None."""
    dataset = file.dataset
    record, member = time_dimension(file), member_dimension(file)
    shape = file.size(record), file.size(member)
    if "Times" not in dataset.variables:
        return np.broadcast_to(_dates_from_offsets(file, record, member), shape)
    variable = dataset.variables["Times"]
    variable.set_auto_chartostring(False)
    values = np.ma.filled(np.ma.asarray(variable[...]), b"")
    dimensions = variable.dimensions
    if variable.dtype == "S1":
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
        dimensions = dimensions[:-1]
    found = np.empty(values.shape, object)
    found.flat[:] = [_parse_time(text) for text in np.ravel(values).astype(str)]
    return np.broadcast_to(spread(found, dimensions, (record, member)), shape)


def _dates_from_offsets(file: NetcdfFile, record: str, member: str) -> np.ndarray:
    """For a file that was cut down without its Times."""
    for name in (record, "XTIME"):
        variable = file.dataset.variables.get(name)
        if variable is not None and re.search(r" since [1-9]", attribute(variable, "units")):
            return read_dates(variable, (record, member))
    return np.array(None)


@lru_cache(maxsize=1024)  # every member has the same
def _parse_time(text: str) -> np.datetime64 | None:
    if text.startswith("0000"):  # geogrid's
        return None
    # An idealized run starts in the year 1.
    return np.datetime64(text.replace("_", "T"), "ms") if text.startswith("000") else parse_times([text])[0]


def _refuse_a_patch(file: NetcdfFile) -> None:
    """A file that was joined or cropped may keep its attributes, which then do not fit its size."""
    attributes = file.attributes
    axes = ("WEST-EAST", "SOUTH-NORTH")
    held = [file.size("west_east"), file.size("south_north")]
    whole = [int(attributes.get(f"{name}_GRID_DIMENSION", 0)) - 1 for name in axes]
    if not np.less(held, whole).any():
        return
    patch = []
    for name in axes:
        first = int(attributes.get(f"{name}_PATCH_START_UNSTAG", 1))
        patch.append(int(attributes.get(f"{name}_PATCH_END_UNSTAG", 0)) - first + 1)
    if patch == held:
        raise InputError(
            f"it is one patch of split output (io_form 102): {patch[0]} x {patch[1]} cells of {whole[0]} x {whole[1]}. "
            "Join the patches first, or run WRF with io_form_history = 2."
        )


def refuse_other_kinds(file: NetcdfFile) -> None:
    attributes, variables = file.attributes, file.dataset.variables
    if int(attributes.get("FLAG_RESTART", 0)) == 1 or ("U_2" in variables and "U" not in variables):
        raise InputError(
            "it is a WRF restart file, which holds its fields at two time levels and cannot be used. Give the wrfout "
            "of that time; with --template and a wrfinput, WRF can start from its analysis."
        )
    if "U_BXS" in variables and "U" not in variables:
        raise InputError("it is a WRF boundary file, which holds no state. Give a wrfout or a wrfinput.")

    _refuse_a_patch(file)
    sizes = {name: len(dimension) for name, dimension in file.dataset.dimensions.items()}
    for name in SPATIAL:
        if name in sizes and sizes.get(f"{name}_stag", sizes[name] + 1) != sizes[name] + 1:
            raise InputError(f"{name}_stag is {sizes[name + '_stag']} long, not one more than {name}'s {sizes[name]}")
