"""The third step: the scheme's passes, each working on what those before it left unexplained."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from svdenvar.assimilation.job import Journal
from svdenvar.assimilation.records import Departures, Fields, Increment, Inputs, Outcome, Pass, Targets
from svdenvar.cells import Shape
from svdenvar.parallel.team import Team


def _zeros_of_members(shape: Shape, inputs: Inputs, team: Team) -> np.ndarray:
    """(member, k, j, i). On disk a column's levels lie together, so that a tile touches few pages."""
    count = len(inputs.ensemble.members)
    dtype = inputs.ensemble.dtype
    folder = inputs.destination.spill_folder
    if folder is None:
        return team.shared((count, *shape), dtype)
    nz, ny, nx = shape
    return np.moveaxis(team.on_disk((count, ny, nx, nz), dtype, folder), 3, 1)


def _zeros(inputs: Inputs, team: Team) -> tuple[Fields, Fields]:
    """Increments of the background and, if they are wanted, of the members."""
    ensemble = inputs.ensemble
    shapes = {name: ensemble.background.variables[name].shape for name in ensemble.changed_names}
    fields = {name: team.shared(shape, ensemble.dtype) for name, shape in shapes.items()}
    if not inputs.destination.keeps_members:
        return fields, {}
    return fields, {name: _zeros_of_members(shape, inputs, team) for name, shape in shapes.items()}


def _cleared(increment: Increment, team: Team) -> tuple[Fields, Fields]:
    with team.together():
        for values in team.claim([*increment.fields.values(), *increment.members.values()]):
            values.fill(0)
    return increment.fields, increment.members


def _run_pass(
    one: Pass, is_first: bool, inputs: Inputs, departures: Departures, targets: Targets, team: Team, journal: Journal
) -> Outcome:
    """Add one pass to the targets, on every node. Nodes can only merge what they wrote into zeros."""
    names = [field.name for field in inputs.ensemble.fields]
    totals = {name: targets.increments[name] for name in names}
    needs_zeros = team.spans_nodes and not is_first
    own = {name: team.shared(total.shape, total.dtype) for name, total in totals.items()} if needs_zeros else totals
    outcome = one.run(inputs, departures, targets._replace(increments=own), team, journal)
    with journal.phase("finish"):
        team.merge(*own.values(), *targets.members.values())
        if targets.fitted is not None:
            team.merge(targets.fitted)
        if needs_zeros:
            with team.together():
                for name in team.claim(names):
                    totals[name] += own[name]
            team.release(*own.values())
    return outcome


def _work_of_rank(outcomes: list[Outcome], team: Team) -> dict[str, Any]:
    """The patches are those of the pass that had the most; the rest are sums over the passes."""
    nothing = {"patches": 0, "fallbacks": 0, "ill_conditioned": 0, "seconds": 0.0, "bands": 0}
    done = [nothing | outcome.work for outcome in outcomes]
    busiest = max(done, key=lambda work: work["patches"])
    sums = {key: sum(work[key] for work in done) for key in ("seconds", "fallbacks", "ill_conditioned")}
    return {"rank": team.rank, "node": team.node} | busiest | sums


def _joined_facts(earlier: Mapping[str, Any], outcomes: list[Outcome]) -> dict[str, Any]:
    """A list grows with each pass and outer loop. Any other fact is the latest."""
    facts = dict(earlier)
    for outcome in outcomes:
        for key, value in outcome.facts.items():
            facts[key] = facts.get(key, []) + value if isinstance(value, list) else value
    return facts


def solve(
    inputs: Inputs, departures: Departures, team: Team, journal: Journal, reuse: Increment | None = None
) -> Increment:
    """`reuse` is the last outer loop's increment, whose arrays are taken over."""
    plan = inputs.plan
    passes = plan.passes if departures.reach is None else [*plan.radiance_passes, *plan.passes]
    fields, members = _cleared(reuse, team) if reuse else _zeros(inputs, team)
    count = len(departures.used.innovation)
    keeps_fit = inputs.job.settings.analysis.outer_loops > 1 or bool(inputs.ensemble.slots)
    total = team.shared((count,), float) if keeps_fit else None
    left = departures
    outcomes = []
    for number, one in enumerate(passes):
        if len(passes) > 1:
            journal.info(f"pass {number + 1} of {len(passes)}")
        is_first = number == 0
        is_last = number == len(passes) - 1
        fitted = None if is_last and not keeps_fit else team.shared((count,), float)
        outcomes.append(_run_pass(one, is_first, inputs, left, Targets(fields, members, fitted), team, journal))
        unexplained = left.used.innovation
        if fitted is not None:
            with team.together():
                if team.node_rank == 0:
                    if total is not None:
                        total += fitted
                    np.subtract(unexplained, fitted, out=fitted)
            left = replace(left, used=left.used._replace(innovation=fitted))
            if is_last:
                team.release(fitted)
        if not is_first:
            team.release(unexplained)
    inputs.bands.forget()
    ranks = team.allgather(_work_of_rank(outcomes, team))
    facts = _joined_facts(reuse.facts if reuse else departures.facts, outcomes)
    return Increment(fields, members, total, ranks, facts, outcomes)
