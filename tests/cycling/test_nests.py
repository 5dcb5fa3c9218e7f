"""Two domains cycled with a stand-in for wrf.exe, whose forecast is its starting state."""

import json
import sys

import f90nml
import netCDF4
import numpy as np
import pytest

from svdenvar import InputError, cycle
from svdenvar.cycling import engine, status
from svdenvar.modelfiles.nests import placement
from tests.ensemble.support import SHAPE, TIMES, write_boundary, write_state
from tests.nesting import SECOND, header, nested_place, refined
from tests.support import contents, mercator, wrf_fields, write_wrf

NEST = (24, 24)  # 8 cells of the parent each way, from i = 7 and j = 5
STORM = (9.5, 11.5)  # j and i in the parent, which is 2 cells north and 2 east of the nest's middle

PROGRAM = """
import os, re, shutil, sys
from pathlib import Path
namelist = Path("namelist.input").read_text()
def date(edge):
    parts = [int(re.search(edge + "_" + part + r" = (\\d+)", namelist)[1]) for part in ("year", "month", "day", "hour")]
    return "{}-{:02d}-{:02d}_{:02d}:00:00".format(*parts)
shutil.copytree(".", Path(sys.argv[1], date("start"), Path.cwd().name))
for domain in ("d01", "d02"):
    state = Path("wrfinput_" + domain).read_bytes().replace(date("start").encode(), date("end").encode())
    Path(f"wrfout_{domain}_{date('end')}").write_bytes(state)
print("wrf: SUCCESS COMPLETE WRF")
"""


def stormy():
    fields = wrf_fields(0, SHAPE)
    j, i = np.indices(SHAPE[1:]) - np.reshape(STORM, (2, 1, 1))
    bell = np.exp(-(i**2 + j**2) / 18)
    fields["U"][:, :, :-1] -= 15 * j * bell
    fields["V"][:, :-1] += 15 * i * bell
    fields["P"] -= 3000 * bell
    return fields | {"PSFC": 1e5 - 3000 * bell, "U10": -15 * j * bell, "V10": 15 * i * bell, "T2": 300 + 0 * bell}


def nested_run(folder):
    fields = stormy()
    fine = refined(fields, SECOND, NEST, 0)
    fine |= {"MAPFAC_UY": np.ones((24, 25)), "MAPFAC_VX": np.ones((25, 24))}
    for number, time in enumerate(TIMES[:3]):
        real = folder / "real" / time[:13]
        real.mkdir(parents=True)
        parent = write_state(real / "wrfinput_d01", fields, times=[time])
        nest = write_wrf(real / "wrfinput_d02", fine, times=[time], place=nested_place, attributes=header(SECOND))
        with netCDF4.Dataset(nest, "a") as dataset:
            dataset["C3F"][0], dataset["C4F"][0] = np.linspace(1, 0, SHAPE[0] + 1), 0
        if not number:
            write_boundary(folder / "wrfbdy", [parent] * 5)
    lat, lon, _ = mercator(np.array(9.0), np.array(10.0))
    (folder / "obs.csv").write_text(f"lat,lon,variable,value,error\n{lat},{lon},surface_pressure,97900,200\n")
    (folder / "wrf.py").write_text(PROGRAM)
    (folder / "namelist.input").write_text("&time_control\n/\n&domains\n max_dom=2, time_step=100, e_we=29,25\n/\n")
    command = [sys.executable, "-S", str(folder / "wrf.py"), str(folder / "given")]
    (folder / "cycle.toml").write_text(
        "[cycle]\nstart = 2024090518\nend = 2024090606\nmembers = 3\nforecast_hours = 0\nreport = false\n"
        'initial = "real/{time:%Y-%m-%d_%H}/wrfinput_d01"\nboundary = "wrfbdy"\n'
        "perturb_boundaries = true\nfollow_storm = true\n"
        f'[model]\nkind = "wrf"\ncommand = {json.dumps(command)}\n'
        '[observations]\nfiles = ["obs.csv"]\n[qc]\nenabled = false\n'
        "[storm]\nposition_km = 15.0\nradius_km = 150.0\n"
    )
    return folder / "cycle.toml"


def given(folder, member):
    """A copy of the folder that a forecast of the second cycle ran in."""
    return folder / "given" / TIMES[1] / f"{member:03d}"


@pytest.fixture(scope="module")
def cycled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nested")
    settings = {"perturbation.memory": 0.7, "cycle.iau_minutes": 60, "operations.keep_members": 0}
    records = cycle(nested_run(folder), settings=settings | {"analysis.multiscale": False})
    assert [record["outcome"] for record in records] == ["done", "done"]
    return folder


def test_the_nest_is_moved_over_the_storm_and_wrf_is_told(cycled):
    for member in range(4):
        place = placement(given(cycled, member) / "wrfinput_d02")
        domains = f90nml.read(given(cycled, member) / "namelist.input")["domains"]
        assert (place.i_start, place.j_start) == (domains["i_parent_start"][1], domains["j_parent_start"][1]) == (9, 9)
    lat, lon, _ = mercator(*(8 - 0.5 + (np.indices(NEST) + 0.5) / 3))
    analysis = contents(cycled / "cycles/2024090600/analysis_d02.nc")
    np.testing.assert_allclose([analysis["XLAT"][0], analysis["XLONG"][0]], [lat, lon], atol=1e-4)


def test_each_member_has_its_own_states_and_boundaries(cycled):
    for name in ("wrfinput_d01", "wrfinput_d02", "wrfbdy_d01"):
        assert len({(given(cycled, member) / name).read_bytes() for member in range(4)}) == 4


@pytest.mark.parametrize("domain", ["d01", "d02"])
def test_the_start_and_the_increment_make_the_analysis(cycled, domain):
    suffix = {"d01": ".nc", "d02": "_d02.nc"}[domain]
    start = contents(given(cycled, 0) / f"wrfinput_{domain}")
    added = contents(given(cycled, 0) / f"wrfiau_{domain}")
    analysis = contents(cycled / f"cycles/2024090600/analysis{suffix}")
    background = contents(cycled / f"cycles/2024090600/background{suffix}")
    assert np.abs(analysis["MU"] - background["MU"]).max() > 5
    np.testing.assert_allclose(start["MU"], background["MU"], atol=1e-2)
    np.testing.assert_allclose(start["MU"] + added["MU_IAU"], analysis["MU"], atol=1e-2)
    assert added["T_IAU"].any()
    np.testing.assert_allclose(start["T"] + added["T_IAU"], analysis["T"], atol=1e-4)


def test_only_the_members_that_the_next_cycle_needs_are_kept(cycled):
    assert not (cycled / "cycles/2024090600/members").exists()
    assert not list(cycled.glob("cycles/*/starts"))
    assert len(list(cycled.glob("cycles/2024090606/members/*"))) == 6


def test_the_filter_carries_its_nests_and_a_nest_may_stay_in_place(tmp_path):
    cycle(nested_run(tmp_path), settings={"analysis.method": "lestkf", "cycle.follow_storm": False})
    assert placement(given(tmp_path, 2) / "wrfinput_d02") == SECOND
    starts = [contents(given(tmp_path, member) / "wrfinput_d02")["T"] for member in (1, 2)]
    assert np.abs(starts[0] - starts[1]).max() > 0.1
    assert (given(tmp_path, 1) / "wrfbdy_d01").read_bytes() != (given(tmp_path, 2) / "wrfbdy_d01").read_bytes()


def test_a_dry_run_looks_at_every_domain(tmp_path):
    config = nested_run(tmp_path)
    assert status.plan(engine.load_run(config), None)
    namelist = tmp_path / "namelist.input"
    namelist.write_text(namelist.read_text().replace("29,25", "29,28"))
    with netCDF4.Dataset(tmp_path / "real/2024-09-05_18/wrfinput_d02", "a") as dataset:
        dataset.setncattr("WEST-EAST_GRID_DIMENSION", 25)
    with pytest.raises(InputError, match="e_we = 28 for domain 2"):
        status.plan(engine.load_run(config), None)
    (tmp_path / "real/2024-09-06_00/wrfinput_d02").unlink()
    with pytest.raises(InputError, match="wrfinput_d02 does not exist"):
        status.plan(engine.load_run(config), None)
