"""Kill a small cycling run with SIGKILL again and again, and hold what it leaves to an undisturbed run's files.

The kills are aimed evenly at the steps of every cycle, each at a random moment of its step. Every second one takes the
run's whole tree of processes, as a machine's failure would. With the defaults it takes about five minutes of CPU.
"""

import contextlib
import multiprocessing
import os
import shutil
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any
from unittest import mock

import numpy as np
import psutil
import typer
from threadpoolctl import threadpool_limits

import svdenvar
from svdenvar.configuration.loading import parse_assignments
from svdenvar.cycling import engine, retention, running, steps
from svdenvar.cycling.launchers import local
from svdenvar.cycling.launchers.processes import Outcome
from svdenvar.cycling.layout import Cycle, Run

CONFIG = """
[cycle]
start = 2024-09-05T00:00:00Z
members = 4
forecast_hours = 6
[testbed]
nx = 30
ny = 26
nz = 5
dx_km = 60.0
[weather]
storm_km = [100.0, 0.0]
storm_radius_km = 160.0
[storm]
position_km = 50.0
[nature]
enabled = true
storm_radius_km = 180.0
"""
START = np.datetime64("2024-09-05T00")
INTERVAL = np.timedelta64(6, "h")
PHASES = [*steps.STEPS, "tidy"]
TIMED = ("record.json", "log.jsonl", ".summary.json", ".lock", "report.html")  # they hold times, or process numbers
FORK = multiprocessing.get_context("fork")


class Progress:
    """Where a forked run has got to. A place counts the phases of all the cycles, and is -1 while it starts up."""

    def __init__(self, cycles: int) -> None:
        self.place = FORK.RawValue("i", -1)
        self.seconds = FORK.RawArray("d", cycles * len(PHASES))

    def _during(self, phase: str, work: Callable[[Any], Any], subject: Cycle | Run) -> Any:
        if isinstance(subject, Cycle):
            if phase == "report" and "verify" not in subject.record["steps"]:
                return work(subject)  # the page that says that the cycle is running
            number = int((subject.time - START) // INTERVAL) - 1
        elif self.place.value < 0:
            return work(subject)
        else:
            number = self.place.value // len(PHASES)
        self.place.value = number * len(PHASES) + PHASES.index(phase)
        began = time.monotonic()
        result = work(subject)
        self.seconds[self.place.value] = time.monotonic() - began
        return result

    def _follow(self, run: Callable[[], Any]) -> None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())  # each cycle keeps its own log
        followed = {name: partial(self._during, name, work) for name, work in steps.STEPS.items()}
        vars(engine).update(STEPS=followed)
        vars(retention).update(tidy=partial(self._during, "tidy", retention.tidy))
        run()

    def start(self, run: Callable[[], Any]) -> Any:
        self.place.value = -1
        process = FORK.Process(target=self._follow, args=[run])
        process.start()
        return process

    def finish(self, run: Callable[[], Any]) -> None:
        process = self.start(run)
        process.join()
        if process.exitcode:
            sys.exit("The run failed: see the newest cycle's record.json")


def warm_up(folder: Path, settings: dict[str, Any]) -> None:
    """Run a cycle in this very process, so that the forked runs find every module and kernel loaded."""

    def here(work: dict[Any, Callable[[], Any]], *_: Any, **__: Any) -> dict[Any, Outcome]:
        return {key: Outcome(one()) for key, one in work.items()}

    with mock.patch.object(running, "run_jobs", here), mock.patch.object(local, "run_jobs", here):
        svdenvar.cycle(new_run(folder), settings=settings, until=START + INTERVAL)
    shutil.rmtree(folder)


def new_run(folder: Path) -> Path:
    folder.mkdir(parents=True)
    (folder / "cycle.toml").write_text(CONFIG)
    return folder / "cycle.toml"


def kill(process: Any, whole_tree: bool) -> None:
    victims = [psutil.Process(process.pid)]
    if whole_tree:
        victims += victims[0].children(recursive=True)
    for victim in victims:
        with contextlib.suppress(psutil.NoSuchProcess):
            victim.kill()
    process.join()


def disturb(run: Callable[[], Any], seconds: list[float], kills: int, seed: int) -> Counter[str]:
    """Where the kills fell. `seconds` is how long each phase lasted when undisturbed; the last cycle is a spare."""
    rng = np.random.default_rng(seed)
    progress = Progress(len(seconds) // len(PHASES))
    fell: Counter[str] = Counter()
    for number in range(kills):
        aim = number * (len(seconds) - len(PHASES)) // kills
        process = progress.start(run)
        while progress.place.value < aim and process.is_alive():
            time.sleep(0.001)
        reached = progress.place.value
        # Early in the phase for the most part, so that its next kill still finds it unfinished.
        time.sleep(rng.uniform() ** 2 * seconds[reached])
        if process.is_alive():
            kill(process, whole_tree=bool(number % 2))
        if process.exitcode != -9:
            sys.exit(f"The run ended by itself, with status {process.exitcode}, after {number} kills")
        fell[PHASES[progress.place.value % len(PHASES)]] += 1
    progress.finish(run)
    return fell


def differences(calm: Path, killed: Path) -> tuple[int, list[str]]:
    """How many files were compared byte by byte, and what is amiss."""
    wanted, found = ({path.relative_to(top) for path in top.rglob("*")} for top in (calm, killed))
    amiss = [f"lost: {name}" for name in sorted(wanted - found)]
    amiss += [f"litter: {name}" for name in sorted(found - wanted)]
    files = [name for name in sorted(wanted & found) if (calm / name).is_file() and not name.name.endswith(TIMED)]
    amiss += [f"differs: {name}" for name in files if (calm / name).read_bytes() != (killed / name).read_bytes()]
    for cycle in svdenvar.status(killed / "cycle.toml")["cycles"]:
        if cycle["outcome"] != "done" or cycle["warnings"]:
            amiss.append(f"{cycle['cycle']} is {cycle['outcome']}, with the warnings {cycle['warnings']}")
    return len(files), amiss


def main(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder, for both runs.")],
    kills: int = 200,
    cycles: int = 12,
    seed: int = 1,
    assignments: Annotated[list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE")] = None,
) -> None:
    if folder.exists() and any(folder.iterdir()):
        sys.exit(f"{folder} is not empty")
    settings = parse_assignments(assignments or [])
    calm, killed = folder.absolute() / "calm", folder.absolute() / "killed"
    run = partial(svdenvar.cycle, killed / "cycle.toml", settings=settings, until=START + cycles * INTERVAL)
    threadpool_limits(1)
    warm_up(killed, settings)

    undisturbed = Progress(cycles)
    new_run(killed)  # both run in the same place, as files may name their inputs
    undisturbed.finish(run)
    killed.rename(calm)

    new_run(killed)
    fell = disturb(run, list(undisturbed.seconds), kills, seed)
    print(f"{fell.total()} kills in {cycles} cycles: " + ", ".join(f"{phase} {fell[phase]}" for phase in PHASES))
    compared, amiss = differences(calm, killed)
    print("\n".join(amiss) or f"Nothing is lost or left over, and {compared} files have the same bytes")
    sys.exit(1 if amiss else 0)


if __name__ == "__main__":
    typer.run(main)
