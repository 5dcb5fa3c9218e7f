"""From a minimum to the model's fields: B H' w, slab by slab, so that the members need not fit in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from svdenvar.assimilation.covariance import Fitted
from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.assimilation.errors import TRUSTED
from svdenvar.assimilation.records import Fields
from svdenvar.assimilation.tempering import field_shares
from svdenvar.cells import Box
from svdenvar.modelfiles.channels import Knots, Link, field_increment, positions, to_own_levels
from svdenvar.solvers.variational.observed import Sites
from svdenvar.solvers.variational.terms import PatternTerm, StaticTerm, on_knots

SLAB = 1 << 21  # cells


@dataclass(frozen=True)
class Synthesis:
    ensemble: Ensemble
    links: Sequence[Link]
    noises: Sequence[tuple[StaticTerm, np.ndarray]]
    static: Knots  # what those give
    amplitudes: Sequence[tuple[PatternTerm, np.ndarray]]  # of the members' departures

    @classmethod
    def of(cls, fitted: Fitted, sites: Sites, weights: np.ndarray, ensemble: Ensemble, links: list[Link]) -> Self:
        noises = [(term, term.adjoint(sites, weights)) for term in fitted.static]
        amplitudes = [(term, term.amplitudes(term.adjoint(sites, weights))) for term in fitted.patterns]
        return cls(ensemble, links, noises, on_knots(noises), amplitudes)

    def add(self, cells: Box, increments: Fields) -> None:
        """To each analysed field, in whole rows of cells."""
        background = self.ensemble.background
        points = {field.name: background.own_points(field.name, cells) for field in self.ensemble.fields}
        # These are summed apart, so that the rounding does not depend on what earlier passes left on this node.
        totals = {name: np.zeros(box.shape, self.ensemble.dtype) for name, box in points.items()}
        if self.amplitudes:
            self._add_members(cells, totals)
        shares = field_shares(TRUSTED, self.links)
        for name, total in totals.items():
            total *= shares.get(name, 1.0)
            total += field_increment(background, self.links, self.static, name, cells)
            increments[name][points[name].slices] += total

    def _amplitude(self, member: int, name: str, cells: Box) -> np.ndarray:
        """(k, j, i) of one member, at a field's rows and columns."""
        j, i = positions(self.ensemble.background, name, cells)
        modes = np.concatenate([term.lattice.on_grid(knots[..., member], j, i) for term, knots in self.amplitudes])
        vertical = np.hstack([term.vertical for term, _ in self.amplitudes])
        dtype = self.ensemble.dtype
        return np.tensordot(vertical.astype(dtype), modes.astype(dtype), 1)

    def _add_members(self, cells: Box, totals: dict[str, np.ndarray]) -> None:
        ensemble = self.ensemble
        background = ensemble.background
        points = {name: background.own_points(name, cells) for name in totals}
        centres = {name: background.read(name, box) for name, box in points.items()}
        gaps = {name: np.isnan(centre) for name, centre in centres.items() if background.masks}
        masks = {name: masked for name, masked in gaps.items() if masked.any()}
        lowest = slice(background.lowest_level, background.lowest_level + 1)
        for number, member in enumerate(ensemble.members):
            by_stagger: dict[int, np.ndarray] = {}
            for name, total in totals.items():
                variable = background.variables[name]
                stagger = variable.stagger or 0
                if stagger not in by_stagger:
                    by_stagger[stagger] = self._amplitude(number, name, cells)
                departure = np.empty(total.shape, total.dtype)
                ensemble.read_into(member, name, points[name], departure, masks.get(name))
                departure -= centres[name]
                amplitude = by_stagger[stagger]
                departure *= amplitude[lowest] if variable.flat else to_own_levels(amplitude, background, name)
                total += np.nan_to_num(departure, copy=False) if name in masks else departure
