"""The settings of `svdenvar perturb`."""

from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from svdenvar.configuration.sections import Section, Size, check_length

Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]


def _length(value: Any) -> Size:
    if str(value).lower() == "auto":
        return "auto"
    check: Any = check_length(whole=False).func
    return check(value)


class PerturbationSettings(Section):
    """The random fields that make an ensemble from one state."""

    method: Literal["spectral", "spiral", "static"] = Field(
        default="spectral", description="how they are drawn; static draws balanced ones from a static B"
    )
    statistics: str = Field(default="", description="static: a file of `svdenvar statistics`; default: a built-in B")
    variance_factor: Amount = Field(default=1.0, description="static: a factor on every variance")
    length: Annotated[Size, PlainValidator(_length)] = Field(
        default="auto", description='the correlation length L: cells, or such as "200km"; "auto" suits it to the grid'
    )
    vertical_weight: float | None = Field(
        default=None, description="the share that each level takes of the one before; default: 0.4"
    )
    vertical_length: float | None = Field(
        default=None, description="instead of vertical_weight: the levels until the correlation is 1/e"
    )
    profile: list[Amount] | None = Field(
        default=None, description="a factor on the amplitudes for each level of the file"
    )
    wind: Amount = Field(default=2.0, description="the standard deviation of u and v, in m/s")
    theta: Amount = Field(default=1.0, description="the standard deviation of potential temperature, in K")
    humidity: Amount = Field(
        default=0.1, le=1, description="the standard deviation of humidity, as a share of its value"
    )
    fields: dict[str, Amount] = Field(default={}, description="any field's standard deviation, in its own units")
    boundary: int = Field(default=5, ge=0, description="rows left untouched at each side")
    taper: Amount = Field(default=5.0, description="cells over which the perturbations then rise")
    centre: bool = Field(default=False, description="make the members' mean the control")
    nondivergent: bool = Field(default=False, description="draw the winds from a stream function")
    boundary_hours: float = Field(
        default=12.0,
        gt=0,
        allow_inf_nan=False,
        description="perturbed boundaries: the hours until the correlation is 1/e",
    )
    boundary_factor: Amount = Field(default=1.0, description="perturbed boundaries: a factor on the later amplitudes")
    memory: Amount = Field(
        default=0.0, le=1, description="recentring: the share of a forecast's departure that is kept"
    )
    fresh: Amount | None = Field(
        default=None, description="recentring: a factor on the new draws; default: sqrt(1 - memory^2)"
    )

    def to_the_edge(self) -> "PerturbationSettings":
        """For members with boundary files of their own: nothing is tapered, unless that was asked for."""
        if {"boundary", "taper"} & self.model_fields_set:
            return self
        return self.model_copy(update={"boundary": 0, "taper": 0.0})


class StormSettings(Section):
    """Varying the storm from member to member."""

    position_km: Amount = Field(default=0.0, description="the standard deviation of its shift along each axis")
    strength: Amount = Field(default=0.0, le=0.5, description="the standard deviation of its winds, as a share of them")
    radius_km: float = Field(default=400.0, gt=0, allow_inf_nan=False, description="how far the vortex reaches")
    centre: list[float] | None = Field(
        default=None,
        min_length=2,
        max_length=2,
        description="its latitude and longitude; default: the strongest circulation",
    )


class PerturbSettings(Section):
    format_version: Literal[1] = Field(default=1, description="the version of the settings' format")
    perturbation: PerturbationSettings = PerturbationSettings()
    storm: StormSettings = StormSettings()
