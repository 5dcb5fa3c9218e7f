"""What perturbing asks of a model's boundary file."""

from pathlib import Path
from typing import Protocol

import numpy as np

from svdenvar.modelfiles.state import State


class Sides(Protocol):
    """A boundary file, seen as a series of whole states of which only the outer rows count."""

    path: Path
    width: int  # the outer rows that the model reads
    names: list[str]  # the fields that may be perturbed freely; any others follow from them
    times: list[np.datetime64]  # the start, and each later time that it holds

    def state(self, step: int) -> State:
        """At one of the `times` after the start."""

    def copy(self, temporary: Path) -> None:
        """Make the file that `write` changes."""

    def write(self, copy: Path, step: int, state: State) -> None:
        """Make a copy pass through the state at one of the `times`. They are written in order."""
