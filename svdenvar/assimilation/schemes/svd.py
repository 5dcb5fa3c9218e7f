"""SVD-3DEnVar: the paper's plain method, or several passes of it from broad to narrow."""

from typing import Any

import numpy as np

from obs.errors import InputError
from obs.variables import RADIANCE
from svdenvar.assimilation.errors import StaticSettings, static_errors
from svdenvar.assimilation.records import Pass, Plan
from svdenvar.assimilation.schemes import patches, variational
from svdenvar.assimilation.schemes.scheme import Scheme
from svdenvar.assimilation.schemes.tempered import TemperedPass
from svdenvar.assimilation.schemes.variational import VariationalPass, VariationalSettings
from svdenvar.configuration.sections import PassSettings, SharedSettings
from svdenvar.modelfiles.state import State
from svdenvar.solvers.patch.problem import Method

BROAD = 120e3  # metres: the scale on which a storm's place and its steering flow are wrong
FOOTPRINT = 50e3  # metres: about the width of a sounder's view, and the step between those that are used
RADIANCE_SHARE = 0.7
TRUSTED = {"temperature": 0.6, "humidity": 0.3}  # of the default's increments from the members; see `tempering`
STATIC_ITERATIONS = 30  # the passes leave little, and under dense observations more would cost as much as they do
_SOLVER = frozenset({"analysis.truncation", "analysis.background_weight", "analysis.min_observations"})
_PASSES = frozenset({"analysis.multiscale", "analysis.static_pass", "localization.passes"})


def _usual_pass(across: float, deep: float, share: float) -> PassSettings:
    return PassSettings(
        horizontal_scale=across,
        vertical_scale=deep,
        horizontal_radius=round(2.5 * across),
        vertical_radius=round(2.5 * deep),
        share=share,
    )


def usual_passes(background: State) -> tuple[list[PassSettings], float]:
    """The default passes and smoothing: the broad errors first, then half of what is left at the scale of the core."""
    across = round(float(np.clip(np.nan_to_num(BROAD / background.spacing, nan=6), 3, 8)), 1)
    deep = round(float(np.clip(0.4 * background.shape[0], 3, 10)), 1)
    broad = _usual_pass(across, deep, share=1.0)
    narrow = _usual_pass(max(round(across / 3, 1), 1.5), max(round(0.375 * deep, 1), 1.5), share=0.5)
    return [broad, narrow], round(across / 8.5, 1)


def _radiance_pass(background: State) -> PassSettings:
    """It is not tempered, as radiances measure the very fields that are. So it is narrow, to gather little noise."""
    (broad, narrow), _ = usual_passes(background)
    across = np.clip(np.nan_to_num(FOOTPRINT / background.spacing, nan=np.inf), 0.8, broad.horizontal_scale)
    assert narrow.vertical_scale is not None
    own = _usual_pass(round(float(across), 1), narrow.vertical_scale, RADIANCE_SHARE)
    return own.model_copy(update={"observations": [RADIANCE]})


def _set_among(keys: frozenset[str], settings: SharedSettings) -> list[str]:
    """Those that the user set, even to their defaults."""
    given = {
        f"{name}.{key}" for name in ("analysis", "localization") for key in getattr(settings, name).model_fields_set
    }
    return sorted(given & keys)


def _is_multiscale(background: State, settings: SharedSettings) -> tuple[bool, str]:
    """Whether there are several passes; and if that was not asked for, why there are not."""
    asked = settings.analysis.multiscale
    if settings.localization.passes:
        if asked is False:
            raise InputError("localization.passes has no effect with analysis.multiscale = false")
        return True, ""
    lengths = _set_among(patches.LOCALIZATION, settings)
    if asked is True and lengths:
        raise InputError(f"{lengths[0]} has no effect with analysis.multiscale = true. Set localization.passes.")
    if asked != "auto":
        return asked, ""
    if not background.grid:
        return False, "The multi-scale default is off, since the grid has no geography"
    tuned = lengths or _set_among(_SOLVER | {"localization.passes"}, settings)
    if not tuned:
        return True, ""
    both = "give each scale in localization.passes" if lengths else "set analysis.multiscale = true"
    return False, f"Setting {tuned[0]} turns the multi-scale default off; to have both, {both}"


def _base_method(members: int, multiscale: bool, settings: SharedSettings) -> Method:
    analysis = settings.analysis
    truncation = analysis.truncation or (members if multiscale else round(0.9 * members))
    if truncation > members:
        raise InputError(f"analysis.truncation is {truncation}, and cannot exceed the {members} members")
    fewest = truncation if analysis.background_weight == 0 else 1
    least = analysis.min_observations or fewest
    return Method(members, truncation, analysis.background_weight, least, stride=analysis.stride)


def _has_static_pass(is_default: bool, settings: SharedSettings) -> bool:
    asked = settings.analysis.static_pass
    has_pass = is_default if asked == "auto" else asked
    for name in variational.SECTIONS:
        changed = getattr(settings, name).model_dump(exclude_defaults=True)
        if changed and not has_pass:
            raise InputError(f"{name}.{min(changed)} has no effect without analysis.static_pass = true")
    return has_pass


def plan(background: State, members: int, settings: SharedSettings) -> Plan:
    localization = settings.localization
    multiscale, remark = _is_multiscale(background, settings)
    base = _base_method(members, multiscale, settings)
    resolved: dict[str, dict[str, Any]] = {}
    scales = localization.passes or [PassSettings()]
    smoothing = 0.0
    if multiscale and not localization.passes:
        scales, smoothing = usual_passes(background)
        resolved["localization"] = {"passes": [one.model_dump() for one in scales]}
    if settings.analysis.smoothing is not None:
        smoothing = settings.analysis.smoothing
    resolved["analysis"] = {
        "truncation": base.truncation,
        "min_observations": base.min_observations,
        "multiscale": multiscale,
        "smoothing": smoothing,
    }
    passes: list[Pass] = [patches.patch_pass(base, one, background, localization) for one in scales]
    name = "svd-multiscale" if multiscale else "svd-plain"
    is_default = multiscale and settings.analysis.multiscale == "auto" and not localization.passes
    resolved["analysis"]["static_pass"] = has_static_pass = _has_static_pass(is_default, settings)
    if not has_static_pass:
        return Plan(name, passes, remark, smoothing, resolved, aligns=is_default)
    of_radiances = []
    if is_default:
        passes = [TemperedPass(one, TRUSTED) for one in passes]
        of_radiances = [patches.patch_pass(base, _radiance_pass(background), background, localization)]
    errors = static_errors(background, settings.section(StaticSettings), localization.wraps).weakened()
    minimising = settings.section(VariationalSettings)
    if "iterations" not in minimising.model_fields_set:
        minimising = minimising.model_copy(update={"iterations": STATIC_ITERATIONS})
    resolved["variational"] = {"iterations": minimising.iterations}
    passes.append(VariationalPass(errors, minimising))
    remark = ". ".join(filter(None, (remark, errors.remark)))
    return Plan(
        f"{name}+static", passes, remark, smoothing, resolved, errors, aligns=is_default, radiance_passes=of_radiances
    )


SCHEME = Scheme(
    plan,
    reads=patches.LOCALIZATION | _SOLVER | _PASSES | {"analysis.outer_loops", "analysis.stride"},
    sections=variational.SECTIONS,
)
