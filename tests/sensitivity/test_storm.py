import numpy as np
import pytest
from typer.testing import CliRunner

import svdenvar
from svdenvar.cli import app
from svdenvar.dynamics.domain import Domain
from svdenvar.dynamics.initial import Weather, balanced_state
from svdenvar.dynamics.stepping import Integrator
from svdenvar.modelfiles import builtin_files
from svdenvar.patterns import hours
from tests.support import SHARED

START = np.datetime64("2024-09-05T00", "ms")
DOMAIN = Domain(5, 28, 30, 7e4, 20, 130)


def storm(place=(0.0, 0.0), wind=25.0):
    return balanced_state(DOMAIN, Weather(storm_km=list(place), storm_radius_km=200.0, storm_wind=wind), START)


def measured(start):
    """After 3 h: the centroid of the storm's low, in km, and its mean pressure in hPa."""
    ps = next(Integrator(start, [start]).run([START + hours(3)])).fields["ps"][0].astype(float)
    y, x = DOMAIN.metres()
    depth = (ps.min() + 800 - ps).clip(0)
    core = np.exp(-(x**2 + y**2) / 2e10)
    return {
        "east": np.sum(depth * x) / depth.sum() / 1e3,
        "north": np.sum(depth * y) / depth.sum() / 1e3,
        "pressure": np.sum(core * ps) / core.sum() / 100,
    }


@pytest.mark.parametrize(
    ("aspect", "change"), [("east", {"place": (10, 0)}), ("north", {"place": (0, -10)}), ("pressure", {"wind": 26.0})]
)
def test_the_gradient_foretells_what_a_change_does(tmp_path, aspect, change):
    plain, other = storm(), storm(**change)
    found = svdenvar.storm_sensitivity(builtin_files.write(tmp_path / "a.nc", plain), aspect=aspect, hours=3)
    foretold = sum(
        np.sum(values * (other.fields[name] - plain.fields[name])) for name, values in found.gradient.items()
    )
    assert foretold == pytest.approx(measured(other)[aspect] - measured(plain)[aspect], rel=0.15)


def test_the_command_draws_it(tmp_path):
    path = builtin_files.write(tmp_path / "a.nc", storm(), *Integrator(storm(), [storm()]).run([START + hours(2)]))
    done = CliRunner().invoke(app, ["sensitivity", str(path), f"--output={tmp_path}/a.svg", "--aspect=north"])
    assert done.exit_code == 0
    assert "northward position after 2 h" in (tmp_path / "a.svg").read_text()


@pytest.mark.parametrize(
    ("wind", "options", "message"),
    [(0.0, {}, "no storm in"), (25.0, {"aspect": "nort"}, "Did you mean north"), (25.0, {"hours": 0}, "from 1 to")],
)
def test_bad_input(tmp_path, wind, options, message):
    with pytest.raises(svdenvar.InputError, match=message):
        svdenvar.storm_sensitivity(builtin_files.write(tmp_path / "a.nc", storm(wind=wind)), **options)


@pytest.mark.shared_data
def test_a_wrf_storm_is_most_sensitive_near_itself():
    path = SHARED / "typhoon" / "background.nc"
    found = svdenvar.storm_sensitivity(path, hours=1)
    (fix,) = svdenvar.track([path])
    place = found.by_column.argmax()
    assert np.hypot(found.lat.flat[place] - fix.lat, found.lon.flat[place] - fix.lon) < 2
    assert found.gradient["theta"].sum() < 0  # a warmer core is a deeper one
