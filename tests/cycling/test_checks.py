"""What the dry run refuses, and what is said of a full disk."""

import errno
import shutil

import pytest

import obs
from obs import files
from svdenvar import InputError, cycle, status
from svdenvar.cycling import layout, steps
from svdenvar.cycling.engine import load_run
from svdenvar.cycling.status import plan
from tests.cycling.support import command_run
from tests.support import observations


@pytest.fixture
def config(tmp_path):
    return command_run(tmp_path / "run")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('kind = "command"\n', "", "model.command is set, and the built-in model would run"),
        ('kind = "command"\ncommand', "# command", "start_2024090500.nc is not a file of the built-in model"),
        ("end = 2024090506", "end = 2024090400", "cycle.end, 2024-09-04T00:00:00Z, is before the first analysis"),
        ("end = 2024090506", "end = 2024090503", "is before the first analysis, which is at 2024-09-05T06"),
    ],
)
def test_the_dry_run_refuses_what_could_never_run(config, old, new, cause):
    config.write_text(config.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        plan(load_run(config), None)


def fail_with(error):
    def fail(*_, **__):
        raise error

    return fail


FULL = OSError(errno.ENOSPC, "No space left on device")


def test_a_table_that_does_not_fit_is_named(tmp_path, monkeypatch):
    table = obs.make_table(observations())
    monkeypatch.setattr("netCDF4.Dataset", fail_with(RuntimeError("NetCDF: HDF error")))
    with pytest.raises(RuntimeError, match="HDF error"):  # the disk is not to blame yet
        obs.write(table, tmp_path / "t.nc")
    monkeypatch.setattr(files.os, "fsync", fail_with(FULL))
    for name in ("t.nc", "t.csv"):
        with pytest.raises(OSError, match=rf"^[^ ]*{name} cannot be written: its disk is full \([\w ]+\)$"):
            obs.write(table, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_cycle_keeps_room_to_record_that_the_disk_filled(config, monkeypatch):
    reserve = config.parent / "cycles/2024090506/.reserve"
    write_json = layout.write_json

    def write_if_there_is_room(path, content):
        if reserve.exists():
            raise FULL
        write_json(path, content)

    def fill_the_disk(_):
        assert reserve.stat().st_size > 100_000
        monkeypatch.setattr(layout, "write_json", write_if_there_is_room)
        with files.replacing(config.parent / "member.nc"):
            raise FULL

    monkeypatch.setitem(steps.STEPS, "perturb", fill_the_disk)
    with pytest.raises(layout.CycleError):
        cycle(config)
    found = status(config)
    assert found["state"] == "failed"
    assert "member.nc cannot be written: its disk is full" in found["reason"]


def test_status_sees_a_disk_that_had_no_room_for_any_record(config, monkeypatch):
    assert status(config)["healthy"]
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(10, 10, 0))
    assert not status(config)["healthy"]
    assert "is full" in status(config)["reason"]
