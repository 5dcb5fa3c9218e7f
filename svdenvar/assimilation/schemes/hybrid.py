"""The hybrid: a static B plus the localized ensemble's (Lorenc 2003). Through a window it is hybrid 4DEnVar."""

from pydantic import Field

from obs.errors import InputError
from svdenvar.assimilation.errors import (
    STATIC_SHARE,
    USUAL_SCALES,
    EnsembleScale,
    Positive,
    StaticSettings,
    static_errors,
)
from svdenvar.assimilation.records import Plan
from svdenvar.assimilation.schemes import variational
from svdenvar.assimilation.schemes.scheme import Scheme
from svdenvar.assimilation.schemes.variational import VariationalPass, VariationalSettings
from svdenvar.configuration.sections import Section, SharedSettings
from svdenvar.modelfiles.state import State


class HybridSettings(Section):
    """The hybrid's mix of errors. Each list has a value for each ensemble term."""

    lengths_km: list[Positive] = Field(
        default=[one.length / 1e3 for one in USUAL_SCALES],
        min_length=1,
        max_length=8,
        description="the length of each term's Gaussian localization",
    )
    depths: list[Positive] = Field(
        default=[one.depth for one in USUAL_SCALES], description="the depth of each term's localization, in ln(p)"
    )
    shares: list[Positive] = Field(
        default=[one.share for one in USUAL_SCALES],
        description="each term's share of the members' variance, before the fit",
    )
    static_share: float = Field(
        default=STATIC_SHARE, ge=0, le=1, description="the share of the static variance, before the fit"
    )


def _scales(hybrid: HybridSettings) -> tuple[EnsembleScale, ...]:
    if not len(hybrid.lengths_km) == len(hybrid.depths) == len(hybrid.shares):
        raise InputError("hybrid.lengths_km, hybrid.depths and hybrid.shares must each have a value for every term")
    terms = zip(hybrid.lengths_km, hybrid.depths, hybrid.shares, strict=True)
    return tuple(EnsembleScale(1e3 * length, depth, share) for length, depth, share in terms)


def plan(background: State, members: int, settings: SharedSettings) -> Plan:
    hybrid = settings.section(HybridSettings)
    static = static_errors(background, settings.section(StaticSettings), settings.localization.wraps)
    errors = static.weakened(hybrid.static_share).with_ensemble(
        _scales(hybrid), "lengths_km" in hybrid.model_fields_set
    )
    return Plan(
        "hybrid-4denvar" if settings.analysis.time_mode == "4d" else "hybrid",
        [VariationalPass(errors, settings.section(VariationalSettings))],
        remark=errors.remark,
        smoothing=settings.analysis.smoothing or 0.0,
        errors=errors,
        balances=True,  # localization in the vertical breaks the members' own balance of divergence
        aligns=True,
    )


SCHEME = Scheme(
    plan, reads=frozenset({"analysis.outer_loops"}), sections=variational.SECTIONS | {"hybrid": HybridSettings}
)
