"""WRF starts from a wrfinput, not a wrfout: carry an analysis into the wrfinput that real.exe made for its time."""

import re
from pathlib import Path

import numpy as np

from obs.errors import InputError
from svdenvar.modelfiles import wrf_physics
from svdenvar.modelfiles.matching import check_match
from svdenvar.modelfiles.nests import placement_of
from svdenvar.modelfiles.state import State
from svdenvar.modelfiles.wrf import MOISTURE, WrfState

_REQUIRED = ("U", "V", "T", "PH", "MU", "QVAPOR")
_CARRIED = (*_REQUIRED, "W", "P", "P_HYD", "PSFC", "U10", "V10", "T2", "TH2")
_BASES = {"PH": "PHB", "MU": "MUB", "P": "PB"}
_GROUND = ("HGT", *_BASES.values())
# What the schemes advect besides water: rime, volume, reflectivity, shape and nuclei.
_SCALARS = re.compile(r"Q(I[RB]2?|Z(I|RAIN|GRAUPEL|HAIL)|V(GRAUPEL|HAIL)|[AV]OLI[23]?|RIMEF|[CDRT]CN|N?ICE[23])|CWM")
_LEAST_W = 2e-6  # m/s; WRF takes W to be missing if its lowest level is all below 1e-6


def check_template(template: State, background: State) -> None:
    for state in (background, template):
        if not isinstance(state, WrfState):
            raise InputError(f"{state.name} is not a WRF file, and a template is for WRF alone")
        for name in _REQUIRED:
            state.require(name, "WRF needs in order to start")
    check_match(template, background)


def _on_other_ground(template: State, analysis: State) -> bool:
    """WRF blends a nest's terrain into its parent's at the edge, and a nest that moves takes on its parent's."""
    if placement_of(analysis).domain == 1:
        return False
    if not all(name in state.variables for name in _GROUND for state in (template, analysis)):
        return False
    return not np.allclose(template.read("HGT"), analysis.read("HGT"), rtol=0, atol=0.01)


def _is_carried(name: str) -> bool:
    return name in (*_CARRIED, "THM") or bool(MOISTURE.fullmatch(name) or _SCALARS.fullmatch(name))


def _noticed(w: np.ndarray) -> np.ndarray:
    """W such that WRF keeps it, though over a flat sea it is zero at the ground. The first step sets that anew."""
    if w.any() and np.abs(w[0]).max() < _LEAST_W:
        w = w.copy()
        w[0, 0, 0] = _LEAST_W
    return w


def fill_template(template: State, analysis: State, analysed: list[str], copy: Path) -> None:
    """Write the prognostic state, and any other analysed field, into a copy of the template.

    A nest that stands on other terrain than the template's brings that along, with its base state.
    """
    assert isinstance(template, WrfState)
    assert isinstance(analysis, WrfState)
    ground = _GROUND if _on_other_ground(template, analysis) else ()
    for name in template.storage.variables:
        if name == "THM" and (template.moist != analysis.moist or name not in analysis.variables):
            values = analysis.read("T")
            values = wrf_physics.moist_theta(values, analysis.read("QVAPOR")) if template.moist else values
        elif name in analysis.variables and (_is_carried(name) or name in (*analysed, *ground)):
            values = analysis.read(name)
            base = _BASES.get(name, "")
            if not ground and base in analysis.variables and base in template.variables:
                values = values + (analysis.read(base).astype(np.float64) - template.read(base))  # keep the total
        else:
            continue
        template.copier.write(copy, {name: _noticed(values) if name == "W" else values})
