"""A nest's perturbation is its parent's, so the two meet at the edge and feedback wipes nothing out."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from obs.errors import InputError
from perturb.recipe import boundary_weights
from svdenvar.ensemble.increments import Increments, Perturber
from svdenvar.ensemble.settings import StormSettings
from svdenvar.ensemble.storm import Storm
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.nests import Placement, place_in, placement_of, to_nest
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.winds import Winds

FADE = 5  # the rows in which WRF draws a nest to its parent


@dataclass(frozen=True)
class Nest:
    """`number` is its GRID_ID, and `parent` its parent's; or 1, if that is the outermost of those at hand."""

    state: State
    number: int
    parent: int
    place: Placement

    def from_parent(self, name: str, values: np.ndarray) -> np.ndarray:
        """A field (k, j, i) of the parent, on the nest's points."""
        return to_nest(values, self.place, self.state.shape, self.state.variables[name].stagger)

    def fade(self, name: str) -> np.ndarray:
        """A factor (j, i) on what the nest adds to its parent's perturbation: zero at the edge, and one inside."""
        _, ny, nx = self.state.variables[name].shape
        return np.outer(boundary_weights(ny, 1, FADE), boundary_weights(nx, 1, FADE))


def open_nests(outermost: State, paths: Sequence[Path], stack: ExitStack) -> list[Nest]:
    """Each comes after its parent."""
    states = [stack.enter_context(ModelFile(path)).state(outermost.time) for path in paths]
    first = placement_of(outermost).domain
    known = {first: outermost}
    nests = []
    for state in sorted(states, key=lambda state: placement_of(state).domain):
        stated = placement_of(state)
        if stated.domain == 1:
            raise InputError(f"{state.name} is no nest: its GRID_ID is 1, or it has none")
        if stated.domain in known:
            raise InputError(f"{state.name} and {known[stated.domain].name} are both domain {stated.domain}")
        if stated.parent not in known:
            raise InputError(f"{state.name} is a nest of domain {stated.parent}, whose file is not given")
        parent = known[stated.parent]
        if state.shape[0] != parent.shape[0]:
            raise InputError(
                f"{state.name} has {state.shape[0]} levels, and its parent {parent.name} {parent.shape[0]}"
            )
        parent_number = 1 if stated.parent == first else stated.parent
        nests.append(Nest(state, stated.domain, parent_number, place_in(state, parent)))
        known[stated.domain] = state
    return nests


class NestPerturber(Increments):
    """The part of the storm that is too fine for the parent is moved and scaled with the rest."""

    def __init__(self, nest: Nest, parent: "Perturber | NestPerturber", settings: StormSettings) -> None:
        for name in parent.names:
            nest.state.require(name, f"is perturbed in {parent.state.name}")
        super().__init__(nest.state, parent.names)
        self._nest = nest
        self._parent = parent
        self.storm_draws: Callable[[int], np.random.Generator] = parent.storm_draws
        self.storm: Storm | None = self._core(parent.storm, settings) if parent.storm else None

    def _detail(self, name: str) -> np.ndarray:
        return self.state.read(name) - self._nest.from_parent(name, self._parent.state.read(name))

    def _core(self, storm: Storm, settings: StormSettings) -> Storm | None:
        """None if the storm's centre is outside the nest."""
        if not self.state.grid:
            raise InputError(f"{self.state.name} has no latitudes and longitudes, which storm perturbations need")
        (j,), (i,) = self.state.grid.locate(*np.array(storm.centre)[:, None])
        _, ny, nx = self.state.shape
        if not (0 <= j <= ny - 1 and 0 <= i <= nx - 1):
            return None
        winds = Winds(self.state)
        scalars = [name for name in storm.fields if name not in (winds.u, winds.v)]
        centred = settings.model_copy(update={"centre": list(storm.centre)})
        return Storm(self.state, winds, scalars, centred, self._detail)

    def increment(self, name: str, member: int) -> np.ndarray:
        change = self._nest.from_parent(name, self._parent.increment(name, member))
        if self.storm and name in self.storm.fields:
            change += self._nest.fade(name) * self.storm.increment(name, self.storm_draws(member))
        return self.bounded(name, change)
