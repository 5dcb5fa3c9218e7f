"""Forecast models. A model is a class that follows `base.Model`, and a line in `MODELS`."""

from collections.abc import Callable
from pathlib import Path

from svdenvar.models.base import Model, ModelSettings
from svdenvar.models.builtin import BuiltinModel
from svdenvar.models.command import CommandModel
from svdenvar.models.wrf import WrfModel

MODELS: dict[str, Callable[[ModelSettings, Path], Model]] = {
    "builtin": BuiltinModel,
    "wrf": WrfModel,
    "command": CommandModel,
}
