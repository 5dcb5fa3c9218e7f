"""The report's parts on scores: an experiment's means, and errors by level."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from svdenvar.reporting import analysis, charts, fields, words
from svdenvar.reporting.markup import fold, note, table, tag
from svdenvar.verification.scores import QUANTITIES

Scores = Mapping[str, Any]


def _errors(means: Scores) -> dict[str, Any]:
    found = {label: means[name] for name, label in charts.STORM_ERRORS.items()}
    return found | {f"{words.spaced(name)}, RMS ({QUANTITIES[name]})": x for name, x in means.get("rmse", {}).items()}


def _sweep_row(number: int, row: Scores) -> dict[str, Any]:
    """The control's columns go last, as they seldom differ. Those with a dot are settings."""
    names = sorted(row, key=lambda name: name.startswith("control_"))
    return {"run": f"{number:03d}"} | {name if "." in name else words.spaced(name): row[name] for name in names}


def means(found: Scores) -> Iterator[str]:
    """From an experiment's scores.json."""
    control = _errors(found["control"])
    ours = _errors(found["assimilation"])
    yield note("The control runs with no observations. Errors are against the truth, and a ratio under 1 is a gain.")
    yield table(
        {
            "mean error": label,
            "control": error,
            "assimilation": ours[label],
            "ratio": ours[label] / error if error else None,
        }
        for label, error in control.items()
        if error is not None and ours.get(label) is not None
    )
    yield from charts.by_lead(found.get("by_lead", []))
    if found.get("sweep"):
        yield tag("h2", "Each run of the sweep")
        yield note("For a run's own page: svdenvar report runs/001")
        yield table(_sweep_row(number, row) for number, row in enumerate(found["sweep"], 1))


def against_control(found: Scores) -> str:
    if "control" not in found:
        return ""
    control = found["control"]["track_km"]
    ours = found["assimilation"]["track_km"]
    gist = "" if None in (control, ours) else f"mean track error {ours:.0f} km, against the control's {control:.0f} km"
    return fold("What assimilation gained", gist, means(found))


def by_level(cycles: Sequence[Scores], path: Path) -> str:
    """From the cycles' scores. The analysis at `path` gives the levels' pressures."""
    if not cycles:
        return ""
    with ExitStack() as files:
        state = analysis.opened(path, cycles[-1]["forecast"][0], files)
        pressures = fields.level_pressures(state) if state else None
    gist = f"means over {len(cycles)} cycles" if len(cycles) > 1 else ""
    title = "Errors and spread by level" if "fields" in cycles[-1]["background"] else "Spread by level"
    return fold(title, gist, charts.by_level(cycles, pressures))
