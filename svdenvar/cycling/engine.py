"""Running cycles in order, taking up each where it was left."""

import os
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from obs.errors import InputError, suggest
from obs.files import PathLike
from obs.times import parse_time
from svdenvar import logs
from svdenvar.configuration.changes import as_record, changed_keys
from svdenvar.configuration.loading import as_assignments, load
from svdenvar.cycling import checks, gathering, nature, retention
from svdenvar.cycling.layout import Cycle, CycleError, Run
from svdenvar.cycling.locks import locked
from svdenvar.cycling.running import RERUN
from svdenvar.cycling.settings import CycleSettings
from svdenvar.cycling.steps import STEPS, run_members
from svdenvar.modelfiles.matching import show_time

When = str | datetime | np.datetime64

# The settings that the members' forecasts depend on, and those that change no result.
_OF_MEMBERS = (
    "perturbation",
    "storm",
    "testbed",
    "weather",
    "model",
    "cycle.seed",
    "cycle.members",
    "cycle.interval",
    "analysis.time_mode",
    "qc.time_window",
    "cycle.iau",
    "cycle.perturb_boundaries",
    "cycle.follow_storm",
    "analysis.method",
    "fourdvar.window_hours",
)
_HARMLESS = (
    "impact",
    "operations",
    "launcher",
    "parallel",
    "sweep",
    "model.timeout",
    "model.retries",
    "cycle.end",
    "cycle.report",
    "cycle.min_",
    "observations.cutoff",
    "observations.poll",
)


def load_run(config: PathLike, settings: Mapping[str, Any] | None = None) -> Run:
    path, chosen = Path(config).absolute(), load(CycleSettings, config, settings)
    return Run(
        chosen, path.parent, path.parent, [str(path), *(f"--set={one}" for one in as_assignments(settings or {}))]
    )


def _take_up(cycle: Cycle) -> None:
    """Start the record, or go on with it. Work that was done with other settings or inputs is done again."""
    record = cycle.record
    inputs = {str(path): gathering.checksum(path) for path in cycle.origin if path}
    steps = record.get("steps", {})
    changed = changed_keys(record, cycle.settings) if "settings" in record else []
    changed = [key for key in changed if not key.startswith(_HARMLESS)]
    if record.get("origin") and list(record["origin"].values()) != list(inputs.values()):
        changed.append("model's starting state")
    if changed:
        logs.logger().warning("redoing work whose settings have changed", changed=changed)
        everything = any(key.startswith(_OF_MEMBERS) for key in changed)
        cycle.save(
            steps=(
                steps := {} if everything else {name: steps[name] for name in ("perturb", "forecast") if name in steps}
            )
        )
        (retention.remove_products if everything else retention.remove_analysis)(cycle)
    seeds = {"seed": cycle.settings.cycle.seed, "cycle": int(cycle.name)}
    cycle.save(
        time=show_time(cycle.time),
        outcome="running",
        reason="",
        start="warm" if cycle.warm else "cold",
        steps=steps,
        seeds=seeds,
        origin=inputs,
        **as_record(cycle.settings),
    )


def _run_step(cycle: Cycle, name: str) -> None:
    structlog.contextvars.bind_contextvars(step=name)
    began = time.perf_counter()
    try:
        notes = STEPS[name](cycle)
    except (InputError, RuntimeError, OSError) as error:
        raise (InputError if isinstance(error, InputError) else CycleError)(f"{name}: {error}") from None
    for warning in (*notes.get("warnings", ()), *filter(None, [notes.get("degraded")])):
        logs.logger().warning(warning)
    steps = cycle.record["steps"] | {name: notes | {"seconds": round(time.perf_counter() - began, 2)}}
    degraded = steps.get("analyse", {}).get("degraded", "")
    outcome = "running" if STEPS.keys() - steps.keys() else "degraded" if degraded else "done"
    cycle.save(steps=steps, outcome=outcome, reason=degraded)
    logs.logger().info("step done", seconds=steps[name]["seconds"])


def _report_early(cycle: Cycle) -> None:
    """So that the page never shows an older cycle's health for one that is running, or has failed."""
    if cycle.settings.cycle.report:
        with suppress(OSError):
            for warning in STEPS["report"](cycle).get("warnings", ()):
                logs.logger().warning(f"the report could not be written: {warning}")


def _tell_of_failure(cycle: Cycle, reason: str) -> None:
    with suppress(OSError, InputError):  # the disk may be what failed
        cycle.save(time=show_time(cycle.time), outcome="failed", reason=reason)
        _report_early(cycle)
    if cycle.settings.operations.on_failure:
        try:
            command = checks.failure_command(cycle.run, cycle, reason)
            told = os.environ | {"SVDENVAR_CYCLE": cycle.name, "SVDENVAR_REASON": reason}
            subprocess.run(command, cwd=cycle.run.home, env=told, stdin=subprocess.DEVNULL, timeout=300, check=True)
        except (OSError, InputError, subprocess.SubprocessError) as error:
            logs.logger().warning(f"operations.on_failure failed too: {error}")


@contextmanager
def _working_on(cycle: Cycle) -> Iterator[None]:
    """Hold the cycle's lock, log into its folder, and record a failure."""
    with (
        locked(cycle.folder / ".lock", f"the cycle {cycle.name}"),
        structlog.contextvars.bound_contextvars(cycle=cycle.name, step="start"),
        logs.copied_to(cycle.folder / "log.jsonl"),
    ):
        cycle.record  # noqa: B018 (a damaged one is refused here, and not written over)
        try:
            checks.check_inputs(cycle)
            checks.check_space(cycle)
            with checks.reserving(cycle):
                _take_up(cycle)
                yield
        except (InputError, RuntimeError, OSError) as error:
            _tell_of_failure(cycle, reason := " ".join(str(error).split()))
            kind = InputError if isinstance(error, InputError) else CycleError
            raise kind(f"the cycle {cycle.name} failed: {reason}") from None


def run_cycle(cycle: Cycle, watch: bool = False) -> None:
    if watch:
        while (seconds := (cycle.time - gathering.now()) / np.timedelta64(1, "s")) > 0:
            time.sleep(min(seconds, 60))
        gathering.wait_for_data(cycle, checks.needed_files(cycle), observations=False)
    with _working_on(cycle):
        _report_early(cycle)
        for name in (name for name in STEPS if name not in cycle.record["steps"]):
            if watch and name == "gather":
                gathering.wait_for_data(cycle, [], observations=True)
            _run_step(cycle, name)
        logs.logger().info("cycle finished", outcome=cycle.record["outcome"])


def run_step(run: Run, at: When, step: str, member: int | None = None) -> None:
    """One step alone, for a workflow manager. With `member`, one forecast of it, which needs no other's lock."""
    cycle, names = Cycle(run, parse_time(at)), list(STEPS)
    if step not in STEPS and (step, member) != (RERUN, 0):
        raise InputError(f"{step} is not a step. {suggest(step, STEPS)}")
    if cycle.time <= run.settings.start or (cycle.time - run.settings.start) % run.interval:
        raise InputError(f"{show_time(cycle.time)} is not a whole number of intervals after cycle.start")
    last_members = {"forecast": run.settings.members, "long_forecast": 0, RERUN: 0}
    if member is not None and not 0 <= member <= last_members.get(step, -1):
        raise InputError(f"the step {step} has no member {member}")
    before = [] if step == "gather" else names[: names.index("analyse" if step == RERUN else step)]
    if undone := [name for name in before if name not in cycle.record.get("steps", {})]:
        raise InputError(f"the step {undone[0]} of the cycle {cycle.name} must be run before {step}")
    checks.check_settings(run)
    if member is not None:
        with structlog.contextvars.bound_contextvars(cycle=cycle.name, step=step):
            if failed := run_members(cycle, step, [member], local=True):
                raise CycleError(failed[member])
    elif not cycle.finished:
        nature.write_start(run)
        with _working_on(cycle):
            if not cycle.record["steps"]:
                _report_early(cycle)
            if step not in cycle.record["steps"]:
                _run_step(cycle, step)
        retention.tidy(run)


def due(run: Run, until: When | None, watch: bool = False) -> Iterator[Cycle]:
    """The cycles still to run. With no end given they reach the present, or with `watch` never end."""
    end = until if until is not None else run.settings.cycle.end
    cycle = run.next_cycle()
    while (end is None or cycle.time <= parse_time(end)) and (
        watch or cycle.window_end <= gathering.now() or (run.settings.nature.enabled and end is not None)
    ):
        yield cycle
        cycle = Cycle(run, cycle.time + run.interval)


def _position(cycle: Cycle, until: When | None, watch: bool) -> str:
    """Such as "cycle 2 of 4". They count from the run's start, up to its end or else the present."""
    run = cycle.run
    end = until if until is not None else run.settings.cycle.end
    number = (cycle.time - run.settings.start) // run.interval
    if end is None and watch:
        return f"cycle {number}"
    last = gathering.now() if end is None else parse_time(end)
    return f"cycle {number} of {(last - run.settings.start) // run.interval}"


def run_cycles(run: Run, until: When | None = None, watch: bool = False) -> list[dict[str, Any]]:
    """A failed cycle is passed over only if a later one can start. It is raised if none has finished since."""
    checks.check_settings(run)
    records: list[dict[str, Any]] = []
    failure: Exception | None = None
    with locked(run.folder / ".lock", f"the run in {run.folder}"):
        nature.write_start(run)
        retention.tidy(run)
        for cycle in due(run, until, watch):
            if failure and not cycle.warm and "{time" not in run.settings.cycle.initial:
                break
            if failure and not watch and not all(path.is_file() for path in checks.needed_files(cycle)):
                continue
            if failure:
                logs.logger().warning(f"{failure}; going on with the next")
            logs.logger().info(_position(cycle, until, watch), cycle=cycle.name)
            try:
                run_cycle(cycle, watch)
                failure = None
            except (InputError, CycleError) as error:
                failure = error
            records = [*records[-999:], cycle.record]
            retention.tidy(run)
    if failure:
        raise failure
    return records


def cycle(
    config: PathLike, *, settings: Mapping[str, Any] | None = None, until: When | None = None, watch: bool = False
) -> list[dict[str, Any]]:
    """Run the cycles that are due, as `svdenvar cycle` does.

    Args:
        config: The run's TOML file. Its cycles go beside it.
        settings: These overrule the file, as `{"cycle.members": 20}`.
        until: The last cycle to run (UTC). The default is `cycle.end`, or else the present.
        watch: Stay, and wait for each cycle's time and data.

    Returns:
        The record of each cycle that was run, as its record.json holds it.

    Raises:
        InputError: For bad input or settings.
        RuntimeError: If the last cycle that was tried failed.

    Examples:
        >>> import svdenvar
        >>> small = {"cycle.members": 2, "cycle.forecast_hours": 0, "cycle.report": False}
        >>> small |= {"testbed.nz": 3, "testbed.dx_km": 80, "analysis.multiscale": False}
        >>> records = svdenvar.cycle(svdenvar.init("nightly"), settings=small, until="2024-09-05T06")
        >>> [(record["time"], record["outcome"]) for record in records]
        [('2024-09-05T06:00:00Z', 'done')]
    """
    return run_cycles(load_run(config, settings), until, watch)
