"""Line charts for the manual."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure


class Panel(NamedTuple):
    x_label: str
    y_label: str
    x: Sequence[float]
    lines: Mapping[str, Sequence[float]]


def draw(path: Path, title: str, *panels: Panel) -> None:
    figure = Figure(figsize=(4.6 * len(panels), 3.6), layout="constrained")
    figure.suptitle(title)
    for axes, panel in zip(figure.subplots(1, len(panels)), panels, strict=True):
        for (label, y), style in zip(panel.lines.items(), ("o-", "s--", "^:", "d-."), strict=False):
            axes.plot(panel.x, y, style, label=label, fillstyle="none")
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label, xscale="log")
        axes.set_xticks(panel.x, [f"{x:g}" for x in panel.x])
        axes.set_xticks([], minor=True)
        values = [y for line in panel.lines.values() for y in line]
        axes.set(yscale="log") if max(values) > 30 * min(values) else axes.set(ylim=(0, 1.1 * max(values)))
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    figure.savefig(path, dpi=90)
    print(f"Drew {path}")
