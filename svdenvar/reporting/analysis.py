"""The folded parts on one analysis: its increments, its observations and its timing, for each domain."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import obs
from obs.errors import InputError
from obs.times import parse_time
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.domains import domain_path
from svdenvar.modelfiles.matching import check_match
from svdenvar.modelfiles.state import State
from svdenvar.records import read_json
from svdenvar.reporting import charts, fields, impact, markup, observations, radiances, style, words
from svdenvar.reporting.markup import Bar, fold, note, table, tag

SUMMARY = ".summary.json"
LEAST_SHARE = 0.01  # of the time, for a stage to be listed
Summary = Mapping[str, Any]


def summary_of(path: Path) -> dict[str, Any]:
    return read_json(Path(f"{path}{SUMMARY}"))


def background_of(path: Path) -> Path:
    """It may no longer be a file. An old summary does not name it."""
    return path.parent / str(summary_of(path).get("background", ""))


def domains(path: Path) -> dict[int, Path]:
    """The analysis's file and its nests', by domain: those that have a summary."""
    numbers = [1, *(nest["domain"] for nest in summary_of(path).get("nests", ()))]
    paths = {number: domain_path(path, number) for number in numbers}
    return {number: one for number, one in paths.items() if Path(f"{one}{SUMMARY}").is_file()}


def warnings_of(path: Path) -> list[str]:
    """Of every domain, each once."""
    found: dict[str, str] = {}
    for number, one in domains(path).items():
        for warning in summary_of(one)["warnings"]:
            found.setdefault(warning, warning if number == 1 else f"domain {number}: {warning}")
    return list(found.values())


def what_ran(summary: Summary) -> str:
    """An old summary names no scheme, but has the method among its settings."""
    facts = [f"Scheme: {summary.get('scheme') or summary['settings']['analysis']['method']}"]
    facts.append(f"{summary['members']} members" if summary["members"] else "no members")
    if summary["patches"]:
        facts.append(f"{summary['patches']:,} cells analysed")
    return f"{'; '.join(facts)}; {words.duration(summary['seconds']['total'])}"


def opened(path: Path | None, summary: Summary, files: ExitStack) -> State | None:
    """The file's state at the summary's time, if the file is still there."""
    if path is None or not path.is_file():
        return None
    return files.enter_context(ModelFile(path)).state(parse_time(summary["time"]) if summary["time"] else None)


def _increments(path: Path, summary: Summary, truth: State | None, fix: Any, files: ExitStack) -> Iterator[str]:
    before = opened(background_of(path), summary, files)
    after = opened(path, summary, files)
    if before and after:
        yield note("An increment is the analysis less the background. Each map is of the level that changed most.")
        yield from fields.increments(before, after, truth, summary["changed_fields"], fix)
    else:
        yield tag("p", "The background or the analysis is no longer there, so the increments cannot be drawn.")


def _minimisation(summary: Summary) -> Iterator[str]:
    loops = summary.get("minimisation", ())
    if not any(len(loop["cost"]) > 1 for loop in loops):
        return
    remark = " Each line is an outer loop." if len(loops) > 1 else ""
    captions = {"cost": f"The cost.{remark}", "gradient": "The norm of its gradient."}
    yield tag("h2", "The minimisation")
    yield markup.box("panels", [markup.picture(charts.minimisation(loops, one), captions[one]) for one in captions])


def _truth_of(domain: int, truth: Path | None, state: State | None, summary: Summary, files: ExitStack) -> State | None:
    """A nest has none unless the true one lies in the same place."""
    if truth is None or state is None:
        return None
    with suppress(InputError) if domain > 1 else ExitStack():
        true = opened(domain_path(truth, domain), summary, files)
        if true:
            check_match(true, state)
        return true
    return None


def folds(path: Path, truth: Path | None, fix: Any) -> Iterator[str]:
    """The analysis and the observations of each domain. Sections pass through the storm's `fix`."""
    paths = domains(path)
    for number, one in paths.items():
        summary = summary_of(one)
        feedback = obs.read(f"{one}.feedback.nc")
        domain = f", domain {number}" if len(paths) > 1 else ""
        with ExitStack() as files:
            state = opened(one, summary, files)
            true = _truth_of(number, truth, state, summary, files)
            valid = f" of {summary['time']}" if summary["time"] else ""
            parts = [tag("p", f"The analysis{valid} is in {one.name}.")]
            parts += [*_increments(one, summary, true, fix, files), *_minimisation(summary)]
            yield fold(f"Analysis{domain}", what_ran(summary), parts)
            parts = [*observations.section(summary, feedback, state), *radiances.departures(summary, feedback)]
            yield fold(f"Observations{domain}", observations.gist(summary), parts)
        yield impact.of_analysis(feedback)


def dropped(folder: Path) -> str:
    """The observations of a cycle's analysis that was not trusted, if there was one."""
    summary = summary_of(folder / "rejected")
    if not summary:
        return ""
    parts = observations.section(summary, obs.read(folder / "rejected.feedback.nc"), None)
    return fold("The analysis that was dropped", observations.gist(summary), parts)


def seconds_table(heading: str, seconds: Mapping[str, float]) -> str:
    """Without the stages that took next to no time."""
    total = sum(seconds.values())
    longest = max(seconds.values(), default=0)
    return table(
        {heading: name, "seconds": Bar(spent, spent / longest, style.ISOBAR)}
        for name, spent in seconds.items()
        if spent > LEAST_SHARE * total
    )


def timing(path: Path) -> Iterator[str]:
    """Each domain's stages; and the ranks' shares of the patches, if there are several."""
    paths = domains(path)
    for number, one in paths.items():
        summary = summary_of(one)
        yield tag("h2", f"The analysis of domain {number}" if len(paths) > 1 else "The analysis")
        yield seconds_table("stage", {name: spent for name, spent in summary["seconds"].items() if name != "total"})
        ranks = summary["ranks"]
        if summary["patches"] and len(ranks) > 1:
            longest = max(rank["seconds"] for rank in ranks) or 1
            bars = [Bar(rank["seconds"], rank["seconds"] / longest, style.ISOBAR) for rank in ranks]
            yield table(
                {"rank": str(number), "cells analysed": rank["patches"], "seconds": bar}
                for number, (rank, bar) in enumerate(zip(ranks, bars, strict=True))
            )
