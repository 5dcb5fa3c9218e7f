"""Bringing the nests of a cycle's forecasts to one place before the analysis, which may be over the storm.

The place depends only on files that a move leaves as they are, or on what a move cannot change, so work that was cut
off comes to the same end.
"""

from pathlib import Path

import numpy as np

from svdenvar import logs
from svdenvar.cycling.layout import Cycle
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.domains import domain_path
from svdenvar.modelfiles.nest_moving import move_nest, start_for
from svdenvar.modelfiles.nests import place_in, placement
from svdenvar.verification.tracker import Fix, find_storm

MARGIN = 8  # cells of the parent between its edge and a nest that moves, as WRF's corral_dist; less in a small parent

Start = tuple[int, int]


def _start(path: Path) -> Start:
    place = placement(path)
    return place.i_start, place.j_start


def _parent_of(outermost: Path, domain: int) -> Path:
    return domain_path(outermost, placement(domain_path(outermost, domain)).parent)


def _storm(cycle: Cycle) -> Fix | None:
    if not cycle.settings.cycle.follow_storm:
        return None
    with ModelFile(cycle.background) as file:
        return find_storm(file.state(cycle.time))


def _holds(nest: Path, storm: Fix) -> bool:
    with ModelFile(nest) as file:
        state = file.state()
        assert state.grid
        (j,), (i,) = state.grid.locate(np.array([storm.lat]), np.array([storm.lon]))
        return bool(0 <= j <= state.shape[1] - 1 and 0 <= i <= state.shape[2] - 1)


def _target(cycle: Cycle, domain: int, storm: Fix | None) -> Start:
    """Over the storm, if the nest holds it; or else where the control's nest is in its parent."""
    nest = domain_path(cycle.background, domain)
    if storm and _holds(nest, storm):
        return start_for(nest, _parent_of(cycle.background, domain), storm.lat, storm.lon, MARGIN)
    return _start(nest)


def _is_at(nest: Path, parent: Path, start: Start) -> bool:
    """By its latitudes and longitudes too, since the parent may itself have been moved."""
    with ModelFile(nest) as file, ModelFile(parent) as parents_file:
        place = place_in(file.state(), parents_file.state())
    return start == (place.i_start, place.j_start) == _start(nest)


def place_nests(cycle: Cycle, members: list[int]) -> None:
    """Move the nests of the control and the members, at every hour. New cells come from each one's own parent."""
    storm = _storm(cycle) if len(cycle.run.domains) > 1 else None
    for domain in cycle.run.domains[1:]:
        target = _target(cycle, domain, storm)
        if target != _start(domain_path(cycle.background, domain)):
            logs.logger().info("moving a nest", domain=domain, i_parent_start=target[0], j_parent_start=target[1])
        for outermost in (path for member in (*members, 0) for path in cycle.forecast_states(member)):
            nest = domain_path(outermost, domain)
            parent = _parent_of(outermost, domain)
            if not _is_at(nest, parent, target):
                move_nest(nest, parent, target, nest)


def placed_template(cycle: Cycle, template: Path | None) -> Path | None:
    """real.exe's files, or, if the nests are no longer where it made them, copies at their new places."""
    starts = {domain: _start(domain_path(cycle.background, domain)) for domain in cycle.run.domains[1:]}
    if not template or all(start == _start(domain_path(template, domain)) for domain, start in starts.items()):
        return template
    placed = cycle.folder / "starts" / "template.nc"
    placed.parent.mkdir(exist_ok=True)
    placed.unlink(missing_ok=True)
    placed.symlink_to(template.absolute())
    for domain, start in starts.items():
        nest = domain_path(template, domain)
        move_nest(nest, domain_path(placed, placement(nest).parent), start, domain_path(placed, domain))
    return placed
