"""The observations' impact on a forecast: its totals, its picture, and its part of the report."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import obs
from obs.earth import wrap
from obs.errors import InputError, suggest
from obs.files import replacing
from obs.table import column, concatenate
from svdenvar.reporting import markup, style, words
from svdenvar.reporting.geography import frame
from svdenvar.reporting.markup import Bar, note, table, tag

COLUMN = "forecast_impact"
MOST_BARS = 16
MOST_STATIONS = 5
MOST_PLACES = 5_000  # on the map: those with the greatest impacts
HELPED = style.Look(style.SIGNED_COLOURS[0], 0, marker="o")
HARMED = style.Look(style.SIGNED_COLOURS[-2], 0, marker="s")
_SHOWN = ("platform", "station", "variable", "lat", "lon", "i", "j", COLUMN)
_PICTURES = (".png", ".pdf", ".svg")


def totals(feedback: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """The `impact`, the `count` and the share that `helped`, for each value of the columns, from the most helpful."""
    if not columns:
        raise InputError('name a column of the feedback to group the impacts by, such as "platform"')
    for name in columns:
        if name not in feedback and name not in ("platform", "station"):
            raise InputError(f"the feedback has no column {name}. {suggest(name, feedback.columns)}")
    rows = feedback[feedback[COLUMN].notna()]
    keys = [rows[name] if name in rows else pd.Series("", rows.index, name=name) for name in columns]
    values = pd.DataFrame({"impact": rows[COLUMN], "count": 1, "helped": rows[COLUMN] < 0})
    groups = values.groupby(keys, observed=True, dropna=False)
    return groups.agg({"impact": "sum", "count": "sum", "helped": "mean"}).sort_values("impact", kind="stable")


def harmful_stations(feedback: pd.DataFrame) -> pd.DataFrame:
    """The few that did most harm, from the worst."""
    stations = totals(feedback, ["station"]).drop("", errors="ignore")
    return stations[stations["impact"] > 0][::-1].head(MOST_STATIONS)


def _colour(impact: float) -> str:
    return HELPED.colour if impact < 0 else HARMED.colour


def _draw_bars(axes: Any, feedback: pd.DataFrame, name: str) -> None:
    impacts = totals(feedback, [name])["impact"]
    impacts = impacts[impacts.abs().rank(ascending=False, method="first") <= MOST_BARS]
    places = range(len(impacts))
    axes.barh(places, impacts, height=0.6, color=list(map(_colour, impacts)))
    axes.set_yticks(places, list(map(words.spaced, impacts.index)), parse_math=False)
    axes.axvline(0, color=style.INK, linewidth=0.8)
    axes.set(title=f"By {name}", xlabel="change in the error (J/kg)", ylim=(max(len(impacts), 5) - 0.5, -0.5))
    axes.locator_params(axis="x", nbins=4)


def _draw_places(axes: Any, feedback: pd.DataFrame) -> None:
    """A mark's area is the size of the impacts at its place."""
    rows = feedback[feedback[COLUMN].notna()]
    lon = column(rows, "lon")
    on_earth = bool(np.isfinite(lon).any())
    if on_earth:
        first = lon[np.isfinite(lon)][0]
        x = first + wrap(lon - first)
    else:
        x = column(rows, "i")
    y = column(rows, "lat" if on_earth else "j")
    sums = rows[COLUMN].groupby([x.round(2), y.round(2)]).sum()
    largest = sums.abs().max() or 1.0
    sums = sums[sums.abs().nlargest(MOST_PLACES).index]
    for look, shown in ((HELPED, sums[sums < 0]), (HARMED, sums[sums > 0])):
        places = shown.index.get_level_values(0), shown.index.get_level_values(1)
        areas = 1 + 150 * shown.abs() / largest
        paint = {"c": look.colour, "marker": look.marker, "alpha": 0.8, "linewidths": 0}
        axes.scatter(*places, s=areas, rasterized=len(shown) > 200, **paint)
    frame(axes, axes.axis(), on_earth)


def chart(feedback: pd.DataFrame, change: float) -> Figure:
    """`change` is the true one in the error."""
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    platforms, variables, places = figure.subplots(1, 3, width_ratios=(2, 2, 3))
    figure.suptitle(f"Forecast impact: the sum is {feedback[COLUMN].sum():.3g} J/kg, and the true change {change:.3g}")
    _draw_bars(platforms, feedback, "platform")
    _draw_bars(variables, feedback, "variable")
    _draw_places(places, feedback)
    places.set_title("By place: circles helped, and squares did harm")
    return figure


def check_picture(path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"{path}: a picture's name must end in {', '.join(_PICTURES)}")


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as temporary, matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=100)


def _totals_table(found: pd.DataFrame) -> str:
    longest = found["impact"].abs().max() or 1.0
    name = str(found.index.name)
    return table(
        {
            name: label if name == "station" else words.spaced(label),
            "impact (J/kg)": Bar(float(impact), abs(impact) / longest, _colour(impact)),
            "values": int(count),
            "that helped (%)": round(100 * helped),
        }
        for label, impact, count, helped in found.itertuples()
    )


def section(feedback: pd.DataFrame) -> Iterator[str]:
    yield note("What the observations did to the forecast's error, in total energy. A negative impact is a gain.")
    yield _totals_table(totals(feedback, ["platform"]))
    yield _totals_table(totals(feedback, ["variable"]))
    figure, axes = style.panel(4.4, 3.6)
    _draw_places(axes, feedback)
    key = markup.key({"helped": HELPED, "did harm": HARMED})
    yield markup.box("panels", [markup.picture(figure, "The impact at each place, by the mark's area.", [key])])
    harmful = harmful_stations(feedback)
    if len(harmful):
        yield tag("h2", "The stations that did most harm")
        yield note("Any station does harm now and then. One that does so cycle after cycle may be faulty.")
        yield _totals_table(harmful)


def gist(feedback: pd.DataFrame) -> str:
    platforms = totals(feedback, ["platform"])["impact"]
    total = f"{platforms.sum():+.3g} J/kg"
    return f"{total}; {words.spaced(platforms.index[0])} helped most" if platforms.iloc[0] < 0 else total


def has_impacts(feedback: pd.DataFrame) -> bool:
    return COLUMN in feedback and bool(feedback[COLUMN].notna().any())


def of_analysis(feedback: pd.DataFrame) -> str:
    return markup.fold("Forecast impact", gist(feedback), section(feedback)) if has_impacts(feedback) else ""


def _checked_row(assessment: Mapping[str, Any]) -> dict[str, Any]:
    change = assessment["change"]
    return {
        "cycle": assessment["cycle"],
        "forecast (h)": assessment["hours"],
        "estimated by": f"the {assessment['by']}",
        "judged by": "the truth" if assessment["judged_by"] == "truth" else "a later analysis",
        "sum of the impacts": assessment["total"],
        "true change": change,
        "ratio": assessment["total"] / change if change else None,
    }


def of_cycles(steps: Mapping[Path, Mapping[str, Any]]) -> str:
    """The sum over a run. `steps` are those of each cycle's record, by its folder."""
    tables = []
    assessments = []
    for folder, done in steps.items():
        assessment = done.get("verify", {}).get("impact")
        if not assessment:
            continue
        for path in folder.with_name(assessment["cycle"]).glob("analysis.*.feedback.nc"):
            feedback = obs.read(path).filter(_SHOWN)
            if has_impacts(feedback):
                tables.append(feedback.dropna(subset=COLUMN))
                assessments.append(assessment)
    if not tables:
        return ""
    feedback = concatenate(tables)
    parts = [
        *section(feedback),
        tag("h2", "Do the impacts add up?"),
        note("Trust a cycle's impacts as far as their sum is near the true change in the error, in J/kg."),
        table(map(_checked_row, reversed(assessments))),
    ]
    return markup.fold(f"Forecast impact over {words.counted(len(tables), 'cycle')}", gist(feedback), parts)
