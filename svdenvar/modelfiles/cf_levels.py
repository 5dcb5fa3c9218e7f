"""The pressure or height of a CF file's levels. The formulas are those of appendix D of the CF conventions."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from obs import units
from obs.errors import InputError
from obs.files import attribute, numbers
from svdenvar.modelfiles.netcdf import NetcdfStorage
from svdenvar.modelfiles.quantities import RAW, Rule

_QUANTITIES = {"Pa": "pressure", "m": "height"}
_TYPICAL_SURFACE = {"pressure": 1e5, "height": 0.0}
# Such levels follow the ground, whatever unit their nominal values are given in.
_MODEL_LEVELS = re.compile(r"hybrid|sigma|sleve|ocean_s|terrain.following|model.level|pfull|ref full", re.IGNORECASE)


@dataclass(frozen=True)
class Levels:
    """`quantity` = constant(k) + the sum of weight(k) * surface(j, i), in SI units.

    The `weights` are listed by their surface, which is a quantity of the state.
    """

    quantity: str
    constant: np.ndarray
    weights: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def typical(self) -> np.ndarray:
        """The levels over the sea."""
        return self.constant + _TYPICAL_SURFACE[self.quantity] * sum(self.weights.values())

    @property
    def profiles(self) -> dict[str, np.ndarray]:
        if not self.weights:
            return {self.quantity: self.constant}
        return {"level constant": self.constant} | {f"weight of {name}": x for name, x in self.weights.items()}

    @property
    def rules(self) -> dict[str, Rule]:
        count = len(self.weights)

        def combine(constant: np.ndarray, *parts: np.ndarray) -> np.ndarray:
            weights, surfaces = parts[:count], parts[count:]
            return constant + sum(weight * surface for weight, surface in zip(weights, surfaces, strict=True))

        return {self.quantity: Rule((*self.profiles, *self.weights), combine)} if count else {}


def si_factor(variable: Any, default: float = 1.0) -> float:
    unit = units.parse(attribute(variable, "units"))
    return unit.factor if unit else default


def formula_terms(dataset: Any, z: str) -> dict[str, str]:
    """The variable that each term names. The formula may stand on an auxiliary coordinate, as Iris writes it."""
    along = [variable for variable in dataset.variables.values() if variable.dimensions == (z,)]
    for variable in sorted(along, key=lambda variable: variable.name != z):
        if attribute(variable, "standard_name") == "air_pressure":
            continue  # a formula that was left behind by an interpolation
        pairs = re.findall(r"(\w+)\s*:\s*([^\s,]+)", attribute(variable, "formula_terms"))
        if pairs:
            return {term.lower(): name for term, name in pairs}
    return {}


class _Terms:
    """The values of a formula's terms. Raises LookupError, with its name, for a variable that the file lacks."""

    def __init__(self, storage: NetcdfStorage, z: str, names: Mapping[str, str]) -> None:
        self._storage = storage
        self._variables = storage.file.dataset.variables
        self._z = z
        self._count = len(storage.file.dataset.dimensions[z])
        self.names = names

    def variable(self, term: str) -> Any:
        return self._variables[self.names.get(term, term)]

    def plain(self, term: str) -> np.ndarray:
        """On each level. A term that the formula leaves out is zero."""
        if term not in self.names:
            return np.zeros(self._count)
        variable = self.variable(term)
        values = self._storage.small(variable.name)
        if self._z in variable.dimensions or values.size == 1:
            return np.broadcast_to(values.ravel(), self._count)
        return self._storage.axes.ordered(self._z, self.from_table(values))

    def from_table(self, table: np.ndarray) -> np.ndarray:
        """CDO keeps the coefficients of all the model's levels, though the file may hold only some, by number."""
        labels = numbers(self._variables[self._z]) if self._z in self._variables else np.zeros(1)
        if table.ndim == 1 and np.isin(labels, np.arange(1, len(table) + 1)).all():
            return table[labels.astype(int) - 1]
        if table.shape != (self._count,):
            raise InputError(f"the coefficients of its levels, {self._z}, do not fit their number")
        return table

    def si(self, term: str, like: str = "") -> np.ndarray:
        """With no unit of its own, a term has that of the term that it is `like`."""
        if term not in self.names:
            return self.plain(term)
        other = self._variables.get(self.names.get(like))
        default = 1.0 if other is None else si_factor(other)
        return self.plain(term) * si_factor(self.variable(term), default)

    def weighted(self, term: str, weight: np.ndarray, otherwise: str) -> dict[str, np.ndarray]:
        """A surface field with its weight. A file that lacks it may hold that quantity under another name."""
        name = self.names.get(term)
        if name is None or name not in self._storage.variables:
            return {otherwise: weight}
        unit = units.parse(self._storage.variables[name].units)
        return {RAW + name: weight * (unit.factor if unit else 1)}


def _from_formula(terms: _Terms) -> Levels | None:
    given = set(terms.names)
    if given >= {"sigma", "ps"}:
        sigma = terms.plain("sigma")
        top = terms.si("ptop", like="ps")
        return Levels("pressure", top * (1 - sigma), terms.weighted("ps", sigma, "surface_pressure"))
    if given >= {"b", "ps"}:
        constant = terms.si("ap", like="ps")
        if "a" in given:
            unit = units.parse(attribute(terms.variable("a"), "units"))
            if unit and unit.si == "Pa":
                constant = terms.si("a")
            elif "p0" in given:
                constant = terms.plain("a") * terms.si("p0", like="ps")
            else:
                raise LookupError("p0")
        return Levels("pressure", constant, terms.weighted("ps", terms.plain("b"), "surface_pressure"))
    if given == {"p0", "lev"}:
        return Levels("pressure", terms.si("p0") * np.exp(-terms.plain("lev")))
    if given >= {"b", "orog"}:
        return Levels("height", terms.si("a"), terms.weighted("orog", terms.plain("b"), "terrain"))
    if given >= {"a", "ztop", "zsurf1", "zsurf2"}:
        large = terms.weighted("zsurf1", terms.plain("b1"), terms.names["zsurf1"])
        small = terms.weighted("zsurf2", terms.plain("b2"), terms.names["zsurf2"])
        return Levels("height", terms.plain("a") * terms.si("ztop"), large | small)
    return None


def _from_custom(storage: NetcdfStorage, z: str) -> Levels | None:
    """Hybrid levels with no formula_terms: by CAM's and CDO's names, or FV3's, whose coefficients are on interfaces."""
    dataset = storage.file.dataset
    if {"hyam", "hybm"} <= set(dataset.variables):
        names = {"a": "hyam", "b": "hybm", "ps": "PS", "p0": "P0"}
        return _from_formula(_Terms(storage, z, names))

    def interfaces(*names: str) -> np.ndarray:
        for name in names:
            if name in dataset.variables:
                return storage.small(name)
            if name in dataset.ncattrs():
                return np.asarray(dataset.getncattr(name), float)
        return np.zeros(0)

    a = interfaces("ak", "pk")
    b = interfaces("bk")
    if not a.shape == b.shape == (len(dataset.dimensions[z]) + 1,) or z not in dataset.variables:
        return None
    a, b = ((edges[:-1] + edges[1:]) / 2 for edges in (a, b))
    # The layers may have been sorted, which leaves their interfaces as they were.
    nearest = np.argsort(a + 1e5 * b)[storage.small(z).argsort().argsort()]
    return Levels("pressure", a[nearest], {"surface_pressure": b[nearest]})


def find_levels(storage: NetcdfStorage, z: str, has_terrain: bool) -> Levels | None:
    """None if the file does not say. Raises LookupError, with its name, if it lacks a term of its own formula."""
    dataset = storage.file.dataset
    names = formula_terms(dataset, z)
    if names:
        return _from_formula(_Terms(storage, z, names))
    variable = dataset.variables.get(z)
    if variable is None or variable.dimensions != (z,) or variable.dtype is str:
        return None
    standard_name = attribute(variable, "standard_name")
    description = f"{z} {standard_name} {attribute(variable, 'long_name')}"
    if standard_name not in ("air_pressure", "altitude") and _MODEL_LEVELS.search(description):
        levels = _from_custom(storage, z)
        if levels is None:
            raise LookupError(f"formula_terms for {z}")
        return levels

    unit = units.parse(attribute(variable, "units"))
    if not unit or unit.si not in _QUANTITIES:
        return None
    values = storage.small(z) * unit.factor
    if unit.si == "m" and attribute(variable, "positive").lower() == "down":
        return Levels("height", -values)
    if unit.si == "m" and standard_name == "height" and has_terrain:  # CF's height is above the ground
        return Levels("height", values, {"terrain": np.ones(len(values))})
    return Levels(_QUANTITIES[unit.si], values)
