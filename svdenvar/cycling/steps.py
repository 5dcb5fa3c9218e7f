"""The steps of a cycle. Each leaves files, and returns what the record should say of it."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

import pandas as pd

import obs
from obs.errors import InputError
from svdenvar.cycling import analysing, gathering, impact, nature, windows
from svdenvar.cycling.layout import Cycle, CycleError
from svdenvar.cycling.restarts import write_boundary
from svdenvar.cycling.running import analyse, isolated, run_members
from svdenvar.cycling.starting import write_starts
from svdenvar.modelfiles import ModelFile
from svdenvar.patterns import path_of
from svdenvar.records import write_json
from svdenvar.reporting.page import report_cycle
from svdenvar.verification import scores
from svdenvar.verification.forecasts import verify as verify_forecast
from svdenvar.verification.tracker import write_atcf

Notes = dict[str, Any]


def forecast(cycle: Cycle) -> Notes:
    count, fewest = cycle.settings.members, cycle.settings.fewest
    failed = run_members(cycle, "forecast", list(range(count + 1)))
    if 0 in failed:
        raise CycleError(f"the control's forecast failed: {failed[0]}")
    if count - len(failed) < fewest:
        first = min(failed)
        raise CycleError(
            f"{count - len(failed)} of {count} members finished, and {fewest} are needed. "
            f"Member {first}: {failed[first]}"
        )
    return {"warnings": [f"member {m} is left out: {why}" for m, why in failed.items()]}


def _update_boundary(cycle: Cycle) -> Notes:
    given = cycle.run.boundary(cycle.time)
    template = analysing.template(cycle)
    inputs = [given] if given else []
    inputs += cycle.run.of_each_domain(template) if template else []
    if boundary := windows.boundary_for(cycle, cycle.analysis):
        write_boundary(cycle, boundary)
    return {"inputs": {str(path): gathering.checksum(path) for path in inputs}}


def long_forecast(cycle: Cycle) -> Notes:
    if failed := run_members(cycle, "long_forecast", [0]):
        raise CycleError(failed[0])
    return {}


def _verify(cycle: Cycle) -> Notes:
    best_track: pd.DataFrame | None = None
    if (name := cycle.settings.cycle.best_track) and (path := path_of(name, cycle.run.home, time=cycle.time)).exists():
        best_track = obs.read(path)
    truth = partial(nature.truth_at, cycle.run)
    entries, fixes = verify_forecast({cycle.time: cycle.analysis} | cycle.forecast(), truth, best_track)
    with ExitStack() as files:
        paths = [cycle.outputs(m)[cycle.time] for m in (0, *analysing.finished_members(cycle))]
        background, *members = (files.enter_context(ModelFile(path)).state(cycle.time) for path in paths)
        found = {
            "background": verify_forecast({cycle.time: cycle.background}, truth, best_track)[0][0],
            "spread": scores.spread(background, members),
            "innovations": scores.innovations(obs.read(f"{cycle.analysis}.feedback.nc")),
            "forecast": entries,
        }
    write_json(cycle.folder / "scores.json", found | {"truth": nature.relative_truth(cycle)})
    write_atcf(fixes, cycle.folder / "track.atcf")
    return {}


def _report(cycle: Cycle) -> Notes:
    if cycle.settings.cycle.report:
        report_cycle(cycle.folder)
    return {}


def _optional(work: Callable[[Cycle], Notes]) -> Callable[[Cycle], Notes]:
    """A step whose failure must not cost the forecast that is already made."""

    def step(cycle: Cycle) -> Notes:
        try:
            return dict(isolated(cycle, work))
        except (CycleError, InputError) as error:
            return {"warnings": [str(error)]}

    return step


def _judge(cycle: Cycle) -> Notes:
    """The scores and the observations' impact. Either may fail without the other."""
    scored = _optional(_verify)(cycle)
    if not cycle.settings.impact.hours:
        return scored
    assessed = _optional(impact.assess)(cycle)
    return scored | assessed | {"warnings": [*scored.get("warnings", ()), *assessed.get("warnings", ())]}


STEPS: Mapping[str, Callable[[Cycle], Notes]] = {
    "perturb": partial(isolated, work=write_starts),
    "forecast": forecast,
    "gather": partial(isolated, work=gathering.gather),
    "analyse": analyse,
    "boundary": partial(isolated, work=_update_boundary),
    "long_forecast": long_forecast,
    "verify": _judge,
    "report": _optional(_report),
}
