"""The JSON files that cycles and experiments keep, and whether a run is still at work on them."""

import fcntl
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from obs.errors import InputError
from obs.files import replacing

FORMAT_VERSION = 1
FINISHED = ("done", "degraded")  # the outcomes of a cycle that has run to its end


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    with replacing(path) as temporary:
        temporary.write_text(
            json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1, allow_nan=False) + "\n"
        )


def read_json(path: Path) -> dict[str, Any]:
    """One of our files; empty if there is none."""
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"{path} is damaged, or is not one of ours. Move it away, and its work will be done again."
        ) from None
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade."
        )
    return dict(content)


def cycle_folders(folder: Path) -> list[Path]:
    """Those that hold a record, the oldest first."""
    return sorted(
        path.parent for path in folder.glob("cycles/*/record.json") if re.fullmatch(r"\d{10}", path.parent.name)
    )


def is_locked(path: Path) -> bool:
    try:
        with path.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
