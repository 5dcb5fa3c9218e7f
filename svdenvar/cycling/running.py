"""Running a cycle's work: apart from the cycle's own process, under a time-out, and again if it fails."""

from collections.abc import Callable
from functools import partial
from typing import Any

from obs.errors import InputError
from svdenvar import logs
from svdenvar.cycling import analysing
from svdenvar.cycling.forecasts import is_finished, long_forecast, short_forecast
from svdenvar.cycling.launchers import slurm
from svdenvar.cycling.launchers.local import Outcome, run_jobs
from svdenvar.cycling.layout import Cycle, CycleError
from svdenvar.models.base import last_words


def isolated(cycle: Cycle, work: Callable[[Cycle], Any], retries: int = 0) -> Any:
    """Do a step in a process of its own, under the time-out."""
    outcome = run_jobs({0: partial(work, cycle)}, cycle.settings.model.timeout_minutes, retries=retries)[0]
    if outcome.failure:
        raise (InputError if outcome.bad_input else CycleError)(outcome.failure)
    return outcome.result


def run_members(cycle: Cycle, step: str, members: list[int], local: bool = False) -> dict[int, str]:
    """Run those of the forecasts that are not finished. Returns why each that failed did."""
    work, outputs = (
        (short_forecast, cycle.outputs) if step == "forecast" else (long_forecast, lambda _: cycle.forecast())
    )
    settings, wanted = cycle.settings, [m for m in members if not is_finished(outputs(m))]
    if wanted and settings.launcher.kind == "slurm" and not local:
        slurm.run_array(cycle, step, wanted)
        logged = {m: cycle.folder / "run" / f"{step}-{m}.log" for m in wanted if not is_finished(outputs(m))}
        return {m: last_words(log) or "its Slurm job left no log" for m, log in logged.items()}
    ended = []
    with logs.progress(f"{cycle.name} {step}", len(wanted)) as show:

        def heard(member: int, outcome: Outcome, last: bool) -> None:
            if outcome.failure:
                logs.logger().warning("a forecast failed", member=member, reason=outcome.failure, again=not last)
            ended.extend([member] * last)
            show(len(ended))

        limits = settings.model.timeout_minutes, settings.launcher.processes, settings.model.retries
        outcomes = run_jobs({m: partial(work, cycle, m) for m in wanted}, *limits, heard)
    return {m: outcome.failure for m, outcome in sorted(outcomes.items()) if outcome.failure}


def analyse(cycle: Cycle) -> dict[str, Any]:
    elsewhere = slurm.srun(cycle) if cycle.settings.launcher.kind == "slurm" else None
    work = partial(analysing.analyse, elsewhere=elsewhere)
    try:
        notes: dict[str, Any] = isolated(cycle, work, cycle.settings.model.retries)
    except (CycleError, InputError) as error:  # the fallback fails too, unless the observations were to blame
        notes = {"rejected": str(error)}
    if why := notes.pop("rejected", ""):
        isolated(cycle, analysing.fall_back)
        notes["degraded"] = f"the analysis was dropped, as {why}"
    return notes
