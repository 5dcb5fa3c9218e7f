"""The settings of quality control."""

import math
import re
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationInfo, field_validator

from obs.variables import plain

BLOCKABLE = ("station", "platform", "variable", "satellite", "sensor")


def _positive(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < math.inf


def _error(value: Any) -> float | list[list[float]]:
    if _positive(value):
        return float(value)
    pairs = value if isinstance(value, list | tuple) else ()
    if pairs and all(isinstance(p, list | tuple) and len(p) == 2 and all(map(_positive, p)) for p in pairs):
        if max(pressure for pressure, _ in pairs) > 1100:
            return sorted([float(pressure), float(error)] for pressure, error in pairs)
        raise ValueError("has pressures that look like hPa. Give them in Pa")
    raise ValueError("should be a positive number, or pairs of a pressure in Pa and an error")


def _size(value: Any) -> float | str:
    if isinstance(value, str) and re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*km", text := value.strip().lower()):
        if float(text[:-2]) >= 0.001:
            return text
    elif _positive(value) and value >= 0.001:
        return float(value)
    raise ValueError('should be a positive number of cells, or a length such as "50km"')


def block_terms(entry: str) -> dict[str, str]:
    """The patterns, by column, in such as "platform=ship, variable=u10". A bare word is a station."""
    terms = {}
    for term in entry.split(","):
        key, equals, pattern = (part.strip() for part in term.rpartition("="))
        if not pattern or (equals and key.lower() not in BLOCKABLE):
            raise ValueError(f'has {entry!r}, which should read like "47936" or "platform=ship, variable=u10"')
        terms[key.lower() or "station"] = pattern
    return terms


def _block(value: Any) -> list[str]:
    entries = [str(entry) for entry in (value if isinstance(value, list) else [value])]
    for entry in entries:
        block_terms(entry)
    return entries


def _platforms(value: Any) -> list[str]:
    names = value if isinstance(value, list) else [value]
    if all(isinstance(name, str) for name in names):
        return [plain(name) for name in names]
    raise ValueError('should be a list of platforms, such as ["bogus"]')


Sizes = dict[str, Annotated[float | str, PlainValidator(_size)]]


class QCSettings(BaseModel):
    """Quality control. `errors`, `thinning` and `superob` go by variable, platform, or "platform.variable".

    `svdenvar settings qc` lists each setting with its default and meaning. Errors are in SI units.

    Examples:
        >>> from obs.qc import QCSettings
        >>> QCSettings(thinning={"scatterometer": "50km"}).time_window_hours
        3.0
    """

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    enabled: bool = Field(default=True, description="false keeps every observation that H can be computed for")
    provider_flags: bool = Field(default=True, description="false ignores what providers flagged")
    time_window_hours: float = Field(
        default=3.0, gt=0, description="the window runs this far each way; inf turns it off"
    )
    block: Annotated[list[str], PlainValidator(_block)] = Field(
        default=[], description='what is never used, such as ["47936", "platform=ship, variable=u10"]'
    )
    skip_unusable: bool = Field(
        default=False, description="true leaves out, with a warning, what the model cannot give"
    )
    terrain_limit: float = Field(
        default=200.0, gt=0, description="the most metres between a station's ground and the model's"
    )
    unfold: bool = Field(default=True, description="false leaves Doppler velocities folded, and drops folded rays")
    background_limit: float = Field(
        default=5.0, gt=0, description="the largest innovation, in sqrt(error^2 + spread^2)"
    )
    sea_wind_limit: float = Field(default=20.0, gt=0, description="the largest innovation of a 10 m wind, in m/s")
    buddy_limit: float = Field(
        default=4.0, gt=0, description="the largest difference from neighbours, in their scatter"
    )
    buddy_radius_km: float = Field(
        default=150.0, ge=0, le=5000, description="how far the buddy check looks for neighbours; 0 turns it off"
    )
    trusted: Annotated[list[str], PlainValidator(_platforms)] = Field(
        default=["bogus"], description="platforms that skip the background and buddy checks"
    )
    thinning: Sizes = Field(
        default={}, description='keep one observation in each box of this size: cells, or such as "50km"'
    )
    superob: Sizes = Field(
        default={}, description='average the observations in each box of this size: cells, or such as "50km"'
    )
    superob_crowded: bool = Field(default=True, description="average a radar's or a sonde's many values in one cell")
    errors: dict[str, Annotated[float | list[list[float]], PlainValidator(_error)]] = Field(
        default={}, description="errors for rows that give none: a number, or pairs of a pressure in Pa and an error"
    )
    withhold: float = Field(default=0.0, ge=0, le=1, description="this share of the stations is scored and not used")
    withhold_fold: int = Field(
        default=0, ge=0, lt=2**31, description="which share is withheld; no station is in two folds"
    )

    @field_validator("withhold_fold")
    @classmethod
    def _fold_exists(cls, fold: int, given: ValidationInfo) -> int:
        share = given.data.get("withhold")
        if fold and share == 0:
            raise ValueError("has no effect without qc.withhold")
        if fold and share and fold * share > 1 - 1e-9:
            raise ValueError(f"should be from 0 to {math.ceil(1 / share - 1e-9) - 1} when qc.withhold is {share:g}")
        return fold
