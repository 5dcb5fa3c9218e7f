"""Telling from a launcher's variables what started this process."""

import os
import sys
from types import SimpleNamespace

import pytest

from svdenvar import InputError
from svdenvar.parallel import launch
from tests.support import run

SHELL = "SLURM_PTY_PORT=4000 SLURM_TASK_PID=1 SLURM_STEP_NUM_TASKS=8 SLURM_PROCID=0 PMI_SIZE=8 PMI_RANK=0"


def started_with(monkeypatch, variables, terminal=False):
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    monkeypatch.setattr(launch, "_has_terminal", lambda: terminal)
    monkeypatch.setattr(launch, "_joined", False)


@pytest.mark.parametrize(
    ("variables", "terminal", "found"),
    [
        ("", False, None),
        ("SLURM_PROCID=0 SLURM_NTASKS=16", False, None),  # a batch script
        ("SLURM_STEP_NUM_TASKS=1", False, None),
        ("SLURM_STEP_NUM_TASKS=1 PMIX_RANK=0", False, None),
        (SHELL, True, None),
        (SHELL, False, (0, 8)),  # srun, from that shell
        (f"{SHELL} OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=2", True, (1, 2)),
        ("SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0 MPI_LOCALNRANKS=4 PMI_RANK=3 PMI_SIZE=4", False, (3, 4)),
        ("SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0 PMI_RANK=3 PMI_SIZE=4", False, (3, 4)),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=2", False, (2, 4)),
        ("MV2_COMM_WORLD_SIZE=4 MV2_COMM_WORLD_RANK=3", False, (3, 4)),
        ("MV2_COMM_WORLD_SIZE=4", False, (0, 4)),
        ("PMI_RANK=2", False, (2, 0)),
        ("PALS_RANKID=5", False, (5, 0)),
    ],
)
def test_the_rank_and_the_size(monkeypatch, variables, terminal, found):
    started_with(monkeypatch, variables, terminal)
    assert launch.is_rank() == (found is not None)
    assert (launch.launched_rank(), launch.launched_size()) == (found or (0, 0))


@pytest.mark.parametrize("variables", ["MV2_COMM_WORLD_SIZE=4", "PMI_RANK=1", "PMIX_RANK=1", "ALPS_APP_PE=1"])
def test_copies_that_cannot_see_each_other_are_refused_aloud(monkeypatch, variables):
    started_with(monkeypatch, variables)
    alone = SimpleNamespace(MPI=SimpleNamespace(COMM_WORLD=SimpleNamespace(size=1)))
    monkeypatch.setitem(sys.modules, "mpi4py", alone)
    with pytest.raises(InputError, match="do not match"):
        launch.world()
    assert launch.launched_rank() == 0 or launch.tells_of_mismatch()


@pytest.mark.skipif("SVDENVAR_SLURM" not in os.environ, reason="set SVDENVAR_SLURM to use a real Slurm")
def test_a_lone_task_of_slurms_starts_ranks_of_its_own():
    rank = "from svdenvar.parallel import launch; print(launch.world().size)"
    task = (
        "import os, sys; from svdenvar.parallel import launch; "
        "words = [*launch.mpi_starter(2), sys.executable, '-c', sys.argv[1]]; os.execv(words[0], words)"
    )
    done = run("srun", "--ntasks=1", "--time=1", sys.executable, "-c", task, rank)
    assert done.stdout.count("2") == 2, done.stderr
