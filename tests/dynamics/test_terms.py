"""Each term's tangent linear against differences of the term, and its adjoint against the tangent linear.

A term is three functions from fields to fields: itself, its tangent linear at `STATE`, and the adjoint of that.
"""

from functools import cache

import numpy as np
import pytest

from svdenvar.dynamics import advection, forces, marching, mass, moisture, physics
from svdenvar.dynamics.curvature import Turning, bends
from svdenvar.dynamics.mass import Fluxes
from svdenvar.dynamics.mesh import WINDS, Mesh
from svdenvar.dynamics.surface import Exchange, Surface
from svdenvar.dynamics.trajectory import Flow
from tests.dynamics.support import dot, moved, noise, remainders, typhoon

STORM = typhoon()
MESH = Mesh(STORM.domain, STORM.ground, np.float64, np.float64)
ROW, SPAN = MESH.row, MESH.whole
STATE = MESH.flatten(STORM.fields)
STATE["q"][-1] -= STATE["q"][-1].mean()  # so that the undershoots' filling is at work
INSIDE = {name: MESH.pull(name, 0.0) == 0 for name in (*STATE, "rain")}
SCRATCH = np.zeros((3, MESH.points))


@cache
def flow():
    return Flow(MESH).about(STATE, STATE)


def adding(add):
    """A function that adds to a second set of fields, as one that returns it."""

    def function(fields):
        out = MESH.zeros() | {"rain": np.zeros((1, MESH.points))}
        add(fields, out)
        return out

    return function


def flux_changes(d_state, d_ps_tendency):
    fluxes = Fluxes.zeros(MESH)
    for name, width, flux in zip(WINDS, MESH.widths, (fluxes.x, fluxes.y), strict=True):
        about = STATE[name], STATE["ps"][0], width, MESH.shifts[name], SPAN
        mass.face_flux_tangent(*about, d_state[name], d_state["ps"][0], flux)
    mass.continuity(fluxes.x, fluxes.y, MESH.areas["q"], MESH.depth, ROW, SPAN, d_ps_tendency, fluxes.z)
    return fluxes


def flux_adjoint(a_fluxes, a_ps_tendency, a_state):
    divergence = np.zeros_like(STATE["q"])
    mass.continuity_adjoint(MESH.areas["q"], MESH.depth, SPAN, a_ps_tendency.copy(), a_fluxes.z, divergence)
    for name, width, flux in zip(WINDS, MESH.widths, (a_fluxes.x, a_fluxes.y), strict=True):
        a_mass = np.zeros(MESH.points)
        about = STATE[name], STATE["ps"][0], width, MESH.shifts[name], SPAN
        mass.face_flux_adjoint(*about, flux, divergence, a_state[name], a_mass)
        a_state["ps"] += 2 * MESH.at_cells(name, a_mass)


def continuity():
    return (
        lambda state, out: Fluxes.zeros(MESH).find(state, MESH, out["ps"][0]),
        lambda d_state, out: flux_changes(d_state, out["ps"][0]),
        lambda a_out, out: flux_adjoint(Fluxes.zeros(MESH), a_out["ps"][0], out),
    )


def advecting(name):
    shift, ps = MESH.shifts[name], STATE["ps"][0]

    def term(state, out):
        out[name] = Flow(MESH).about(state, state).advection[name]

    def tangent(d_state, out):
        by_fluxes = np.zeros_like(STATE[name])
        advection.advect(name, d_state[name], flow().fluxes, ps, MESH, SPAN, out[name])
        advection.advect(name, STATE[name], flux_changes(d_state, np.zeros_like(ps)), ps, MESH, SPAN, by_fluxes)
        about = flow().advection[name], flow().lightness[name], shift, SPAN
        advection.advect_tangent(*about, by_fluxes, d_state["ps"][0], out[name])

    def adjoint(a_out, out):
        grid = flow().lightness[name], MESH.areas[name], MESH.thinness, ROW, shift, SPAN, SCRATCH, a_out[name]
        fluxes, asked, a_mass = flow().fluxes, Fluxes.zeros(MESH), np.zeros_like(ps)
        advection.advect_adjoint_field(fluxes.x, fluxes.y, fluxes.z, *grid, out[name])
        advection.advect_adjoint_mass(STATE[name], flow().advection[name], *grid, asked.x, asked.y, asked.z, a_mass)
        out["ps"] += 2 * MESH.at_cells(name, a_mass)
        flux_adjoint(asked, np.zeros_like(ps), out)

    return term, tangent, adjoint


def diffusion():
    def term(state, out):
        advection.diffuse(state["v"], MESH, SPAN, out["v"])

    return term, term, term


def coriolis():
    def using(kernel):
        return lambda given, out: kernel(given["u"], given["v"], MESH.coriolis, ROW, SPAN, out["u"], out["v"])

    return using(forces.coriolis), using(forces.coriolis), using(forces.coriolis_adjoint)


def pressure():
    about = *flow().column, MESH.layers, MESH.reaches, ROW, SPAN, SCRATCH
    return (
        lambda state, out: forces.add_pressure_force(state, MESH, out["u"], out["v"]),
        lambda d, out: forces.pressure_force_tangent(*about, d["theta"], d["ps"][0], out["u"], out["v"]),
        lambda a, out: forces.pressure_force_adjoint(*about, a["u"], a["v"], out["theta"], out["ps"][0]),
    )


def condensation():
    slopes = moisture.Condensation(STATE, MESH).slopes()

    def term(state, out):
        out["rain"] = moisture.Condensation(state, MESH).add(out)

    def using(kernel, inputs, outputs):
        return lambda given, out: kernel(slopes, SPAN, *map(given.get, inputs), *map(out.get, outputs))

    causes, effects = ("theta", "q", "ps"), ("theta", "q", "rain")
    tangent = using(moisture.condensation_tangent, causes, effects)
    return term, tangent, using(moisture.condensation_adjoint, effects, causes)


def of_class(make):
    return lambda state, out: make(state).add(out), make(STATE).tangent, make(STATE).adjoint


def restoring():
    """The state serves as its own boundary."""

    def term(state, out):
        physics.restoring(state, state, MESH, out)

    return term, term, lambda a_out, out: physics.restoring_adjoint(a_out, MESH, out, out)


def blending():
    def term(state, out):
        marching.blend(state["u"], state["v"], state["u"], state["theta"], marching.PRESSURE, SPAN, out["u"])

    def adjoint(a_out, out):
        marching.blend_adjoint((out["u"], out["v"], out["u"], out["theta"]), marching.PRESSURE, SPAN, a_out["u"])

    return term, term, adjoint


def relaxing():
    """Three fields stand for the old state, its tendency and the boundary."""
    pull = MESH.pull("u", 0.3)

    def term(state, out):
        marching.advance(state["u"], state["v"], 0 * state["v"], 2.0, pull, state["theta"], SPAN, out["u"])

    def adjoint(a_out, out):
        marching.advance_adjoint(2.0, pull, SPAN, a_out["u"].copy(), out["u"], out["v"], out["theta"])
        out["theta"] *= pull

    return term, term, adjoint


TERMS = {
    "continuity": continuity,
    **{f"advection of {name}": lambda name=name: advecting(name) for name in MESH.shifts},
    "diffusion": diffusion,
    "coriolis": coriolis,
    "pressure": pressure,
    "curvature": lambda: of_class(lambda state: Turning(state, MESH, bends(MESH))),
    "surface": lambda: of_class(lambda state: Exchange(state, Surface(MESH, 300.0))),
    "condensation": condensation,
    "restoring": restoring,
    "blending": blending,
    "relaxing": relaxing,
}


def inside(fields):
    return {name: values * INSIDE[name] for name, values in fields.items()}


def small_change():
    change = MESH.zeros()
    for name, values in noise(STORM.fields, 1).items():
        MESH.view(name, change[name])[...] = values
    return change


@pytest.mark.parametrize("name", TERMS)
def test_the_adjoint_is_the_transpose(name):
    _, tangent, adjoint = map(adding, TERMS[name]())
    change = small_change()
    forcing = inside(noise(tangent(change), 2, power=-1))
    forward = dot(tangent(change), forcing)
    assert forward != 0
    assert dot(change, adjoint(forcing)) == pytest.approx(forward, rel=1e-12, abs=0)


@pytest.mark.parametrize("name", TERMS)
def test_the_tangent_linear_is_the_derivative(name):
    term, tangent, _ = map(adding, TERMS[name]())
    change = small_change()
    changes = {field: values for field, values in inside(tangent(change)).items() if values.any()}
    coarse, fine = remainders(lambda share: inside(term(moved(STATE, change, share))), changes, (3e-4, 3e-5))
    assert changes.keys() == {field for field, values in inside(term(STATE)).items() if values.any()}
    assert (fine < 0.11 * coarse + 1e-7).all()  # a linear term leaves only rounding
    assert fine.max() < 1e-3
