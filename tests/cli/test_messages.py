"""What a user is told of progress, of a mistyped file, and of a full disk."""

import errno
import shutil
from pathlib import Path
from types import SimpleNamespace

import numba
import pytest

from obs import files
from perturb import output
from svdenvar import logs, status
from svdenvar.cycling import steps
from svdenvar.cycling.layout import CycleError
from tests.cycling.support import command_run
from tests.support import scattered, wrf_case

ANALYZE = "analyze --background background.nc --members member_* --output a.nc"
FULL = "cannot be written: its disk is full (No space left on device)"


def test_compiling_is_told_once_and_only_of_our_kernels(capsys, monkeypatch):
    def compile_in(module):
        def kernel():
            return 1

        kernel.__module__ = module
        numba.njit(kernel)()
        return capsys.readouterr().err

    monkeypatch.setattr(logs, "_json", False)
    assert "compiling kernels" in compile_in("svdenvar.new.first")
    assert compile_in("svdenvar.new.second") == ""
    assert compile_in("users.model") == ""


@pytest.fixture
def case(tmp_path):
    wrf_case(tmp_path)
    scattered(20).to_csv(tmp_path / "sondes.csv", index=False)


def test_each_pass_and_outer_loop_is_numbered(invoke, case):
    done = invoke(f"{ANALYZE} --obs sondes.csv --set analysis.multiscale=true --set analysis.outer_loops=2")
    events = [line.partition("] ")[2].strip() for line in done.stderr.splitlines() if " of 2" in line]
    passes = ["pass 1 of 2", "pass 2 of 2"]
    assert events == ["outer loop 1 of 2", *passes, "outer loop 2 of 2", *passes]


def test_a_mistyped_observation_file_ends_the_summary_or_is_refused(invoke, case):
    said = "the observation file sonde.csv does not exist. Did you mean sondes.csv?"
    done = invoke(f"{ANALYZE} --obs sondes.csv sonde.csv --require-obs")
    assert (done.exit_code, said in done.stderr, Path("a.nc").exists()) == (2, True, False)
    done = invoke(f"{ANALYZE} --obs sonde.csv")
    assert done.exit_code == 0
    assert done.stdout.splitlines()[-2:] == [
        f"Warning       {said}",
        "Warning       there are no observations, so the analysis equals the background",
    ]
    assert invoke(f"{ANALYZE} --obs sond*.csv --require-obs").exit_code == 0


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("today/sonde_06.csv", "today/sondes_06.csv"),
        ("todya/sondes_06.csv", "today/sondes_06.csv"),
        ("today/sondes_12.csv", None),  # late, and not mistyped
        ("today/radar_06.nc", None),
        ("today/sondes_06.csv/below", None),
    ],
)
def test_the_name_that_was_meant(tmp_path, typed, meant):
    (tmp_path / "today").mkdir()
    (tmp_path / "today/sondes_06.csv").touch()
    offer = f". Did you mean {tmp_path / meant}?" if meant else ""
    assert files.absence(tmp_path / typed) == f"does not exist{offer}"


@pytest.fixture
def quick_steps(tmp_path, monkeypatch):
    """A run of three cycles whose steps do nothing."""
    config = command_run(tmp_path / "run")
    config.write_text(config.read_text().replace("end = 2024090506", "end = 2024090518").replace("{time}.nc", "0.nc"))
    monkeypatch.setattr("svdenvar.cycling.checks.check_inputs", lambda cycle: None)
    monkeypatch.setattr("svdenvar.cycling.checks.check_space", lambda cycle: None)
    monkeypatch.setattr("svdenvar.cycling.gathering.checksum", lambda path: "")
    for name in steps.STEPS:
        monkeypatch.setitem(steps.STEPS, name, lambda cycle: {})


def test_cycles_are_numbered_from_the_start_of_the_run(invoke, quick_steps):
    assert "cycle 1 of 1" in invoke("cycle run/cycle.toml --until 2024090506").stderr
    log = invoke("cycle run/cycle.toml").stderr
    assert ["cycle 1 of" in log, "cycle 2 of 3" in log, "cycle 3 of 3" in log] == [False, True, True]


def fill_the_disk(monkeypatch):
    """From now on, as a probe for room finds it."""

    def refuse(**_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(files, "tempfile", SimpleNamespace(TemporaryFile=refuse))


def test_a_model_that_a_full_disk_stopped_is_not_blamed(invoke, tmp_path, monkeypatch):
    config = command_run(tmp_path / "run")
    (tmp_path / "run/model.py").write_text("raise SystemExit(1)")
    fill_the_disk(monkeypatch)
    assert invoke("cycle run/cycle.toml --set model.retries=0").exit_code == 1
    monkeypatch.undo()
    assert status(config)["reason"].endswith(f"2024090506/run/000 {FULL}")


def test_nor_is_any_other_step(invoke, quick_steps, monkeypatch):
    def lose_the_job(cycle):
        fill_the_disk(monkeypatch)
        raise CycleError("the job left no log")

    monkeypatch.setitem(steps.STEPS, "forecast", lose_the_job)
    invoke("cycle run/cycle.toml")
    first_line = invoke("status run/cycle.toml").stdout.splitlines()[0]
    assert f"2024090506 {FULL}. So forecast: the job left no log" in first_line


def test_fields_that_do_not_fit_are_named(tmp_path, monkeypatch):
    with pytest.raises(RuntimeError, match="HDF error"), output.staged(tmp_path / "p.nc"):
        raise RuntimeError("NetCDF: HDF error")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(10, 10, 0))
    with (
        pytest.raises(OSError, match=r"p\.nc cannot be written: its disk is full"),
        output.staged(tmp_path / "p.png"),
        output.staged(tmp_path / "p.nc"),
    ):
        raise RuntimeError("NetCDF: HDF error")
