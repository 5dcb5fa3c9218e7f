"""Mountains, maps and rain."""

from dataclasses import replace

import numpy as np
import pytest

from obs.earth import DRY_GAS_CONSTANT, EARTH_RADIUS, GRAVITY, ROTATION
from svdenvar.dynamics.domain import FIELDS, Atmosphere, Domain, Ground, exner
from svdenvar.dynamics.initial import Weather, balanced_state, sounding
from svdenvar.dynamics.mesh import Mesh
from svdenvar.dynamics.moisture import Condensation
from svdenvar.dynamics.stepping import Integrator
from svdenvar.modelfiles import ModelFile, builtin_files
from svdenvar.modelfiles.builtin import in_memory
from svdenvar.modelfiles.derivation import volume
from svdenvar.patterns import hours
from tests.dynamics.support import START


def after(count, start, with_physics=False):
    return next(Integrator(start, [start], with_physics).run([START + hours(count)]))


def still(domain, ground, ps, temperature):
    nz, ny, nx = domain.nz, domain.ny, domain.nx
    fields = {"u": np.zeros((nz, ny, nx + 1)), "v": np.zeros((nz, ny + 1, nx)), "q": np.zeros((nz, ny, nx)), "ps": ps}
    return Atmosphere(domain, START, fields | {"theta": temperature / exner(domain.sigma, ps)}, 300.0, ground)


def test_air_at_rest_over_a_mountain_stays_nearly_at_rest():
    domain = Domain(14, 24, 24, 3e4, 20, 130)
    y, x = domain.metres()
    height = 2500 * np.exp(-(x**2 + y**2) / 8e4**2)
    levels, temperatures, geopotentials = sounding()
    ps = np.exp(-np.interp(GRAVITY * height, geopotentials, levels))[None]
    temperature = np.interp(-np.log(domain.sigma[:, None, None] * ps), levels, temperatures)
    end = after(6, still(domain, Ground(height=height), ps, temperature))
    winds = np.maximum(*(np.abs(end.fields[name]).max(axis=(1, 2)) for name in "uv"))
    assert winds[domain.sigma > 0.35].max() < 0.6
    assert winds.max() < 2  # the levels miss the tropopause's corner; without the correction it is 11 m/s
    assert np.abs(end.fields["ps"] - ps).max() < 20


@pytest.mark.parametrize("projection", ["mercator", "degrees"])
def test_air_that_turns_with_the_globe_is_steady(projection):
    """Isothermal, with u = U cos(lat), it has ln(ps) = -(2 a Omega U + U^2) sin(lat)^2 / (2 R T)."""
    domain, speed, temperature = Domain(6, 24, 20, 2e5, 45, 0), 60.0, 280.0
    y = np.broadcast_to(domain.metres()[0] / EARTH_RADIUS, (domain.ny, domain.nx))
    lat = np.arctan(np.sinh(y + 0.9)) if projection == "mercator" else y + 0.8
    factors = 1 / np.cos(lat) if projection == "mercator" else np.stack([1 / np.cos(lat), np.ones_like(lat)])
    ground = Ground(map_factors=factors, coriolis=2 * ROTATION * np.sin(lat))
    fall = (2 * EARTH_RADIUS * ROTATION + speed) * speed * np.sin(lat) ** 2 / (2 * DRY_GAS_CONSTANT * temperature)
    start = still(domain, ground, 1.1e5 * np.exp(-fall)[None], temperature)
    start.fields["u"][...] = speed * np.cos(lat[:, :1])

    def stirring(state):
        return np.abs(after(3, state).fields["v"]).max()

    assert stirring(start) < 0.02
    assert stirring(replace(start, ground=replace(ground, map_factors=None))) > 1


def test_a_uniform_map_factor_is_a_smaller_cell():
    fine = balanced_state(Domain(5, 16, 18, 6e4, 20, 130, beta=False), Weather(storm_km=[0.0, 0.0]), START)
    ground = Ground(map_factors=np.full((16, 18), 2.0))
    coarse = replace(fine, domain=replace(fine.domain, dx=1.2e5), ground=ground)
    expected, found = (Integrator(start, [], dtype=np.float64) for start in (fine, coarse))
    for name in FIELDS:
        np.testing.assert_allclose(*(next(one.run([START + hours(1)])).fields[name] for one in (found, expected)))


def test_the_rain_is_the_water_that_the_air_loses():
    state = balanced_state(Domain(8, 10, 10, 6e4, 20, 130), Weather(storm_km=[0.0, 0.0]), START)
    mesh = Mesh(state.domain, state.ground, np.float64, np.float64)
    flat, out = mesh.flatten(state.fields | {"q": 1.3 * state.fields["q"]}), mesh.zeros()
    rain = Condensation(flat, mesh).add(out)
    lost = np.diff(state.domain.interfaces) @ out["q"] * flat["ps"] / GRAVITY
    assert rain.min() > 1e-4
    np.testing.assert_allclose(rain, lost, rtol=1e-5)


def test_a_forecasts_file_holds_its_rain(tmp_path):
    start = balanced_state(Domain(5, 16, 16, 6e4, 20, 130), Weather(storm_km=[0.0, 0.0]), START)
    end = after(3, start, with_physics=True)
    assert end.fields["rain"].max() > 1
    with ModelFile(builtin_files.write(tmp_path / "forecast.nc", end)) as file:
        for state in (file.state(end.time), in_memory(end, "")):
            np.testing.assert_allclose(volume(state, "rain_total"), end.fields["rain"], rtol=1e-6)
            assert (volume(state, "rain_seconds") == 3 * 3600).all()
