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
from svdenvar.reporting.markup import picture, table, tag

MOST_INSTRUMENTS = 12
LEAST_RANGE = 0.1  # K to each side of zero, so that a coefficient of no account looks flat
_TITLES = {"thickness_1000_300": "thickness, 1000 to 300 hPa", "thickness_200_50": "thickness, 200 to 50 hPa"}
_STYLES = ("-", "--", ":")


def _style(channel: float) -> dict[str, Any]:
    """The same in every chart."""
    tens, units = divmod(int(channel) - 1, 10)
    return {"color": f"C{units}", "linestyle": _STYLES[tens % len(_STYLES)], "label": f"{channel:g}"}


def _is_window(rows: pd.DataFrame) -> np.ndarray:
    """Such channels' departures are several times the others', and would hide them."""
    channels = SENSORS[rows["sensor"].iloc[0]].channels
    return np.array([one.window for one in channels])[rows["channel"].to_numpy(int) - 1]


def _rule(axes: Any) -> None:
    axes.axhline(0, color="black", linewidth=0.8)
    axes.grid(alpha=0.3)


def _by_scan(rows: pd.DataFrame) -> Figure:
    kinds = list(rows.groupby(np.where(_is_window(rows), "window", "sounding")))
    figure = Figure(figsize=(11, 0.6 + 2.6 * len(kinds)), layout="constrained")
    panels = figure.subplots(len(kinds), 2, sharex=True, sharey="row", squeeze=False)
    for pair, (kind, of_kind) in zip(panels, kinds, strict=True):
        for axes, name in zip(pair, ("before", "after"), strict=True):
            for channel, own in of_kind.groupby("channel"):
                axes.plot(own.groupby("position")[name].mean(), marker=".", **_style(channel))
            axes.set_title(f"{kind} channels, {name} correction", fontsize="medium")
            _rule(axes)
        pair[0].set_ylabel("observed less background (K)")
        pair[1].legend(title="channel", loc="upper left", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    for axes in panels[-1]:
        axes.set_xlabel("scan position")
    return figure


def _status(entry: dict[str, Any]) -> str:
    if "settled" not in entry:
        return "not corrected"
    return "settled" if entry["settled"] else "not settled"


def departures(summary: dict[str, Any], feedback: pd.DataFrame) -> Iterator[str]:
    """Of one analysis."""
    if not summary.get("radiances"):
        return
    yield tag("h2", "Its radiances")
    yield tag("p", "Observed less background, in K, of the values that passed every check.")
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
        yield picture(_by_scan(own), f"Mean departures by scan position: {satellite} {sensor}.")


def _through_time(rows: pd.DataFrame) -> Figure:
    """Of the channels that sound the air or were used; failing those, of the windows."""
    is_shown = ~_is_window(rows) | (rows.groupby("channel")["used"].transform("sum") > 0)
    shown = rows[is_shown] if is_shown.any() else rows
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    panels = figure.subplots(2, len(PREDICTORS) // 2, sharex=True).ravel()
    for axes, name in zip(panels, PREDICTORS, strict=True):
        for channel, own in shown.groupby("channel"):
            axes.plot(own["time"], own[name], marker=".", **_style(channel))
        axes.set_title(_TITLES.get(name, name.replace("_", " ")), fontsize="medium")
        low = shown[name].min()
        high = shown[name].max()
        axes.set_ylim(min(1.1 * low, -LEAST_RANGE), max(1.1 * high, LEAST_RANGE))
        _rule(axes)
    times = pd.DatetimeIndex(shown["time"]).unique().sort_values()
    ticks = times[[0, len(times) // 2, -1]].unique()
    panels[0].set_xticks(ticks, ticks.strftime("%d %b\n%H:%M"))
    figure.supylabel("K for a unit of the predictor", fontsize="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", title="channel", frameon=False)
    return figure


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
    yield tag("h2", "The radiances' bias coefficients")
    for (satellite, sensor), own in list(rows.groupby(["satellite", "sensor"]))[:MOST_INSTRUMENTS]:
        yield picture(_through_time(own), f"The coefficients after each analysis: {satellite} {sensor}.")
