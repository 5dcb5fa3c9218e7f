"""The analysis of several nested domains. All are read, then solved, then joined, and only then written."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from obs.errors import InputError
from svdenvar import outputs
from svdenvar.assimilation.job import Job, Journal, output_files
from svdenvar.assimilation.nest_jobs import DomainJob
from svdenvar.assimilation.nest_joining import Solved, feed_back, inherit
from svdenvar.assimilation.reading import read
from svdenvar.assimilation.records import Departures, Inputs
from svdenvar.assimilation.result import Analysis
from svdenvar.assimilation.run import analyse
from svdenvar.assimilation.writing import deliver, prepare
from svdenvar.modelfiles.matching import check_levels, check_time
from svdenvar.modelfiles.nests import Placement, covered, place_in
from svdenvar.parallel.team import Team


@dataclass(frozen=True)
class Domain:
    inputs: Inputs
    journal: Journal
    places: tuple[Placement, ...]  # of each nest from the outermost down to this one; none for the outermost itself


def _place(nest: Inputs, parent: Inputs) -> Placement:
    """Also checks that the two can be joined."""
    inner = nest.ensemble
    outer = parent.ensemble
    check_time(inner.background, outer.background)
    check_levels(inner.background, outer.background)
    if nest.destination.keeps_members and len(inner.members) != len(outer.members):
        raise InputError(
            f"{inner.background.name} has {len(inner.members)} members, and its parent {outer.background.name} has "
            f"{len(outer.members)}. To be analysed, every member needs every domain."
        )
    return place_in(inner.background, outer.background)


def _renumber(table: pd.DataFrame, places: Iterable[Placement]) -> None:
    """An observation's own i and j count the cells of the outermost domain."""
    for place in places:
        for name, start in (("i", place.i_start), ("j", place.j_start)):
            if name in table:
                table[name] = (table[name] - start + 1.5) * place.ratio - 0.5


def _targets(inputs: Inputs) -> Iterator[Path]:
    if inputs.job.output:
        yield from output_files(inputs.job.output)
    if inputs.job.increment:
        yield inputs.job.increment
    yield from inputs.destination.member_paths


def _check_targets(domains: dict[int, Domain], job: Job) -> None:
    """Each domain has checked its outputs against its own inputs only."""
    targets = [path for one in domains.values() for path in _targets(one.inputs)]
    templates = [one.inputs.job.template for one in domains.values() if one.inputs.job.template]
    outputs.check_targets(targets, [*job.input_files, *templates])
    if len({path.resolve() for path in targets}) < len(targets):
        raise InputError("two of the domains' outputs have the same name")


def _sharing_memory(domain: Domain, held_by_all: int) -> Domain:
    """Every domain's observations and increments are held until the end."""
    inputs = domain.inputs
    memory = replace(inputs.memory, others=held_by_all - inputs.memory.fixed)
    memory.check(max(one.least_memory(memory) for one in inputs.plan.passes))
    return replace(domain, inputs=replace(inputs, memory=memory))


def _holding(parent: Domain, cells: tuple[slice, slice]) -> Domain:
    return replace(parent, inputs=replace(parent.inputs, nested=(*parent.inputs.nested, cells)))


def _read_domains(job: Job, jobs: list[DomainJob], files: ExitStack, team: Team) -> dict[int, Domain]:
    domains: dict[int, Domain] = {}
    for number, parent, own in jobs:
        journal = Journal(speaks=team.rank == 0)
        if parent is not None:
            journal = replace(journal, prefix=f"domain {number}: ", if_unobserved="its increment is from its parent")
        inputs = read(own, files, team, journal)
        places: tuple[Placement, ...] = ()
        if parent is not None:
            with team.together():
                places = (*domains[parent].places, _place(inputs, domains[parent].inputs))
            team.on_first(_renumber, inputs.table, places)
            domains[parent] = _holding(domains[parent], covered(places[-1], inputs.ensemble.background.shape))
        domains[number] = Domain(inputs, journal, places)
    team.on_first(_check_targets, domains, job)
    held = sum(one.inputs.memory.fixed for one in domains.values())
    with team.together():
        return {number: _sharing_memory(one, held) for number, one in domains.items()}


def _solve(domains: dict[int, Domain], team: Team) -> tuple[dict[int, Solved], dict[int, Departures]]:
    """Increments pass inwards from each parent to its nests, and then outwards again."""
    solved: dict[int, Solved] = {}
    departures: dict[int, Departures] = {}
    for number, domain in domains.items():
        analysed, departures[number] = analyse(domain.inputs, team, domain.journal)
        solved[number] = Solved(domain.inputs.ensemble, analysed)
        if domain.places:
            place = domain.places[-1]
            is_observed = len(departures[number].used.innovation) > 0
            with domain.journal.phase("finish"):
                solved[number] = inherit(solved[number], solved[place.parent], place, is_observed, team)
    for number, domain in reversed(domains.items()):
        if domain.places:
            place = domain.places[-1]
            with domain.journal.phase("finish"):
                solved[place.parent] = feed_back(solved[place.parent], solved[number], place, team)
    return solved, departures


def _entry(nest: Analysis, place: Placement) -> dict[str, Any]:
    """For the outermost domain's summary, beside which the output lies."""
    output = nest.path.name if nest.path else None
    return asdict(place) | {"output": output, "observations_used": nest.summary["observations"]["used"]}


def _list_nests(outermost: Analysis, entries: list[dict[str, Any]]) -> None:
    outermost.summary["nests"] = entries


def _forget_biases(nest: Analysis, workspace: Path | None) -> None:
    """The outermost domain has seen every radiance, so what it learns is all that is kept."""
    for channel in nest.summary.get("radiances", ()):
        channel.pop("coefficients", None)
        channel.pop("settled", None)
    if workspace:
        (workspace / "bias").unlink(missing_ok=True)


def run_nested(job: Job, jobs: list[DomainJob], team: Team) -> Analysis:
    """The outermost domain's analysis, which holds those of the `nests`. `jobs` are what `divide` made of `job`."""
    with ExitStack() as files:
        domains = _read_domains(job, jobs, files, team)
        solved, departures = _solve(domains, team)
        prepared = {
            number: prepare(solved[number].analysed, departures[number], one.inputs, files, team, one.journal)
            for number, one in domains.items()
        }
        first, *inner = domains
        nests = {}
        for number in inner:
            nest = domains[number]
            team.on_first(_forget_biases, prepared[number].result, nest.inputs.destination.workspace)
            nests[number] = deliver(prepared[number], nest.inputs, team, nest.journal)
        entries = [_entry(nests[number], domains[number].places[-1]) for number in inner]
        team.on_first(_list_nests, prepared[first].result, entries)
        outermost = deliver(prepared[first], domains[first].inputs, team, domains[first].journal)
    return replace(outermost, nests=nests)
