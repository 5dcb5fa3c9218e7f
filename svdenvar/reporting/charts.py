"""Charts of the storm's strength, of scores and of the minimisation."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from svdenvar.reporting import markup, style, words
from svdenvar.reporting.fields import label_levels
from svdenvar.reporting.storm import Entry, Storm
from svdenvar.verification.scores import QUANTITIES

Entries = Sequence[Entry]
STORM_ERRORS = {"track_km": "track (km)", "pressure_hpa": "central pressure (hPa)", "wind_ms": "greatest wind (m/s)"}
_RUNS = {"control": style.CONTROL, "assimilation": style.OURS}
_PROFILES = {
    "background error": style.BACKGROUND,
    "ensemble spread": style.SPREAD,
    "analysis error": style.OURS._replace(marker=""),
    "analysis bias": style.BIAS,
}


def _chart(across: str, up: str = "") -> tuple[Figure, Any]:
    figure, axes = style.panel()
    axes.set(xlabel=across, ylabel=up)
    axes.grid()
    return figure, axes


def _in_hours(axes: Any) -> None:
    span = np.ptp(axes.get_xlim())
    step = next((step for step in (1, 3, 6, 12) if span <= 5 * step), 24 * np.ceil(span / 120))
    axes.xaxis.set_major_locator(MultipleLocator(step))


def intensity(storm: Storm) -> Iterator[str]:
    """The pressure and the wind along each track."""
    tracks = storm.tracks()
    if not storm.time or not any(len(track) > 1 for _, _, track in tracks):
        return
    pictures = []
    for name, label in (("pressure_hpa", "Central pressure (hPa)"), ("wind_ms", "Greatest 10 m wind (m/s)")):
        figure, axes = _chart(f"hours from {words.day_and_hour(storm.time)}")
        for _, look, track in tracks:
            hours = [words.hours_between(storm.time, fix["time"]) for fix in track]
            axes.plot(hours, np.array([fix[name] for fix in track], float), **look.line)
        _in_hours(axes)
        if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
            pictures.append(markup.picture(figure, label))
    yield markup.key(storm.looks())
    yield markup.box("panels", pictures)


def by_lead(rows: Entries) -> Iterator[str]:
    """An experiment's errors, as means over its cycles."""
    if len(rows) < 2:
        return
    labels = [f"Error of the {label}" for label in STORM_ERRORS.values()] + ["RMS error of u (m/s)"]
    errors = {
        run: np.array([[*map(row[run].get, STORM_ERRORS), row[run]["rmse"].get("u")] for row in rows], float).T
        for run in _RUNS
    }
    pictures = []
    for number, label in enumerate(labels):
        if np.isnan(errors["assimilation"][number]).all():
            continue
        figure, axes = _chart("lead time (h)")
        for run, look in _RUNS.items():
            axes.plot([row["lead_hours"] for row in rows], errors[run][number], **look.line)
        axes.set_ylim(bottom=0)
        _in_hours(axes)
        pictures.append(markup.picture(figure, label))
    yield markup.tag("h2", "By lead time")
    yield markup.key(_RUNS)
    yield markup.box("panels", pictures)


def _profiles(cycles: Entries, name: str) -> dict[str, np.ndarray]:
    """Means over the cycles, of those with as many levels as the newest."""
    backgrounds = [cycle["background"].get("fields", {}).get(name, {}) for cycle in cycles]
    analyses = [cycle["forecast"][0].get("fields", {}).get(name, {}) for cycle in cycles]
    every = {
        "background error": [one.get("rmse_by_level") for one in backgrounds],
        "ensemble spread": [cycle["spread"].get(name, {}).get("spread_by_level") for cycle in cycles],
        "analysis error": [one.get("rmse_by_level") for one in analyses],
        "analysis bias": [one.get("bias_by_level") for one in analyses],
    }
    means = {}
    for label, profiles in every.items():
        newest = profiles[-1]
        if newest and len(newest) > 1:
            means[label] = np.array([one for one in profiles if one and len(one) == len(newest)], float).mean(axis=0)
    return means


def by_level(cycles: Entries, pressures: np.ndarray | None) -> Iterator[str]:
    """Errors, bias and spread, from the cycles' scores. `pressures` are the levels', in hPa."""
    pictures = []
    looks = {}
    for name, unit in QUANTITIES.items():
        profiles = _profiles(cycles, name)
        if not profiles:
            continue
        factor, unit = (1e3, "g/kg") if unit == "kg/kg" else (1, unit)
        figure, axes = _chart(unit)
        for label, values in profiles.items():
            heights = np.arange(len(values)) if pressures is None else pressures
            looks[label] = _PROFILES[label]
            axes.plot(factor * values, heights, **looks[label].line)
        label_levels(axes, pressures)
        pictures.append(markup.picture(figure, words.spaced(name)))
    if pictures:
        yield markup.key(looks)
        yield markup.box("panels", pictures)


def minimisation(loops: Entries, name: str) -> Figure:
    """The "cost" or the "gradient". Each outer loop's iterations follow those of the one before."""
    figure, axes = _chart("iteration")
    start = 0
    for loop in loops:
        values = np.array(loop[name], float)
        axes.plot(start + np.arange(len(values)), values, **style.OURS._replace(width=1.2).line)
        start += max(len(values) - 1, 0)
    if name == "gradient" and any(norm for loop in loops for norm in loop[name]):
        axes.set_yscale("log", nonpositive="mask")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    axes.locator_params(axis="x", integer=True)
    return figure
