"""Forecast impact in a cycling run. It costs no forecast: the long one of the cycle before is the background's."""

from pathlib import Path
from typing import Any

import numpy as np

import obs
from obs.errors import InputError
from svdenvar.assimilation.schemes import SCHEMES
from svdenvar.cycling import analysing, nature
from svdenvar.cycling.layout import Cycle, CycleError, Run
from svdenvar.modelfiles.state import State
from svdenvar.patterns import hours
from svdenvar.sensitivity.impact import Forecasts, estimate
from svdenvar.sensitivity.norm import Norm
from svdenvar.sensitivity.runs import has_adjoint

SAME_ANALYSIS = 0.01  # of an observation's error: the most by which its equivalent may differ when it is made again
_BY_ENSEMBLE = 'impact.by = "ensemble"'


def _check_forecasts(run: Run) -> None:
    settings = run.settings
    lead = settings.impact.hours
    interval = settings.cycle.interval_hours
    if lead % interval:
        raise InputError(f"impact.hours is {lead}, and must be a whole number of intervals of {interval} hours")
    first = Cycle(run, settings.start + run.interval)
    if not {first.time + hours(lead), first.time + hours(lead + interval)} <= first.forecast().keys():
        raise InputError(
            f"impact.hours = {lead} needs the long forecast's states at {lead} and {lead + interval} hours. "
            "See cycle.forecast_hours and cycle.output_hours."
        )
    if settings.operations.keep_cycles <= settings.impact_delay:
        raise InputError(f"impact.hours = {lead} needs operations.keep_cycles of {settings.impact_delay + 1} or more")


def check_settings(run: Run) -> None:
    settings = run.settings
    if not settings.impact.hours:
        return
    if len(run.domains) > 1:
        raise InputError("impact.hours is for a model with one domain, and this one has nests")
    _check_forecasts(run)
    if settings.impact.by != "ensemble":
        return
    if not SCHEMES[settings.analysis.method].updates_members or settings.perturbation.memory:
        raise InputError(
            f"{_BY_ENSEMBLE} needs members that are forecast just as they were analysed: "
            'analysis.method = "lestkf", with no perturbation.memory'
        )
    if settings.impact.hours != settings.cycle.interval_hours:
        raise InputError(f"{_BY_ENSEMBLE} needs impact.hours to be the interval, as the members run no further")


def check_state(run: Run, state: State) -> None:
    if run.settings.impact.hours and run.settings.impact.by == "adjoint" and not has_adjoint(state):
        raise InputError(
            f"the adjoint serves WRF and the built-in model, and {state.name} is of neither. Set {_BY_ENSEMBLE}."
        )


def _member_forecasts(assessed: Cycle, cycle: Cycle) -> list[Path] | None:
    if cycle.settings.impact.by != "ensemble":
        return None
    members = analysing.finished_members(assessed)
    if not cycle.warm or not set(members) <= set(analysing.finished_members(cycle)):
        raise CycleError("not all of its analysed members have a forecast")
    return [cycle.state("members", member) for member in members]


def _truth(cycle: Cycle, time: np.datetime64) -> Path:
    """The nature run's state if there is one, and otherwise this cycle's analysis."""
    true = nature.truth_at(cycle.run, time)
    if true:
        return true
    if time != cycle.time or cycle.record["steps"]["analyse"].get("degraded"):
        raise CycleError("there is neither a truth nor a sound analysis to judge its forecast by")
    return cycle.analysis


def _assess(assessed: Cycle, cycle: Cycle) -> dict[str, Any]:
    settings = cycle.settings
    end = assessed.time + hours(settings.impact.hours)
    truth = _truth(cycle, end)
    forecasts = Forecasts(
        truth,
        from_analysis=[path for time, path in assessed.forecast().items() if time <= end],
        from_background=[path for time, path in assessed.previous.forecast().items() if time <= end],
        from_members=_member_forecasts(assessed, cycle),
    )
    found = estimate(analysing.job_again(assessed), forecasts, Norm(moisture=settings.impact.moisture))
    path = Path(f"{assessed.analysis}.feedback.nc")
    kept = obs.read(path)
    if ((found.feedback["analysis"] - kept["analysis"]).abs() > SAME_ANALYSIS * kept["error"]).any():
        raise CycleError("today's settings do not make its analysis again")
    obs.write(found.feedback, path)
    return {
        "cycle": assessed.name,
        "hours": settings.impact.hours,
        "by": found.method,
        "judged_by": "analysis" if truth == cycle.analysis else "truth",
        "change": found.change,
        "total": found.total,
    }


def assess(cycle: Cycle) -> dict[str, Any]:
    """Add the impacts to the feedback of the cycle whose forecast can now be judged.

    One that started cold has no forecast from its background, and one that is degraded used no observation.
    """
    assessed = Cycle(cycle.run, cycle.time - cycle.settings.impact_delay * cycle.run.interval)
    steps = assessed.record.get("steps", {})
    if assessed.record.get("start") != "warm" or "long_forecast" not in steps or steps["analyse"].get("degraded"):
        return {}
    try:
        return {"impact": _assess(assessed, cycle)}
    except (InputError, CycleError) as error:
        return {"warnings": [f"the cycle {assessed.name} has no forecast impact: {error}"]}
