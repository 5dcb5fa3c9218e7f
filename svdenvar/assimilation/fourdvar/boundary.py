"""The boundary file that goes with a 4D-Var analysis."""

from pathlib import Path

import numpy as np

from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.records import Fields
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.updating import slabs, update
from svdenvar.models.boundaries import open_sides


def _incremented(given: State, changes: dict[str, np.ndarray], derived: list[str]) -> State:
    """With the fields that follow from the others."""
    changes |= {name: np.zeros(given.variables[name].shape, given.variables[name].dtype) for name in derived}
    for cells in slabs(given):
        update(given, changes, derived, cells)
    return given.changed(changes)


def write_boundary(boundary: Path, ensemble: Ensemble, analysis: State, at_end: Fields, copy: Path) -> None:
    """The increment goes linearly from the analysis's to `at_end`, at the window's end.

    If that falls between two of the file's times, the later one takes `at_end`. The times after it are left alone.
    """
    background = ensemble.background
    sides = open_sides(boundary, background)
    sides.copy(copy)
    sides.write(copy, 0, analysis)
    start = sides.times[0]
    end = ensemble.slots[-1][0].time
    assert end is not None
    at_start = {field.name: analysis.read(field.name) - background.read(field.name) for field in ensemble.fields}
    for step in range(1, len(sides.times)):
        share = min(float((sides.times[step] - start) / (end - start)), 1.0)
        if share < 1 or at_end:
            changes = {name: (1 - share) * first + share * at_end.get(name, 0.0) for name, first in at_start.items()}
            sides.write(copy, step, _incremented(sides.state(step), changes, ensemble.derived))
        if share == 1:
            break
