"""The page of a cycle, and what the run's own page adds to its newest cycle's."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from obs.errors import InputError
from svdenvar.records import FINISHED
from svdenvar.reporting import analysis, charts, experiment, headline, impact, markup, radiances, words
from svdenvar.reporting.history import KeptCycle
from svdenvar.reporting.markup import Link, fold
from svdenvar.reporting.storm import Storm

RECENT = 20  # cycles whose files are read for a page, however many are kept
OLDER_FORECASTS = 4  # on the map
Cycles = Sequence[KeptCycle]  # the oldest first; a page is about the last


def _guarded(parts: Iterable[str]) -> Iterator[str]:
    """A damaged file must not cost a night's whole page."""
    try:
        yield from parts
    except (InputError, OSError) as error:
        yield headline.notice("A part of this page is missing.", str(error))


def _with_storm(cycles: Cycles) -> KeptCycle | None:
    """The newest with a forecast; failing that, the newest with an analysis."""
    analysed = [cycle for cycle in reversed(cycles) if cycle.analysis]
    with_forecast = [cycle for cycle in analysed if "long_forecast" in cycle.steps]
    return next(iter(with_forecast or analysed), None)


def _storm(shown: KeptCycle, cycles: Cycles, control: Sequence[Any]) -> Storm:
    assert shown.analysis
    earlier = [cycle for cycle in cycles if cycle.time < shown.time][-OLDER_FORECASTS:]
    older = [cycle.scores["forecast"] for cycle in earlier if cycle.scores]
    background = shown.scores["background"]["fix"] if shown.scores and shown.outcome != "degraded" else None
    return Storm(shown.analysis, shown.forecast(), background, older, control, shown.is_simulated)


def _timing(cycle: KeptCycle) -> Iterator[str]:
    seconds = {words.STEPS.get(name, name): step["seconds"] for name, step in cycle.steps.items()}
    yield analysis.seconds_table("step", seconds)
    if cycle.analysis:
        yield from analysis.timing(cycle.analysis)


def _storm_parts(cycles: Cycles, control: Sequence[Any]) -> Iterator[str]:
    shown = _with_storm(cycles)
    if shown is None:
        yield headline.notice("No storm to show.", "No recent cycle has got as far as an analysis.")
        return
    if shown is not cycles[-1]:
        age = words.hours_between(shown.time, cycles[-1].time)
        state = ", which was degraded" if shown.outcome == "degraded" else ""
        text = f"The storm below is from the cycle of {words.when(shown.time)}{state}."
        yield headline.notice(f"{age:g} hours older.", text)
    storm = _storm(shown, cycles, control)
    try:
        yield headline.bulletin(storm)
    except InputError:
        if storm.track:
            yield headline.bulletin(storm, with_map=False)
        raise
    if cycles[-1].outcome != "running":
        yield fold("Intensity", "pressure and wind through time", charts.intensity(storm))


def _analysis_parts(cycle: KeptCycle, truth: Path | None) -> Iterator[str]:
    if cycle.analysis:
        fix = cycle.scores["forecast"][0]["fix"] if cycle.scores else None
        yield from analysis.folds(cycle.analysis, truth or cycle.truth, fix)
        yield analysis.dropped(cycle.folder)
    yield fold("Timing", words.duration(cycle.seconds), _timing(cycle))


def of_cycle(cycles: Cycles, control: Sequence[Any] = (), truth: Path | None = None) -> list[str]:
    """All of a cycle's page below its title. `control` is an experiment's run with no assimilation."""
    cycles = cycles[-RECENT:]
    cycle = cycles[-1]
    parts = [headline.banner(cycle.health(cycles[-2] if len(cycles) > 1 else None))]
    if any(one.is_simulated for one in cycles[-2:]):
        parts.append(headline.simulation_notice(bool(control)))
    parts += _guarded(_storm_parts(cycles, control))
    details = _analysis_parts(cycle, truth)
    return [*parts, *(details if truth else _guarded(details))]  # a user's own truth may be the wrong file


def _name(cycle: KeptCycle, linked: bool) -> str | Link:
    name = cycle.folder.name
    return Link(name, f"cycles/{name}/{cycle.page.name}") if linked and cycle.page.is_file() else name


def _row(cycle: KeptCycle, linked: bool) -> dict[str, Any]:
    analysed = cycle.steps.get("analyse", {})
    fix = cycle.scores["forecast"][0]["fix"] if cycle.scores else None
    warnings = words.counted(len(cycle.warnings), "warning") if cycle.warnings else ""
    return {
        "cycle": _name(cycle, linked),
        "outcome": cycle.outcome,
        "storm": words.position(fix).replace(" ", "\N{NO-BREAK SPACE}") if fix else None,
        "hPa": round(fix["pressure_hpa"]) if fix else None,
        "start": cycle.record.get("start"),
        "members": analysed.get("members") or None,
        "observations used": analysed.get("used"),
        "seconds": round(cycle.seconds),
        "notes": "; ".join(filter(None, [cycle.reason, warnings])),
    }


def _listing(cycles: Cycles, depth: int, linked: bool) -> str:
    recent = cycles[-depth:]
    parts = [markup.table(_row(cycle, linked) for cycle in reversed(recent))]
    if len(cycles) > depth:
        parts.append(markup.sentence("Older:", *(_name(cycle, linked) for cycle in reversed(cycles[:-depth]))))
    troubled = sum(cycle.outcome not in ("done", "running") for cycle in recent)
    gist = f"{len(cycles)} kept"
    if troubled:
        gist += f"; {troubled} of the last {len(recent)} had trouble"
    return fold("Cycles", gist, parts)


def _over_cycles(cycles: Cycles) -> Iterator[str]:
    verified = [cycle for cycle in cycles if cycle.scores and cycle.analysis]
    if verified and verified[-1].analysis:
        yield experiment.by_level([cycle.scores for cycle in verified], verified[-1].analysis)
    analyses = [cycle.analysis for cycle in cycles if cycle.analysis]
    summaries = []
    for path in analyses:
        with suppress(InputError):  # its own page tells of it
            summaries.append(analysis.summary_of(path))
    yield impact.of_cycles({cycle.folder: cycle.steps for cycle in cycles})
    yield fold("Radiance bias", "the coefficients through time", radiances.coefficients(summaries))


def of_run(cycles: Cycles, scores: Mapping[str, Any], depth: int, linked: bool) -> Iterator[str]:
    """What follows the newest cycle on the run's page. Only the newest `depth` cycles are read.

    `scores` are an experiment's. If `linked`, the page lies in the run's folder and can point to the cycles' pages.
    """
    yield experiment.against_control(scores)
    if cycles[-1].outcome in FINISHED:
        yield from _guarded(_over_cycles(cycles[-depth:]))
    yield _listing(cycles, depth, linked)
