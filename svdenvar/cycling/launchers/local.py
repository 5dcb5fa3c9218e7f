"""The launcher that uses this machine's own cores."""

import os
import re
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from obs.errors import InputError
from svdenvar.cycling.launchers.base import Elsewhere, Place, Tasks
from svdenvar.cycling.launchers.processes import Outcome, run_jobs
from svdenvar.parallel import launch

_STARTS_RANKS = re.compile(r"(mpiexec|mpirun|orterun|prterun)([._-].*)?")
_RANK_COUNT = re.compile(r" --?np?[ =](\d+)(?= )")
# Each launch of Open MPI, version 4 or 5, would bind its ranks to the same first cores.
_UNBOUND = {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}
_JOIN = """
import sys
from svdenvar.parallel import launch
try:
    launch.world()
except Exception as error:
    sys.exit(str(error))
"""


def forecasts_at_once(command: Sequence[str], cores: int) -> int:
    """How many runs of a model's `command` fit on so many `cores`, with one core for each of its MPI ranks.

    >>> forecasts_at_once(["mpiexec", "-n", "16", "wrf.exe"], 40)
    2
    """
    for place, word in enumerate(command):
        if _STARTS_RANKS.fullmatch(Path(word).name):
            counts = _RANK_COUNT.findall(" ".join([*command[place:], ""]))
            ranks = int(counts[0]) if counts else cores  # with no count, mpiexec may take every core
            return max(cores // max(ranks, 1), 1)
    return cores


class LocalLauncher:
    def __init__(self, place: Place) -> None:
        self._settings = place.settings
        self._model = place.model

    def check(self) -> None:
        """It needs no program: without MPI, the analysis runs in one process."""

    def rehearse(self) -> None:
        """Ranks that cannot start would cost every cycle its observations."""
        ranks = self._settings.ranks
        starter = launch.mpi_starter(ranks) if ranks > 1 else None
        if not starter:
            return
        command = [*starter, sys.executable, "-P", "-c", _JOIN]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        if done.returncode:
            said = " ".join(word for word in done.stderr.split() if word.strip("-"))
            raise InputError(f"launcher.ranks is {ranks}, and {starter[0]} cannot start them: {said[:500]}")

    def run_tasks(self, tasks: Tasks) -> dict[int, str]:
        cores = len(os.sched_getaffinity(0))
        at_once = self._settings.processes or forecasts_at_once(self._model.command, cores)

        def work(member: int) -> None:
            if at_once > 1:
                os.environ.update(_UNBOUND | dict(os.environ))
            tasks.work(member)

        def heard(member: int, outcome: Outcome, last: bool) -> None:
            tasks.heard(member, outcome.failure, last)

        jobs = {member: partial(work, member) for member in tasks.members}
        outcomes = run_jobs(jobs, self._model.timeout_minutes, at_once, self._model.retries, heard)
        return {member: outcome.failure for member, outcome in sorted(outcomes.items()) if outcome.failure}

    def run_analysis(self, work: Callable[[Elsewhere | None], Any]) -> Outcome:
        return run_jobs({0: partial(work, None)}, self._model.timeout_minutes, retries=self._model.retries)[0]
