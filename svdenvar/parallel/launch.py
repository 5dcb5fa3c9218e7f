"""Finding out whether MPI started this process, and starting MPI."""

import os
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

# The variables in which launchers give a process its rank, and their size if they do. mpiexec may start its helpers
# with srun, whose own variables the ranks then inherit: so Slurm's come last.
_OF_MPIEXEC = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("MPIRUN_RANK", "MPIRUN_NPROCS"),
)
_OF_EITHER = (("PMI_RANK", "PMI_SIZE"),)
_WITHOUT_SIZE = (("PMI_ID", ""), ("PALS_RANKID", ""), ("ALPS_APP_PE", ""))
_OF_SRUN = (("PMIX_RANK", "SLURM_STEP_NUM_TASKS"), ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"))
_HYDRA = "MPI_LOCALNRANKS"  # tells the PMI variables of MPICH's mpiexec from those of srun

TERMINAL = "SVDENVAR_TERMINAL"  # set for ranks whose output mpiexec passes on to a terminal
# -P keeps a folder named obs, in the working directory, from hiding the package.
SELF = (sys.executable, "-P", "-m", "svdenvar")
MOST_RANKS = 1024  # on one machine
NO_MPI = "no MPI library was found; install the mpich extra, or load your site's MPI"

_joined = False


class _Launch(NamedTuple):
    rank: int
    size: int  # 0 if the launcher does not say


def _number(variable: str) -> int | None:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else None


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return False
    return True


def _in_srun_shell() -> bool:
    """Whether this was typed into a shell from `srun --pty`, whose variables describe the shell.

    An srun from that shell hands SLURM_PTY_PORT on to its own tasks, but those have no terminal.
    """
    return "SLURM_PTY_PORT" in os.environ and _number("SLURM_TASK_PID") != os.getpid() and _has_terminal()


def _launch() -> _Launch | None:
    """What started this process, if it may be one of several. A lone task of Slurm's is free to start its own."""
    may_be_sruns = () if _HYDRA in os.environ else (*_OF_EITHER, *_OF_SRUN)
    for pair in (*_OF_MPIEXEC, *_OF_EITHER, *_WITHOUT_SIZE, *_OF_SRUN):
        rank, size = map(_number, pair)
        if rank is None and size is None:
            continue
        if pair in may_be_sruns and (_in_srun_shell() or size == _number("SLURM_STEP_NUM_TASKS") == 1):
            continue
        if pair[0] == "SLURM_PROCID" and not rank and not size:
            continue  # a batch script has it too
        if rank is None:
            rank = _number("SLURM_PROCID")
        return _Launch(rank or 0, size or 0)
    return None


def is_rank() -> bool:
    """Whether mpiexec or srun started this process, so that it must not start ranks of its own."""
    return _launch() is not None


def launched_size() -> int:
    """The number of ranks that mpiexec or srun says it started; 0 if neither says."""
    launch = _launch()
    return launch.size if launch else 0


def launched_rank() -> int:
    """This process's rank, by its launcher's word; 0 for a lone one."""
    launch = _launch()
    return launch.rank if launch else 0


def tells_of_mismatch() -> bool:
    """With no size to go by, rank 0 cannot know that MPI left the others out. Rank 1 can, and has to say so."""
    return _launch() == _Launch(1, 0) and not _joined


def threads_asked() -> bool:
    """Whether the user chose a number of BLAS threads. Otherwise a rank has one."""
    return any(f"{library}_NUM_THREADS" in os.environ for library in ("OMP", "OPENBLAS", "MKL"))


def _why_unloaded(error: Exception) -> str:
    reason = "; ".join(str(error).splitlines()[:1] + str(error).splitlines()[1:][-1:])
    mpiexec = find_mpiexec()
    libraries = sorted(Path(mpiexec).resolve().parents[1].glob("lib*/libmpi.so*")) if mpiexec else []
    if libraries:
        return f"MPI could not be loaded ({reason}). Add {libraries[0].parent} to LD_LIBRARY_PATH."
    return f"{NO_MPI}, with its library's folder in LD_LIBRARY_PATH ({reason})"


def world() -> Any:
    """MPI's world communicator, or None for a lone process, which then never loads MPI."""
    global _joined
    from obs.errors import InputError

    launch = _launch()
    if launch is None or launch.size == 1:
        return None
    started = str(launch.size) if launch.size else "several"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"this is one of {started} processes, but {_why_unloaded(error)}") from None
    if MPI.COMM_WORLD.size < max(launch.size, launch.rank + 1):
        raise InputError(
            f"{started} processes were started, but MPI joins only {MPI.COMM_WORLD.size}: the launcher and the MPI "
            "library do not match. Use the library's own mpiexec, or --ranks."
        )
    _joined = True
    return MPI.COMM_WORLD


def find_mpiexec() -> str | None:
    """The path of mpiexec. The wheel's comes first, as it goes with the wheel's library, which mpi4py prefers."""
    folders = [sysconfig.get_path("scripts"), str(Path(sys.executable).parent), os.environ.get("PATH", "")]
    return shutil.which("mpiexec", path=os.pathsep.join(folders))


def _options_for(mpiexec: str) -> list[str]:
    version = subprocess.run([mpiexec, "--version"], stdin=subprocess.DEVNULL, capture_output=True).stdout
    options = []
    if b"Open MPI" in version or b"OpenRTE" in version:
        # As MPICH does: Open MPI would refuse more ranks than physical cores, and bind every launch to the same ones.
        options += ["--oversubscribe", "--bind-to", "none"]
        if "OMPI_MCA_osc" not in os.environ:  # our windows are all of shared memory, and UCX's part prints errors
            options += ["--mca", "osc", "^ucx"]
    elif b"HYDRA" in version and "SLURM_STEP_NUM_TASKS" in os.environ:
        # It would ask srun for a second step, and wait for ever for the cores that this one holds.
        options += ["-launcher", "fork", "-hosts", "localhost"]
    return options


def mpi_starter(ranks: int) -> list[str] | None:
    """The start of a command that runs a program on that many ranks, or None if there is no MPI."""
    mpiexec = find_mpiexec()
    return [mpiexec, *_options_for(mpiexec), "-n", str(ranks)] if mpiexec else None


def mpi_command(ranks: int, arguments: Sequence[str]) -> list[str] | None:
    """The command that runs `svdenvar ARGUMENTS` on that many ranks, or None if there is no MPI."""
    starter = mpi_starter(ranks)
    return [*starter, *SELF, *arguments] if starter else None
