"""Settings: each is declared once, with its type, default and help."""

import json
import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, ValidationError

from obs.errors import InputError, suggest
from obs.files import PathLike, open_input
from obs.qc import QCSettings
from obs.sampling import OperatorSettings
from obs.text import to_utf8

MOST_BYTES = 1 << 20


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


class AnalysisSettings(Section):
    method: Literal["svd", "lestkf"] = "svd"
    variables: Names | None = Field(
        default=None, description="default: the model's five, or every field of a plain file"
    )
    passive_variables: Names = Field(default=[], description="these take the weights without entering the SVD")
    truncation: int | None = Field(default=None, ge=1, description="K; default: round(0.9 M)")
    background_weight: Annotated[float | Literal["auto"], PlainValidator(_weight)] = "auto"
    min_observations: int | None = Field(
        default=None, ge=1, lt=2**31, description="default: K at background_weight 0, else 1"
    )
    multiscale: bool | Literal["auto"] = Field(default="auto", description="auto: unless the plain method is tuned")
    smoothing: float | None = Field(default=None, ge=0, le=100, description="of the increments, in cells")
    outer_loops: int = Field(default=1, ge=1, le=20, description="each takes H about the last analysis")
    time_mode: Literal["3d", "fgat", "4d"] = "3d"
    balance: bool = Field(default=False, description="remove the wind increment's column-mean divergence")
    forgetting_factor: Annotated[float | Literal["adaptive"], PlainValidator(_forgetting)] = 1.0
    relaxation: float = Field(default=0.0, ge=0, le=1.5, description="lestkf: of the spread, towards the prior's")


class PassSettings(Section):
    """What is left out is taken from the section."""

    horizontal_radius: Annotated[int | Size, check_length(whole=True)] | None = None
    vertical_radius: int | None = Field(default=None, ge=0)
    horizontal_scale: Annotated[Size, check_length(whole=False)] | None = None
    vertical_scale: float | None = Field(default=None, ge=1e-6)
    share: float = Field(default=1.0, gt=0, le=1, description="of its increment that is kept")
    observations: Names = Field(default=[], description="variables or platforms; default: all")


class LocalizationSettings(Section):
    horizontal_radius: Annotated[int | Size, check_length(whole=True)] = 10
    vertical_radius: int = Field(default=10, ge=0)
    horizontal_scale: Annotated[Size, check_length(whole=False)] = 3.0
    vertical_scale: float = Field(default=3.0, ge=1e-6)
    taper: Literal["gaussian", "gaspari-cohn"] = "gaussian"
    periodic: list[Literal["x", "y"]] = Field(default=[], description="the axes along which the grid wraps round")
    passes: list[PassSettings] = Field(default=[], max_length=20, description="from broad to narrow")


class ParallelSettings(Section):
    schedule: Literal["dynamic", "even", "static"] = "dynamic"


class Settings(Section):
    format_version: Literal[1] = 1
    analysis: AnalysisSettings = AnalysisSettings()
    localization: LocalizationSettings = LocalizationSettings()
    qc: QCSettings = QCSettings()
    operators: OperatorSettings = OperatorSettings()
    parallel: ParallelSettings = ParallelSettings()


Model = TypeVar("Model", bound=BaseModel)


def flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Values by "section.key", in lower case, as plain Python."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        name = prefix + str(key).strip().lower().replace("-", "_")
        plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        more = flatten(plain, f"{name}.") if isinstance(plain, Mapping) else {name: plain}
        if twice := flat.keys() & more.keys():
            raise InputError(f"{min(twice)} is set twice")
        flat |= {name: list(value) if isinstance(value, tuple) else value for name, value in more.items()}
    return flat


def _keys(model: type[BaseModel]) -> dict[str, Any]:
    """The type of each "section.key"."""
    keys: dict[str, Any] = {}
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            keys |= {f"{name}.{key}": kind for key, kind in _keys(field.annotation).items()}
        else:
            keys[name] = field.annotation
    return keys


def _read(path: Path) -> dict[str, Any]:
    with open_input(path) as file:
        data = file.read(MOST_BYTES + 1)
    try:
        if len(data) > MOST_BYTES:
            raise InputError("it is larger than the limit of 1 MiB for settings")
        return flatten(tomllib.loads("\n".join(line.decode() for line in to_utf8(data).rstrip(b"\x1a").splitlines())))
    except (InputError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} cannot be read as TOML: {error}") from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Settings from the command line's "section.key=value", where a value is TOML or a bare word."""
    parsed = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write it as section.key=value")
        try:
            parsed[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            parsed[key] = {"true": True, "false": False}.get(text.strip().lower(), text.strip())
    return parsed


def as_assignments(settings: BaseModel | Mapping[str, Any]) -> list[str]:
    """The inverse of `parse_assignments`."""

    def toml(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{{', '.join(f'{key} = {toml(x)}' for key, x in value.items())}}}"
        if isinstance(value, list):
            return f"[{', '.join(map(toml, value))}]"
        return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)

    given = settings.model_dump(exclude_unset=True, exclude_none=True) if isinstance(settings, BaseModel) else settings
    return [f"{key}={toml(value)}" for key, value in flatten(given).items()]


def load(
    model: type[Model],
    config: PathLike | None = None,
    changes: Mapping[str, Any] | Model | None = None,
    defaults: Mapping[str, Any] | None = None,
) -> Model:
    """Defaults, then the file, then `changes`, which is nested by section or keyed "section.key"."""
    filed = _read(Path(config)) if config is not None else {}
    changed = flatten(changes.model_dump(exclude_unset=True) if isinstance(changes, BaseModel) else changes or {})
    keys = _keys(model)
    tables = [key for key, kind in keys.items() if getattr(kind, "__origin__", None) is dict]  # the user's own keys
    tree: dict[str, Any] = {}

    def refuse(key: str, why: str) -> InputError:
        return InputError(f"{config}: {why}" if key in filed and key not in changed else why)

    for key, value in (flatten(defaults or {}) | filed | changed).items():
        table = next((name for name in tables if key.startswith(f"{name}.") and key != f"{name}."), "")
        if not table and key not in keys:
            elsewhere = [known for known in keys if known.split(".")[-1] == key.split(".")[-1]]
            raise refuse(key, f"{key} is not a setting. {suggest(elsewhere[0] if elsewhere else key, keys)}")
        *sections, last = [*table.split("."), key[len(table) + 1 :]] if table else key.split(".")
        branch = tree
        for section in sections:
            if not isinstance(branch := branch.setdefault(section, {}), dict):
                raise refuse(key, f"{table} should be a table, such as {key} = ...")
        is_choice = isinstance(value, str) and value.lower() in getattr(keys.get(key), "__args__", ())
        branch[last] = value.lower() if is_choice else value
    try:
        return model.model_validate(tree)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        if first["type"] == "missing":
            raise InputError(
                f"{config or 'the settings'}: {'cycle.start' if key == 'cycle' else key} must be set"
            ) from None
        reason = first["msg"].removeprefix("Value error, ").removeprefix("Input ")
        raise refuse(key, f"{key} is {first['input']!r}, and {reason}") from None
