"""A storm's sensitivity to the initial state, and its picture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

ARROWS = 22  # along the longer side
_TITLES = {"pressure": "central pressure", "east": "eastward position", "north": "northward position"}
_ACTIONS = {"pressure": "weaken it", "east": "take it east", "north": "take it north"}


@dataclass(frozen=True)
class Sensitivity:
    """On the linear model's grid, whose level 0 is the lowest. u is on the cells' west faces, and v on their south."""

    aspect: str
    unit: str  # of the aspect
    hours: float
    gradient: dict[str, np.ndarray]  # (k, j, i): the aspect's change for a unit of u, v, theta, q or ps at one point
    squares: dict[str, np.ndarray]  # the same for wind, temperature and humidity, squared, for a unit of energy
    lat: np.ndarray  # (j, i)
    lon: np.ndarray
    sigma: np.ndarray  # each level's pressure over that at the ground
    track: np.ndarray  # (hour, 2): the latitude and longitude of the storm's cell

    @property
    def by_column(self) -> np.ndarray:
        """(j, i): the most that 1 J/kg of change in one column can do to the aspect."""
        return np.sqrt(np.sum(list(self.squares.values()), axis=(0, 1)))


def _map(figure: Figure, axes: Any, found: Sensitivity, values: np.ndarray, label: str, **style: Any) -> None:
    mesh = axes.pcolormesh(found.lon, found.lat, values, shading="nearest", rasterized=True, **style)
    figure.colorbar(mesh, ax=axes, label=label, location="bottom", shrink=0.85)
    lat, lon = found.track.T
    axes.plot(lon, lat, color="tab:green", linewidth=1.5)
    axes.plot(lon[0], lat[0], "o", color="tab:green", label="storm at the start")
    axes.plot(lon[-1], lat[-1], "X", color="tab:green", label="at the end")
    axes.set(xlabel="longitude (°E)", ylabel="latitude (°N)", aspect=1 / np.cos(np.radians(found.lat.mean())))


def _winds(figure: Figure, axes: Any, found: Sensitivity) -> None:
    u, v = (found.gradient[name].sum(axis=0) for name in "uv")
    u = (u[:, :-1] + u[:, 1:]) / 2
    v = (v[:-1] + v[1:]) / 2
    size = np.hypot(u, v)
    _map(figure, axes, found, size, f"{found.unit} for 1 m/s in a column", cmap="Blues", vmin=0)
    step = max(round(max(u.shape) / ARROWS), 1)
    some = np.s_[step // 2 :: step, step // 2 :: step]
    axes.quiver(
        found.lon[some], found.lat[some], u[some], v[some], scale=12 * size.max() or 1, width=0.004, minlength=0
    )
    axes.set_title(f"The wind that would {_ACTIONS[found.aspect]}")


def chart(found: Sensitivity) -> Figure:
    figure = Figure(figsize=(13, 5.2), layout="constrained")
    where, winds, levels = figure.subplots(1, 3, width_ratios=(3, 3, 2))
    figure.suptitle(f"Sensitivity of the storm's {_TITLES[found.aspect]} after {found.hours:g} h to the initial state")
    _map(figure, where, found, found.by_column, f"{found.unit} for 1 J/kg in a column", cmap="Oranges", vmin=0)
    where.set_title("Where a change matters most")
    where.legend(fontsize="small")
    _winds(figure, winds, found)
    for name, squares in found.squares.items():
        levels.plot(np.sqrt(squares.sum(axis=(1, 2))), found.sigma, marker=".", label=name)
    levels.set(title="By level", xlabel=f"{found.unit} for the same energy", ylabel="pressure over that at the ground")
    levels.set(xlim=0, ylim=(1, 0))
    levels.grid(alpha=0.3)
    levels.legend(fontsize="small")
    return figure
