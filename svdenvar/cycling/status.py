"""What a run has done, and what it would do next."""

import itertools
import shutil
from collections.abc import Mapping
from typing import Any

from obs.files import PathLike
from obs.times import parse_time
from svdenvar.cycling import analysing, checks, engine, gathering, rehearsal
from svdenvar.cycling.layout import Run
from svdenvar.cycling.steps import STEPS
from svdenvar.modelfiles.matching import show_time
from svdenvar.parallel.memory import show_size
from svdenvar.patterns import hours
from svdenvar.records import FORMAT_VERSION, is_locked

LISTED = 40  # cycles in a plan


def _full_disk(run: Run) -> str:
    """A cycle that finds no room at all cannot record that, so the disk is asked."""
    free = shutil.disk_usage(run.folder).free
    return f"the disk of {run.folder} is full: it has {show_size(free)} free" if free < checks.RESERVE else ""


def status(config: PathLike, *, settings: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The state of a run and of each of its cycles, as `svdenvar status --json` gives it.

    Args:
        config: The run's TOML file.
        settings: These overrule the file, as for `cycle`.

    Returns:
        `healthy`, `state`, `reason`, the `next` cycle's time (UTC), and `cycles`. A run is not healthy if the newest
            cycle failed, is degraded or was cut off; if the next is late; or if the disk is full.

    Examples:
        >>> import svdenvar
        >>> found = svdenvar.status(svdenvar.init("new"))
        >>> found["healthy"], found["state"], found["next"]
        (True, 'waiting', '2024-09-05T06:00:00Z')
    """
    run, cycles = engine.load_run(config, settings), []
    running = is_locked(run.folder / ".lock")
    for cycle in run.cycles():
        record, steps = cycle.record, cycle.record.get("steps", {})
        at = next((name for name in STEPS if name not in steps), None)
        abandoned = record["outcome"] == "running" and not (running or is_locked(cycle.folder / ".lock"))
        cycles.append(
            {
                "cycle": cycle.name,
                "outcome": "interrupted" if abandoned else record["outcome"],
                "reason": f"it stopped before the end of {at}" if abandoned else record["reason"],
                "step": at,
                **{key: steps.get("analyse", {}).get(key) for key in ("members", "used")},
                "warnings": [warning for step in steps.values() for warning in step.get("warnings", ())],
            }
        )
    upcoming, end = run.next_cycle().time, run.settings.cycle.end
    complete = end is not None and upcoming > parse_time(end)
    state, reason = ("running" if running else "complete" if complete else "waiting"), ""
    if cycles and cycles[-1]["outcome"] in ("failed", "degraded", "interrupted"):
        state, reason = cycles[-1]["outcome"], f"{cycles[-1]['cycle']}: {cycles[-1]['reason']}"
    elif (
        end is None
        and not running
        and gathering.now() > upcoming + hours(run.settings.window + run.settings.operations.late_hours)
    ):
        state, reason = "late", f"the cycle of {show_time(upcoming)} has not run"
    full = "" if complete else _full_disk(run)
    if full and not reason:
        state, reason = "failed", full
    elif full and "disk" not in reason:
        reason += f"; {full}"
    upcoming_text = None if complete else show_time(upcoming)
    return {
        "format_version": FORMAT_VERSION,
        "healthy": not reason,
        "state": state,
        "reason": reason,
        "next": upcoming_text,
        "cycles": cycles,
    }


def plan(run: Run, until: engine.When | None) -> list[str]:
    """Check the settings and the inputs, and say what would be done. Nothing is written."""
    rehearsal.rehearse(run, until)
    settings, cycles = run.settings, list(itertools.islice(engine.due(run, until), LISTED + 1))
    lines = [f"Model {settings.model.kind}, {settings.members} members (at least {settings.fewest})"]
    for number, cycle in enumerate(cycles[:LISTED]):
        steps = ", ".join(name for name in STEPS if name not in cycle.record.get("steps", {}))
        origin = (
            "the cycle before"
            if number and int(cycle.previous.name[8:]) not in settings.cycle.cold_hours
            else cycle.origin[0]
        )
        lines.append(f"{cycle.name}: from {origin}: {steps}")
        lines += [
            f"  {pattern}: {len(paths) or 'no'} file(s)"
            for pattern, paths in gathering.observation_files(cycle).items()
        ]
        own = (cycle.run.boundary(cycle.time), analysing.template(cycle)) if settings.cycle.initial else ()
        lines += [f"  {path} is missing" for path in own if path and not path.is_file()]
    if not cycles:
        lines.append("No cycle is due")
    elif len(cycles) > LISTED:
        lines.append("and more")
    return lines
