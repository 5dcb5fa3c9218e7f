"""What the dimensions of a plain or CF netCDF file mean: by attributes, else by name, else by order."""

import re
from typing import Any

from obs import units
from obs.errors import InputError
from obs.files import attribute

_NAMES = {
    "member": r"members?|ens|ensemble|ens_?member|realization|number|mem",
    "time": r"t|times?\d*|valid_time|record",
    "z": r"n?[zk]|levs?\d*|n?levels?|plev|p|pres|pressure|pressure_level|isobaric.*|height|altitude|alt|depth|"
    r"hybrid|model_level.*|sigma|eta|layer",
    "y": r"n?[yj]|[nr]?lat|latitude|rows?|grid_latitude|projection_y_coordinate",
    "x": r"n?[xi]|[nr]?lon|longitude|cols?|columns?|grid_longitude|projection_x_coordinate",
}
_DEGREES = {"lat": r"degrees?_?n(orth)?", "lon": r"degrees?_?e(ast)?"}


def is_coordinate(variable: Any, kind: str) -> bool:
    """Whether a variable is latitude (`kind` "lat") or longitude ("lon")."""
    full = {"lat": "latitude", "lon": "longitude"}[kind]
    return bool(
        variable.name.lower() in (kind, full, f"{kind}s", f"nav_{kind}")
        or attribute(variable, "standard_name") == full
        or re.fullmatch(_DEGREES[kind], attribute(variable, "units").lower())
    )


def _role(dataset: Any, dimension: str) -> str:
    names = [dimension.lower()]
    if (variable := dataset.variables.get(dimension)) is not None and variable.ndim == 1:
        unit, axis = attribute(variable, "units"), attribute(variable, "axis").lower()
        if " since " in unit or axis in tuple("xyzt"):
            return "time" if " since " in unit or axis == "t" else axis
        if is_coordinate(variable, "lat") or is_coordinate(variable, "lon"):
            return "y" if is_coordinate(variable, "lat") else "x"
        if attribute(variable, "positive") or getattr(units.parse(unit), "si", "") == "Pa":
            return "z"
        names.insert(0, attribute(variable, "standard_name"))
    return next((role for name in names for role, words in _NAMES.items() if re.fullmatch(words, name)), "")


def find_axes(dataset: Any, has_levels: bool | None = None) -> dict[str, str]:
    """The dimension that plays each of member, time, z, y and x, going by the largest field.

    Unknown dimensions take the roles that are left, from the last. `has_levels` is what the background tells.
    """
    fields = [v for v in dataset.variables.values() if v.ndim >= 2 and getattr(v.dtype, "kind", "") in tuple("fiu")]
    if not fields:
        raise InputError("it holds no field with two or more dimensions")
    largest = max(fields, key=lambda variable: (variable.size, variable.ndim))
    roles = {name: _role(dataset, name) for name in largest.dimensions}
    axes = {role: name for name, role in roles.items() if role}
    free = [role for role in ("x", "y", "z", "member") if role not in axes and (role != "z" or has_levels is not False)]
    for name in reversed([name for name in roles if name not in axes.values()]):
        dimension = dataset.dimensions[name]
        if dimension.isunlimited() and not {"time", "member"} & set(axes) and has_levels is None and "x" not in free:
            axes["time"] = name
        elif free:
            axes[free.pop(0)] = name
        elif len(dimension) > 1:
            raise InputError(f"cannot tell what the dimension {name} of {largest.name} means")
    if "x" not in axes or "y" not in axes:
        raise InputError(f"{largest.name}{largest.dimensions} does not have two horizontal dimensions")
    return axes
