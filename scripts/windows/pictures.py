"""Maps and curves of the 4D-Var experiments."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike


def _save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=80)
    print(f"Drew {path}")


def maps(path: Path, label: str, panels: Mapping[str, np.ndarray], mark: tuple[float, float] | None = None) -> None:
    """Fields (j, i) on one scale. `mark` is an observation's j and i."""
    figure = Figure(figsize=(3.3 * len(panels) + 1, 3.2), layout="constrained")
    largest = max(np.abs(field).max() for field in panels.values())
    is_signed = min(field.min() for field in panels.values()) < 0
    scale = {"cmap": "RdBu_r", "vmin": -largest} if is_signed else {"cmap": "YlGnBu", "vmin": 0}
    every = figure.subplots(1, len(panels), sharey=True)
    for axes, (title, field) in zip(every, panels.items(), strict=True):
        image = axes.imshow(field, origin="lower", vmax=largest, **scale)
        axes.set(title=title, xlabel="i")
        if mark:
            axes.plot(*mark[::-1], "k+", markersize=12)
    every[0].set(ylabel="j")
    figure.colorbar(image, ax=every, label=label, shrink=0.8)
    _save(figure, path)


def curves(path: Path, x_label: str, y_label: str, lines: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> None:
    figure = Figure(figsize=(6.5, 3.4), layout="constrained")
    axes = figure.subplots()
    for (label, (x, y)), style in zip(lines.items(), ("-", "--", "-.", ":"), strict=False):
        axes.plot(x, y, style, label=label)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")
    _save(figure, path)
