"""OUTPUT.control.npz: what the outer loops have found so far, from which another analysis takes up."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from obs.errors import InputError
from svdenvar.assimilation.fourdvar.solving import Progress

FORMAT_VERSION = 1


def write_control(progress: Progress | None, path: Path) -> None:
    """`progress` is None if no observation was used."""
    arrays: dict[str, Any] = {"format_version": np.array(FORMAT_VERSION)}
    if progress:
        arrays["minimisation"] = np.array(json.dumps(progress.minimisation))
        arrays["innovation"] = progress.innovation
        arrays["explained"] = progress.explained
        arrays["terms"] = np.array([len(control) for control in progress.noise])
        for number, control in enumerate(progress.noise):
            arrays |= {f"noise_{number}_{term}": noise for term, noise in enumerate(control)}
    with path.open("wb") as file:
        np.savez(file, **arrays)


def _progress(arrays: np.lib.npyio.NpzFile) -> Progress:
    counts = enumerate(arrays["terms"])
    noise = [[arrays[f"noise_{number}_{term}"] for term in range(count)] for number, count in counts]
    return Progress(noise, arrays["innovation"], arrays["explained"], json.loads(str(arrays["minimisation"])))


def read_control(path: Path) -> Progress:
    if not path.is_file():
        raise InputError(f"{path} does not exist. The analysis writes it with fourdvar.keep_control = true.")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
            version = int(arrays["format_version"])
            progress = _progress(arrays) if version == FORMAT_VERSION else None
    except (OSError, ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged, or holds no control variables of 4D-Var") from None
    if not progress:
        raise InputError(f"{path} is of format version {version}, and this release reads {FORMAT_VERSION}")
    return progress
