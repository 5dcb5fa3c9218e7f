"""Typhoon data assimilation by SVD-3DEnVar."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from obs import InputError, register_operator
    from obs import read as read_observations
    from svdenvar.api import analyze
    from svdenvar.assimilation.result import Analysis
    from svdenvar.coupling import Coupler
    from svdenvar.cycling.engine import cycle
    from svdenvar.cycling.status import status
    from svdenvar.cycling.templates import init
    from svdenvar.ensemble.boundaries import perturb_boundaries
    from svdenvar.ensemble.members import perturb_members
    from svdenvar.ensemble.recentring import recentre
    from svdenvar.ensemble.sampling import sample_ensemble
    from svdenvar.experiments.osse import osse
    from svdenvar.experiments.statistics import make_statistics
    from svdenvar.models.boundaries import update_boundary
    from svdenvar.reporting.page import report
    from svdenvar.sensitivity.impact import forecast_impact
    from svdenvar.sensitivity.storm import storm_sensitivity
    from svdenvar.settings import Settings
    from svdenvar.verification.observations import verify
    from svdenvar.verification.tracker import track, write_atcf

__all__ = [
    "Analysis",
    "Coupler",
    "InputError",
    "Settings",
    "analyze",
    "cycle",
    "forecast_impact",
    "init",
    "make_statistics",
    "osse",
    "perturb_boundaries",
    "perturb_members",
    "read_observations",
    "recentre",
    "register_operator",
    "report",
    "sample_ensemble",
    "status",
    "storm_sensitivity",
    "track",
    "update_boundary",
    "verify",
    "write_atcf",
]

# Imported on first use, so that a command which only starts MPI, or prints its help, is quick.
_HOMES = {
    "Coupler": "svdenvar.coupling:Coupler",
    "sample_ensemble": "svdenvar.ensemble.sampling:sample_ensemble",
    "cycle": "svdenvar.cycling.engine:cycle",
    "status": "svdenvar.cycling.status:status",
    "init": "svdenvar.cycling.templates:init",
    "make_statistics": "svdenvar.experiments.statistics:make_statistics",
    "osse": "svdenvar.experiments.osse:osse",
    "report": "svdenvar.reporting.page:report",
    "forecast_impact": "svdenvar.sensitivity.impact:forecast_impact",
    "storm_sensitivity": "svdenvar.sensitivity.storm:storm_sensitivity",
    "track": "svdenvar.verification.tracker:track",
    "verify": "svdenvar.verification.observations:verify",
    "write_atcf": "svdenvar.verification.tracker:write_atcf",
    "update_boundary": "svdenvar.models.boundaries:update_boundary",
    "Analysis": "svdenvar.assimilation.result:Analysis",
    "InputError": "obs:InputError",
    "Settings": "svdenvar.settings:Settings",
    "analyze": "svdenvar.api:analyze",
    "perturb_boundaries": "svdenvar.ensemble.boundaries:perturb_boundaries",
    "recentre": "svdenvar.ensemble.recentring:recentre",
    "perturb_members": "svdenvar.ensemble.members:perturb_members",
    "read_observations": "obs:read",
    "register_operator": "obs:register_operator",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, attribute = _HOMES[name].split(":")
    return getattr(importlib.import_module(module), attribute)


def __dir__() -> list[str]:
    return __all__
