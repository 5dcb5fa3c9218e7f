"""The schemes, by the name that `analysis.method` gives. Each is a module with a `SCHEME`."""

from dataclasses import replace

from obs.errors import InputError
from svdenvar.assimilation.errors import StaticSettings, static_errors
from svdenvar.assimilation.records import Plan
from svdenvar.assimilation.schemes import fourdvar, hybrid, lestkf, static, svd
from svdenvar.assimilation.schemes.scheme import Scheme
from svdenvar.configuration.sections import SharedSettings
from svdenvar.modelfiles.state import State

SCHEMES: dict[str, Scheme] = {
    "svd": svd.SCHEME,
    "lestkf": lestkf.SCHEME,
    "3dvar": static.SCHEME,
    "hybrid": hybrid.SCHEME,
    "4dvar": fourdvar.SCHEME,
}


def _refuse_unused(settings: SharedSettings) -> None:
    """A setting that only other schemes read would otherwise be ignored in silence."""
    of_others = {key for scheme in SCHEMES.values() for key in scheme.keys} - SCHEMES[settings.analysis.method].keys
    for key in sorted(of_others):
        section, name = key.split(".")
        values = getattr(settings, section)
        if getattr(values, name) != type(values).model_fields[name].default:
            readers = " or ".join(f'"{method}"' for method, scheme in SCHEMES.items() if key in scheme.keys)
            raise InputError(f"{key} has no effect unless analysis.method is {readers}")


def choose_plan(background: State, members: int, settings: SharedSettings) -> Plan:
    _refuse_unused(settings)
    plan = SCHEMES[settings.analysis.method].plan(background, members, settings)
    asked = settings.analysis.align
    if asked is False or (asked == "auto" and not (plan.aligns and background.grid)):
        return plan
    errors = plan.errors or static_errors(background, StaticSettings(), settings.localization.wraps).weakened()
    if members and not errors.ensemble:
        errors = errors.with_ensemble()
    return replace(plan, alignment=errors)
