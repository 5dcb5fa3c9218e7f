"""The report's part on observations: what came, what was left out and why, and how the analysis fits the rest."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from obs.earth import wrap
from obs.qc import USED
from obs.table import column
from obs.variables import VARIABLES
from svdenvar.modelfiles.state import State
from svdenvar.reporting import markup, style, words
from svdenvar.reporting.geography import Patch, draw_coasts, draw_land, frame, patch_of
from svdenvar.reporting.markup import Bar, note, table, tag
from svdenvar.verification import scores

MOST_MAPS = 8
MOST_POINTS = 10_000  # of one verdict, on a map
MOST_STATIONS = 10
_LOOKS = {
    "set aside": style.OLDER._replace(width=0, marker="s"),
    "used": style.OURS._replace(width=0),
    "rejected": style.REJECTED,
}
_UNITS = {"m s-1": "m/s", "kg m-2": "kg/m²", "1": ""}
_STATISTICS = {
    "count": "used",
    "innovation_mean": "mean innovation",
    "innovation_rms": "RMS innovation",
    "residual_rms": "RMS residual",
    "assumed_error": "error assumed",
    "desroziers_error": "error estimated",
    "spread": "spread",
    "desroziers_spread": "spread estimated",
}


def _verdict(reason: str) -> str:
    if reason == USED:
        return "used"
    return "set aside" if reason in words.SET_ASIDE else "rejected"


def gist(summary: Mapping[str, Any]) -> str:
    counts = summary["observations"]
    rejected = sum(count for reason, count in counts["rejected"].items() if _verdict(reason) == "rejected")
    return f"{counts['used']:,} used of {counts['read']:,} read; {rejected:,} rejected"


def _named(variable: str) -> str:
    unit = VARIABLES[variable].unit if variable in VARIABLES else ""
    unit = _UNITS.get(unit, unit)
    return f"{words.spaced(variable)} ({unit})" if unit else variable


def _by_platform(rows: pd.DataFrame, summary: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for platform, own in rows.groupby("platform", observed=True):
        counts = own["verdict"].value_counts()
        signal = summary.get("impact", {}).get(platform or "unnamed", {}).get("dfs")
        verdicts = {name: int(counts.get(name, 0)) for name in ("used", "rejected", "set aside")}
        yield {"platform": words.spaced(platform), **verdicts, "degrees of freedom for signal": signal}


def _reasons(rows: pd.DataFrame) -> Iterator[dict[str, Any]]:
    groups = rows[rows["qc"] != USED].groupby("qc", observed=True)
    for reason, own in sorted(groups, key=lambda group: (_verdict(group[0]), -len(group[1]))):
        platforms = own["platform"].value_counts()
        yield {
            "why": (words.REJECTED | words.SET_ASIDE).get(reason, words.spaced(reason)),
            "values": len(own),
            "verdict": _verdict(reason),
            "mostly from": words.spaced(platforms.index[0]),
            "name in the feedback file": reason,
        }


def _coverage(rows: pd.DataFrame, patch: Patch | None, middle: float | None) -> Figure | None:
    """`middle` is the longitude that the map is drawn about; with None, it is drawn by cells."""
    x = column(rows, "i") if middle is None else middle + wrap(column(rows, "lon") - middle)
    y = column(rows, "j" if middle is None else "lat")
    is_placed = np.isfinite(x + y)
    if not is_placed.any():
        return None
    figure, axes = style.panel(bottom=0.45 if middle is None else 0.28)
    for verdict, look in _LOOKS.items():
        places = np.unique((x + 1j * y)[is_placed & (rows["verdict"] == verdict).to_numpy()])
        if len(places) > MOST_POINTS:
            places = np.random.default_rng(0).choice(places, MOST_POINTS, replace=False)
        size = np.clip(45 / np.sqrt(len(places) + 1), 1.2, 4.5) * (1.7 if verdict == "rejected" else 1)
        axes.plot(places.real, places.imag, **look.line | {"markersize": size}, rasterized=len(places) > 200, zorder=3)
    frame(axes, patch.window if patch else axes.axis(), on_earth=middle is not None)
    if patch:
        draw_land(axes, patch)
    elif middle is not None:
        draw_coasts(axes)
    return figure


def _maps(rows: pd.DataFrame, state: State | None) -> Iterator[str]:
    """One for each platform, so that a colour is left to mean the verdict."""
    lon = column(rows, "lon")
    middle = float(lon[np.isfinite(lon)][0]) if np.isfinite(lon).any() else None
    patch = patch_of(state) if state else None
    if patch and patch.on_earth and middle is not None:
        middle = float(np.mean(patch.window[:2]))
    elif patch and (patch.on_earth or middle is not None):
        patch = None
    platforms = sorted(rows.groupby("platform", observed=True), key=lambda group: -len(group[1]))
    pictures = [
        markup.picture(_coverage(own, patch, middle), f"{words.spaced(platform)}: {words.counted(len(own), 'value')}")
        for platform, own in platforms[:MOST_MAPS]
    ]
    if any(pictures):
        yield tag("h2", "Where they are")
        yield markup.key({name: look for name, look in _LOOKS.items() if (rows["verdict"] == name).any()})
        yield markup.box("panels", pictures)


def _fit(fit: Mapping[str, Any]) -> str:
    """The bars are on one scale, that of the observations' errors."""
    states = {"background": style.BACKGROUND.colour, "analysis": style.OURS.colour}
    longest = max(scored[f"{state}_normalized_rms"] or 0 for scored in fit.values() for state in states) or 1
    rows = []
    for variable, scored in fit.items():
        row = {"variable": _named(variable), "values": scored["count"]}
        for state, colour in states.items():
            row[state] = Bar(scored[f"{state}_rms"], (scored[f"{state}_normalized_rms"] or 0) / longest, colour)
        row["ratio"] = scored["analysis_rms"] / scored["background_rms"] if scored["background_rms"] else None
        row["analysis, in observation errors"] = scored["analysis_normalized_rms"]
        rows.append(row)
    return table(rows)


def _stations(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Those with the most rejected, and then the worst fit."""
    if "station" not in rows:
        return []
    square = ((rows["value"] - rows["background"]) / rows["error"]) ** 2
    named = rows.assign(rejected=rows["verdict"] == "rejected", square=square)[rows["station"] != ""]
    found = named.groupby("station", observed=True).agg(
        values=("rejected", "size"), rejected=("rejected", "sum"), square=("square", "mean")
    )
    worst = found.sort_values(["rejected", "square"], ascending=False).head(MOST_STATIONS)
    worst["RMS innovation, in observation errors"] = np.sqrt(worst.pop("square"))
    return list(scores.finite(worst.reset_index().to_dict("records")))


def _statistics(feedback: pd.DataFrame) -> list[dict[str, Any]]:
    return [
        {"platform": words.spaced(row["platform"]), "variable": _named(row["variable"])}
        | {label: row[name] for name, label in _STATISTICS.items()}
        for row in scores.innovations(feedback)
    ]


def section(summary: Mapping[str, Any], feedback: pd.DataFrame, state: State | None) -> Iterator[str]:
    """Of one analysis. `state` gives the maps their edges and coasts."""
    if not len(feedback):
        yield tag("p", "The analysis was given no observations.")
        return
    verdicts = feedback["qc"].map(_verdict).astype("category")
    rows = feedback.assign(platform=feedback.get("platform", ""), verdict=verdicts)
    yield table(_by_platform(rows, summary))
    if summary["observations"]["rejected"]:
        yield tag("h2", "Why some were not used")
        yield note("A value that is rejected failed a check. One that is set aside may be good, but was not wanted.")
        yield table(_reasons(rows))
    yield from _maps(rows, state)
    if summary["fit"]:
        yield tag("h2", "The fit to those that were used")
        yield note("The RMS misfit before and after. It should fall, to about one observation error.")
        yield _fit(summary["fit"])
    if summary.get("withheld"):
        yield tag("h2", "At the withheld stations")
        yield note("The RMS misfit to values that the analysis did not see. A ratio under 1 is a true gain.")
        yield _fit(summary["withheld"])
    statistics = _statistics(feedback)
    if statistics:
        yield tag("h2", "Are the assumed errors right?")
        yield note(
            "An innovation is observed less background, and a residual is observed less analysis. "
            "Each estimate, by Desroziers's method, should be near the figure to its left."
        )
        yield table(statistics)
    stations = _stations(rows)
    if stations:
        yield tag("h2", "Stations to watch")
        yield note("Those with the most values rejected, and then those furthest from the background.")
        yield table(stations)
