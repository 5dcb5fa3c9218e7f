"""The first screen: whether the run is sound; and where the storm is, how strong, and where it is going."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import pandas as pd

from obs.times import parse_time
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.state import State
from svdenvar.reporting import markup, words
from svdenvar.reporting.geography import patch_of
from svdenvar.reporting.markup import Link, box, statement, tag
from svdenvar.reporting.storm import Storm, Track
from svdenvar.reporting.storm_map import storm_map
from svdenvar.verification.nests import nests_beside

MOST_WARNINGS = 2  # in the open; the rest are folded, so that the storm stays on the first screen
MOST_LETTERS = 170  # of each
MOTION_HOURS = 12  # over fewer, the centre's wobble hides its course
FASTEST = 35.0  # m/s: two fixes that would need more are of different storms
FURTHEST = 500e3  # metres: likewise, of two at one time
STEADY = 2.0  # hPa
_SIGNS = {"sound": "✓", "doubtful": "!", "busy": "…", "broken": "✕"}


class Health(NamedTuple):
    kind: str  # one of `_SIGNS`
    verdict: str
    detail: str
    warnings: Sequence[str] = ()


def finished(detail: str, warnings: Sequence[str]) -> Health:
    """The health of work that ran to its end."""
    if warnings:
        return Health("doubtful", f"Done, with {words.counted(len(warnings), 'warning')}", detail, warnings)
    return Health("sound", "Sound", detail)


def top(title: str, name: str, *more: str | Link) -> str:
    written = f"{name}, written {words.when(pd.Timestamp.now('UTC'))}."
    return box("top", [tag("h1", title), markup.sentence(written, *more)])


def _shortened(text: str) -> str:
    """The middle goes, as that is where a long path lies."""
    half = MOST_LETTERS // 2
    return text if len(text) <= MOST_LETTERS else f"{text[:half]} … {text[-half:]}"


def banner(health: Health) -> str:
    shown = [_shortened(text) for text in health.warnings[:MOST_WARNINGS]]
    parts = [statement(f"{_SIGNS[health.kind]} {health.verdict}", health.detail), markup.bullets(shown)]
    if shown != list(health.warnings):
        title = f"All {len(health.warnings)} messages" if len(health.warnings) > 1 else "The whole message"
        parts.append(markup.fold(title, "", [markup.bullets(health.warnings)]))
    return box(f"health {health.kind}", parts)


def notice(lead: str, text: str) -> str:
    return box("notice", [statement(lead, text)])


def simulation_notice(has_control: bool) -> str:
    text = "This is no real storm: the observations are drawn from a model run, the “truth”."
    if has_control:
        text += " The “control” is a run without them."
    return notice("Simulated.", text)


def _ahead(track: Track, fix: Any) -> str:
    return f"+{words.hours_between(track[0]['time'], fix['time']):g}\N{NO-BREAK SPACE}h"


def _trend(track: Track) -> str:
    if len(track) < 2:
        return ""
    lowest = min(track, key=lambda fix: fix["pressure_hpa"])
    now = track[0]["pressure_hpa"]
    if lowest["pressure_hpa"] < now - STEADY:
        return f"deepens to {lowest['pressure_hpa']:.0f} by {_ahead(track, lowest)}"
    if track[-1]["pressure_hpa"] > now + STEADY:
        return f"fills to {track[-1]['pressure_hpa']:.0f} by {_ahead(track, track[-1])}"
    return f"about the same at {_ahead(track, track[-1])}"


def _motion(storm: Storm) -> tuple[str, ...]:
    """Over the forecast's first hours. With no forecast, since the analysis before."""
    track = storm.track
    if len(track) > 1:
        soon = [fix for fix in track[2:] if words.hours_between(track[0]["time"], fix["time"]) <= MOTION_HOURS]
        motion, speed = words.motion(track[0], soon[-1] if soon else track[1])
        end = f"{words.position(track[-1])} by {_ahead(track, track[-1])}"
        return "Motion", motion, f"{words.knots(speed)}; to {end}"
    before = storm.older[-1][0]["fix"] if storm.older else None
    if before:
        motion, speed = words.motion(before, track[0])
        if speed <= FASTEST:
            return "Motion", motion, f"{words.knots(speed)}, since {words.day_and_hour(before['time'])}"
    return "Motion", "not known", "no forecast track"


def _facts(storm: Storm) -> str:
    now = storm.track[0]
    wind = now["wind_ms"]
    strength = ["not known"] if wind is None else [f"{wind:.0f} m/s", f"{words.knots(wind)}, {words.force(wind)}"]
    return markup.facts(
        [
            ("Position", words.position(now), f"at {words.day_and_hour(now['time'])}" if now["time"] else ""),
            _motion(storm),
            ("Central pressure", f"{now['pressure_hpa']:.0f} hPa", _trend(storm.track)),
            ("Greatest 10 m wind", *strength),
        ]
    )


def _rounded(value: float | None) -> int | None:
    return None if value is None else round(value)


def _track_table(storm: Storm) -> Iterator[str]:
    entries = [entry for entry in storm.forecast if entry["fix"]]
    if len(entries) > 1:
        yield tag("h2", "Forecast track")
        yield markup.table(
            {
                "lead": f"+{entry['lead_hours']:g} h",
                "valid": words.day_and_hour(entry["time"]),
                "position": words.position(entry["fix"]),
                "hPa": _rounded(entry["fix"]["pressure_hpa"]),
                "m/s": _rounded(entry["fix"]["wind_ms"]),
                "error, km": _rounded(entry["track_km"]),
            }
            for entry in entries
        )
        if any(entry["track_km"] is not None for entry in entries):
            yield markup.note(f"The error is the distance from the {storm.truth_name}.")
    elif entries[0]["track_km"] is not None:
        yield tag("p", f"The centre is {entries[0]['track_km']:.0f} km from that of the {storm.truth_name}.")
    if len(entries) < len(storm.forecast):
        lost = storm.forecast[len(entries)]
        yield notice("The track ends.", f"By +{lost['lead_hours']:g} h the storm has filled or left the domain.")


def _correction(storm: Storm) -> str:
    """What the analysis did to the background's storm."""
    if storm.background is None:
        return ""
    point, metres = words.displacement(storm.background, storm.track[0])
    if metres > FURTHEST:
        return notice("Another low?", f"The background's strongest storm was at {words.position(storm.background)}.")
    rise = round(storm.track[0]["pressure_hpa"] - storm.background["pressure_hpa"])
    moved = f"moved the centre {metres / 1000:.0f} km {point}" if metres >= 1000 else "left the centre in its place"
    changed = f"{'raised' if rise > 0 else 'lowered'} its pressure by {abs(rise)} hPa" if rise else "kept its pressure"
    return markup.note(f"The analysis {moved}, and {changed}.")


def _no_storm(state: State | None) -> str:
    if state is None:
        return notice("No storm to show.", "The analysis's file is no longer there.")
    if not state.grid:
        return notice("No storm can be tracked.", "The grid has no latitudes and longitudes.")
    if patch_of(state).sample("sea_level_pressure") is None:
        return notice("No storm can be tracked.", "The model's fields give no sea-level pressure.")
    return markup.facts([("Storm", "None found", "The tracker finds none in the analysis.")])


def bulletin(storm: Storm, with_map: bool = True) -> str:
    """The storm in figures, on a map and as a table."""
    with ExitStack() as files:
        state = None
        chart = ""
        if with_map and storm.analysis.is_file():
            time = parse_time(storm.time) if storm.time else None
            state = files.enter_context(ModelFile(storm.analysis)).state(time)
            chart = storm_map(storm, state, nests_beside(storm.analysis, time, files))
        if not storm.track:
            return box("bulletin", [_no_storm(state), chart])
    return box("bulletin", [_facts(storm), chart, box("track", [*_track_table(storm), _correction(storm)])])
