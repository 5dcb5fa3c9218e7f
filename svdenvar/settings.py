"""The settings of an analysis: the shared sections, and those that the schemes declare."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, create_model

from svdenvar.assimilation.schemes import SCHEMES
from svdenvar.configuration.loading import load
from svdenvar.configuration.sections import AnalysisSettings, SharedSettings

__all__ = ["Settings", "load"]


def _with_schemes() -> type[SharedSettings]:
    methods: Any = Literal[tuple(SCHEMES)]
    shared = AnalysisSettings.model_fields["method"]
    method = Field(default=shared.default, description=shared.description)
    analysis = create_model(
        "AnalysisSettings",
        __base__=AnalysisSettings,
        __module__=__name__,
        __doc__=AnalysisSettings.__doc__,
        method=(methods, method),
    )
    sections: dict[str, Any] = {"analysis": (analysis, analysis())}
    for scheme in SCHEMES.values():
        sections |= {name: (section, section()) for name, section in scheme.sections.items()}
    about = SharedSettings.__doc__
    return create_model("Settings", __base__=SharedSettings, __module__=__name__, __doc__=about, **sections)


if TYPE_CHECKING:
    Settings = SharedSettings
else:
    Settings = _with_schemes()
    AnalysisSettings = Settings.model_fields["analysis"].annotation  # under its own name, so that it can be pickled
