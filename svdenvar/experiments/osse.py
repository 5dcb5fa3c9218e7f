"""`osse`: an experiment with assimilation beside a control without, for each seed and each point of a sweep."""

import itertools
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

import obs
from obs.errors import InputError
from obs.files import PathLike, replacing
from obs.times import parse_time
from svdenvar import logs
from svdenvar.assimilation.job import Job
from svdenvar.assimilation.launching import start
from svdenvar.configuration.changes import as_record, changed_keys
from svdenvar.configuration.loading import flatten, load
from svdenvar.configuration.sections import Section
from svdenvar.cycling import checks, nature, retention
from svdenvar.cycling.engine import run_cycles
from svdenvar.cycling.forecasts import run_forecast
from svdenvar.cycling.launchers.processes import run_jobs
from svdenvar.cycling.layout import CycleError, Run
from svdenvar.cycling.locks import locked
from svdenvar.cycling.settings import CycleSettings
from svdenvar.modelfiles import ModelFile
from svdenvar.models.base import Forecast
from svdenvar.parallel import launch
from svdenvar.parallel.team import Team
from svdenvar.patterns import hours, matches
from svdenvar.records import read_json, write_json
from svdenvar.reporting.page import report
from svdenvar.settings import Settings
from svdenvar.verification import scores
from svdenvar.verification.forecasts import verify

MOST_RUNS = 1000


class ExperimentSection(Section):
    """The extent of an experiment."""

    cycles: int = Field(default=4, ge=1, le=1000, description="how many cycles, unless cycle.end is set")
    background: str = Field(default="", description="with members and nature.truth: one analysis of your own files")
    members: list[str] = Field(default=[], description="the members that go with `background`: paths or patterns")


class OsseSettings(CycleSettings):
    experiment: ExperimentSection = ExperimentSection()
    sweep: dict[str, list[Any]] = Field(default={}, description="values to try for any settings, cycle.seed among them")


DEFAULTS = {
    "cycle": {"start": "2024-09-05T00:00:00Z", "report": False},
    "nature.enabled": True,
    "perturbation.nondivergent": True,
    "storm": {"position_km": 50.0, "strength": 0.15},
    "operations.keep_cycles": 1_000_000,
}


@dataclass(frozen=True)
class Experiment:
    """`scores` is the content of scores.json. `table` has a row for each run of the sweep."""

    folder: Path
    scores: dict[str, Any]
    table: pd.DataFrame


def _from_files(run: Run, settings: OsseSettings) -> dict[str, Any]:
    """One analysis of the user's background and members, with observations of their truth."""
    if not settings.nature.truth or (settings.members and not settings.experiment.members):
        raise InputError("experiment.background needs experiment.members and nature.truth too")
    background, truth, output = (
        run.home / settings.experiment.background,
        run.home / settings.nature.truth,
        run.folder / "analysis.nc",
    )
    members = [
        path for pattern in settings.experiment.members for path in matches(pattern, run.home) or [run.home / pattern]
    ]
    with ModelFile(background) as file:
        time = file.times[-1]
    tables = [
        path
        for pattern in settings.observations.files
        for path in matches(pattern, run.home, time=time) or [run.home / pattern]
    ]
    if not tables or "observe" in settings.nature.model_fields_set or settings.nature.positions:
        obs.write(nature.draw(settings, run.home, time, lambda _: truth), run.folder / "observations.nc")
        tables.append(run.folder / "observations.nc")
    chosen = load(Settings, changes=settings.only(*Settings.model_fields, home=run.home))
    with Team(launch.world()) as team:
        result = start(Job([background], members, tables, chosen, output, time), team, settings.launcher.ranks)
    before, after = (verify({time: path}, lambda _: truth)[0] for path in (background, output))
    with ExitStack() as files:
        first, *others = (
            state for path in (background, *members) for state in files.enter_context(ModelFile(path)).states(time)
        )
        one = {
            "background": before[0],
            "spread": scores.spread(first, others),
            "innovations": scores.innovations(result.feedback),
        }
    return {"control_run": before, "cycles": [one | {"forecast": after, "truth": str(truth.absolute())}]}


def _control(run: Run, end: np.datetime64) -> list[dict[str, Any]]:
    """One free forecast from the start, verified at every time that the cycles' forecasts are."""
    start, cycle = run.settings.start, run.settings.cycle
    analyses = range(cycle.interval_hours, int((end - start) / hours(1)) + 1, cycle.interval_hours)
    ahead = {*range(0, cycle.forecast_hours, cycle.output_hours), cycle.forecast_hours}
    outputs = {
        start + hours(n): run.folder / "control" / f"f{n:03d}{run.suffix}"
        for n in sorted({a + b for a in analyses for b in ahead})
    }
    request = Forecast(run.initial(start), run.boundary(start), start, [], run.folder / "control" / "run")
    work: dict[str, partial[Any]] = {
        "control": partial(run_forecast, run.model, request, outputs),
        "nature": partial(nature.truth_at, run, max(outputs)),
    }
    for name, outcome in run_jobs(work, run.settings.model.timeout_minutes, run.settings.launcher.processes).items():
        if outcome.failure:
            raise (InputError if outcome.bad_input else CycleError)(f"the {name} run failed: {outcome.failure}")
    return verify({start: run.initial(start)} | outputs, partial(nature.truth_at, run))[0]


def _from_cycles(run: Run, settings: OsseSettings) -> dict[str, Any]:
    end = (
        parse_time(settings.cycle.end)
        if settings.cycle.end
        else settings.start + settings.experiment.cycles * run.interval
    )
    if end < settings.start + run.interval:
        raise InputError("cycle.end must be at least one interval after cycle.start")
    checks.check_settings(run)
    earlier = read_json(run.folder / "experiment.json")
    if not earlier and run.cycles():
        raise InputError(f"{run.folder} holds cycles that are not an experiment's. Use a folder of its own.")
    changed = changed_keys(earlier, settings)
    if any(not key.startswith(("sweep", "launcher.")) for key in changed):
        retention.remove_run(run)
        write_json(run.folder / "experiment.json", as_record(settings, exclude={"sweep", "launcher"}))
    nature.write_start(run)
    logs.logger().info("running the control and the nature run")
    control = _control(run, end)
    run_cycles(run, end)
    if unscored := [cycle for cycle in run.cycles() if not (cycle.folder / "scores.json").is_file()]:
        raise CycleError(f"the cycle {unscored[0].name} was not verified: {unscored[0].record['steps']['verify']}")
    return {"control_run": control, "cycles": [read_json(cycle.folder / "scores.json") for cycle in run.cycles()]}


def _run_one(settings: OsseSettings, home: Path, folder: Path, with_report: bool) -> dict[str, Any]:
    run = Run(settings, home, folder)
    if settings.launcher.kind != "local":
        raise InputError("an experiment runs on one machine. For Slurm, use svdenvar cycle with nature.enabled.")
    found = (_from_files if settings.experiment.background else _from_cycles)(run, settings)
    control = {entry["time"]: entry for entry in found["control_run"]}
    forecasts = [entry for cycle in found["cycles"] for entry in cycle["forecast"]]
    pairs = [(control[entry["time"]], entry) for entry in forecasts]
    # Both means are over the same states: those in which both runs have a storm to verify.
    pairs = [pair for pair in pairs if None not in (pair[0]["track_km"], pair[1]["track_km"])] or pairs

    def means(chosen: list[tuple[Any, Any]]) -> dict[str, Any]:
        return {
            name: scores.mean_errors(pair[n] for pair in chosen) for n, name in enumerate(("control", "assimilation"))
        }

    leads = sorted({entry["lead_hours"] for _, entry in pairs})
    by_lead = [
        {"lead_hours": lead} | means([pair for pair in pairs if pair[1]["lead_hours"] == lead]) for lead in leads
    ]
    write_json(folder / "scores.json", content := means(pairs) | {"by_lead": by_lead} | found)
    if with_report:
        report(folder)
    return content


def _flat(means: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {prefix + key: means[key] for key in scores.STORM_ERRORS} | {
        f"{prefix}rmse_{key}": x for key, x in means["rmse"].items()
    }


def osse(
    config: PathLike | None = None,
    folder: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    with_report: bool = True,
) -> Experiment:
    """Run an experiment against a known truth, as `svdenvar osse` does.

    Run again, it takes up where it stopped; with other settings, it starts afresh.

    Args:
        config: A TOML file of settings. With none, the experiment is the demo's.
        folder: Where to write. The default is beside `config`.
        settings: These overrule the file, as `{"cycle.members": 20}`.
        with_report: Also write report.html.

    Returns:
        The `folder`, the `scores` of scores.json, and a `table` with a row for each run of a sweep. The scores'
            `control` and `assimilation` each have the mean errors `track_km`, `pressure_hpa` and `wind_ms`, in km, hPa
            and m/s.

    Examples:
        >>> import svdenvar
        >>> small = {"cycle.members": 8, "cycle.forecast_hours": 0, "experiment.cycles": 1}
        >>> small |= {"testbed.nz": 3, "testbed.dx_km": 80, "analysis.multiscale": False}
        >>> trial = svdenvar.osse(folder="trial", settings=small, with_report=False)
        >>> trial.scores["assimilation"]["track_km"] < trial.scores["control"]["track_km"]
        True
    """
    if config is None and folder is None:
        raise InputError("an experiment needs a settings file or a folder")
    home = Path(config).absolute().parent if config is not None else Path.cwd()
    where, given = home if folder is None else Path(folder).absolute(), flatten(settings or {})
    sweep = load(OsseSettings, config, given, DEFAULTS).sweep
    if not 0 < np.prod([len(values) for values in sweep.values()]) <= MOST_RUNS:
        raise InputError(f"a sweep needs from 1 to {MOST_RUNS} runs")
    points = [dict(zip(sweep, values, strict=True)) for values in itertools.product(*sweep.values())]
    every, rows, found = [load(OsseSettings, config, given | point, DEFAULTS) for point in points], [], []
    with locked(where / ".experiment.lock", f"the experiment in {where}"):
        for number, (point, chosen) in enumerate(zip(points, every, strict=True), 1):
            if sweep:
                logs.logger().info(f"run {number} of {len(points)}", **point)
            found.append(
                _run_one(chosen, home, where / f"runs/{number:03d}" if sweep else where, with_report and not sweep)
            )
            rows.append(point | _flat(found[-1]["control"], "control_") | _flat(found[-1]["assimilation"], ""))
        table, content = pd.DataFrame(rows), found[0]
        if sweep:
            means = {
                name: pd.DataFrame([one[name] for one in found])[list(scores.STORM_ERRORS)].astype(float).mean()
                for name in ("control", "assimilation")
            }
            write_json(
                where / "scores.json",
                content := scores.finite({name: x.to_dict() for name, x in means.items()} | {"sweep": rows}),
            )
            with replacing(where / "sweep.csv") as temporary:
                guarded = table.map(
                    lambda cell: f"'{cell}" if isinstance(cell, str) and cell[:1] in tuple("=+-@") else cell
                )
                guarded.assign(format_version=1).to_csv(temporary, index=False)
            if with_report:
                report(where)
    return Experiment(where, content, table)
