"""Settings: each is declared once, with its type, default and help."""

import math
import re
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, PlainValidator

from obs.bogus import BogusSettings
from obs.qc import QCSettings
from obs.radiance.settings import RadianceSettings
from obs.sampling import OperatorSettings

Size = float | str  # cells, or such as "90km"


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and not math.isnan(value)


def _weight(value: Any) -> float | str:
    if str(value).lower() == "auto":
        return "auto"
    if _is_number(value) and 0 <= value < math.inf:
        return float(value)
    raise ValueError('should be "auto", or a number from 0 up')


def _forgetting(value: Any) -> float | str:
    if str(value).lower() == "adaptive":
        return "adaptive"
    if _is_number(value) and 0 < value <= 1:
        return float(value)
    raise ValueError('should be "adaptive", or a number above 0 and up to 1')


def check_length(whole: bool) -> PlainValidator:
    def check(value: Any) -> float | str:
        if isinstance(value, str) and re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*km", text := value.strip().lower()):
            if whole or float(text[:-2]) > 0:
                return text
        elif _is_number(value) and (0 <= value < math.inf if whole else value >= 1e-6):
            return int(value) if whole and value == int(value) else float(value)
        cells = "a number of cells from 0 up" if whole else "a positive number of cells"
        raise ValueError(f'should be {cells}, or a length such as "90km"')

    return PlainValidator(check)


def _names(value: Any) -> list[str]:
    names = value.strip("[] ").replace(",", " ").split() if isinstance(value, str) else value
    if isinstance(names, list) and all(isinstance(name, str) for name in names):
        return names
    raise ValueError('should be a list of names, such as ["u", "v"]')


Names = Annotated[list[str], PlainValidator(_names)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, ser_json_inf_nan="strings")


OneSection = TypeVar("OneSection", bound=Section)


class AnalysisSettings(Section):
    """The method, and what it changes."""

    # `svdenvar.Settings` holds it to the names of the schemes.
    method: str = Field(default="svd", description="the method; the settings of the others are refused")
    align: bool | Literal["auto"] = Field(
        default="auto",
        description="move the states onto the observations first; auto: where the method and the grid suit it",
    )
    variables: Names | None = Field(
        default=None, description="the fields to analyse; default: the model's five, or every field of a plain file"
    )
    passive_variables: Names = Field(
        default=[], description="fields that take the weights without entering the SVD, such as QCLOUD"
    )
    truncation: int | None = Field(
        default=None, ge=1, description="svd: K, the singular vectors kept; default: 0.9 of the members"
    )
    background_weight: Annotated[float | Literal["auto"], PlainValidator(_weight)] = Field(
        default="auto", description='svd: g, a number from 0 up, or "auto"; 0 is the least squares of the paper'
    )
    min_observations: int | None = Field(
        default=None,
        ge=1,
        lt=2**31,
        description="the fewest in a patch for its cell to be analysed; default: K at background_weight 0, else 1",
    )
    multiscale: bool | Literal["auto"] = Field(
        default="auto", description="svd: a broad pass and then a narrow one; auto: unless the plain method is tuned"
    )
    static_pass: bool | Literal["auto"] = Field(
        default="auto", description="svd: a static B takes what is left; auto: if the scheme is the default one"
    )
    stride: int = Field(default=1, ge=1, le=32, description="solve every Nth column, and interpolate the weights")
    smoothing: float | None = Field(
        default=None,
        ge=0,
        le=100,
        description="the length over which the increments are smoothed, in cells; default: the scheme's own",
    )
    outer_loops: int = Field(
        default=1, ge=1, le=20, description="analyses in all, each of which takes H about the last"
    )
    time_mode: Literal["3d", "fgat", "4d"] = Field(
        default="3d",
        description="compare each observation with the background (fgat), and the members too (4d), of its own time",
    )
    balance: bool = Field(
        default=False,
        description="remove the wind increment's column-mean divergence; the hybrid turns it on where it can",
    )
    forgetting_factor: Annotated[float | Literal["adaptive"], PlainValidator(_forgetting)] = Field(
        default=1.0, description='lestkf: the variance is inflated by its inverse; above 0 and up to 1, or "adaptive"'
    )
    relaxation: float = Field(
        default=0.0, ge=0, le=1.5, description="lestkf: the share of the way back to the prior spread"
    )


class PassSettings(Section):
    """What is left out is taken from the section."""

    horizontal_radius: Annotated[int | Size, check_length(whole=True)] | None = Field(
        default=None, description="this pass's own; default: the section's"
    )
    vertical_radius: int | None = Field(default=None, ge=0, description="this pass's own; default: the section's")
    horizontal_scale: Annotated[Size, check_length(whole=False)] | None = Field(
        default=None, description="this pass's own; default: the section's"
    )
    vertical_scale: float | None = Field(default=None, ge=1e-6, description="this pass's own; default: the section's")
    share: float = Field(default=1.0, gt=0, le=1, description="the share of this pass's increment that is kept")
    observations: Names = Field(default=[], description="the variables or platforms that this pass uses; default: all")


class LocalizationSettings(Section):
    """How far an observation reaches, in svd and lestkf."""

    horizontal_radius: Annotated[int | Size, check_length(whole=True)] = Field(
        default=10, description='the half-width of a patch: cells, or such as "200km"'
    )
    vertical_radius: int = Field(default=10, ge=0, description="the half-depth of a patch, in levels")
    horizontal_scale: Annotated[Size, check_length(whole=False)] = Field(
        default=3.0, description='the scale of the Gaussian weight: cells, or such as "90km"'
    )
    vertical_scale: float = Field(default=3.0, ge=1e-6, description="the scale of the Gaussian weight, in levels")
    taper: Literal["gaussian", "gaspari-cohn"] = Field(
        default="gaussian",
        description="the shape of the weight; gaspari-cohn is round, reaches zero at the radii, and ignores the scales",
    )
    periodic: list[Literal["x", "y"]] = Field(
        default=[], description='the axes along which the grid wraps round, such as ["x"]'
    )
    passes: list[PassSettings] = Field(
        default=[],
        max_length=20,
        description="svd: your own passes, from broad to narrow, each a [[localization.passes]] table",
    )

    @property
    def wraps(self) -> tuple[bool, bool]:
        """Along j and i."""
        return "y" in self.periodic, "x" in self.periodic


class ParallelSettings(Section):
    """Sharing an analysis among ranks."""

    schedule: Literal["dynamic", "even", "static"] = Field(
        default="dynamic", description="how the patches are shared out; it changes the time, never the result"
    )


class SharedSettings(Section):
    """The settings of an analysis, by section. `svdenvar settings` lists each with its default and meaning.

    `svdenvar.Settings` is this class with the sections that the schemes declare. Horizontal lengths are in cells, or
    text such as "90km"; any other unit is in the setting's name or its meaning.

    Examples:
        >>> import svdenvar
        >>> settings = svdenvar.Settings(localization={"horizontal_scale": "90km"})
        >>> settings.analysis.method, settings.localization.horizontal_scale
        ('svd', '90km')
    """

    format_version: Literal[1] = Field(default=1, description="the version of the settings' format")
    analysis: AnalysisSettings = AnalysisSettings()
    localization: LocalizationSettings = LocalizationSettings()
    qc: QCSettings = QCSettings()
    bogus: BogusSettings = BogusSettings()
    radiances: RadianceSettings = RadianceSettings()
    operators: OperatorSettings = OperatorSettings()
    parallel: ParallelSettings = ParallelSettings()

    def section(self, kind: type[OneSection]) -> OneSection:
        """The section of a kind that a scheme has declared."""
        return next(value for _, value in self if isinstance(value, kind))
