"""Running a cycle's work: apart from the cycle's own process, under a time-out, and again if it fails."""

from collections.abc import Callable
from functools import partial
from typing import Any

from obs.errors import InputError
from svdenvar import logs
from svdenvar.cycling import analysing, windows
from svdenvar.cycling.forecasts import is_finished, long_forecast, rerun, short_forecast
from svdenvar.cycling.launchers import LAUNCHERS
from svdenvar.cycling.launchers.base import Launcher, Place, Tasks
from svdenvar.cycling.launchers.processes import run_jobs
from svdenvar.cycling.layout import Cycle, CycleError
from svdenvar.parallel.launch import SELF

RERUN = "rerun"  # the forecast between two outer loops, which is part of the step "analyse"
_FORECASTS = {"forecast": short_forecast, "long_forecast": long_forecast, RERUN: rerun}
# A task of a batch job makes one try, where it is: the launcher that submitted it makes the others.
_AS_A_TASK = ("--log-format=json", "--set=launcher.kind=local", "--set=model.retries=0")


def launcher_of(cycle: Cycle, local: bool = False) -> Launcher:
    """The launcher that the settings name, or with `local` the one that works on this machine."""
    settings = cycle.settings
    kind = "local" if local else settings.launcher.kind
    return LAUNCHERS[kind](Place(settings.launcher, settings.model, cycle.folder))


def isolated(cycle: Cycle, work: Callable[[Cycle], Any]) -> Any:
    """Do a step in a process of its own, under the time-out."""
    outcome = run_jobs({0: partial(work, cycle)}, cycle.settings.model.timeout_minutes)[0]
    if outcome.failure:
        raise (InputError if outcome.bad_input else CycleError)(outcome.failure)
    return outcome.result


def run_members(cycle: Cycle, step: str, members: list[int], local: bool = False) -> dict[int, str]:
    """Run those of the forecasts that are not finished. Returns why each that failed did."""

    def finished(member: int) -> bool:
        if step == RERUN:
            return is_finished(windows.rerun_outputs(cycle, windows.newest_loop(cycle)))
        return is_finished(cycle.outputs(member) if step == "forecast" else cycle.forecast())

    wanted = [member for member in members if not finished(member)]
    if not wanted:
        return {}
    work = partial(_FORECASTS[step], cycle)
    command = [*SELF, "cycle", *cycle.run.arguments, *_AS_A_TASK, f"--at={cycle.name}", f"--step={step}"]
    ended = []
    with logs.progress(f"{cycle.name} {step}", len(wanted)) as show:

        def heard(member: int, failure: str, last: bool) -> None:
            if failure:
                logs.logger().warning("a forecast failed", member=member, reason=failure, again=not last)
            if last:
                ended.append(member)
            show(len(ended))

        return launcher_of(cycle, local).run_tasks(Tasks(step, wanted, work, command, finished, heard))


def _attempt(cycle: Cycle, analysis: Callable[..., dict[str, Any]], **options: int) -> dict[str, Any]:
    """An analysis's notes. If it is to be dropped, "rejected" says why.

    One that never started fails the cycle: unlike a degraded one, that is taken up again with its observations.
    """
    outcome = launcher_of(cycle).run_analysis(partial(analysis, cycle, **options))
    if not outcome.started:
        raise CycleError(outcome.failure)
    return {"rejected": outcome.failure} if outcome.failure else outcome.result


def _outer_loops(cycle: Cycle) -> dict[str, Any]:
    """4D-Var's, with the model's run between each two. Those that a killed run finished are kept."""
    if not windows.has_hours(cycle):
        return {"rejected": "the control's forecast lacks hours of the window; the cycle's log says why"}
    last = cycle.settings.analysis.outer_loops
    for loop in range(max(windows.newest_loop(cycle), 1), last):
        if not windows.loop_analysis(cycle, loop).is_file():
            notes = _attempt(cycle, analysing.analyse_early_loop, loop=loop)
            if "rejected" in notes:
                return notes
        if failed := run_members(cycle, RERUN, [0]):
            return {"rejected": f"the model's run from outer loop {loop} failed: {failed[0]}"}
    return _attempt(cycle, analysing.analyse, loop=last)


def _through_window(cycle: Cycle) -> dict[str, Any]:
    """4D-Var, or else 3D-Var."""
    notes = _outer_loops(cycle)
    if "rejected" not in notes:
        return notes
    isolated(cycle, analysing.set_aside)
    warning = f"3D-Var takes the place of 4D-Var: {notes['rejected']}"
    return _attempt(cycle, analysing.analyse) | {"warnings": [warning]}


def analyse(cycle: Cycle) -> dict[str, Any]:
    """Analyse, or else fall back on the background."""
    notes = _through_window(cycle) if cycle.settings.window else _attempt(cycle, analysing.analyse)
    why = notes.pop("rejected", "")
    if why:
        isolated(cycle, analysing.fall_back)  # it fails too, unless the observations were to blame
        notes["degraded"] = f"the analysis was dropped, as {why}"
    return notes
