"""The settings of radiances."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from obs.radiance.sensors import SENSORS


class RadianceSettings(BaseModel):
    """Satellite radiances."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    channels: dict[str, list[int]] = Field(
        default={},
        description="the channels to use, by sensor, as in amsua = [5, 6, 7]; default: all but the window channels",
    )
    zenith_limit: float = Field(default=50.0, gt=0, le=90, description="the largest zenith angle, in degrees")
    top_limit: float = Field(
        default=0.15, gt=0, le=1, description="the largest share of a signal that comes from above the model's top"
    )
    surface_limit: float = Field(
        default=0.03, gt=0, le=1, description="the largest share of a signal that comes from land, a coast or ice"
    )
    cloud_limit: float = Field(default=0.15, gt=0, le=100, description="the most cloud water in a view, in kg m-2")
    thinning_km: float = Field(
        default=60.0, ge=0, le=5000, description="a box of this size keeps one value of each channel; 0 keeps all"
    )
    bias_correction: bool | Literal["auto"] = Field(
        default="auto", description="correct each channel's bias; auto: in cycles, or with `coefficients`"
    )
    coefficients: str = Field(default="", description="the OUTPUT.bias.json of the analysis before")
    bias_memory: float = Field(default=5.0, ge=1, le=1000, description="the cycles that the coefficients rest on")

    @field_validator("channels")
    @classmethod
    def _channels_exist(cls, chosen: dict[str, list[int]]) -> dict[str, list[int]]:
        for name, numbers in chosen.items():
            if name not in SENSORS:
                raise ValueError(f"names the sensor {name!r}, and the sensors are {', '.join(SENSORS)}")
            last = len(SENSORS[name].channels)
            for number in numbers:
                if not 1 <= number <= last:
                    raise ValueError(f"names channel {number} of {name}, which has 1 to {last}")
        return chosen

    @property
    def corrects(self) -> bool:
        return bool(self.coefficients) if self.bias_correction == "auto" else self.bias_correction

    def uses(self, sensor: str, number: int) -> bool:
        if sensor in self.channels:
            return number in self.channels[sensor]
        return not SENSORS[sensor].channels[number - 1].window
