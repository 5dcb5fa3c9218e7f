"""Making the analyses of a nest and its parent agree: first the nest's edge and long waves, then the parent's cells."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.records import Analysed, Fields, of_member
from svdenvar.cells import Box
from svdenvar.modelfiles.nests import Placement, covered, to_nest, to_parent
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.updating import slabs, update
from svdenvar.parallel.team import Team
from svdenvar.solvers.blending import blend


class Solved(NamedTuple):
    ensemble: Ensemble
    analysed: Analysed


class _Changed(NamedTuple):
    """The background or a member, with its new values."""

    state: State
    values: Fields

    def increment(self, name: str, level: int) -> np.ndarray:
        """(j, i). Fields are taken level by level, so that the temporaries stay small."""
        _, ny, nx = self.state.variables[name].shape
        old = self.state.read(name, Box(level, level + 1, 0, ny, 0, nx))[0]
        return np.nan_to_num(self.values[name][level] - old)


# The increment that a level (j, i) is to have, from its own, the other domain's, and the field's name.
Rule = Callable[[np.ndarray, np.ndarray, str], np.ndarray]


def _changed_states(solved: Solved) -> list[_Changed]:
    ensemble, analysed = solved
    every = [analysed.fields]
    if analysed.members:
        every += [of_member(analysed.members, number) for number in range(len(ensemble.members))]
    return [
        _Changed(state, {name: values for name, values in fields.items() if name in state.variables})
        for state, fields in zip(ensemble.states, every, strict=False)
    ]


def _revise_state(own: _Changed, other: _Changed, derived: list[str], rule: Rule) -> Counter[str]:
    """The new values become increments again, take the rule, and are clipped and completed as any are."""
    for name in (name for name in own.values if name not in derived):
        for level, plane in enumerate(own.values[name]):
            increment = own.increment(name, level)
            if name in other.values:
                increment = rule(increment, other.increment(name, level), name)
            plane[...] = increment
    held = [name for name in derived if name in own.values]
    return sum((update(own.state, own.values, held, cells) for cells in slabs(own.state)), Counter())


def _revise(own: Solved, other: Solved, rule: Rule, team: Team) -> Solved:
    """In place, on the first node. Each member goes with the other domain's of the same number."""
    pairs = list(zip(_changed_states(own), _changed_states(other), strict=True))
    clipped = Counter[str]()
    with team.together():
        for number in team.claim_on_first_node(range(len(pairs))):
            changed, counterpart = pairs[number]
            counts = _revise_state(changed, counterpart, own.ensemble.derived, rule)
            if number == 0:
                clipped = counts
    most_clipped = own.analysed.clipped | sum(team.allgather(clipped), Counter())
    return Solved(own.ensemble, replace(own.analysed, clipped=most_clipped))


def inherit(nest: Solved, parent: Solved, place: Placement, is_observed: bool, team: Team) -> Solved:
    """The nest's increment meets its parent's. A nest that used no observation takes the parent's everywhere."""
    background = nest.ensemble.background

    def rule(own: np.ndarray, parents: np.ndarray, name: str) -> np.ndarray:
        inherited = to_nest(parents, place, background.shape, background.variables[name].stagger)
        if not is_observed:
            return inherited
        is_smooth = name not in nest.ensemble.carried  # filtering a cloud that was moved would spread it about
        return blend(own, inherited, place.ratio, by_scale=is_smooth)

    return _revise(nest, parent, rule, team)


def feed_back(parent: Solved, nest: Solved, place: Placement, team: Team) -> Solved:
    """The parent takes the nest's mean increment in the cells that WRF feeds back: all but the outermost under it."""
    background = nest.ensemble.background

    def rule(own: np.ndarray, nests: np.ndarray, name: str) -> np.ndarray:
        stagger = background.variables[name].stagger
        under = own[covered(place, background.shape, stagger)]
        under[1:-1, 1:-1] = to_parent(nests, place, stagger)[1:-1, 1:-1]
        return own

    return _revise(parent, nest, rule, team)
