"""Bringing the members and the hours of a moving nest onto the grid that the background has at the analysis time."""

from svdenvar.assimilation.fourdvar.states import linked
from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.window import Slot
from svdenvar.modelfiles.matching import check_grid
from svdenvar.modelfiles.nest_overlays import Filler, MeanFiller, OverlaidState, Window, bases_differ, cells_apart
from svdenvar.modelfiles.nests import placement_of
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.wrf import WrfState


def _window(state: State, control: WrfState) -> Window | None:
    """None for a state that is not this nest at any place. The checks of the grids then say what is wrong."""
    if not isinstance(state, WrfState) or placement_of(state).domain != placement_of(control).domain:
        return None
    offset = cells_apart(state, control)
    return None if offset is None else Window.onto(state, control, offset)


def _overlaid(state: State, window: Window | None, filler: Filler) -> State:
    if window and (any(window.offset) or bases_differ(state, window.control)):
        return OverlaidState(window, filler)
    return state


def _members(members: list[State], background: State, control: WrfState, centred: bool) -> list[State]:
    """Where a member has no cells it equals what the departures are taken from, and so adds no spread."""
    windows = [_window(member, control) for member in members]
    filler: Filler = MeanFiller([window for window in windows if window], background) if centred else background
    return [_overlaid(member, window, filler) for member, window in zip(members, windows, strict=True)]


def _slot(slot: Slot, control: WrfState, members: list[State], centred: bool) -> Slot:
    """Where the hour's background has no cells, the states of the analysis time stand in for all of the hour's."""
    state, others = slot
    window = _window(state, control)
    background = _overlaid(state, window, control)
    others = _members(others, background, control, centred)
    for one in (background, *others):
        check_grid(one, control)
    if window and any(window.offset):
        others = [
            OverlaidState(Window(other, control, (0, 0), window.cells), member)
            for other, member in zip(others, members, strict=False)
            if isinstance(other, WrfState)
        ]
    return background, others


def _tell(states: list[State], journal: Journal) -> None:
    offsets = [state.window.offset for state in states if isinstance(state, OverlaidState)]
    distances = [max(abs(along_j), abs(along_i)) for along_j, along_i in offsets if along_j or along_i]
    if distances:
        journal.info("shifted nests onto the background's grid", states=len(distances), most_cells=max(distances))


def gather(
    control: State, members: list[State], slots: list[Slot], centred: bool, journal: Journal
) -> tuple[list[State], list[Slot]]:
    """The members and the window's other times, on the control's grid. A time on another grid is refused.

    centred: whether departures are from the members' mean, and not from the background.
    """
    if not isinstance(control, WrfState) or placement_of(control).domain == 1:
        for background, others in slots:
            for state in (background, *others):
                check_grid(state, control)
        return members, slots
    members = _members(members, control, control, centred)
    are_linked = any(background.earlier for background, _ in slots)
    slots = [_slot(slot, control, members, centred) for slot in slots]
    if are_linked:  # as 4D-Var's hours are, which have no members
        slots = [(hour, []) for hour in linked(control, [background for background, _ in slots])]
    _tell([*members, *(background for background, _ in slots)], journal)
    return members, slots
