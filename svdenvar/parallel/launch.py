"""Finding out whether MPI started this process, and starting MPI."""

import os
import shutil
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import Any

_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")

TERMINAL = "SVDENVAR_TERMINAL"  # set for ranks whose output mpiexec passes on to a terminal
# -P keeps a folder named obs, in the working directory, from hiding the package.
SELF = (sys.executable, "-P", "-m", "svdenvar")
MOST_RANKS = 1024  # on one machine
NO_MPI = "no MPI library was found; install the mpich extra, or load your site's MPI"


def _from_environment(names: Sequence[str]) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), 0)


def launched_size() -> int:
    """The number of ranks that mpiexec or srun says it started; 0 if neither did."""
    return _from_environment(_SIZES)


def launched_rank() -> int:
    return _from_environment(_RANKS) if launched_size() or "PMIX_RANK" in os.environ else 0


def threads_asked() -> bool:
    """Whether the user chose a number of BLAS threads. Otherwise a rank has one."""
    return any(f"{library}_NUM_THREADS" in os.environ for library in ("OMP", "OPENBLAS", "MKL"))


def world() -> Any:
    """MPI's world communicator, or None for a lone process, which then never loads MPI."""
    from obs.errors import InputError

    size = launched_size()
    if size < 2 and "PMIX_RANK" not in os.environ:
        return None
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(f"this is one of {size} processes, but {NO_MPI}") from None
    if MPI.COMM_WORLD.size < size:
        raise InputError(
            f"{size} processes were started, but MPI joins only {MPI.COMM_WORLD.size}: the launcher and the MPI "
            "library do not match. Use the library's own mpiexec, or --ranks."
        )
    return MPI.COMM_WORLD


def mpi_command(ranks: int, arguments: Sequence[str]) -> list[str] | None:
    """The command that runs `svdenvar ARGUMENTS` on that many ranks, or None if there is no MPI."""
    # The wheel's mpiexec goes with the wheel's library, which mpi4py prefers.
    folders = [sysconfig.get_path("scripts"), str(Path(sys.executable).parent), os.environ.get("PATH", "")]
    if not (mpiexec := shutil.which("mpiexec", path=os.pathsep.join(folders))):
        return None
    return [mpiexec, "-n", str(ranks), *SELF, *arguments]
