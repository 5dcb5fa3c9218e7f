"""A cycle's analysis, and what takes its place when it cannot be trusted."""

from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError
from obs.files import replacing
from obs.table import empty_table
from svdenvar import api
from svdenvar.cycling import slurm
from svdenvar.cycling.forecasts import check_state, is_finished
from svdenvar.cycling.layout import Cycle, CycleError
from svdenvar.modelfiles import ModelFile
from svdenvar.settings import Settings
from svdenvar.verification.sampling import volume

WORSE_FIT = 2.0  # an analysis whose misfit grew by this factor is wrong


def finished_members(cycle: Cycle) -> list[int]:
    return [m for m in range(1, cycle.settings.cycle.members + 1) if is_finished(cycle.outputs(m))]


def template(cycle: Cycle) -> Path | None:
    return cycle.run.initial(cycle.time) if cycle.settings.model.kind == "wrf" else None


def _analyze(cycle: Cycle, observations: Any, launched: bool) -> dict[str, Any]:
    settings, members = cycle.settings, finished_members(cycle)
    if len(members) < settings.fewest or not is_finished(cycle.outputs(0)):
        raise CycleError(f"{len(members)} members have a forecast, and the control and {settings.fewest} are needed")
    chosen = settings.only(*Settings.model_fields) | {"qc.skip_unusable": True}
    chosen.get("qc", {}).pop("skip_unusable", None)
    if truncation := settings.analysis.truncation:  # K follows the members that are left
        chosen["analysis"]["truncation"] = max(round(truncation * len(members) / settings.cycle.members), 1)
    return api.analyze(
        list(cycle.outputs(0).values()),
        [path for m in members for path in cycle.outputs(m).values()],
        observations,
        cycle.analysis,
        settings=chosen,
        time=cycle.time,
        template=template(cycle),
        memory=settings.launcher.memory,
        ranks=settings.launcher.ranks if launched else None,
        launcher=slurm.srun(cycle) if launched and settings.launcher.kind == "slurm" else None,
    ).summary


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


def analyse(cycle: Cycle) -> dict[str, Any]:
    summary = _analyze(cycle, cycle.observations, launched=True)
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
    _analyze(cycle, empty_table(), launched=False)
