"""Maps and cross-sections of an analysis's increments."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from svdenvar.modelfiles.derivation import volume
from svdenvar.modelfiles.state import State
from svdenvar.reporting import markup, style
from svdenvar.reporting.geography import Patch, draw_land, frame, label_longitudes, patch_of

_SHOWN = {"u": ("Wind u", "m/s"), "v": ("Wind v", "m/s"), "temperature": ("Temperature", "K")}
_STEPS = np.array([-5, -3, -1, 1, 3, 5])  # between the colours, in units that suit the field


def level_pressures(state: State) -> np.ndarray | None:
    """Each level's mean pressure in hPa, if the state knows it."""
    if not state.rank("pressure") or state.shape[0] < 2:
        return None
    means = np.nanmean(volume(state, "pressure"), axis=(1, 2)) / 100
    return means if len(means) == state.shape[0] and np.isfinite(means).all() else None


def label_levels(axes: Any, pressures: np.ndarray | None) -> None:
    axes.set_ylabel("model level" if pressures is None else "pressure (hPa)")
    axes.locator_params(axis="y", integer=True)
    axes.yaxis.set_inverted(pressures is not None)


def _section_row(patch: Patch, change: np.ndarray, fix: Any) -> int:
    """The patch's row through the storm; or with none in the domain, through the largest increment."""
    grid = patch.state.grid
    row = np.nan_to_num(np.abs(change)).max(axis=(0, 2)).argmax()
    if fix and grid:
        (j,), _ = grid.locate(np.array([fix["lat"]]), np.array([fix["lon"]]))
        row = j if 0 <= j < change.shape[1] else row
    return int(np.abs(patch.rows - row).argmin())


def _steps(fields: list[np.ndarray]) -> np.ndarray:
    """Round values, of which the greatest is reached by few cells."""
    sizes = np.nan_to_num(np.abs(np.concatenate([values.ravel() for values in fields])))
    unit = (np.percentile(sizes, 99.5) or sizes.max()) / _STEPS[-1]
    return _STEPS * float(f"{unit:.1g}")


def _shade(axes: Any, x: np.ndarray, y: np.ndarray, values: np.ndarray, steps: np.ndarray) -> None:
    colours = ListedColormap(style.SIGNED_COLOURS)
    norm = BoundaryNorm(steps, colours.N, extend="both")
    axes.pcolormesh(x, y, values, cmap=colours, norm=norm, shading="nearest", rasterized=True)


def _map(patch: Patch, values: np.ndarray, steps: np.ndarray, row: int | None = None) -> Figure:
    figure, axes = style.panel(bottom=0.28 if patch.on_earth else 0.45)
    _shade(axes, patch.x, patch.y, patch.of(values), steps)
    frame(axes, patch.window, patch.on_earth)
    draw_land(axes, patch, filled=False)
    if row is not None:
        axes.plot(patch.x[row], patch.y[row], color=style.INK, linewidth=0.6)
    return figure


def _section(patch: Patch, values: np.ndarray, steps: np.ndarray, row: int, pressures: np.ndarray | None) -> Figure:
    figure, axes = style.panel(bottom=0.28 if patch.on_earth else 0.45)
    heights = np.arange(len(values)) if pressures is None else pressures
    _shade(axes, patch.x[row], heights, values[:, patch.rows[row], patch.columns], steps)
    axes.set_ylim(heights.min(), heights.max())
    label_longitudes(axes, patch.on_earth)
    label_levels(axes, pressures)
    return figure


def _where(level: int, levels: int, pressures: np.ndarray | None) -> str:
    if levels == 1:
        return ""
    return f" on model level {level}" if pressures is None else f" near {pressures[level]:.0f} hPa"


def increments(background: State, analysis: State, truth: State | None, changed: list[str], fix: Any) -> Iterator[str]:
    """For each quantity: the level that changed most, a section through the storm's `fix`, and the true errors."""
    shown = {name: label for name, label in _SHOWN.items() if background.rank(name) and analysis.rank(name)}
    if not shown:
        shown = {f"model:{name}": (name, background.variables[name].units or "the file's unit") for name in changed[:3]}
    patch = patch_of(background)
    pressures = level_pressures(background)
    for name, (title, unit) in shown.items():
        before = volume(background, name)
        after = volume(analysis, name)
        change = after - before
        if not np.nan_to_num(change).any():
            yield markup.note(f"{title} did not change.")
            continue
        level = int(np.nansum(change**2, axis=(1, 2)).argmax())
        errors = {}
        if truth and truth.rank(name):
            true = volume(truth, name)[level]
            errors = {"background": true - before[level], "analysis": true - after[level]}
        steps = _steps([change[level], *errors.values()])
        row = _section_row(patch, change, fix) if len(change) > 1 else None
        where = _where(level, len(change), pressures)
        panels = [markup.picture(_map(patch, change[level], steps, row), f"The increment{where}.")]
        if row is not None:
            section = _section(patch, change, steps, row, pressures)
            panels.append(markup.picture(section, "The increment in a section along the line."))
        for state, error in errors.items():
            panels.append(markup.picture(_map(patch, error, steps), f"Truth less {state}{where}."))
        yield markup.tag("h2", title)
        yield markup.scale(unit, ["", *(f"{step:+g}" for step in steps)], style.SIGNED_COLOURS)
        yield markup.box("panels", panels)
