"""A cycle's analysis, and what takes its place when it cannot be trusted."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError
from obs.files import replacing
from obs.radiance.bias_file import read_biases
from obs.table import empty_table
from svdenvar import logs
from svdenvar.assimilation.job import Job, bias_file_of, boundary_file_of, expand
from svdenvar.assimilation.launching import start
from svdenvar.assimilation.schemes import SCHEMES
from svdenvar.configuration.loading import load
from svdenvar.cycling import nesting, windows
from svdenvar.cycling.forecasts import check_state, is_finished
from svdenvar.cycling.launchers.base import Elsewhere
from svdenvar.cycling.layout import Cycle, CycleError
from svdenvar.cycling.restarts import write_restarts
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.derivation import volume
from svdenvar.modelfiles.domains import domain_path
from svdenvar.parallel import launch
from svdenvar.parallel.memory import parse_size
from svdenvar.parallel.team import Team
from svdenvar.records import read_json
from svdenvar.settings import Settings

WORSE_FIT = 2.0  # an analysis whose misfit grew by this factor is wrong


def finished_members(cycle: Cycle) -> list[int]:
    return [m for m in range(1, cycle.settings.members + 1) if is_finished(cycle.outputs(m))]


def template(cycle: Cycle) -> Path | None:
    return cycle.run.initial(cycle.time) if cycle.settings.model.kind == "wrf" else None


def _bias_settings(cycle: Cycle) -> dict[str, Any]:
    """The radiances' coefficients are those of the newest cycle that has sound ones, or else the user's."""
    if cycle.settings.radiances.bias_correction is False:
        return {}
    for earlier in reversed(cycle.run.cycles()):
        path = bias_file_of(earlier.analysis)
        if earlier.time < cycle.time and path.is_file() and earlier.finished:
            try:
                read_biases(path)
            except InputError as error:
                logs.logger().warning(f"older bias coefficients are used, if there are any: {error}")
            else:
                return {"bias_correction": True, "coefficients": str(path)}
    return {"bias_correction": True}


def _forecast_files(cycle: Cycle, members: list[int]) -> list[Path]:
    """Of every hour and domain."""
    outermost = [path for member in members for path in cycle.forecast_states(member)]
    return [path for one in outermost for path in cycle.run.of_each_domain(one)]


def _renumber(cycle: Cycle, members: list[int]) -> None:
    """Give each of the filter's members its own number again, though others were lost."""
    for number, member in enumerate(members, 1):
        written = cycle.folder / "analysed" / f"new_{number:03d}{cycle.run.suffix}"
        for domain in reversed(cycle.run.domains):
            with ModelFile(domain_path(written, domain)) as file:
                file.state(cycle.time).copier.keep_as(domain_path(cycle.state("analysed", member), domain), move=True)


def _job(cycle: Cycle, members: list[int], observations: Any, loop: int) -> Job:
    """With no outputs. `loop` is 4D-Var's outer loop, from 1. With none, 3D-Var takes its place."""
    settings = cycle.settings
    if len(members) < settings.fewest or not is_finished(cycle.outputs(0)):
        raise CycleError(f"{len(members)} members have a forecast, and the control and {settings.fewest} are needed")
    chosen = settings.only(*Settings.model_fields, home=cycle.run.home)
    chosen.setdefault("qc", {})["skip_unusable"] = True
    chosen["radiances"] = chosen.get("radiances", {}) | _bias_settings(cycle)
    if truncation := settings.analysis.truncation:  # K follows the members that are left
        chosen["analysis"]["truncation"] = max(round(truncation * len(members) / settings.cycle.members), 1)
    if settings.window:
        chosen = windows.for_loop(cycle, chosen, loop) if loop else windows.for_3dvar(cycle, chosen)
    return Job(
        backgrounds=_forecast_files(cycle, [0]),
        members=_forecast_files(cycle, members),
        observations=expand(observations),
        settings=load(Settings, changes=chosen),
        time=cycle.time,
        memory=parse_size(settings.launcher.memory) if settings.launcher.memory else None,
    )


def job_again(cycle: Cycle) -> Job:
    """What makes a finished cycle's analysis once more, in memory."""
    scheme = read_json(Path(f"{cycle.analysis}.summary.json")).get("scheme", "")
    loop = cycle.settings.analysis.outer_loops if scheme.endswith("4dvar") else 0  # or else 3D-Var took its place
    return _job(cycle, finished_members(cycle), cycle.observations, loop)


def _analyze(
    cycle: Cycle, observations: Any, ranks: int | None = None, elsewhere: Elsewhere | None = None, loop: int = 0
) -> dict[str, Any]:
    settings, members = cycle.settings, finished_members(cycle)
    job = _job(cycle, members, observations, loop)
    is_last = loop in (0, settings.analysis.outer_loops)
    filtering = SCHEMES[settings.analysis.method].updates_members
    nesting.place_nests(cycle, members)
    form = nesting.placed_template(cycle, template(cycle))
    job = replace(
        job,
        output=cycle.analysis if is_last else windows.loop_analysis(cycle, loop),
        template=form,
        output_members=str(cycle.folder / "analysed" / f"new_{{member:03d}}{cycle.run.suffix}") if filtering else None,
        increment=cycle.folder / "increment.nc" if settings.cycle.iau_minutes and is_last else None,
    )
    with Team(launch.world()) as team:
        summary = start(job, team, ranks, elsewhere).summary
    if filtering:
        _renumber(cycle, members)
    if is_last:
        write_restarts(cycle, form)
    return summary


def _fault(cycle: Cycle, analysis: Path, background: Path) -> str:
    """What is wrong with one domain's analysis, or ""."""
    try:
        check_state(analysis, cycle.time, background, cycle.time)
    except InputError as error:
        return str(error)
    with ModelFile(analysis) as after, ModelFile(background) as before:
        new = after.state(cycle.time)
        old = before.state(cycle.time)
        for name in (name for name in "uv" if new.rank(name) and old.rank(name)):
            change = np.nanmax(np.abs(volume(new, name) - volume(old, name)))
            if change > cycle.settings.operations.largest_wind_change:
                return f"it changes {name} by {change:.3g} m/s, which is over operations.largest_wind_change"
    return ""


def _doubt(cycle: Cycle, summary: dict[str, Any]) -> str:
    """The sanity check: why the analysis should not be used, or ""."""
    for domain in cycle.run.domains:
        if fault := _fault(cycle, domain_path(cycle.analysis, domain), domain_path(cycle.background, domain)):
            return fault
    was, became = (
        sum(fit["count"] * fit[f"{state}_normalized_rms"] ** 2 for fit in summary["fit"].values())
        for state in ("background", "analysis")
    )
    return "it fits the observations far worse than the background does" if became > WORSE_FIT**2 * was else ""


def analyse_early_loop(cycle: Cycle, elsewhere: Elsewhere | None, loop: int) -> dict[str, Any]:
    """One of 4D-Var's outer loops before the last. The model's run from it is its check."""
    windows.loop_analysis(cycle, loop).parent.mkdir(exist_ok=True)
    _analyze(cycle, cycle.observations, cycle.settings.launcher.ranks, elsewhere, loop)
    return {}


def analyse(cycle: Cycle, elsewhere: Elsewhere | None, loop: int = 0) -> dict[str, Any]:
    summary = _analyze(cycle, cycle.observations, cycle.settings.launcher.ranks, elsewhere, loop)
    found = {"members": summary["members"], "used": summary["observations"]["used"], "notes": summary["warnings"]}
    if not found["used"]:
        return found | {"degraded": "no observation could be used"}
    return found | ({"rejected": doubt} if (doubt := _doubt(cycle, summary)) else {})


def set_aside(cycle: Cycle) -> None:
    """Leave nothing of an analysis that was dropped for a later step to use."""
    for name in ("feedback.nc", "summary.json"):  # they show what went wrong
        if (path := Path(f"{cycle.analysis}.{name}")).is_file():
            with replacing(cycle.folder / f"rejected.{name}") as copy:
                copy.write_bytes(path.read_bytes())
    bias_file_of(cycle.analysis).unlink(missing_ok=True)
    boundary_file_of(cycle.analysis).unlink(missing_ok=True)


def fall_back(cycle: Cycle) -> None:
    """Make the background the analysis, in the form that the model starts from."""
    set_aside(cycle)
    _analyze(cycle, empty_table())
