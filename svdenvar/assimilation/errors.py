"""The settings of the background's errors, and what they come to on a grid before any fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from obs.errors import InputError
from svdenvar.configuration.sections import Section
from svdenvar.modelfiles.frames import frame_of
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.statistics_file import statistics_for
from svdenvar.solvers.variational.defaults import default_statistics
from svdenvar.solvers.variational.frame import Frame
from svdenvar.solvers.variational.statistics import Component

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class StaticSettings(Section):
    """The static background errors, B."""

    file: str = Field(
        default="", description="a file of `svdenvar statistics`; default: a built-in model of the errors"
    )
    controls: Literal["cv5", "cv7"] = Field(
        default="cv5",
        description="the built-in errors' variables: stream function with balance (cv5), or u and v (cv7)",
    )
    fit: bool | Literal["auto"] = Field(
        default="auto", description="scale B to fit the innovations; auto: if there is no file"
    )
    variance_factor: float = Field(default=1.0, ge=0, le=1e6, description="a factor on every variance, before the fit")
    length_factor: float = Field(default=1.0, ge=0.1, le=10, description="a factor on every length")


class EnsembleScale(NamedTuple):
    """One ensemble term: its localization, in metres and in ln(p), and its share of the members' variance."""

    length: float
    depth: float
    share: float


USUAL_SCALES = (EnsembleScale(100e3, 0.3, 0.3), EnsembleScale(350e3, 1.2, 0.3))
TRUSTED = {"humidity": 0.6}  # of the members' departures; see `tempering`
STATIC_SHARE = 0.5  # of the static variance, beside an ensemble
SHORTEST = 0.75  # cells: no term's length is less


@dataclass(frozen=True)
class ErrorModel:
    frame: Frame
    settings: StaticSettings
    components: Sequence[Component] = ()
    ensemble: Sequence[EnsembleScale] = ()
    remark: str = ""

    @property
    def is_fitted(self) -> bool:
        return not self.settings.file if self.settings.fit == "auto" else self.settings.fit

    @property
    def files(self) -> list[Path]:
        return [Path(self.settings.file)] if self.settings.file else []

    def adjusted(self, component: Component) -> Component:
        """By the settings' factors."""
        length = max(component.length * self.settings.length_factor, SHORTEST * self.frame.spacing)
        return component.stretched(length).scaled(self.settings.variance_factor)

    def with_ensemble(self, scales: Sequence[EnsembleScale] = USUAL_SCALES, as_given: bool = False) -> "ErrorModel":
        """Unless they are to be `as_given`, on a coarse grid the lengths grow until the first spans a few cells."""
        growth = 1 if as_given else max(2.5 * self.frame.spacing / scales[0].length, 1)
        shortest = SHORTEST * self.frame.spacing
        return replace(self, ensemble=[one._replace(length=max(growth * one.length, shortest)) for one in scales])

    def weakened(self, share: float = STATIC_SHARE) -> "ErrorModel":
        """With a share of the static variance."""
        return replace(self, components=[one.scaled(share) for one in self.components])


def static_errors(background: State, settings: StaticSettings, wraps: tuple[bool, bool]) -> ErrorModel:
    frame = frame_of(background, wraps)
    if settings.file:
        if "controls" in settings.model_fields_set:
            raise InputError(f"static.controls has no effect with static.file, since {settings.file} has its own")
        statistics, remark = statistics_for(Path(settings.file), frame, background.name)
    else:
        statistics, remark = default_statistics(frame, settings.controls), ""
    model = ErrorModel(frame, settings, remark=remark)
    return replace(model, components=[model.adjusted(one) for one in statistics.components])
