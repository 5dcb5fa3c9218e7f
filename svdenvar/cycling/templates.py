"""The commented settings files that `svdenvar init` writes."""

from importlib import resources
from pathlib import Path

from obs.errors import InputError, suggest
from obs.files import PathLike, replacing
from svdenvar.models import MODELS


def init(folder: PathLike, model: str = "builtin") -> Path:
    """Write the commented settings of a cycling run, as `svdenvar init` does.

    Args:
        folder: The run's folder. It must hold no cycle.toml yet.
        model: "builtin", "wrf" or "command".

    Returns:
        The path of its cycle.toml.

    Examples:
        >>> import svdenvar
        >>> print(svdenvar.init("run", model="wrf"))
        run/cycle.toml
    """
    if model not in MODELS:
        raise InputError(f"{model} is not a model. {suggest(model, MODELS)}")
    if (path := Path(folder, "cycle.toml")).exists():
        raise InputError(f"{path} already exists, and is left as it is")
    parts = [
        resources.files(__package__).joinpath("examples", f"{name}.toml").read_text() for name in (model, "common")
    ]
    with replacing(path) as temporary:
        temporary.write_text("\n".join(parts))
    return path
