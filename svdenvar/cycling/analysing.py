"""A cycle's analysis, and what takes its place when it cannot be trusted."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError
from obs.files import replacing
from obs.radiance.bias_file import read_biases
from obs.table import empty_table
from svdenvar import logs
from svdenvar.assimilation.job import Job, bias_file_of, expand
from svdenvar.assimilation.launching import start
from svdenvar.assimilation.schemes import SCHEMES
from svdenvar.configuration.loading import load
from svdenvar.cycling.forecasts import check_state, is_finished
from svdenvar.cycling.launchers.base import Elsewhere
from svdenvar.cycling.layout import Cycle, CycleError
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.derivation import volume
from svdenvar.modelfiles.template import fill_template
from svdenvar.parallel import launch
from svdenvar.parallel.memory import parse_size
from svdenvar.parallel.team import Team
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


def _analyze(
    cycle: Cycle, observations: Any, ranks: int | None = None, elsewhere: Elsewhere | None = None
) -> dict[str, Any]:
    settings, members = cycle.settings, finished_members(cycle)
    if len(members) < settings.fewest or not is_finished(cycle.outputs(0)):
        raise CycleError(f"{len(members)} members have a forecast, and the control and {settings.fewest} are needed")
    chosen = settings.only(*Settings.model_fields, home=cycle.run.home)
    chosen.setdefault("qc", {})["skip_unusable"] = True
    chosen["radiances"] = chosen.get("radiances", {}) | _bias_settings(cycle)
    if truncation := settings.analysis.truncation:  # K follows the members that are left
        chosen["analysis"]["truncation"] = max(round(truncation * len(members) / settings.cycle.members), 1)
    filtering = SCHEMES[settings.analysis.method].updates_members
    launcher = settings.launcher
    job = Job(
        backgrounds=list(cycle.outputs(0).values()),
        members=[path for member in members for path in cycle.outputs(member).values()],
        observations=expand(observations),
        settings=load(Settings, changes=chosen),
        output=cycle.analysis,
        time=cycle.time,
        template=template(cycle),
        memory=parse_size(launcher.memory) if launcher.memory else None,
        output_members=str(cycle.folder / "analysed" / f"new_{{member:03d}}{cycle.run.suffix}") if filtering else None,
        increment=cycle.folder / "increment.nc" if settings.cycle.iau_minutes else None,
    )
    with Team(launch.world()) as team:
        summary = start(job, team, ranks, elsewhere).summary
    for number, member in enumerate(members if filtering else (), 1):  # each keeps its number, though others be lost
        with ModelFile(cycle.folder / "analysed" / f"new_{number:03d}{cycle.run.suffix}") as file:
            file.state(cycle.time).copier.keep_as(cycle.state("analysed", member), move=True)
    return summary


def _doubt(cycle: Cycle, summary: dict[str, Any]) -> str:
    """The sanity check: why the analysis should not be used, or ""."""
    try:
        check_state(cycle.analysis, cycle.time, cycle.background, cycle.time)
    except InputError as error:
        return str(error)
    with ModelFile(cycle.analysis) as after, ModelFile(cycle.background) as before:
        new, old = after.state(cycle.time), before.state(cycle.time)
        for name in (name for name in "uv" if new.rank(name) and old.rank(name)):
            if (
                change := np.nanmax(np.abs(volume(new, name) - volume(old, name)))
            ) > cycle.settings.operations.largest_wind_change:
                return f"it changes {name} by {change:.3g} m/s, which is over operations.largest_wind_change"
    was, became = (
        sum(fit["count"] * fit[f"{state}_normalized_rms"] ** 2 for fit in summary["fit"].values())
        for state in ("background", "analysis")
    )
    return "it fits the observations far worse than the background does" if became > WORSE_FIT**2 * was else ""


def _write_restart(cycle: Cycle) -> None:
    """The background, in the form that the model starts from."""
    with ExitStack() as files, replacing(cycle.folder / "restart.nc") as temporary:
        paths = filter(None, (cycle.background, template(cycle)))
        background, *form = (files.enter_context(ModelFile(path)).state(cycle.time) for path in paths)
        (form[0] if form else background).copier.copy(temporary)
        for one in form:
            fill_template(one, background, [], temporary)


def analyse(cycle: Cycle, elsewhere: Elsewhere | None) -> dict[str, Any]:
    if cycle.settings.cycle.iau_minutes:
        _write_restart(cycle)
    summary = _analyze(cycle, cycle.observations, cycle.settings.launcher.ranks, elsewhere)
    found = {"members": summary["members"], "used": summary["observations"]["used"], "notes": summary["warnings"]}
    if not found["used"]:
        return found | {"degraded": "no observation could be used"}
    return found | ({"rejected": doubt} if (doubt := _doubt(cycle, summary)) else {})


def fall_back(cycle: Cycle) -> None:
    """Make the background the analysis, in the form that the model starts from."""
    for name in ("feedback.nc", "summary.json"):  # they show what went wrong
        if (path := Path(f"{cycle.analysis}.{name}")).is_file():
            with replacing(cycle.folder / f"rejected.{name}") as copy:
                copy.write_bytes(path.read_bytes())
    bias_file_of(cycle.analysis).unlink(missing_ok=True)
    _analyze(cycle, empty_table())
