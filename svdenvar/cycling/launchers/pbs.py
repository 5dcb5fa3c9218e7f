"""OpenPBS and PBS Professional as the launcher: a job array for the forecasts, and a job for the analysis."""

import os
import re
import shlex
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from obs.errors import InputError
from svdenvar.cycling.launchers.batch import GONE, BatchLauncher, Phase, Ranks, State
from svdenvar.cycling.launchers.processes import NotStartedError
from svdenvar.parallel import launch

_NOT_LISTED = ("Unknown Job Id", "Job has finished")
_STATES = {
    "Q": State(Phase.waiting, "queued"),
    "H": State(Phase.waiting, "held"),
    "S": State(Phase.waiting, "suspended"),
    "E": State(Phase.waiting, "exiting"),
    "R": State(Phase.running, "running"),
    "F": State(Phase.ended, "finished"),
    "X": State(Phase.ended, "finished"),
}
_ATTRIBUTE = re.compile(r"^ {4}(\S+) = (.*)$", re.MULTILINE)


def _state(attributes: dict[str, str], of_array: dict[str, str]) -> State:
    letter = attributes.get("job_state", "?")
    if letter == "Q" and of_array.get("job_state") == "H":
        letter = "H"
    phase, word = _STATES.get(letter, State(Phase.waiting, f"in state {letter}"))
    words = [word]
    if "Exit_status" in attributes:
        words.append(f"exit status {attributes['Exit_status']}")
    comment = attributes.get("comment") or of_array.get("comment")
    if comment:
        words.append(comment)
    return State(phase, ", ".join(words))


def _states(printed: str) -> dict[int, State]:
    """From `qstat -f -t`, which lists an array as 7[].server before its tasks, and folds long lines with a tab."""
    states = {}
    of_array: dict[str, str] = {}
    for block in re.split(r"^Job Id: ", printed.replace("\n\t", ""), flags=re.MULTILINE)[1:]:
        attributes = dict(_ATTRIBUTE.findall(block))
        index = re.match(r"\d+\[(\d*)\]", block)
        if index and not index[1]:
            of_array = attributes
        else:
            states[int(index[1]) if index else 0] = _state(attributes, of_array)
    return states


class PbsLauncher(BatchLauncher):
    system = "PBS"
    programs = ("qsub", "qstat", "qselect", "qdel")

    def _analysis_options(self) -> list[str]:
        options, ranks = self.settings.analysis_qsub_options, self.settings.ranks
        if any(re.search(r"(select|nodes|ncpus)=", option) for option in options):
            return options
        return [*options, "-l", f"select=1:ncpus={ranks}:mpiprocs={ranks}"]

    def _qsub(self, name: str, options: Sequence[str], script: str) -> str:
        """The script keeps its own log, since PBS delivers a job's output only some time after its end."""
        ours = ["-N", name, "-V", "-S", "/bin/sh", "-j", "oe", "-o", "/dev/null"]
        printed = self.ask("qsub", *options, *ours, script=script)
        if not printed.split():
            raise NotStartedError("qsub printed no job id")
        return printed.split()[-1]

    def check(self) -> None:
        super().check()
        if self.settings.ranks > 1 and not launch.find_mpiexec():
            raise InputError(f"launcher.ranks is {self.settings.ranks}, but mpiexec is not on the PATH")

    def rehearse(self) -> None:
        """PBS has no test of a request, so a job that does nothing is submitted on hold, and deleted."""
        requests = {"qsub_options": self.settings.qsub_options, "analysis_qsub_options": self._analysis_options()}
        for setting, options in requests.items():
            try:
                self.cancel(self._qsub("svdenvar-dry-run", [*options, "-h"], "#!/bin/sh\nexit 0\n"))
            except NotStartedError as error:
                raise InputError(f"PBS refuses a job with launcher.{setting}: {error}") from None

    def submit(self, step: str, command: Sequence[str], members: Sequence[int]) -> tuple[str, Sequence[int]]:
        """An array is a range with no gaps and at least two tasks, so the script looks its member up."""
        options = list(self.settings.qsub_options)
        lines = [f"set -- {' '.join(map(str, members))}"]
        if len(members) > 1:
            limit = f"%{self.settings.processes}" if self.settings.processes else ""
            options += ["-r", "y", "-J", f"0-{len(members) - 1}{limit}"]
            lines.append('shift "$PBS_ARRAY_INDEX"')
        lines.append(f'exec {shlex.join(command)} --member="$1" > "{self.log(step, "$1")}" 2>&1')
        return self._qsub(self.job_name(step), options, self.script(*lines)), range(len(members))

    def look(self, job: str) -> dict[int, State]:
        """`-x` is only for why it ended: on a server that keeps no history, it lists nothing, even of a running job."""
        states = _states(self.ask("qstat", "-f", "-t", job, tolerated=_NOT_LISTED))
        if not states:
            with suppress(NotStartedError):
                return _states(self.ask("qstat", "-x", "-f", "-t", job))
        return states

    def find(self, step: str) -> list[str]:
        return self.ask("qselect", "-N", self.job_name(step)).split()

    def cancel(self, job: str) -> None:
        self.ask("qdel", job, tolerated=[*_NOT_LISTED, "invalid for state"])

    def start_ranks(self, step: str, command: Sequence[str], log: Path) -> Callable[[], Ranks]:
        mpiexec = launch.find_mpiexec()
        if self.settings.ranks > 1 and mpiexec:
            command = [mpiexec, "-n", str(self.settings.ranks), *self.settings.mpiexec_options, *command]
        status = log.with_name("status")
        threads = shlex.quote(os.environ.get("OMP_NUM_THREADS", "1"))
        script = self.script(
            f"export OMP_NUM_THREADS={threads}",  # PBS sets it to the cores of a whole chunk
            f"{shlex.join(command)} > /dev/null 2> {shlex.quote(str(log))}",
            f"echo $? > {shlex.quote(str(status))}",
        )
        job = self._qsub(self.job_name(step), self._analysis_options(), script)

        def look() -> Ranks:
            state = self.look_patiently(job).get(0, GONE)
            written = status.read_text().strip() if state.phase is Phase.ended and status.is_file() else ""
            return Ranks(state, int(written) if written.isdigit() else None)

        return look
