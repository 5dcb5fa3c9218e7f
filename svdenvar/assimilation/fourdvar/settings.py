"""The settings of 4D-Var."""

from typing import Annotated

from pydantic import Field

from svdenvar.configuration.sections import Section, SharedSettings

METHOD = "4dvar"
USUAL_HOURS = 6.0  # of a window whose states are not given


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
        default=0.0, ge=0, le=1e6, description="the weight of the digital filter's term; 300 is usual"
    )
    filter_hours: float = Field(
        default=1.0, ge=0.5, le=24, description="the filter's span from the window's start, up to the whole window"
    )
    boundary: str = Field(default="", description="the run's boundary file; OUTPUT.boundary.nc is its analysis")
    keep_control: bool = Field(default=False, description="write OUTPUT.control.npz, for a later outer loop")
    guess: str = Field(default="", description="an earlier outer loop's analysis, which has its control file")
    guess_run: list[str] = Field(default=[], description="patterns: the model's hourly states from fourdvar.guess")
    boundary_control: bool = Field(default=True, description="analyse the lateral boundaries at the window's end too")
    boundary_correlation: float = Field(
        default=0.8, ge=0, le=1, description="the correlation of the boundary's errors at the window's two ends"
    )
    persistence: float | None = Field(
        default=None, ge=0, le=1, description="the increment's share that stands still; default: 0.4 for WRF, else 0"
    )
    model_error: float | None = Field(
        default=None, ge=0, le=100, description="a factor on the linear model's error; default: 1 for WRF, else 0"
    )
    physics: bool = Field(default=True, description="false leaves the built-in model dry and without friction")
    threads: int | None = Field(
        default=None, ge=1, le=1024, description="the threads of the linear model; default: one a core"
    )


def is_chosen(settings: SharedSettings) -> bool:
    return settings.analysis.method == METHOD
