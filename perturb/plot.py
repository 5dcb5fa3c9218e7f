"""A picture of what was drawn: a map, a cross-section, and the measured correlation against the requested one."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from matplotlib.figure import Figure

from perturb.recipe import Recipe

MOST_POINTS = 20_000_000  # that the correlation is measured on


def correlation(fields: np.ndarray, dj: int, di: int) -> float:
    """Between points (dj, di) apart in (..., j, i) fields of zero mean; NaN if there are none."""
    ny, nx = fields.shape[-2:]
    if dj >= ny or di >= nx:
        return np.nan
    a, b = fields[..., dj:, di:], fields[..., : ny - dj, : nx - di]
    products = [float(np.sum(x * y, dtype=float)) for x, y in ((a, b), (a, a), (b, b))]
    return products[0] / (products[1] * products[2]) ** 0.5 if products[1] and products[2] else np.nan


def plot(source: Path, recipe: Recipe, spacing: float | None, path: Path, kind: str) -> None:
    nz, ny, nx = recipe.shape
    level, row, step, unit = nz // 2, ny // 2, spacing or 1, "km" if spacing else "cells"
    with netCDF4.Dataset(source) as dataset:
        dataset.set_auto_mask(False)
        fields = dataset["perturbation"]
        plan, section = fields[0, level], fields[0, :, row]
        planes = max(MOST_POINTS // (ny * nx), 1)
        sample = fields[:planes, :: -(-nz // max(planes // len(fields), 1))]
    figure = Figure(figsize=(11, 7), layout="constrained")
    axes = figure.subplot_mosaic([["map", "correlation"], ["section", "correlation"]], width_ratios=[3, 2])
    limit = max(float(np.abs(plan).max()), float(np.abs(section).max()), 1e-30)
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "lower", "aspect": "auto"}
    across = -step / 2, (nx - 0.5) * step
    image = axes["map"].imshow(plan, extent=(*across, -step / 2, (ny - 0.5) * step), **colours)
    axes["map"].axhline(row * step, color="black", linestyle="--", linewidth=0.8)
    axes["map"].set(title=f"Member 0, level {level}", xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    axes["map"].set_aspect("equal" if 0.2 < ny / nx < 5 else "auto")
    axes["section"].imshow(section, extent=(*across, -0.5, nz - 0.5), **colours)
    axes["section"].set(title="Along the dashed line", xlabel=f"x ({unit})", ylabel="level")
    figure.colorbar(image, ax=[axes["map"], axes["section"]], label="perturbation")

    reach = min(2.5 * recipe.length, max(ny, nx))
    distance = np.linspace(0, reach, 200)
    curve = axes["correlation"]
    curve.plot(distance * step, np.exp(-((distance / recipe.length) ** 2)), "k", label="requested")
    for label, dj, di, marker in (("along x", 0, 1, "o"), ("along y", 1, 0, "s"), ("diagonal", 1, 1, "^")):
        lags = np.unique(np.linspace(0, reach / np.hypot(dj, di), 12).astype(int))
        measured = [correlation(sample, lag * dj, lag * di) for lag in lags]
        curve.plot(lags * np.hypot(dj, di) * step, measured, marker, fillstyle="none", label=label)
    curve.set(
        title=f"{recipe.method}, L = {recipe.length * step:g} {unit}", xlabel=f"distance ({unit})", ylabel="correlation"
    )
    curve.grid(alpha=0.3)
    curve.legend()
    figure.savefig(path, format=kind, dpi=110)
