"""The launchers' contract. PBS is a stand-in; Slurm is this machine's own, if SVDENVAR_SLURM is set."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from svdenvar import InputError, cycle
from svdenvar.cycling.engine import load_run, run_step
from svdenvar.cycling.launchers import LAUNCHERS, batch, processes
from svdenvar.cycling.launchers.base import Place, Tasks
from svdenvar.cycling.launchers.local import forecasts_at_once
from svdenvar.cycling.launchers.settings import LauncherSection
from svdenvar.cycling.layout import CycleError
from svdenvar.models.base import ModelSettings, run_program
from tests.cycling.support import command_run, runs

needs_slurm = pytest.mark.skipif("SVDENVAR_SLURM" not in os.environ, reason="set SVDENVAR_SLURM to use a real Slurm")
SLURM = pytest.param("slurm", marks=needs_slurm)
every_launcher = pytest.mark.parametrize("kind", ["local", "pbs", SLURM])
batch_systems = pytest.mark.parametrize("kind", ["pbs", SLURM])

HELD = {
    "sbatch_options": ["--hold"],
    "srun_options": ["--hold"],
    "qsub_options": ["-h"],
    "analysis_qsub_options": ["-h"],
}
# Each member notes its try, and then does what its own file says.
TASK = "m=${1#*=}; echo $m >> tries; if [ -f plan-$m ]; then . ./plan-$m; fi; touch done-$m"
CANCEL = {
    "local": "kill -KILL 0",
    "pbs": 'qdel "1[$PBS_ARRAY_INDEX].server"; exec sleep 60',
    "slurm": "scancel ${SLURM_ARRAY_JOB_ID}_$m; exec sleep 60",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A cycle's folder, with the stand-in for PBS on the PATH."""
    server, folder = tmp_path / "pbs", tmp_path / '台风 it\'s "a" $cycle'
    server.mkdir()
    folder.mkdir()
    for name in ("qsub", "qstat", "qselect", "qdel"):
        program = Path(__file__).with_name("pbs_stand_in.py")
        (server / name).write_text(f'#!/bin/sh\nexec "{sys.executable}" -SI "{program}" {name} "$@"\n')
        (server / name).chmod(0o755)
    monkeypatch.setenv("PBS_STAND_IN", str(server))
    monkeypatch.setenv("PATH", f"{server}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    monkeypatch.setenv("SCANCEL_PARTITION", "another")
    monkeypatch.setattr(batch, "FIRST_PAUSE", 0.1)
    return folder


def launcher(kind, folder, retries=1, timeout_minutes=5.0, **settings):
    model = ModelSettings(retries=retries, timeout_minutes=timeout_minutes)
    return LAUNCHERS[kind](Place(LauncherSection(kind=kind, **settings), model, folder))


def tasks(folder, members, plans=None, heard=lambda *_: None):
    for member, plan in (plans or {}).items():
        (folder / f"plan-{member}").write_text(plan)
    command = ["/bin/sh", "-c", TASK, "task"]

    def work(member):
        run_program([*command, f"--member={member}"], folder)

    return Tasks("forecast", members, work, command, lambda member: (folder / f"done-{member}").exists(), heard)


def tries(folder):
    return sorted(map(int, (folder / "tries").read_text().split()))


def on_ranks(script, *arguments):
    """An analysis that is a shell's script."""

    def work(elsewhere):
        command = ["/bin/sh", "-c", script, *map(str, arguments)]
        if elsewhere:
            elsewhere(command)
        else:
            run_program(command, Path(arguments[0]))
        return "analysed"

    return work


@every_launcher
def test_each_task_runs_until_it_succeeds_or_has_had_its_tries(kind, folder):
    plans = {2: "rm plan-2; exit 1", 5: "echo out of cheese; exit 1", 9: f"rm plan-9; {CANCEL[kind]}"}
    heard = []
    failed = launcher(kind, folder).run_tasks(tasks(folder, [0, 2, 5, 9], plans, lambda *end: heard.append(end)))
    assert list(failed) == [5]
    assert "out of cheese" in failed[5]
    assert tries(folder) == [0, 2, 2, 5, 5, 9, 9]
    assert sorted(member for member, _, last in heard if last) == [0, 2, 5, 9]


@every_launcher
def test_an_analysis_gives_its_result_or_its_cause(kind, folder):
    one = launcher(kind, folder)
    one.check()
    one.rehearse()
    assert one.run_analysis(on_ranks("true", folder)).result == "analysed"
    outcome = one.run_analysis(on_ranks('echo 0 >> "$0/tries"; echo out of cheese >&2; exit 1', folder))
    assert outcome.started
    assert "out of cheese" in outcome.failure
    assert tries(folder) == [0, 0]


@every_launcher
def test_an_analysis_is_stopped_at_its_time_out(kind, folder):
    work = on_ranks('echo $$ > "$0/pid"; exec sleep 600', folder)
    assert "time-out" in launcher(kind, folder, retries=0, timeout_minutes=0.02).run_analysis(work).failure
    status = Path("/proc", (folder / "pid").read_text().strip(), "status")
    assert not status.exists() or "zombie" in status.read_text()


@pytest.mark.parametrize("orphaned", [False, True])
def test_a_program_has_time_to_stop_its_ranks(folder, orphaned):
    kill = "kill -KILL $(cat parent);" if orphaned else ""
    script = f"trap 'sleep 0.3; touch tidied; exit' TERM; {kill} sleep 600 & wait"

    def parent():
        (folder / "parent").write_text(str(os.getpid()))
        minutes = 5 if orphaned else 0.01
        processes.run_jobs({0: lambda: run_program(["/bin/sh", "-c", script], folder)}, minutes)

    processes.run_jobs({0: parent}, 1)
    end = time.monotonic() + 10
    while not (folder / "tidied").exists():
        assert time.monotonic() < end
        time.sleep(0.05)


@batch_systems
def test_time_in_the_queue_is_not_the_analysiss_own(kind, folder):
    late = {"srun_options": ["--begin=now+4"], "analysis_qsub_options": ["-a", "4"]}
    one = launcher(kind, folder, retries=0, timeout_minutes=0.05, **late)
    began = time.monotonic()
    assert one.run_analysis(on_ranks("true", folder)).result == "analysed"
    assert time.monotonic() - began > 3


@batch_systems
def test_a_held_job_is_given_up_and_cancelled(kind, folder):
    one = launcher(kind, folder, queue_minutes=0.005, **HELD)
    failed = one.run_tasks(tasks(folder, [1, 3]))
    assert list(failed) == [1, 3]
    assert "held" in failed[3].lower()
    outcome = one.run_analysis(on_ranks("true", folder))
    assert not outcome.started
    assert "queue_minutes" in outcome.failure
    assert one.find("forecast") == one.find("analyse") == []


@batch_systems
def test_options_that_are_refused_are_named(kind, folder):
    option = ["-q", "nowhere"] if kind == "pbs" else ["--partition=nowhere"]
    for setting in ("qsub_options", "analysis_qsub_options") if kind == "pbs" else ("sbatch_options", "srun_options"):
        one = launcher(kind, folder, **{setting: option})
        with pytest.raises(InputError, match=f"launcher.{setting}: .*(Unknown queue|partition)"):
            one.rehearse()
    assert not one.run_analysis(on_ranks("true", folder)).started


@batch_systems
def test_the_job_of_a_killed_run_is_taken_up(kind, folder):
    (Path(os.environ["PBS_STAND_IN"]) / "forgetful").write_text("y")
    (folder / "run").mkdir()
    work = tasks(folder, [4, 7], {4: "sleep 0.5"})
    launcher(kind, folder).submit(work.step, work.command, [4])
    assert launcher(kind, folder).run_tasks(work) == {}
    assert tries(folder) == [4, 7]


@batch_systems
def test_a_run_that_is_stopped_cancels_its_job(kind, folder):
    one = launcher(kind, folder)
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            one.run_tasks(tasks(folder, [1], {1: f"sleep 0.3; kill -USR1 {os.getpid()}; exec sleep 600"}))
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert one.find("forecast") == []


@needs_slurm
def test_slurms_time_limit_is_named_and_tried_again(folder):
    """Slurm's shortest limit is a minute, so this takes about three."""
    plans = {1: "rm plan-1; exec sleep 600", 2: "exec sleep 600"}
    failed = launcher("slurm", folder, sbatch_options=["--time=1"]).run_tasks(tasks(folder, [1, 2], plans))
    assert list(failed) == [2]
    assert "TIMEOUT" in failed[2]
    assert tries(folder) == [1, 1, 2, 2]


def test_slurm_is_asked_about_the_cluster_that_took_the_job(folder, monkeypatch):
    answers = {"sbatch": "41;far\n", "squeue": "CLUSTER: far\n3|PENDING|Priority\n", "scancel": ""}
    asked = []

    def run(command, **_):
        asked.append(list(command))
        return subprocess.CompletedProcess(command, 0, answers[command[0]], "")

    monkeypatch.setattr(batch.subprocess, "run", run)
    one = launcher("slurm", folder, sbatch_options=["-M", "near,far"])
    job, _ = one.submit("forecast", ["true"], [3])
    assert one.look(job) == {3: (batch.Phase.waiting, "PENDING, Priority")}
    assert {"--all", "--clusters=far", "--jobs=41"} <= set(asked[-1])
    one.cancel(job)
    assert asked[-1] == ["scancel", "--clusters=far", "41"]
    answers["squeue"] = "CLUSTER: near\n40|COMPLETED\n\nCLUSTER: far\n41|PENDING\n"
    assert one.find("forecast") == [job]
    assert "--clusters=near,far" in asked[-1]


def test_an_analysis_that_is_refused_keeps_its_observations(folder):
    config = command_run(folder / "run")
    refused = {"launcher": {"kind": "pbs", "analysis_qsub_options": ["-q", "nowhere"]}}
    for step in ("perturb", "forecast"):
        run_step(load_run(config), "2024090506", step)
    with pytest.raises(CycleError, match="analyse: qsub failed: qsub: Unknown queue"):
        cycle(config, settings=refused)
    (record,) = cycle(config)
    assert (record["outcome"], record["steps"]["analyse"]["used"], len(runs(config))) == ("done", 1, 5)


@pytest.mark.parametrize(
    ("command", "at_once"),
    [
        ("wrf.exe -n 8", 32),
        ("mpiexec -n 16 wrf.exe", 2),
        ("nice /opt/bin/mpirun.openmpi --bind-to none -np 10 model -n 2", 3),
        ("mpiexec --np=64 wrf.exe", 1),
        ("mpirun wrf.exe", 1),
    ],
)
def test_forecasts_of_several_ranks_share_the_cores(command, at_once):
    assert forecasts_at_once(command.split(), 32) == at_once
