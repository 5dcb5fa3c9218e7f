"""The settings of the bogus vortex."""

from pydantic import BaseModel, ConfigDict, Field


class BogusSettings(BaseModel):
    """The bogus vortex."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    enabled: bool = Field(default=False, description="make synthetic observations from each storm's fix")
    radius_km: float | None = Field(
        default=None, ge=1, le=500, description="the radius of the greatest wind; default: the fix's, or an estimate"
    )
    extent_km: float = Field(
        default=300.0, ge=50, le=1500, description="how far from the centre the observations reach"
    )
    pressure_error: float = Field(
        default=200.0, gt=0, description="the error of its pressures in Pa, where the vortex is weak"
    )
    wind_error: float = Field(default=3.0, gt=0, description="the error of its winds in m/s, where the vortex is weak")
