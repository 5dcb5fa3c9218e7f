"""The steps of a cycle. Each leaves files, and returns what the record should say of it."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

import pandas as pd

import obs
from obs.errors import InputError
from svdenvar.cycling import analysing, gathering, nature
from svdenvar.cycling.layout import Cycle, CycleError
from svdenvar.cycling.running import analyse, isolated, run_members
from svdenvar.ensemble.members import perturb_members
from svdenvar.ensemble.storm import NoStormError
from svdenvar.modelfiles import ModelFile
from svdenvar.patterns import path_of
from svdenvar.records import write_json
from svdenvar.reporting.page import report
from svdenvar.verification import scores
from svdenvar.verification.forecasts import verify as verify_forecast
from svdenvar.verification.tracker import write_atcf

Notes = dict[str, Any]


def _perturb(cycle: Cycle) -> Notes:
    settings, notes = cycle.settings, {}
    if not settings.members:
        return {}
    if all(cycle.carried(m) for m in range(1, settings.cycle.members + 1)):  # one that was lost is drawn afresh
        return {"notes": ["the ensemble is carried forward"]}
    pattern = cycle.folder / "starts" / f"member_{{member:03d}}{cycle.run.suffix}"
    write = partial(
        perturb_members,
        cycle.origin[0],
        settings.cycle.members,
        pattern,
        settings.cycle.seed,
        time=cycle.previous.time,
        cycle=int(cycle.name),
    )
    try:
        write(settings=settings.only("perturbation", "storm", home=cycle.run.home))
    except NoStormError:
        write(settings=settings.only("perturbation", home=cycle.run.home))
        notes["notes"] = ["there is no storm to perturb"]
    return notes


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
    inputs = [path for path in (given, analysing.template(cycle)) if path]
    if given:
        cycle.run.model.update_boundary(cycle.restart, given, cycle.boundary)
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
        report(cycle.run.folder)
    return {}


def _optional(work: Callable[[Cycle], Notes]) -> Callable[[Cycle], Notes]:
    """A step whose failure must not cost the forecast that is already made."""

    def step(cycle: Cycle) -> Notes:
        try:
            return dict(isolated(cycle, work))
        except (CycleError, InputError) as error:
            return {"warnings": [str(error)]}

    return step


STEPS: Mapping[str, Callable[[Cycle], Notes]] = {
    "perturb": partial(isolated, work=_perturb),
    "forecast": forecast,
    "gather": partial(isolated, work=gathering.gather),
    "analyse": analyse,
    "boundary": partial(isolated, work=_update_boundary),
    "long_forecast": long_forecast,
    "verify": _optional(_verify),
    "report": _optional(_report),
}
