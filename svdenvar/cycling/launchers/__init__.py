"""Where a cycle's jobs run: in local processes, or under a batch system."""

from collections.abc import Callable, Mapping

from svdenvar.cycling.launchers.base import Launcher, Place
from svdenvar.cycling.launchers.local import LocalLauncher
from svdenvar.cycling.launchers.pbs import PbsLauncher
from svdenvar.cycling.launchers.slurm import SlurmLauncher

LAUNCHERS: Mapping[str, Callable[[Place], Launcher]] = {
    "local": LocalLauncher,
    "slurm": SlurmLauncher,
    "pbs": PbsLauncher,
}
