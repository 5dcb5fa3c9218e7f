"""Reading a band of the ensemble into a node's memory."""

import numpy as np

from svdenvar.assimilation.ensemble import Ensemble
from svdenvar.cells import Box
from svdenvar.parallel.team import Team
from svdenvar.solvers.patch.band import Band
from svdenvar.solvers.patch.problem import Method

KEPT = 1 << 26  # bytes of a band that a lone rank may keep among its own; see `allowance.PROCESS`


def _fill(band: Band, ensemble: Ensemble, team: Team) -> None:
    """It is read-only after this. The background goes first: the members must share its gaps."""
    fields = [field for field, box in band.extents.items() if box.size]
    with team.together(node=True):
        for field in team.claim(fields):
            ensemble.background.read_into(field.name, band.extents[field], band.states[field][0])
    with team.together(node=True):
        masked = {f: gaps for f in fields if ensemble.background.masks and (gaps := np.isnan(band.states[f][0])).any()}
        for m, field in team.claim([(m, field) for m in range(len(ensemble.members)) for field in fields]):
            out = band.states[field][m + 1]
            ensemble.read_into(ensemble.members[m], field.name, band.extents[field], out, masked.get(field))


class Bands:
    """Gives the passes their bands. It keeps the last if that is small, since the next pass often needs no other."""

    def __init__(self) -> None:
        self._last: tuple[Ensemble, Band] | None = None

    def load(self, cells: Box, ensemble: Ensemble, method: Method, values: np.ndarray, team: Team) -> Band:
        """A band that serves the `cells`: the last one, or else a new one in the shared array `values`."""
        if self._last and self._last[0] is ensemble and self._last[1].serves(cells, method):
            return self._last[1]
        self.forget()
        band = Band(values, ensemble.fields, cells, ensemble.background.shape, method)
        _fill(band, ensemble, team)
        if team.node_size == 1 and values.nbytes <= KEPT:
            self._last = ensemble, band
        return band

    def forget(self) -> None:
        self._last = None
