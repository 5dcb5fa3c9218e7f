"""Members in netCDF-4 are read straight from HDF5. The netCDF library is the judge of what they hold."""

from functools import partial

import h5py
import netCDF4
import numpy as np
import pytest

from obs.errors import InputError
from svdenvar.cells import Box
from svdenvar.modelfiles import ModelFile, hdf5, members, netcdf
from tests.support import edit, wrf_fields, write_wrf

AS_MEMBER = partial(members.open_member, files=2)
STORAGE = {
    "plain": {},
    "shuffled": {"zlib": True},
    "not shuffled": {"zlib": True, "shuffle": False},
    "summed": {"zlib": True, "fletcher32": True},
}


def member_file(folder, **storage):
    path = folder / "member.nc"
    write_wrf(path, wrf_fields(0), format="NETCDF4", **storage)
    return path


def add_field(path, name, values, dtype="f4", attributes=None, **storage):
    with netCDF4.Dataset(path, "r+") as dataset:
        variable = dataset.createVariable(name, dtype, dataset["T"].dimensions, **storage)
        variable.setncatts(attributes or {})
        variable[0, : len(values)] = values


def outcome(path, opener, scratch=None):
    """All that a state tells, or the message with which it is refused."""
    try:
        with ModelFile(path, scratch, opener) as file:
            state = file.state()
            told = {name: state.read(name).tobytes() for name in state.variables}
            told["box"] = state.read("T", Box(1, 5, 3, 11, 2, 9)).tobytes()
            told["grid"] = state.time, state.shape, state.grid.lat.tobytes(), state.levels.tobytes()
            told["attributes"] = {name: repr(value) for name, value in state.attributes.items()}
            return told, {name: repr(variable) for name, variable in state.variables.items()}
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("storage", STORAGE)
def test_a_plain_member_needs_no_library(tmp_path, monkeypatch, storage):
    path = member_file(tmp_path, **STORAGE[storage])
    expected = outcome(path, netcdf.NetcdfFile)
    monkeypatch.delattr(netcdf, "open_netcdf")
    monkeypatch.delattr(hdf5, "open_netcdf")
    assert not isinstance(expected, str)
    assert outcome(path, AS_MEMBER) == expected
    edit(path, "T", (0, 0, 0, 0), 1.0)  # which fails while any part of the file is open


@pytest.mark.parametrize("room", ["memory", "scratch", "none"])
def test_unusual_variables_read_as_through_the_library(tmp_path, monkeypatch, room):
    path = member_file(tmp_path, zlib=True)
    values = np.random.default_rng(0).normal(size=(6, 12, 14))
    add_field(path, "RAGGED", values, zlib=True, chunksizes=(3, 4, 5, 6))
    add_field(path, "DOUBLE", values, "f8", zlib=True, fill_value=np.nan)
    add_field(path, "PACKED", values, "i2", {"scale_factor": 0.01, "add_offset": 1.0}, zlib=True)
    add_field(path, "BIG_ENDIAN", values, ">f4", zlib=True, endian="big")
    with netCDF4.Dataset(path, "r+") as dataset:
        dataset.createGroup("group")
        dataset.setncatts({"empty": "", "several": [1.0, 2.0], "short": np.int16(3), "accents": "é"})
        dataset["DOUBLE"].setncattr_string("units", "m")
    expected = outcome(path, netcdf.NetcdfFile)
    if room != "memory":
        monkeypatch.setattr(members, "KEPT", 0)
        monkeypatch.setattr(members, "KEPT_IN_ALL", 0)
    assert not isinstance(expected, str)
    assert outcome(path, AS_MEMBER, tmp_path if room == "scratch" else None) == expected


@pytest.mark.parametrize("fault", ["half written", "never written", "no latitude", "cut short"])
def test_faults_get_the_librarys_message(tmp_path, fault):
    path = member_file(tmp_path, zlib=True)
    if fault == "half written":
        add_field(path, "QICE", np.zeros((3, 12, 14)), zlib=True, chunksizes=(1, 1, 12, 14))
    elif fault == "never written":
        with netCDF4.Dataset(path, "r+") as dataset:
            dataset.createVariable("QICE", "f4", dataset["T"].dimensions, zlib=True)
    elif fault == "no latitude":
        edit(path, "XLAT", (0, 2, 2), np.ma.masked)
    else:
        path.write_bytes(path.read_bytes()[:-100])
    expected = outcome(path, netcdf.NetcdfFile)
    assert str(path) in expected
    assert outcome(path, AS_MEMBER) == expected


def test_damage_is_refused_or_changes_nothing(tmp_path):
    path = member_file(tmp_path, zlib=True)
    sound = outcome(path, netcdf.NetcdfFile)
    data = path.read_bytes()
    headers = [at + 40 for at in range(len(data)) if data.startswith((b"OHDR", b"FHDB"), at)]
    with h5py.File(path) as file:
        chunk = file["T"].id.get_chunk_info(0).byte_offset
    for at in [*headers[::3], chunk + 100]:
        damaged = tmp_path / f"{at}.nc"
        damaged.write_bytes(data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :])
        found = outcome(damaged, AS_MEMBER)
        assert found == sound or str(damaged) in found
        assert (found == sound) == (outcome(damaged, netcdf.NetcdfFile) == sound)
