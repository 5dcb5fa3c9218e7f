"""Reading settings from TOML, dictionaries and the command line."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from obs.errors import InputError, suggest
from obs.files import PathLike, open_input
from obs.text import to_utf8
from svdenvar.configuration.toml_faults import explain

MOST_BYTES = 1 << 20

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


def setting_keys(model: type[BaseModel]) -> dict[str, Any]:
    """The type of each "section.key"."""
    keys: dict[str, Any] = {}
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            keys |= {f"{name}.{key}": kind for key, kind in setting_keys(field.annotation).items()}
        else:
            keys[name] = field.annotation
    return keys


def _read(path: Path) -> dict[str, Any]:
    with open_input(path) as file:
        data = file.read(MOST_BYTES + 1)
    try:
        if len(data) > MOST_BYTES:
            raise InputError("it is larger than the limit of 1 MiB for settings")
        text = "\n".join(line.decode() for line in to_utf8(data).rstrip(b"\x1a").splitlines())
        return flatten(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} cannot be read as TOML: {explain(error, text)}") from None
    except (ValueError, RecursionError) as error:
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


def as_toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {as_toml(x)}' for key, x in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False, default=str)


def as_assignments(settings: BaseModel | Mapping[str, Any]) -> list[str]:
    """The inverse of `parse_assignments`."""
    given = settings.model_dump(exclude_unset=True, exclude_none=True) if isinstance(settings, BaseModel) else settings
    return [f"{key}={as_toml(value)}" for key, value in flatten(given).items()]


def load(
    model: type[Model],
    config: PathLike | None = None,
    changes: Mapping[str, Any] | Model | None = None,
    defaults: Mapping[str, Any] | None = None,
) -> Model:
    """Defaults, then the file, then `changes`, which is nested by section or keyed "section.key"."""
    filed = _read(Path(config)) if config is not None else {}
    changed = flatten(changes.model_dump(exclude_unset=True) if isinstance(changes, BaseModel) else changes or {})
    keys = setting_keys(model)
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
