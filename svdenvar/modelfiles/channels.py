"""How a state's fields follow the channels of the static B, which `solvers.variational.observed` describes."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from obs.earth import DRY_GAS_CONSTANT, EPSILON, KAPPA, STANDARD_GRAVITY
from obs.operators.air import saturation_pressure
from obs.sampling import Footprint
from svdenvar.cells import Box
from svdenvar.modelfiles.frames import SCALE_HEIGHT, SEA_LEVEL_PRESSURE
from svdenvar.modelfiles.quantities import RAW, exner
from svdenvar.modelfiles.state import State
from svdenvar.solvers.variational.observed import OWN
from svdenvar.solvers.variational.splines import Lattice

Background = Callable[[str], np.ndarray]  # a quantity's values at the points in hand
Scale = float | Callable[[Background], np.ndarray]
Knots = Sequence[tuple[Lattice, Mapping[str, np.ndarray]]]  # the channels' values (j, i, level) on some lattices

WIND_AT_10M = 0.85  # of the lowest level's
METRES_PER_PASCAL = DRY_GAS_CONSTANT * 288 / (STANDARD_GRAVITY * SEA_LEVEL_PRESSURE)
FIXED_ROLES = ("terrain", "land", "skin_temperature", "roughness")  # these belong to the ground, not to the weather


class Link(NamedTuple):
    """A field changes by a channel's change times `scale`, over `slope`. A 2-D field follows the lowest level."""

    field: str
    channel: str
    scale: Scale
    slope: float = 1.0  # of the quantity in SI units, for a unit of the field

    def factor(self, background: Background) -> np.ndarray | float:
        scale = np.nan_to_num(self.scale(background), posinf=0, neginf=0) if callable(self.scale) else self.scale
        return scale / self.slope


def saturated_humidity(temperature: np.ndarray, pressure: np.ndarray) -> np.ndarray:
    """The specific humidity of saturated air, near enough, from K and Pa."""
    return EPSILON * np.minimum(saturation_pressure(temperature) / pressure, 0.08)


def _saturation(background: Background) -> np.ndarray:
    return saturated_humidity(background("temperature"), background("pressure"))


def _own_size(quantity: str) -> Scale:
    return lambda background: np.abs(background(quantity))


def _drying(background: Background) -> np.ndarray:
    """How the relative humidity changes with the temperature, by Clausius and Clapeyron."""
    return -background("relative_humidity") * 5400 / background("temperature") ** 2


def _turned(quantity: str, factor: float) -> Scale:
    return lambda background: factor * background(quantity)


def _stored(state: State, quantity: str) -> tuple[str, float] | None:
    """The field that holds a quantity, and the quantity's change for a unit of it."""
    rule = state.rules.get(quantity)
    if not rule:
        return (quantity, 1.0) if quantity in state.variables else None
    name = rule.needs[0].removeprefix(RAW)
    is_sum = rule.function is np.add  # of a departure and a base state
    if name not in state.variables or (len(rule.needs) > 1 and not is_sum):
        return None
    return name, 1.0 if is_sum else float(np.diff(np.ravel(rule.function(np.array([[0.0, 1.0]]))))[0])


def _wind_links(state: State, suffix: str, factor: float) -> Iterator[Link]:
    """Eastward and northward winds are turned from the grid's axes; those along the axes are not."""
    for name, other, sign, along in (("u", "v", -1, "x_wind"), ("v", "u", 1, "y_wind")):
        rule = state.rules.get(name + suffix)
        own = along + suffix
        if rule and "grid_cosine" in rule.needs:
            own = rule.needs[name == "v"]
        of_grid = _stored(state, own.removeprefix(RAW))
        if of_grid:
            yield Link(of_grid[0], name, factor, of_grid[1])
        eastward = _stored(state, name + suffix)
        if not eastward or (of_grid and of_grid[0] == eastward[0]):
            continue
        if np.abs(state.rotation).max() > 1e-7:
            yield Link(eastward[0], name, _turned("grid_cosine", factor), eastward[1])
            yield Link(eastward[0], other, _turned("grid_sine", sign * factor), eastward[1])
        else:
            yield Link(eastward[0], name, factor, eastward[1])


def _pressure_scales(state: State) -> dict[str, dict[str, Scale]]:
    """What a level's pressure and height do depends on which of them the levels hold fixed."""
    if "pressure" in state.profiles:
        rise = {"pressure": METRES_PER_PASCAL, "thickness": 1.0}
        return {"height": dict(rise), "geopotential": {name: STANDARD_GRAVITY * one for name, one in rise.items()}}
    relative = {"pressure": 1 / SEA_LEVEL_PRESSURE}  # the change of ln(p)
    heights: dict[str, dict[str, Scale]] = {
        "height": {"thickness": 1.0},
        "geopotential": {"thickness": STANDARD_GRAVITY},
    }
    if "height" in state.profiles:
        relative["thickness"] = 1 / SCALE_HEIGHT
        heights = {}
    return heights | {
        "pressure": {name: _turned("pressure", one) for name, one in relative.items()},
        "exner": {name: _turned("exner", KAPPA * one) for name, one in relative.items()},
    }


def _scalar_scales(state: State) -> dict[str, dict[str, Scale]]:
    """For each quantity that a file may store: its change for a unit of each channel."""
    has_pressure = bool(state.rank("pressure"))
    has_temperature = bool(state.rank("temperature"))
    theta: Scale = (lambda background: 1 / exner(background("pressure"))) if has_pressure else 1.0
    scales: dict[str, dict[str, Scale]] = {
        "temperature": {"temperature": 1.0},
        "potential_temperature": {"temperature": theta},
        "temperature2": {"temperature": 1.0},
        "relative_humidity": {"humidity": 1.0, "temperature": _drying} if has_temperature else {"humidity": 1.0},
        "surface_pressure": {"pressure": 1.0},
        "sea_level_pressure": {"pressure": 1.0},
        "dry_mass": {"pressure": 1.0},
    }
    for quantity in ("specific_humidity", "mixing_ratio", "specific_humidity2", "mixing_ratio2"):
        scales[quantity] = {"humidity": _saturation if has_pressure and has_temperature else _own_size(quantity)}
    return scales | _pressure_scales(state)


def links_of(state: State, names: Collection[str], own: Collection[str] = ()) -> list[Link]:
    """The links of the named fields. Those of `own` that follow no channel become channels themselves."""
    links = [*_wind_links(state, "", 1.0), *_wind_links(state, "10", WIND_AT_10M)]
    for quantity, scales in _scalar_scales(state).items():
        stored = _stored(state, quantity)
        if stored and all(link.field != stored[0] for link in links):
            links += [Link(stored[0], channel, scale, stored[1]) for channel, scale in scales.items()]
    links = [link for link in links if link.field in names]
    linked = {link.field for link in links}
    return links + [Link(name, OWN + name, 1.0) for name in own if name in names and name not in linked]


def channel_levels(link: Link, state: State, levels: range) -> range:
    """The levels of its channel that a field's levels follow."""
    if link.channel == "pressure" or (link.channel.startswith(OWN) and state.variables[link.field].flat):
        return range(1)
    return range(state.lowest_level, state.lowest_level + 1) if state.variables[link.field].flat else levels


def background_at(state: State, link: Link, footprint: Footprint, levels: range) -> Background:
    if state.variables[link.field].flat:
        levels = range(state.lowest_level, state.lowest_level + 1)
    return lambda quantity: state.columns(quantity, footprint, levels)


def positions(state: State, name: str, cells: Box) -> tuple[np.ndarray, np.ndarray]:
    """The fractional j and i of a field's own points in whole rows of cells."""
    points = state.own_points(name, cells)
    stagger = state.variables[name].stagger
    return np.arange(points.j0, points.j1) - 0.5 * (stagger == 1), np.arange(points.i0, points.i1) - 0.5 * (
        stagger == 2
    )


def to_own_levels(values: np.ndarray, state: State, name: str) -> np.ndarray:
    """(k, j, i) on the cells' levels, for a field that may lie on the faces between them."""
    if state.variables[name].stagger != 0 or len(values) == 1:
        return values
    padded = np.concatenate([values[:1], values, values[-1:]])
    return (padded[:-1] + padded[1:]) / 2


def field_increment(state: State, links: Sequence[Link], knots: Knots, name: str, cells: Box) -> np.ndarray | float:
    """One field's change at its own points in whole rows of cells."""
    nz, _, nx = state.shape
    j, i = positions(state, name, cells)
    footprint = Footprint(range(cells.j0, cells.j1), np.arange(cells.shape[1] * nx))
    total: np.ndarray | float = 0.0
    for link in (link for link in links if link.field == name):
        levels = channel_levels(link, state, range(nz))
        held = [(lattice, channels[link.channel]) for lattice, channels in knots if link.channel in channels]
        if not held:
            continue
        change = sum(lattice.on_grid(values[..., levels.start : levels.stop], j, i) for lattice, values in held)
        factor = link.factor(background_at(state, link, footprint, range(nz)))
        if isinstance(factor, np.ndarray):
            factor = factor.reshape(-1, cells.shape[1], nx)
            factor = np.pad(factor, [(0, 0), (0, len(j) - cells.shape[1]), (0, len(i) - nx)], mode="edge")
        total = total + to_own_levels(np.multiply(change, factor), state, name)
    return total
