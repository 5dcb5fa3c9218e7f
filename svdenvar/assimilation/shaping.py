"""What is done to the increments before they are added: smoothing, and balance."""

from collections.abc import Mapping

import numpy as np

from obs.errors import InputError
from svdenvar.configuration.sections import AnalysisSettings
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.winds import Winds, to_cells, to_points
from svdenvar.parallel.team import Team
from svdenvar.solvers.divergence import divergent_flow
from svdenvar.solvers.smoothing import gaussian


def smooth(increments: list[np.ndarray], cells: float, periodic: tuple[bool, bool], team: Team) -> None:
    """Level by level, in place, on node 0. A point with no increment stays without."""
    tasks: list[np.ndarray] = []
    for field in increments:
        if field.flags.c_contiguous:
            tasks += np.split(field, len(field))
        else:
            tasks.append(field)  # on disk, each level is spread over all of it
    with team.together():
        for levels in team.claim_on_first_node(tasks):
            for plane in levels:
                if plane.any():
                    np.copyto(plane, gaussian(plane, cells, periodic), where=plane != 0)


def winds_to_balance(state: State, analysed: list[str]) -> Winds:
    try:
        winds = Winds(state)
    except InputError as error:
        raise InputError(f"analysis.balance needs winds on a grid: {error}") from None
    if not {winds.u, winds.v} <= set(analysed):
        raise InputError(f"analysis.balance needs both {winds.u} and {winds.v} among analysis.variables")
    return winds


def chosen_winds(state: State, analysed: list[str], settings: AnalysisSettings, by_default: bool) -> Winds | None:
    """Those to balance, if any. By default only a whole column's staggered winds are, for which it is exact."""
    if settings.balance:
        return winds_to_balance(state, analysed)
    if not by_default or "balance" in settings.model_fields_set or min(state.shape) < 3:
        return None
    names = [state.roles().get(role) for role in "uv"]
    are_staggered = all(name in analysed and state.variables[name].stagger for name in names)
    return Winds(state) if are_staggered else None


def balance(increments: Mapping[str, np.ndarray], state: State, winds: Winds) -> None:
    """Take from every level the one wind that leaves the increment with no divergence of the column's mass."""
    dx, dy = state.cell_sides or (winds.dx, winds.dy)
    faces = ((2, dy), (1, dx))  # the axis that u and v each cross, and the length of that face
    transports = [np.zeros(1), np.zeros(1)]
    capacities = [np.zeros(1), np.zeros(1)]
    for k, mass in enumerate(state.layer_masses()):
        level = winds.along_grid(increments[winds.u][k, None], increments[winds.v][k, None])
        for n, (axis, side) in enumerate(faces):
            face = to_points((mass * side)[None], axis)[0]
            wind = level[n] if winds.staggered else to_points(level[n], axis)
            transports[n] = transports[n] + face * wind[0]
            capacities[n] = capacities[n] + face
    excess = []
    for (axis, _), flow, capacity in zip(faces, divergent_flow(*transports), capacities, strict=True):
        wind = (flow / capacity)[None]
        excess.append(wind if winds.staggered else to_cells(wind, axis))
    u, v = winds.as_stored(*excess)
    increments[winds.u][...] -= u
    increments[winds.v][...] -= v
