"""The states of an analysis: choosing their fields, and refusing members that do not belong."""

import dataclasses
import hashlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from obs import units
from obs.errors import InputError
from obs.sampling import OperatorSettings, Setup
from svdenvar.assimilation import window
from svdenvar.assimilation.absences import species_filler
from svdenvar.assimilation.job import Journal
from svdenvar.cells import Box, Field
from svdenvar.configuration.sections import SharedSettings
from svdenvar.modelfiles.matching import check_match
from svdenvar.modelfiles.state import State
from svdenvar.parallel.team import Team

CHECKED_WHOLE = 1 << 20  # a field of more points is checked where the analysis reads it


@dataclass(frozen=True)
class Ensemble:
    background: State
    members: list[State]
    fields: list[Field]  # those that take the weights
    derived: list[str]  # those that the model's own relations then change
    operators: OperatorSettings
    slots: list[window.Slot]
    centred: bool  # whether departures are from the members' mean, and not from the background
    asked: set[str] = dataclasses.field(default_factory=set)  # what operators have wanted to use if they could
    carried: tuple[str, ...] = ()  # fields that change only by moving with the weather
    origin: "Ensemble | None" = None  # that it was made from, and whose H it keeps

    @cached_property
    def setup(self) -> Setup:
        if self.origin:
            return self.origin.setup

        @cache
        def all_have(quantity: str) -> bool:
            self.asked.add(quantity)
            return all(state.rank(quantity) for state in self.states)

        return Setup(self.operators, all_have)

    @property
    def states(self) -> list[State]:
        return [self.background, *self.members]

    @property
    def degrees_of_freedom(self) -> int:
        """What the sum of the members' squared departures is divided by, for their variance."""
        return max(len(self.members) - self.centred, 1)

    def at_slot(self, number: int) -> window.Slot:
        """The states at one time of the window; 0 is the analysis time."""
        return self.slots[number - 1] if number else (self.background, self.members)

    def with_states(self, change: Callable[[State], State]) -> "Ensemble":
        """With every state, at every time, changed in the same way."""
        members = list(map(change, self.members))
        slots = [(change(state), list(map(change, others))) for state, others in self.slots]
        return replace(self, background=change(self.background), members=members, slots=slots, origin=self)

    def without_members(self) -> "Ensemble":
        slots: list[window.Slot] = [(state, []) for state, _ in self.slots]
        return replace(self, members=[], slots=slots, centred=False, origin=self)

    @property
    def changed_names(self) -> list[str]:
        """Every field that the analysis may change."""
        return [*(field.name for field in self.fields), *self.derived, *self.carried]

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(*{state.variables[field.name].dtype for state in self.states for field in self.fields})

    def read_into(self, state: State, name: str, box: Box, out: np.ndarray, masked: np.ndarray | None) -> None:
        """Read a member's field, which must lack values exactly where the background is `masked`."""
        if state.read_into(name, box, out) or masked is not None:
            gaps = np.isnan(out)
            if (extra := gaps if masked is None else gaps & ~masked).any():
                raise state.gap_error(name, box, extra, ", where the background has a value")
            if masked is not None and (extra := masked & ~gaps).any():
                raise self.background.gap_error(name, box, extra, f", where {state.name} has a value")


def choose_fields(
    background: State,
    members: list[State],
    slots: list[window.Slot],
    settings: SharedSettings,
    journal: Journal,
    centred: bool = False,
) -> Ensemble:
    holders = members or [background]
    carried = {name for name in background.variables if any(name in state.variables for state in holders)}
    if settings.analysis.variables is not None:
        analysed = list(dict.fromkeys(map(background.resolve, settings.analysis.variables)))
    else:
        analysed = background.default_variables()
        if not background.roles_required:
            if absent := [name for name in analysed if name not in carried]:
                journal.warn(f"no member holds {', '.join(absent)}, which will not be analysed")
            analysed = [name for name in analysed if name in carried]
    if not analysed:
        named = " and ".join(state.name for state in (background, *members[:1]))
        raise InputError(f"{named} share no field to analyse; see analysis.variables")
    for name in analysed:
        background.require(name, "is to be analysed. Set analysis.variables to leave it out.")
    asked = list(map(background.resolve, settings.analysis.passive_variables))
    followers, derived = background.companions([*analysed, *asked], carried)
    passive = [name for name in dict.fromkeys([*asked, *followers]) if name not in analysed]
    fields = [background.field(name) for name in analysed] + [background.field(name, passive=True) for name in passive]
    derived = [name for name in derived if name not in (*analysed, *passive)]
    usual_followers = background.companions([*analysed, *asked], set(background.variables))[0]
    if left := [name for name in usual_followers if name not in carried]:
        journal.warn(f"no member holds {', '.join(left)}, which will not follow the analysis")

    fill = species_filler(background, members)
    filled_slots = [(fill(first), list(map(fill, others))) for first, others in slots]
    return Ensemble(
        fill(background), list(map(fill, members)), fields, derived, settings.operators, filled_slots, centred
    )


def with_carried(ensemble: Ensemble, settings: SharedSettings) -> Ensemble:
    """Clouds, rain and the vertical wind move with a storm, unless the user has chosen the variables."""
    background = ensemble.background
    if settings.analysis.variables is not None:
        return ensemble
    upward = background.roles().get("w")
    weather = [name for name in background.variables if name == upward or background.is_moisture(name)]
    carried = [name for name in weather if name not in ensemble.changed_names and not background.variables[name].flat]
    return replace(ensemble, carried=tuple(carried))


def _check_layout(state: State, ensemble: Ensemble) -> None:
    background = ensemble.background
    check_match(state, background)
    for name in (field.name for field in ensemble.fields):
        state.require(name, "the analysis needs from every member")
        here, there = state.variables[name], background.variables[name]
        if (here.shape, here.flat) != (there.shape, there.flat):
            raise InputError(f"{state.name} has {name} in the shape {here.shape}, and the background in {there.shape}")
        if (
            here.units
            and there.units
            and (units.parse(here.units) or here.units) != (units.parse(there.units) or there.units)
        ):
            raise InputError(f"{state.name} has {name} in {here.units}, and the background in {there.units}")


def _fingerprint(state: State, ensemble: Ensemble, names: list[str], whole: bool) -> bytes:
    """A hash of the fields, or for speed of their middle levels. Reading also checks, and unpacks, them."""
    digest = hashlib.sha1(usedforsecurity=False)
    for name in (name for name in names if name in state.variables):
        box = Box.whole(state.variables[name].shape)
        if box.size > CHECKED_WHOLE and not whole:
            box = box._replace(k0=box.k1 // 2, k1=box.k1 // 2 + 1)
        values = np.empty(box.shape, state.variables[name].dtype)
        if state.masks and name in [field.name for field in ensemble.fields]:
            masked = np.isnan(ensemble.background.read(name, box))
            ensemble.read_into(state, name, box, values, masked if masked.any() else None)
        else:
            state.read_into(name, box, values)
        hashed = values if whole else values[len(values) // 2]
        digest.update(hashed.astype(np.float64).data)
    return digest.digest()


def fingerprints(ensemble: Ensemble, team: Team) -> dict[int, bytes]:
    """Check this rank's share of the states, which are numbered from the background's 0."""
    names = [field.name for field in ensemble.fields]
    found = {}
    for number in team.spread(range(len(ensemble.states))):
        _check_layout(ensemble.states[number], ensemble)
        found[number] = _fingerprint(ensemble.states[number], ensemble, names, whole=False)
    return found


def refuse_copies(ensemble: Ensemble, gathered: list[dict[int, bytes]], journal: Journal) -> None:
    """States with one fingerprint are compared in full, in all the model's usual variables."""
    names = list(dict.fromkeys([*(field.name for field in ensemble.fields), *ensemble.background.default_variables()]))
    found = {number: key for some in gathered for number, key in some.items()}
    alike = defaultdict(list)
    for number in sorted(found):
        alike[found[number]].append(number)
    for numbers in (numbers for numbers in alike.values() if len(numbers) > 1):
        seen: dict[bytes, int] = {}
        for number in numbers:
            state = ensemble.states[number]
            twin = seen.get(key := _fingerprint(state, ensemble, names, whole=True))
            if twin:
                raise InputError(
                    f"{state.name} and {ensemble.states[twin].name} are identical members. Give each once."
                )
            if twin == 0:
                journal.warn(f"{state.name} is identical to the background, so it adds no spread")
            seen[key] = number
