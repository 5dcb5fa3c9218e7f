"""States that differ in their fields, as those of an ensemble of several microphysics schemes do."""

from collections.abc import Callable, Iterable, Sequence

from svdenvar.assimilation.job import Journal
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.storage import Variable

SPECIES = ("cloud_water", "cloud_ice", "rain_water", "snow", "graupel", "hail")


def _species(state: State) -> dict[str, str]:
    """The field of each species that the state holds."""
    roles = state.some_roles(SPECIES)
    return {role: roles[role] for role in SPECIES if role in roles}


def species_filler(background: State, members: Sequence[State]) -> Callable[[State], State]:
    """A function that gives a state zeros for each species that it lacks and another holds.

    Members among which there is no species at all were cut down to save space, and are not dry: they get none.
    """
    held: dict[str, tuple[str, Variable]] = {}
    if any(map(_species, members)):
        for state in (background, *members):
            for role, name in _species(state).items():
                held.setdefault(role, (name, state.variables[name]))

    def fill(state: State) -> State:
        lacking = dict(held[role] for role in held.keys() - _species(state).keys())
        zeros = {name: variable for name, variable in lacking.items() if name not in state.variables}
        return state.with_zeros(zeros) if zeros else state

    return fill


def _listed(states: Sequence[State]) -> str:
    return states[0].name if len(states) == 1 else f"{states[0].name} and {len(states) - 1} more"


def warn_of_absences(
    states: Sequence[State], analysed: Sequence[str], asked: Iterable[set[str]], journal: Journal
) -> None:
    """Say what was made of each field or quantity that is wanted, and that only some of the states have.

    `asked` holds, for each rank, the quantities that operators use if they can.
    """
    quantities = set().union(*asked)
    if quantities & set(SPECIES):
        quantities.add("rain_water")  # reflectivity takes it without asking
    wanted = {*analysed, *(name for state in states for role, name in _species(state).items() if role in quantities)}
    for name in sorted(wanted):
        lacking = [state for state in states if name in state.zeros]
        if lacking:
            journal.warn(f"{name} is taken as zero where it is absent: in {_listed(lacking)}")
    for quantity in sorted(quantities):
        lacking = [state for state in states if not state.rank(quantity)]
        if 0 < len(lacking) < len(states):
            journal.warn(f"{_listed(lacking)} cannot give {quantity}, so the operators do without it in every state")
