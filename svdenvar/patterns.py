"""Placeholders in file patterns and commands: {member:03d}, {time:%Y%m%d%H}."""

import glob
import re
from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError, suggest

MOST_MEMBERS = 10_000
_PLACE = re.compile(r"\{\{|\}\}|(?<!\$)\{(\w+)(?::([^{}]*))?\}")  # ${NAME} is left to a shell


def stamp(time: np.datetime64, form: str = "%Y%m%d%H") -> str:
    return format(time.astype("M8[s]").item(), form)


def hours(count: float) -> np.timedelta64:
    return np.timedelta64(round(count * 3600), "s")


def fill(pattern: str, **values: Any) -> str:
    """What is put in is never looked into again, so a path may hold braces. {{ and }} stand for themselves."""

    def one(found: re.Match[str]) -> str:
        if not found[1]:
            return found[0][0]
        if found[1] not in values:
            raise InputError(f"{pattern!r} has the placeholder {found[0]}. {suggest(found[1], values)}")
        value = values[found[1]]
        try:
            if isinstance(value, np.datetime64):
                return stamp(value, found[2] or "%Y%m%d%H")
            return format(str(value) if isinstance(value, Path) else value, found[2] or "")
        except ValueError as error:
            raise InputError(f"{pattern!r} has the placeholder {found[0]}: {error}") from None

    return _PLACE.sub(one, pattern)


def path_of(pattern: str, folder: Path, **values: Any) -> Path:
    """Relative to `folder`."""
    return folder / Path(fill(pattern, **values)).expanduser()


def matches(pattern: str, folder: Path, **values: Any) -> list[Path]:
    """The files that a pattern with wildcards names."""
    if (plain := path_of(pattern, folder, **values)).exists():
        return [plain]
    return sorted(folder / name for name in glob.glob(str(Path(fill(pattern, **values)).expanduser()), root_dir=folder))  # noqa: PTH207


def member_paths(pattern: str, members: int) -> list[Path]:
    if members > MOST_MEMBERS:
        raise InputError(f"{members} members are asked for, and the limit is {MOST_MEMBERS:,}")
    place = re.compile(r"\{member(?::(0?\d?d))?\}")
    if not place.search(pattern) and (members > 1 or "{" in pattern):
        raise InputError(f"the output {pattern} must hold the member's number, as in member_{{member:03d}}.nc")
    return [Path(place.sub(lambda found: format(m, found[1] or ""), pattern)) for m in range(1, members + 1)]  # noqa: B023
