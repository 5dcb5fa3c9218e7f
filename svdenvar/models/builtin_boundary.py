"""The built-in model's boundary file, as perturbing sees it."""

from dataclasses import replace
from pathlib import Path

import netCDF4

from obs.errors import InputError
from svdenvar.dynamics.domain import FIELDS, FRAME, RELAXED, Atmosphere
from svdenvar.modelfiles import builtin_files
from svdenvar.modelfiles.builtin import BuiltinState, in_memory
from svdenvar.modelfiles.state import State
from svdenvar.models.builtin import read_sides, updated_sides


class BuiltinSides:
    """The `Sides` of the built-in model, from the time of the state `start` on."""

    def __init__(self, path: Path, start: State) -> None:
        if not isinstance(start, BuiltinState) or start.time is None:
            raise InputError(f"{start.name} is not a state of the built-in model, and {path} is a boundary of it")
        self.path = path
        self.width = FRAME + RELAXED + 1
        self.names = list(FIELDS)
        fields = {name: start.read(name) for name in FIELDS}
        first = Atmosphere(start.domain, start.time, fields, start.sea_temperature)
        self._sides = updated_sides(first, read_sides(path, first))
        self.times = [side.time for side in self._sides]

    def state(self, step: int) -> State:
        return in_memory(self._sides[step], str(self.path))

    def copy(self, temporary: Path) -> None:
        builtin_files.write(temporary, *self._sides)

    def write(self, copy: Path, step: int, state: State) -> None:
        side = replace(self._sides[step], fields={name: state.read(name) for name in FIELDS})
        with netCDF4.Dataset(copy, "r+") as dataset:
            for name, field in builtin_files.stored(side).items():
                dataset[name][step] = field[0] if name in builtin_files.MAPS else field
