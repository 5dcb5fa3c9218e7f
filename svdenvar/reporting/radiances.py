"""The report's part on radiances: departures by channel and scan position, and the bias coefficients through time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from obs.radiance.bias import PREDICTORS
from obs.radiance.sensors import SENSORS
from obs.table import among, column
from obs.variables import RADIANCE
from svdenvar.assimilation.radiances import PASSED
from svdenvar.reporting import style, words
from svdenvar.reporting.markup import box, key, note, picture, table, tag

MOST_INSTRUMENTS = 12
LEAST_RANGE = 0.1  # K to each side of zero, so that a coefficient of no account looks flat
_TITLES = {"thickness_1000_300": "thickness, 1000 to 300 hPa", "thickness_200_50": "thickness, 200 to 50 hPa"}


def _is_window(rows: pd.DataFrame) -> np.ndarray:
    """Such channels' departures are several times the others', and would hide them."""
    channels = SENSORS[rows["sensor"].iloc[0]].channels
    return np.array([one.window for one in channels])[rows["channel"].to_numpy(int) - 1]


def _key(rows: pd.DataFrame) -> str:
    return key({f"channel {channel:g}": style.of_channel(channel) for channel in np.unique(rows["channel"])})


def _by_channel(series: pd.Series, low: float, high: float) -> tuple[Figure, Any]:
    """`series` is indexed by the channel, and then by what goes across. The axis spans at least `low` to `high`."""
    figure, axes = style.panel()
    for channel, own in series.groupby(level=0):
        axes.plot(own.droplevel(0), **style.of_channel(channel).line, markevery=max(len(own) // 8, 1))
    axes.set_ylim(min(1.1 * low, -LEAST_RANGE), max(1.1 * high, LEAST_RANGE))
    axes.axhline(0, color=style.INK, linewidth=0.8)
    axes.grid()
    return figure, axes


def _by_scan(rows: pd.DataFrame) -> Iterator[str]:
    for kind, of_kind in rows.groupby(np.where(_is_window(rows), "Window", "Sounding")):
        means = of_kind.groupby(["channel", "position"])[["before", "after"]].mean()
        for name in means:
            figure, axes = _by_channel(means[name], means.min(axis=None), means.max(axis=None))
            axes.set(xlabel="scan position", ylabel="observed less background (K)")
            yield picture(figure, f"{kind} channels, {name} correction.")


def _status(entry: dict[str, Any]) -> str:
    if "settled" not in entry:
        return "not corrected"
    return "settled" if entry["settled"] else "not settled"


def departures(summary: dict[str, Any], feedback: pd.DataFrame) -> Iterator[str]:
    """Of one analysis."""
    if not summary.get("radiances"):
        return
    yield tag("h2", "Radiances")
    yield note("Observed less background, in K, of the values that passed every check.")
    yield table(
        {name: entry[name] for name in ("satellite", "sensor", "channel", "count", "used")}
        | {
            "mean before correction": entry["uncorrected"]["mean"],
            "mean after": entry["corrected"]["mean"],
            "deviation before": entry["uncorrected"]["deviation"],
            "deviation after": entry["corrected"]["deviation"],
            "bias": _status(entry),
        }
        for entry in summary["radiances"]
    )
    after = column(feedback, "value") - column(feedback, "background")
    rows = feedback.assign(
        position=column(feedback, "scan_position"),
        before=after + np.nan_to_num(column(feedback, "bias")),
        after=after,
        satellite=feedback.get("satellite", ""),
    )
    rows = rows[among(feedback, "variable", [RADIANCE]) & among(feedback, "qc", PASSED) & rows["position"].notna()]
    for (satellite, sensor), own in list(rows.groupby(["satellite", "sensor"], observed=True))[:MOST_INSTRUMENTS]:
        yield tag("h2", f"Mean departures by scan position: {satellite} {sensor}")
        yield _key(own)
        yield box("panels", _by_scan(own))


def _through_time(rows: pd.DataFrame) -> Iterator[str]:
    """Of the channels that sound the air or were used; failing those, of the windows."""
    is_shown = ~_is_window(rows) | (rows.groupby("channel")["used"].transform("sum") > 0)
    shown = rows[is_shown] if is_shown.any() else rows
    ends = shown["time"].agg(["min", "max"]).unique()
    pictures = []
    for name in PREDICTORS:
        series = shown.set_index(["channel", "time"])[name]
        figure, axes = _by_channel(series, series.min(), series.max())
        ticks = axes.set_xticks(ends, [words.day_and_hour(time) for time in ends])
        for tick, side in zip(ticks, ("left", "right"), strict=False):
            tick.label1.set_horizontalalignment(side)
        pictures.append(picture(figure, _TITLES.get(name, words.spaced(name))))
    yield _key(shown)
    yield box("panels", pictures)


def coefficients(summaries: Sequence[dict[str, Any]]) -> Iterator[str]:
    """From the summaries of a run's cycles."""
    rows = pd.DataFrame(
        entry | entry["coefficients"] | {"time": pd.Timestamp(summary["time"])}
        for summary in summaries
        for entry in summary.get("radiances", ())
        if "coefficients" in entry
    )
    if not len(rows):
        return
    yield note("The coefficients after each analysis, in K for a unit of the predictor.")
    for (satellite, sensor), own in list(rows.groupby(["satellite", "sensor"]))[:MOST_INSTRUMENTS]:
        yield tag("h2", f"{satellite} {sensor}")
        yield from _through_time(own)
