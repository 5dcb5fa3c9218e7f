"""Opening the netCDF files of an ensemble, of which there are many and little of each is wanted."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from obs.files import HDF5, open_input
from svdenvar.modelfiles.netcdf import KEPT, Axes, NetcdfFile
from svdenvar.modelfiles.on_demand import OnDemand
from svdenvar.modelfiles.storage import Variable

KEPT_IN_ALL = 1 << 26  # bytes of the members' variables that a rank keeps in memory, once they are inflated


class _WrfMember(NetcdfFile):
    """WRF's netCDF-4 files have hundreds of variables and attributes. Only those that are used are looked at."""

    @cached_property
    def attributes(self) -> Mapping[str, Any]:
        return OnDemand(self.dataset.ncattrs(), self.dataset.getncattr)

    def holds(self, name: str) -> bool:
        return name in self.dataset.names

    def describe(self, axes: Axes) -> Mapping[str, Variable]:
        return OnDemand(self.dataset.names, partial(self._field, axes=axes))


def _wrf_dataset(path: Path) -> Any:
    """None for any other file, and for a faulty one: the netCDF library says what is wrong with that."""
    with open_input(path) as file:
        if file.read(len(HDF5)) != HDF5:
            return None
    from svdenvar.modelfiles import hdf5

    with suppress(*hdf5.FAILURES):
        return hdf5.Dataset(path, clock="Times")
    return None


def open_member(path: Path, scratch: Path | None, files: int) -> NetcdfFile:
    """Open a netCDF file that holds members.

    scratch: a folder for inflated copies of the variables that are too large to keep in memory.
    files: how many the ensemble has, all of which are open at once.
    """
    room = max(KEPT_IN_ALL // files, KEPT)
    dataset = _wrf_dataset(path)
    if dataset is None:
        return NetcdfFile(path, scratch, room)
    return _WrfMember(path, scratch, room, dataset)
