import json
import os
import pty
import signal
import subprocess
import sys
import time

import netCDF4
import pytest
import threadpoolctl

import obs
from svdenvar import analyze, kernels
from svdenvar.solvers.patch import tile
from tests.obs.samples import TEXTS
from tests.support import run, scattered, start, svdenvar, wrf_case

COMMAND = ["analyze", "--background", "background.nc", "--members", "member_*", "--obs", "o.csv", "--output", "a.nc"]


@pytest.fixture
def folder(tmp_path):
    wrf_case(tmp_path)
    scattered().to_csv(tmp_path / "o.csv", index=False)
    return tmp_path


def test_outputs_and_json_logs(folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = svdenvar(*COMMAND, "--log-format", "json", cwd=folder)
    assert done.returncode == 0
    events = [json.loads(line)["event"] for line in done.stderr.splitlines()]
    assert [event for event in events if not event.startswith("compiling")] == [
        "the scheme is svd-multiscale+static",
        "read observations",
        "aligned",
        "pass 1 of 3",
        "analysing",
        "pass 2 of 3",
        "analysing",
        "pass 3 of 3",
        "minimised",
    ]
    assert "600 read" in done.stdout
    summary = json.loads((folder / "a.nc.summary.json").read_text())
    assert (summary["format_version"], summary["patches"], summary["settings"]["analysis"]["truncation"]) == (
        1,
        1008,
        6,
    )
    assert summary["fit"]["u"]["analysis_rms"] < summary["fit"]["u"]["background_rms"]
    with netCDF4.Dataset(folder / "a.nc.feedback.nc") as dataset:
        assert list(dataset["qc"][:]).count("used") == summary["observations"]["used"]
    assert {"background", "analysis", "spread", "qc"} <= set(obs.read(folder / "a.nc.feedback.nc"))
    assert all(path.read_bytes() == data for path, data in before.items())


def test_a_terminal_gets_a_progress_bar(folder):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "svdenvar", *COMMAND]
    subprocess.run(command, cwd=folder, stderr=terminal, env=os.environ | {"TERM": "xterm"}, timeout=300, check=True)
    assert b"100%" in os.read(screen, 1 << 16)
    os.close(screen)
    os.close(terminal)


def test_without_mpi_it_runs_in_one_process(folder):
    hide = "import shutil, sys; shutil.which = lambda *a, **k: None; sys.modules['mpi4py'] = None"
    code = f"{hide}; import svdenvar.__main__"
    done = run(sys.executable, "-c", code, *COMMAND, "--ranks", 2, cwd=folder)
    assert (done.returncode, "running in one process" in done.stderr, "on 1 rank" in done.stdout) == (0, True, True)


def test_a_launcher_that_does_not_match_the_library_is_refused(folder):
    done = svdenvar(*COMMAND, cwd=folder, env={"OMPI_COMM_WORLD_SIZE": "4"})
    assert (done.returncode, "do not match" in done.stderr) == (2, True)


def test_sigterm_leaves_nothing_behind(folder):
    before = set(folder.iterdir())
    cold = {"NUMBA_CACHE_DIR": str(folder.parent / f"{folder.name}-cache")}  # compiling keeps it busy
    plain = "--set=analysis.multiscale=false"  # which has the least to compile before that
    with start(sys.executable, "-m", "svdenvar", *COMMAND, plain, cwd=folder, env=cold) as process:
        assert any("compiling kernels" in line for line in process.stderr)
        assert any("analysing" in line for line in process.stderr)
        time.sleep(0.2)
        process.send_signal(signal.SIGTERM)
        assert process.wait(120) == 1
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize(
    "arrival",
    ["weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)", "exec('signal.raise_signal(signal.SIGTERM)')"],
    ids=["in a destructor", "in exec"],
)
def test_sigterm_ends_a_command_in_the_same_way_wherever_it_arrives(folder, arrival):
    before = set(folder.iterdir())
    program = f"""
import signal, time, weakref
from svdenvar.assimilation import run
from svdenvar.cli import main

def analyse(*_):
    {arrival}
    time.sleep(20)

run.analyse = analyse
main()
"""
    (folder / "program.py").write_text(program)
    done = run(sys.executable, "-m", "program", *COMMAND, cwd=folder, env={"PYTHONDONTWRITEBYTECODE": "1"})
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert done.stderr.endswith("stopped before the end\n")
    assert set(folder.iterdir()) == before | {folder / "program.py"}


def test_blas_has_one_thread_unless_asked(folder, monkeypatch):
    seen, solve = [], tile.solve_patches

    def spy(*arguments):
        seen.append(threadpoolctl.threadpool_info()[0]["num_threads"])
        solve(*arguments)

    monkeypatch.setattr(tile, "solve_patches", spy)
    for library in ("OMP", "OPENBLAS", "MKL"):
        monkeypatch.delenv(f"{library}_NUM_THREADS", raising=False)
    with threadpoolctl.threadpool_limits(2):
        analyze(folder / "background.nc", folder / "member_*", folder / "o.csv")
        monkeypatch.setenv("OMP_NUM_THREADS", "2")
        analyze(folder / "background.nc", folder / "member_*", folder / "o.csv")
    assert (seen[0], seen[-1]) == (1, 2)


def test_kernels_run_with_nowhere_to_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "file/below"))
    monkeypatch.setattr(kernels.tempfile, "gettempdir", lambda: str(tmp_path / "file"))
    monkeypatch.setattr(kernels, "cache_folder", kernels.cache_folder.__wrapped__)
    assert kernels.cache_folder(tmp_path) is None
    assert kernels.kernel(lambda x: x + 1)(2) == 3


def test_obs_convert_and_summary(tmp_path):
    for name in ("LITTLE_R", "DART obs_seq"):
        (tmp_path / f"{name}.txt").write_text(TEXTS[name])
    done = svdenvar("obs", "convert", tmp_path / "*.txt", "--output", tmp_path / "all.csv")
    assert "Wrote 15 values" in done.stdout
    assert "ARGO_TEMPERATURE" in done.stderr
    done = svdenvar("obs", "summary", tmp_path / "all.csv", "--map", tmp_path / "map.png")
    assert "2 failed_check" in done.stdout
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    done = svdenvar("obs", "convert", tmp_path / "all.csv", "--output", tmp_path / "all.csv")
    assert (done.returncode, "would replace the input" in done.stderr) == (2, True)
