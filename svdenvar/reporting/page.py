"""`report`: the page for an analysis, an experiment or a cycling run."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

from obs.errors import InputError
from obs.files import PathLike, replacing
from obs.times import parse_time
from svdenvar import outputs
from svdenvar.records import FINISHED, cycle_folders, read_json
from svdenvar.reporting import analysis, cycles, experiment, headline, markup, observations, words
from svdenvar.reporting.analysis import SUMMARY
from svdenvar.reporting.history import KeptCycle
from svdenvar.reporting.storm import Storm, fixes_of
from svdenvar.reporting.style import RC_PARAMS
from svdenvar.verification.forecasts import verify

NAME = "report.html"
RELOAD_SECONDS = 60  # of the page of a cycle that is running


@contextmanager
def _drawing(path: Path) -> Iterator[None]:
    with warnings.catch_warnings(), matplotlib.rc_context(RC_PARAMS):
        warnings.simplefilter("ignore")  # of glyphs that the font lacks, and of panels with nothing in them
        try:
            yield
        except KeyError as error:
            raise InputError(f"{path} holds a summary, a record or scores that lack {error}") from None


def _save(target: Path, page: str) -> None:
    with replacing(target) as temporary:
        temporary.write_text(page, "utf-8", "replace")


def _analyses_in(folder: Path) -> list[Path]:
    """Without their nests, and the newest first."""
    paths = [one.with_name(one.name.removesuffix(SUMMARY)) for one in sorted(folder.glob(f"*{SUMMARY}"))]
    nests = {one for path in paths for number, one in analysis.domains(path).items() if number > 1}
    paths = [path for path in paths if path not in nests and path.name != "rejected"]
    return sorted(paths, key=lambda path: analysis.summary_of(path)["time"] or "", reverse=True)


def _tracked(path: Path, time: np.datetime64 | None, truth: Path | None) -> list[dict[str, Any]]:
    return verify({time: path}, lambda _: truth)[0] if path.is_file() else []


def _of_analysis(path: Path, truth: Path | None, scores: Mapping[str, Any]) -> Iterator[str]:
    """`scores` are those of an experiment that consists of this analysis."""
    summary = analysis.summary_of(path)
    time = parse_time(summary["time"]) if summary["time"] else None
    verified = scores.get("cycles", [])
    if verified:
        truth = truth or path.parent / verified[0]["truth"]
    forecast = verified[0]["forecast"] if verified else _tracked(path, time, truth)
    before = fixes_of(_tracked(analysis.background_of(path), time, None))
    storm = Storm(path, forecast, before[0] if before else None, control=scores.get("control_run", []))
    health = headline.finished(f"Observations: {observations.gist(summary)}.", analysis.warnings_of(path))
    if not any(analysis.summary_of(one)["observations"]["used"] for one in analysis.domains(path).values()):
        health = health._replace(kind="doubtful", verdict="No observation was used")
    yield headline.top("Analysis" if time is None else f"Analysis of {words.when(time)}", path.name)
    yield headline.banner(health)
    if verified:
        yield headline.notice("An experiment.", "The analysis is scored against a model state, the “truth”.")
    yield headline.bulletin(storm)
    yield from analysis.folds(path, truth, storm.track[0] if storm.track else None)
    yield markup.fold("Timing", words.duration(summary["seconds"]["total"]), analysis.timing(path))
    yield experiment.against_control(scores)
    yield experiment.by_level(verified, path)


def _of_folder(folder: Path, truth: Path | None) -> Iterator[str]:
    """One with no cycles: a sweep, an experiment of one analysis, or analyses."""
    scores = read_json(folder / "scores.json")
    scores = scores if "control" in scores else {}
    paths = _analyses_in(folder)
    if scores and ("sweep" in scores or not paths):
        yield headline.top("Experiment", folder.absolute().name)
        yield headline.simulation_notice(has_control=True)
        yield from experiment.means(scores)
    elif not paths:
        raise InputError(
            f"{folder} is not an analysis with its summary, nor a folder of analyses, an experiment or cycles"
        )
    for path in () if "sweep" in scores else paths:
        yield from _of_analysis(path, truth, scores if path.name == "analysis.nc" else {})


def _cycle_page(cycle: KeptCycle, parts: Sequence[str], *remarks: str | markup.Link) -> str:
    name = cycle.folder.absolute().parents[1].name
    title = f"Cycle of {words.when(cycle.time)}"
    reload_seconds = RELOAD_SECONDS if cycle.outcome == "running" else 0
    top = headline.top(title, name, *remarks)
    return markup.document(f"{title}: {cycle.outcome} ({name})", [top, *parts], reload_seconds)


def _save_cycle(cycle: KeptCycle, parts: Sequence[str]) -> None:
    _save(cycle.page, _cycle_page(cycle, parts, markup.Link("Go to the newest cycle", f"../../{NAME}")))


def _save_run(target: Path, newest: KeptCycle, parts: Sequence[str]) -> None:
    """A page cannot tell that the run has since stopped, so it says when to expect another."""
    is_due = newest.next_time is not None and not newest.is_simulated
    remarks = [f"The next cycle is {words.day_and_hour(newest.next_time)}."] if is_due else []
    _save(target, _cycle_page(newest, parts, *remarks))


def _is_current(cycle: KeptCycle) -> bool:
    """Whether the cycle has a page that was written after its last result."""
    if cycle.outcome not in FINISHED or not cycle.page.is_file():
        return False
    results = [*cycle.folder.glob("scores.json"), *cycle.folder.glob("*.feedback.nc")]
    return all(path.stat().st_mtime <= cycle.page.stat().st_mtime for path in results)


def _kept(folder: Path) -> list[KeptCycle]:
    return [KeptCycle(one) for one in cycle_folders(folder)]


def _write_run(folder: Path, target: Path, truth: Path | None) -> None:
    """A page that goes elsewhere stands alone, and the run's folder is left as it is."""
    kept = _kept(folder)
    scores = read_json(folder / "scores.json")
    control = scores.get("control_run", [])
    newest = cycles.of_cycle(kept, control, truth)
    is_at_home = target.resolve().parent == folder.resolve()
    if is_at_home:
        for count, cycle in enumerate(kept[:-1], 1):
            if not _is_current(cycle):
                _save_cycle(cycle, cycles.of_cycle(kept[:count], control))
        _save_cycle(kept[-1], newest)
    _save_run(target, kept[-1], [*newest, *cycles.of_run(kept, scores, len(kept), is_at_home)])


def _write_cycle(folder: Path, target: Path, truth: Path | None) -> None:
    run = folder.parents[1]
    kept = [cycle for cycle in _kept(run) if cycle.folder.name <= folder.name]
    parts = cycles.of_cycle(kept, read_json(run / "scores.json").get("control_run", []), truth)
    if target.resolve() == kept[-1].page and (run / NAME).is_file():
        _save_cycle(kept[-1], parts)
    else:
        _save(target, _cycle_page(kept[-1], parts))


def report_cycle(folder: Path) -> None:
    """Write the page of the cycle in `folder`, and the run's. No more than `cycles.RECENT` cycles are read."""
    run = folder.parents[1]
    kept = _kept(run)
    own = [cycle for cycle in kept if cycle.folder.name <= folder.name]
    with _drawing(folder):
        parts = cycles.of_cycle(own)
        _save_cycle(own[-1], parts)
        if len(own) < len(kept):
            parts = cycles.of_cycle(kept)
        _save_run(run / NAME, kept[-1], [*parts, *cycles.of_run(kept, {}, cycles.RECENT, linked=True)])


def report(path: PathLike, output: PathLike | None = None, *, truth: PathLike | None = None) -> Path:
    """Write one self-contained HTML page, as `svdenvar report` does.

    Args:
        path: An analysis's file; or a folder that holds analyses, an experiment, a cycling run or one cycle of it.
        output: The page. The default is report.html in that folder, and then a run's cycles get pages of their own
            too.
        truth: A model file with the true state, to show the errors of the newest analysis.

    Returns:
        The page's path.

    Examples:
        >>> import svdenvar
        >>> print(svdenvar.report("demo/cycles/2024090506/analysis.nc", "analysis.html"))
        analysis.html
    """
    path = Path(path)
    true_path = None if truth is None else Path(truth)
    if not path.is_dir() and not Path(f"{path}{SUMMARY}").exists():
        raise InputError(
            f"{path} is not an analysis with its summary, nor a folder of analyses, an experiment or cycles"
        )
    if true_path and not true_path.is_file():
        raise InputError(f"{true_path} is not a file, so it cannot be the truth")
    folder = path if path.is_dir() else path.parent
    target = folder / NAME if output is None else Path(output)
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{target}: a report's name must end in .html")
    outputs.check_targets([target], [])
    title = f"svdenvar: {path.absolute().name}"
    with _drawing(path):
        if not path.is_dir():
            _save(target, markup.document(title, _of_analysis(path, true_path, {})))
        elif cycle_folders(path):
            _write_run(path, target, true_path)
        elif path.resolve() in cycle_folders(path.resolve().parent.parent):
            _write_cycle(path.resolve(), target, true_path)
        else:
            _save(target, markup.document(title, _of_folder(path, true_path)))
    return target
