"""The settings of 4D-Var."""

from typing import Annotated, Literal

from pydantic import Field

from svdenvar.configuration.sections import Section, SharedSettings

METHOD = "4dvar"


class FourDVarSettings(Section):
    """4D-Var. Each list has one value, or one for each outer loop."""

    window_hours: float | None = Field(
        default=None,
        ge=0.5,
        le=24,
        description="the window's length; default: as far as the backgrounds go, up to 12; from one state, 6",
    )
    coarsening: list[Annotated[float, Field(ge=1, le=100)]] = Field(
        default=[], max_length=20, description="the linear model's cell, in the file's cells; default: at least 18 km"
    )
    iterations: list[Annotated[int, Field(ge=1, le=10_000)]] = Field(
        default=[], max_length=20, description="the most in each outer loop; default: variational.iterations, or 30"
    )
    levels: int | None = Field(
        default=None, ge=3, le=100, description="the levels of the linear model; default: up to 20"
    )
    filter_weight: float = Field(
        default=0.0, ge=0, le=1e6, description="the weight of the digital filter's term; 0 for none"
    )
    boundary: str = Field(default="", description="the run's boundary file; OUTPUT.boundary.nc is its analysis")
    boundary_control: bool | Literal["auto"] = Field(
        default="auto", description="analyse the lateral boundaries too; auto: if there is a boundary file"
    )
    physics: bool = Field(default=True, description="false leaves the built-in model dry and without friction")
    threads: int | None = Field(
        default=None, ge=1, le=1024, description="the threads of the linear model; default: one a core"
    )

    @property
    def controls_boundary(self) -> bool:
        return bool(self.boundary) if self.boundary_control == "auto" else self.boundary_control


def is_chosen(settings: SharedSettings) -> bool:
    return settings.analysis.method == METHOD
