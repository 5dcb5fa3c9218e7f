"""Perturbed model files."""

import numpy as np
import pytest

from svdenvar import InputError, analyze, perturb_members
from svdenvar.configuration.loading import setting_keys
from svdenvar.ensemble.settings import PerturbSettings
from tests.support import SHARED, conic, contents, mercator, save, scattered, svdenvar, wrf_fields, write_wrf

SHAPE = (4, 60, 70)
STILL = {"perturbation": {"wind": 0, "theta": 0, "humidity": 0}}


def with_storm():
    """A calm state but for a vortex of 40 m/s and 30 hPa at (30, 33)."""
    fields = {
        name: np.full_like(x, x.mean()) if name in ("U", "V", "MU") else x for name, x in wrf_fields(0, SHAPE).items()
    }
    for name, dj, di in (("U", 0, -0.5), ("V", -0.5, 0), ("MU", 0, 0)):
        j, i = np.indices(fields[name].shape[-2:])
        y, x = (j + dj - 30) / 4, (i + di - 33) / 4
        fields[name] += {"U": -66 * y, "V": 66 * x, "MU": -3000}[name] * np.exp(-(x**2 + y**2) / 2)
    return fields


@pytest.fixture(scope="module")
def control(tmp_path_factory):
    return write_wrf(tmp_path_factory.mktemp("control") / "wrfinput", with_storm())


def members_of(path, folder, count=4, **options):
    found = [contents(member) for member in perturb_members(path, count, folder / "m{member:02d}.nc", **options)]
    return {name: np.array([member[name] for member in found]).squeeze() for name in found[0]}


def changes_of(path, folder, count=4, **options):
    before = contents(path)
    return {n: x - before[n].squeeze() for n, x in members_of(path, folder, count, **options).items() if n != "Times"}


def test_default_members_are_ready_to_run(control, tmp_path):
    before, found = contents(control), members_of(control, tmp_path, 60, settings={"perturbation.length": 4})
    assert {n for n in before if (found[n] != before[n].squeeze()).any()} == {"U", "V", "T", "THM", "QVAPOR", "PH"}
    inner = np.s_[..., 10:-10, 10:-10]
    for name, deviation in (("U", 2), ("V", 2), ("T", 1)):
        assert (found[name] - before[name])[inner].std() == pytest.approx(deviation, 0.03)
    factor = (found["QVAPOR"] / before["QVAPOR"])[inner]
    assert (factor.std(), factor.mean()) == (pytest.approx(0.1, 0.03), pytest.approx(1, abs=0.003))
    np.testing.assert_allclose(found["THM"], (found["T"] + 300) * (1 + found["QVAPOR"] * 461.6 / 287) - 300, atol=2e-4)
    u, t = (found["U"] - before["U"])[..., :-1], found["T"] - before["T"]
    assert abs(np.corrcoef(u.ravel(), t.ravel())[0, 1]) < 0.03
    assert analyze(control, tmp_path / "m0*.nc", scattered(20, SHAPE)).summary["patches"] > 0


EVERYTHING = {"perturbation": {"centre": True, "nondivergent": True, "humidity": 1}, "storm": {"position_km": 90}}


@pytest.mark.parametrize("settings", [{"perturbation.humidity": 1}, EVERYTHING])
def test_boundary_rows_are_untouched_and_humidity_stays_positive(control, tmp_path, settings):
    for name, change in changes_of(control, tmp_path, settings=settings).items():
        if change.ndim > 2:
            change[..., 5:-5, 5:-5] = 0
        assert not change.any(), name
    assert contents(tmp_path / "m01.nc")["QVAPOR"].min() > 0


def test_a_centred_ensemble_has_the_control_as_its_mean(control, tmp_path):
    changes = changes_of(control, tmp_path, settings=EVERYTHING)
    for name in ("U", "V", "T", "QVAPOR", "MU"):
        assert np.abs(changes[name].mean(axis=0)).max() < 2e-5 * changes[name].std(), name


def test_nondivergent_winds_on_the_c_grid(control, tmp_path):
    changes = changes_of(control, tmp_path, 30, settings={"perturbation": {"nondivergent": True, "length": 4}})
    u, v = changes["U"], changes["V"]
    side_u, side_v = (np.cos(np.radians(mercator(j[:, None], 0)[0])) for j in (np.arange(60.0), np.arange(61) - 0.5))
    divergence = np.diff(u * side_u, axis=-1) + np.diff(v * side_v, axis=-2)
    assert divergence.std() < 1e-3 * np.diff(u, axis=-1).std()
    assert u[..., 12:-12, 12:-12].std() == pytest.approx(2, 0.05)


def test_nondivergent_winds_where_latitude_descends(tmp_path):
    lat, zero = 5 - 0.25 * np.arange(41), np.zeros((2, 41, 40))
    variables = {
        "lat": ("lat", lat),
        "lon": ("lon", 0.25 * np.arange(40)),
        "u": ("z lat lon", zero),
        "v": ("z lat lon", zero),
    }
    path = save(tmp_path / "cf.nc", {"z": 2, "lat": 41, "lon": 40}, variables)
    changes = changes_of(path, tmp_path, settings={"perturbation.nondivergent": True})
    along = np.gradient(changes["u"], axis=-1)
    assert (along - np.gradient(changes["v"] * np.cos(np.radians(lat))[:, None], axis=-2)).std() < 1e-3 * along.std()


def on_a_polar_map(path, eastward, step=1, rows=slice(None)):
    """A vortex at (20, 22) on a grid that is turned by 27 degrees or so. Returns the turn too."""
    j, i = np.indices((41, 44)).astype(float)
    lat, lon, turn = conic(step * j, step * i, 1, 90)
    offset = (i - 22 + 1j * (j - 20)) / 4
    wind = 66j * offset * np.exp(-(np.abs(offset) ** 2) / 2) * np.exp(1j * turn * eastward)
    names = ("u", "v") if eastward else ("x_wind", "y_wind")
    variables = {"lat": ("y x", lat[rows]), "lon": ("y x", lon[rows])}
    variables |= {name: ("z y x", [x[rows]] * 2) for name, x in zip(names, (wind.real, wind.imag), strict=True)}
    return save(path, {"z": 2, "y": 41, "x": 44}, variables), turn


@pytest.mark.parametrize("settings", [{"perturbation.nondivergent": True}, STILL | {"storm.position_km": 50}])
def test_eastward_winds_on_a_turned_grid_change_as_the_grids_own_do(tmp_path, settings):
    path, turn = on_a_polar_map(tmp_path / "east.nc", True)
    east = changes_of(path, tmp_path, 2, settings=settings)
    own = changes_of(on_a_polar_map(tmp_path / "own.nc", False)[0], tmp_path, 2, settings=settings)
    expected = (own["x_wind"] + 1j * own["y_wind"]) * np.exp(1j * turn)
    assert np.abs(expected).max() > 2
    np.testing.assert_allclose(east["u"] + 1j * east["v"], expected, atol=0.01)


def test_nondivergent_winds_on_a_map_whose_rows_run_south(tmp_path):
    path, turn = on_a_polar_map(tmp_path / "a.nc", True, rows=slice(None, None, -1))
    changes = changes_of(path, tmp_path, 2, settings={"perturbation.nondivergent": True})
    lat = contents(path)["lat"][::-1]
    flux = (changes["u"] + 1j * changes["v"])[..., ::-1, :] * np.exp(-1j * turn) * (1 + np.sin(np.radians(lat)))
    along = np.gradient(flux.real, axis=-1)
    assert (along + np.gradient(flux.imag, axis=-2)).std() < 1e-3 * along.std()


@pytest.mark.parametrize(
    ("km", "cells", "expected"), [(190, 40, "1000km"), (60, 40, 10), (20, 40, 10), (3, 120, "75km"), (3, 60, 15)]
)
def test_the_default_length_suits_the_grid(tmp_path, km, cells, expected):
    axis = km / 111.2 * (np.arange(cells) - cells // 2)
    variables = {"lat": ("lat", axis), "lon": ("lon", axis), "u": ("lat lon", np.zeros((cells, cells)))}
    path = save(tmp_path / "cf.nc", {"lat": cells, "lon": cells}, variables)
    stated = members_of(path, tmp_path, 1, settings={"perturbation.length": expected})
    np.testing.assert_array_equal(members_of(path, tmp_path, 1)["u"], stated["u"])


def test_the_storm_moves_as_a_whole(control, tmp_path):
    found = members_of(control, tmp_path, 40, settings=STILL | {"storm.position_km": 50})
    low = np.array([np.unravel_index(mu.argmin(), mu.shape) for mu in found["MU"]])
    spin = np.diff(found["V"][:, 0, :-1], axis=-1)[:, 1:] - np.diff(found["U"][:, 0, :, :-1], axis=-2)[:, :, 1:]
    eye = np.array([np.unravel_index(x.argmax(), x.shape) for x in spin]) + 0.5
    assert np.abs(eye - low).max() <= 1.5
    assert np.sqrt(np.mean((low - [30, 33]) ** 2)) * 18.8 == pytest.approx(50, 0.2)
    np.testing.assert_allclose(found["MU"].min(axis=(1, 2)), -3000, 0.05)


def test_a_stronger_storm_is_deeper(control, tmp_path):
    found = members_of(control, tmp_path, 40, settings=STILL | {"storm.strength": 0.15})
    wind = np.ptp(found["V"][:, 0], axis=(1, 2)) / np.ptp(contents(control)["V"])
    assert wind.std() == pytest.approx(0.15, 0.25)
    np.testing.assert_allclose(found["MU"][:, 30, 33], -3000 * wind**2, 0.05)


def test_members_follow_the_cycle_and_not_their_count(control, tmp_path):
    few, many = (members_of(control, tmp_path, count)["U"] for count in (2, 5))
    np.testing.assert_array_equal(few, many[:2])
    later = write_wrf(tmp_path / "later", with_storm(), times=["2024-09-06_00:00:00"])
    assert np.abs(members_of(later, tmp_path, 2)["U"] - few).max() > 3


def test_the_same_bytes_on_any_ranks_and_workers(control, tmp_path):
    options = ["perturb", control, "--members", 4, "--seed", 3, "--centre", "--storm", "--nondivergent", "--output"]
    assert svdenvar(*options, tmp_path / "a{member}").returncode == 0
    done = svdenvar(*options, tmp_path / "{member}/b", "--ranks", 3, "--workers", 2, env={"MPIR_CVAR_NUM_CLIQUES": "2"})
    assert done.returncode == 0, done.stderr
    for m in range(1, 5):
        assert (tmp_path / f"a{m}").read_bytes() == (tmp_path / f"{m}/b").read_bytes()


OF_STATIC = ("perturbation.statistics", "perturbation.variance_factor")  # tried in test_balanced.py
ELSEWHERE = {f"perturbation.{name}" for name in ("boundary_hours", "boundary_factor", "memory", "fresh")}
CHANGES = {
    "perturbation": {
        **{
            "method": "spiral",
            "length": "100km",
            "vertical_weight": 0.1,
            "vertical_length": 9,
            "profile": [1, 1, 0, 0],
        },
        **{"wind": 1, "theta": 2, "humidity": 0.2, "fields": {"qcloud": 1e-5}, "boundary": 2, "taper": 0},
        **{"centre": True, "nondivergent": True},
    },
    "storm": {"position_km": 10, "strength": 0.3, "radius_km": 200, "centre": [20, 125]},
}


@pytest.mark.parametrize("key", sorted(set(setting_keys(PerturbSettings)) - {"format_version", *OF_STATIC, *ELSEWHERE}))
def test_every_setting_changes_the_members(control, tmp_path, key):
    section, name = key.split(".")
    found = []
    for change in ({}, {key: CHANGES[section][name]}):
        paths = perturb_members(control, 2, tmp_path / "{member}", settings={"storm.strength": 0.1} | change)
        found.append(paths[0].read_bytes())
    assert found[0] != found[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"members": 0}, "members is 0"),
        ({"output": "one.nc"}, "member's number"),
        ({"settings": {"perturbation.length": 0}}, "positive number"),
        ({"settings": {"perturbation.boundary": 30}}, "nothing to perturb"),
        ({"settings": STILL}, "nothing to perturb"),
        ({"settings": {"perturbation.profile": [1]}}, "for 4 levels"),
        ({"settings": {"storm.centre": [20, 125]}}, "no effect"),
        ({"settings": {"storm": {"strength": 0.1, "centre": [0, 0]}}}, "outside the grid"),
    ],
)
def test_bad_input_writes_nothing(control, tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        perturb_members(control, **{"members": 3, "output": "m{member}"} | options)
    assert not list(tmp_path.iterdir())


def test_no_storm_is_said(tmp_path):
    with pytest.raises(InputError, match="no storm was found"):
        members_of(write_wrf(tmp_path / "calm", wrf_fields(0, SHAPE)), tmp_path, settings={"storm.strength": 0.1})


@pytest.mark.shared_data
def test_the_real_storm_is_found(tmp_path, capsys):
    perturb_members(SHARED / "typhoon/background.nc", 1, tmp_path / "m", settings={"storm.position_km": 40})
    lat, lon = map(float, capsys.readouterr().err.split("storm=")[1].splitlines()[0].strip("'").split(","))
    assert np.hypot(lat - 18.2, lon - 116.7) < 0.25
