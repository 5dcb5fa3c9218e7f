"""What would stop wrf.exe at night, found beforehand: in its namelist, its input files and its tables."""

import math
import mmap
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from obs.errors import InputError
from obs.files import open_netcdf
from svdenvar.modelfiles.netcdf import attributes_of
from svdenvar.models.wrf_namelist import Namelist

# Settings that WRF holds against the global attributes of wrfinput: the attribute, and the setting's group and name.
_OF_EACH_DOMAIN = {
    "WEST-EAST_GRID_DIMENSION": ("domains", "e_we"),
    "SOUTH-NORTH_GRID_DIMENSION": ("domains", "e_sn"),
    "BOTTOM-TOP_GRID_DIMENSION": ("domains", "e_vert"),
}
_OF_A_NEST = {"PARENT_ID": ("domains", "parent_id"), "PARENT_GRID_RATIO": ("domains", "parent_grid_ratio")}
_OF_THE_OUTERMOST = {
    "DX": ("domains", "dx"),
    "DY": ("domains", "dy"),
    "HYBRID_OPT": ("dynamics", "hybrid_opt"),
    "USE_THETA_M": ("dynamics", "use_theta_m"),
    "NUM_LAND_CAT": ("physics", "num_land_cat"),
    "SF_SURFACE_PHYSICS": ("physics", "sf_surface_physics"),
    "SF_OCEAN_PHYSICS": ("physics", "sf_ocean_physics"),
    "SF_URBAN_PHYSICS": ("physics", "sf_urban_physics"),
}
_DEFAULTS_OF_VERSION_4 = {"hybrid_opt": 2, "use_theta_m": 1, "num_land_cat": 21}
_NOAH_SCHEMES = {2, 4}  # which read each other's files
_ANY_SURFACE = {-1, 0, 6}  # left to the suite, none, and CTSM

_SOIL = ("VEGPARM.TBL", "SOILPARM.TBL", "GENPARM.TBL")
_OZONE = ("ozone.formatted", "ozone_lat.formatted", "ozone_plev.formatted")
_CAM = ("CAM_ABS_DATA", "CAM_AEROPT_DATA", *_OZONE)
_TABLES: dict[str, dict[int, tuple[str, ...]]] = {
    "sf_surface_physics": {2: _SOIL, 3: _SOIL, 4: ("MPTABLE.TBL", "SOILPARM.TBL", "GENPARM.TBL")},
    "ra_lw_physics": {1: ("RRTM_DATA",), 3: _CAM, 4: ("RRTMG_LW_DATA",), 24: ("RRTMG_LW_DATA",)},
    "ra_sw_physics": {3: _CAM, 4: ("RRTMG_SW_DATA",), 24: ("RRTMG_SW_DATA",)},
    "mp_physics": {5: ("ETAMPNEW_DATA.expanded_rain",), 28: ("CCN_ACTIVATE.BIN",)},
}
_SUITE = {"sf_surface_physics": 2, "ra_lw_physics": 4, "ra_sw_physics": 4}  # both "conus" and "tropical"


def check_stepping(namelist: Namelist, gradual: bool) -> None:
    """`gradual` says whether increments will be added over time."""
    if gradual and namelist.get("domains", "use_adaptive_time_step"):
        raise InputError(
            f"{namelist.path} has use_adaptive_time_step, and WRF's incremental update needs a fixed step. "
            "Turn off that, or cycle.iau_minutes."
        )
    if gradual and namelist.get("time_control", "io_form_auxinput15") and not namelist.get("time_control", "iau"):
        raise InputError(
            f"{namelist.path} uses input stream 15, which WRF's incremental update needs. "
            "Turn off that, or cycle.iau_minutes."
        )


def _differs(name: str, given: Any, held: Any) -> bool:
    if not isinstance(given, int | float):
        return True
    if name == "sf_surface_physics" and (given in _ANY_SURFACE or {given, held} <= _NOAH_SCHEMES):
        return False
    return not math.isclose(given, held, rel_tol=1e-4)


def check_against(namelist: Namelist, path: Path, domain: int) -> None:
    """Refuse a namelist that disagrees with a domain's starting file."""
    with open_netcdf(path)[0] as dataset:
        attributes = attributes_of(dataset)
    defaults = _DEFAULTS_OF_VERSION_4 if " V4." in str(attributes.get("TITLE", "")) else {}
    settings = _OF_EACH_DOMAIN | (_OF_THE_OUTERMOST if domain == 1 else _OF_A_NEST)
    for attribute, (group, name) in settings.items():
        given = namelist.get(group, name, defaults.get(name), domain)
        if given is not None and attribute in attributes and _differs(name, given, attributes[attribute]):
            raise InputError(
                f"{namelist.path} has {name} = {given} for domain {domain}, "
                f"and {path} was made with {attributes[attribute]:g}"
            )


def _physics(namelist: Namelist, name: str) -> set[int]:
    """The schemes of one kind that any domain uses."""
    suite = str(namelist.get("physics", "physics_suite", "none")).lower()
    otherwise = -1 if suite == "none" else _SUITE.get(name, -1)
    chosen = {namelist.get("physics", name, -1, domain) for domain in namelist.domains}
    return {otherwise if scheme == -1 else scheme for scheme in chosen}


def _needed_files(namelist: Namelist) -> Iterator[tuple[str, str]]:
    """Each file that WRF will open, with the setting that makes it."""
    if "physics" in namelist.groups:
        yield "LANDUSE.TBL", "its physics"
    for name, tables in _TABLES.items():
        for scheme in _physics(namelist, name):
            for table in tables.get(scheme, ()):
                yield table, f"{name} = {scheme}"
    if 4 in _physics(namelist, "ra_lw_physics") and namelist.get("physics", "o3input", 2) == 2:
        for table in _OZONE:
            yield table, "o3input = 2"
    for domain in namelist.domains:
        if namelist.get("physics", "sst_update"):
            pattern = namelist.get("time_control", "auxinput4_inname", "wrflowinp_d<domain>")
            yield pattern.replace("<domain>", f"{domain:02d}"), "sst_update"
        if namelist.get("fdda", "grid_fdda", 0, domain):
            pattern = namelist.get("fdda", "gfdda_inname", "wrffdda_d<domain>")
            yield pattern.replace("<domain>", f"{domain:02d}"), "grid_fdda"


def check_tables(namelist: Namelist, linked: Collection[str]) -> None:
    """`linked` has the names of the files that a run's folder will hold."""
    for name, reason in _needed_files(namelist):
        if name not in linked and "<date>" not in name and "/" not in name:
            raise InputError(f"{namelist.path} needs {name} for {reason}, and model.run_files does not give it")


def check_names(namelist: Namelist, program: Path) -> None:
    """A Fortran program holds the names that its namelists take, so a misspelt one, or a newer WRF's, can be found."""
    if not program.stat().st_size:
        return
    with program.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as code:

        def known(name: str) -> bool:
            return any(code.find(spelling.encode() + b"\0") >= 0 for spelling in (name, name.upper()))

        if not known("time_step_fract_den"):  # a script, or a compiler that keeps the names in another way
            return
        for group in ("time_control", "domains", "physics", "dynamics", "bdy_control"):
            for name in namelist.groups.get(group, ()):
                if not known(name):
                    raise InputError(f"{program} does not know the setting {name}, of &{group} in {namelist.path}")
