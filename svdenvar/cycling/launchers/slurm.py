"""Slurm as the launcher: a job array for the forecasts, and srun for the analysis."""

import os
import shlex
import subprocess
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from obs.errors import InputError
from svdenvar.cycling.launchers.batch import ANALYSIS, BatchLauncher, Phase, Ranks, State
from svdenvar.cycling.launchers.processes import NotStartedError
from svdenvar.models.base import last_words

_ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "REVOKED",
    "TIMEOUT",
}


def _phase(state: str) -> Phase:
    if state in _ENDED:
        return Phase.ended
    return Phase.running if state == "RUNNING" else Phase.waiting


def _clusters(options: Sequence[str]) -> str:
    """The value of `--clusters` or `-M` among the options."""
    for option, following in zip(options, [*options[1:], ""], strict=False):
        name, _, value = option.partition("=")
        if name in ("--clusters", "--cluster", "-M"):
            return value or following
        if option.startswith("-M"):
            return option[2:]
    return ""


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


class SlurmLauncher(BatchLauncher):
    """A job is "ID", or "ID;CLUSTER" on another cluster, as `sbatch --parsable` prints it."""

    system = "Slurm"
    programs = ("sbatch", "squeue", "scancel", "srun")
    ignored_variables = ("SQUEUE_", "SCANCEL_")  # they would hide our jobs

    def _srun(self, *options: str) -> list[str]:
        return ["srun", f"--ntasks={self.settings.ranks}", *self.settings.srun_options, *options]

    def rehearse(self) -> None:
        sbatch = ["sbatch", *self.settings.sbatch_options, "--test-only", "--array=0-1"]
        for setting, command in (("sbatch_options", sbatch), ("srun_options", self._srun("--test-only", "true"))):
            if setting == "srun_options" and "SLURM_JOB_ID" in os.environ:
                continue  # it will make a step of this job, and Slurm can test only new jobs
            try:
                self.ask(*command, script=self.script())
            except NotStartedError as error:
                raise InputError(f"Slurm refuses a job with launcher.{setting}: {error}") from None

    def submit(self, step: str, command: Sequence[str], members: Sequence[int]) -> tuple[str, Sequence[int]]:
        array = ",".join(map(str, members))
        if self.settings.processes:
            array += f"%{self.settings.processes}"
        log = self.log(step, "%a")
        options = [f"--job-name={self.job_name(step)}", f"--array={array}", f"--output={log}", f"--error={log}"]
        script = self.script(f'exec {shlex.join(command)} --member="$SLURM_ARRAY_TASK_ID"')
        printed = self.ask("sbatch", *self.settings.sbatch_options, "--parsable", "--chdir=.", *options, script=script)
        if not printed.split():
            raise NotStartedError("sbatch printed no job id")
        return printed.split()[-1], members

    def _queue(self, clusters: str, *options: str) -> Iterator[tuple[str, list[str]]]:
        """The cluster and the fields of each line. `--all` takes in the hidden partitions."""
        printed = self.ask("squeue", "--all", "--noheader", *_on(clusters), *options, tolerated=["Invalid job id"])
        cluster = "" if "," in clusters else clusters
        for line in printed.splitlines():
            if line.startswith("CLUSTER: "):
                cluster = line.split()[1]
            elif "|" in line:
                yield cluster, line.strip().split("|", 2)

    def look(self, job: str) -> dict[int, State]:
        number, _, cluster = job.partition(";")
        states = {}
        options = [f"--jobs={number}", "--states=all", "--array", "--format=%K|%T|%r"]
        for _, (index, state, reason) in self._queue(cluster, *options):
            words = state if reason == "None" else f"{state}, {reason}"
            states[int(index) if index.isdigit() else 0] = State(_phase(state), words)
        return states

    def find(self, step: str) -> list[str]:
        if step == ANALYSIS:
            clusters = _clusters(self.settings.srun_options)
        else:
            clusters = _clusters(self.settings.sbatch_options) or os.environ.get("SBATCH_CLUSTERS", "")
        options = [f"--user={os.getuid()}", f"--name={self.job_name(step)}", "--states=all", "--format=%F|%T"]
        jobs = set()
        for cluster, (number, state) in self._queue(clusters, *options):
            if state not in _ENDED:
                jobs.add(f"{number};{cluster}" if cluster else number)
        return sorted(jobs)

    def cancel(self, job: str) -> None:
        number, _, cluster = job.partition(";")
        self.ask("scancel", *_on(cluster), number, tolerated=["Invalid job id", "already completing"])

    def start_ranks(self, step: str, command: Sequence[str], log: Path) -> Callable[[], Ranks]:
        """srun waits in the queue itself, or inside an allocation makes a step of that."""
        srun = [*self._srun(f"--job-name={self.job_name(step)}"), *command]
        with log.open("ab") as errors:
            process = subprocess.Popen(srun, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=errors)

        def look() -> Ranks:
            status = process.poll()
            if status is None:
                return Ranks(State(Phase.waiting, f"waiting ({last_words(log) or 'srun said nothing'})"))
            return Ranks(State(Phase.ended, f"srun ended with status {status}"), status)

        return look
