"""What `analyze` returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obs.times import parse_time
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.state import State


@dataclass
class Analysis:
    """An analysis with its feedback. Under MPI every rank has the `summary`, and rank 0 has the rest."""

    summary: dict[str, Any]
    feedback: pd.DataFrame
    path: Path | None
    _read: Callable[[], dict[str, np.ndarray]] = field(repr=False)
    members: list[dict[str, np.ndarray]] = field(default_factory=list, repr=False)  # the LESTKF's, with no output

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        """The fields that the analysis may have changed, each (k, j, i) or (j, i), with NaN where masked."""
        return self._read()


def read_fields(state: State, names: Sequence[str]) -> dict[str, np.ndarray]:
    held = [name for name in names if name in state.variables]
    return {name: state.read(name)[0] if state.variables[name].flat else state.read(name) for name in held}


def read_output(path: Path, summary: dict[str, Any], feedback: pd.DataFrame) -> Analysis:
    """An analysis whose fields stay in their file until they are asked for."""
    absolute = path.absolute()

    def read() -> dict[str, np.ndarray]:
        with ModelFile(absolute) as file:
            state = file.state(summary["time"] and parse_time(summary["time"]))
            return read_fields(state, summary["changed_fields"])

    return Analysis(summary, feedback, path, read)
