"""An analysis less its background, as a file that a model adds gradually."""

from pathlib import Path

import netCDF4
import numpy as np

from obs.errors import InputError
from svdenvar.dynamics.domain import FIELDS
from svdenvar.modelfiles.builtin import BuiltinState
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.wrf import WrfState
from svdenvar.patterns import stamp

FORMAT_VERSION = 1
# WRF's registry.iau. It declares none of them staggered, and adds each index for index; T is the dry theta.
_WRF = {"U": "U", "V": "V", "W": "W", "P": "P", "T": "T", "PH": "PH", "MU": "MU"}
_WRF |= {"QV": "QVAPOR", "QC": "QCLOUD", "QR": "QRAIN", "QI": "QICE", "QS": "QSNOW", "QG": "QGRAUP"}


def check_increment(background: State) -> None:
    if not isinstance(background, WrfState | BuiltinState) or background.time is None:
        raise InputError(f"{background.name} is neither WRF's nor the built-in model's, so it has no increment file")


def _write_wrf(background: WrfState, analysis: State, path: Path) -> None:
    assert background.time is not None
    (nz, ny, nx), date = background.shape, stamp(background.time, "%Y-%m-%d_%H:%M:%S")
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as dataset:
        dataset.setncatts({**background.attributes, "START_DATE": date, "format_version": np.int32(FORMAT_VERSION)})
        for name, size in {
            "Time": None,
            "DateStrLen": 19,
            "bottom_top": nz,
            "south_north": ny,
            "west_east": nx,
        }.items():
            dataset.createDimension(name, size)
        for name in ("Times", "TIME_IAU"):
            dataset.createVariable(name, "S1", ("Time", "DateStrLen"))[0] = np.frombuffer(date.encode(), "S1")
        for short, name in _WRF.items():
            flat = name == "MU"
            variable = dataset.createVariable(
                f"{short}_IAU", "f4", ("Time", *["bottom_top"] * (not flat), "south_north", "west_east")
            )
            variable.setncatts({"FieldType": np.int32(104), "MemoryOrder": "XY " if flat else "XYZ", "stagger": ""})
            variable.setncatts({"description": f"analysis increment of {name}", "units": ""})
            change = (
                analysis.read(name) - background.read(name) if name in background.variables else np.zeros((nz, ny, nx))
            )
            variable[0] = change[0] if flat else change[:nz, :ny, :nx]


def write_increment(background: State, analysis: State, path: Path) -> None:
    if isinstance(background, WrfState):
        return _write_wrf(background, analysis, path)
    background.copier.copy(path)
    background.copier.write(
        path, {name: analysis.read(name) - background.read(name) for name in (*FIELDS, "pi", "height", "w")}
    )
