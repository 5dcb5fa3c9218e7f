"""A boundary file for each member."""

import numpy as np
import pytest

from svdenvar import InputError, perturb_boundaries, perturb_members, update_boundary
from svdenvar.dynamics.domain import Domain
from svdenvar.dynamics.initial import Weather, balanced_state, environment
from svdenvar.modelfiles import builtin_files, wrf_physics
from svdenvar.models.base import Forecast, ModelSettings
from svdenvar.models.builtin import BuiltinModel
from svdenvar.patterns import hours
from tests.ensemble.support import SECONDS, SHAPE, SIDES, WIDTH, series, weighted, wrf_run, write_boundary, write_state
from tests.support import contents, svdenvar, wrf_fields

SETTINGS = {"perturbation": {"length": 3, "humidity": 0.3, "fields": {"MU": 100.0}}}


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    control, boundary = wrf_run(folder)
    members = perturb_members(
        control, 6, folder / "m{member}", settings=SETTINGS, boundary=boundary, output_boundary=folder / "b{member}"
    )
    return control, boundary, members, [folder / f"b{member}" for member in range(1, 7)]


def plain(boundary, name, side):
    """A field at mass points (time, row, k, along), without its weight."""
    held = series(boundary)
    return held[f"{name}_B{side}"] / (held[f"MU_B{side}"][:, :, None] + 95_000)


def inflow(held, ring):
    """(time, k), in the strips' own units."""
    inside = slice(ring, -ring or None)
    west, east, south, north = (
        held[name][:, ring, :, inside].sum(axis=-1) for name in ("U_BXS", "U_BXE", "V_BYS", "V_BYE")
    )
    return west - east + south - north


def test_it_starts_from_the_member_and_never_jumps(case):
    control, _, members, boundaries = case
    for member, boundary in zip(members, boundaries, strict=True):
        assert (contents(member)["T"] != contents(control)["T"])[..., 0].mean() > 0.99
        held = contents(boundary)
        for name, expected in weighted(member).items():
            rounding = 1e-6 * np.abs(expected).max()
            np.testing.assert_allclose(held[name][0], expected, atol=rounding)
            reached = held[name][0] + SECONDS * held[name.replace("_B", "_BT")][0]
            np.testing.assert_allclose(reached, held[name][1], atol=rounding)


def test_the_corners_agree(case):
    held = series(case[3][0])
    for name in ("U", "V", "T", "PH", "QVAPOR"):
        west, south = held[f"{name}_BXS"][..., :WIDTH], held[f"{name}_BYS"][..., :WIDTH]
        np.testing.assert_allclose(west, south.swapaxes(1, 3), atol=1e-6 * np.abs(west).max())


def test_departures_are_level_correlated_in_time_and_of_zero_mean(case):
    _, given, _, boundaries = case
    departures = np.array(
        [
            np.concatenate([series(one)[f"MU_B{side}"] - series(given)[f"MU_B{side}"] for side in SIDES], -1)
            for one in boundaries
        ]
    )
    assert np.abs(departures[:, 1:].mean(axis=0)).max() < 1e-3
    departures -= departures.mean(axis=0)
    np.testing.assert_allclose(departures.std(axis=0, ddof=1).mean(axis=(1, 2)), 100, rtol=0.15)
    for step in (1, 2):
        correlation = np.corrcoef(departures[:, 0].ravel(), departures[:, step].ravel())[0, 1]
        assert correlation == pytest.approx(np.exp(-step * 6 / 12), abs=0.12)


def test_no_mass_flows_in(case):
    _, given, _, boundaries = case
    typical = 2 * 95_000 * np.sqrt(2 * (SHAPE[1] + SHAPE[2]) * 3)  # of winds that were left as drawn
    for boundary in boundaries:
        for ring in range(WIDTH):
            excess = inflow(series(boundary), ring) - inflow(series(given), ring)
            assert np.abs(excess[1:]).max() < 0.002 * typical
        assert np.abs(inflow(series(boundary), 0) - inflow(series(given), 0))[0].max() < 0.01 * typical


def test_vapour_is_positive_and_the_geopotential_hydrostatic(case):
    def imbalance(boundary):
        vapour, theta, ph = (np.moveaxis(plain(boundary, name, "YE"), 2, 0) for name in ("QVAPOR", "T", "PH"))
        assert vapour.min() > 0
        dry = np.linspace(1, 0, SHAPE[0] + 1)[:, None, None, None] * (series(boundary)["MU_BYE"] + 95_000) + 5000
        thickness = wrf_physics.hydrostatic_thickness(wrf_physics.dry_theta(theta, vapour), vapour, dry, True)
        return (np.diff(ph, axis=0) - thickness)[:, 1:]

    _, given, _, boundaries = case
    assert np.abs(plain(boundaries[0], "PH", "YE") - plain(given, "PH", "YE"))[1:].max() > 100
    np.testing.assert_allclose(imbalance(boundaries[0]), imbalance(given), atol=0.1)


def test_members_that_exist_get_the_same_files(case, tmp_path):
    control, given, members, boundaries = case
    paths = perturb_boundaries(control, dict(enumerate(members, 1)), given, tmp_path / "{member}", settings=SETTINGS)
    assert [path.read_bytes() for path in paths] == [path.read_bytes() for path in boundaries]


def test_the_settings_and_the_forecasts_end(case, tmp_path):
    control, given, members, _ = case

    def departure(settings, **options):
        files = {2: members[1], 5: members[4]}
        paths = perturb_boundaries(control, files, given, tmp_path / "{member}", settings=settings, **options)
        assert [path.name for path in paths] == ["2", "5"]
        return series(paths[0])["MU_BXS"] - series(paths[1])["MU_BXS"]

    fading = departure({"perturbation": {"boundary_factor": 0, "boundary_hours": 6, "fields": {"MU": 100}}})
    np.testing.assert_allclose(fading[2], np.exp(-2) * fading[0], atol=0.01)
    held = departure(SETTINGS, until="2024-09-06T00:00Z")
    np.testing.assert_allclose(held[2], held[1], atol=0.01)


def test_version_3_keeps_dry_theta(tmp_path):
    options = {"moist": None, "attributes": {"USE_THETA_M": 1}}
    states = [write_state(tmp_path / f"state{n}", wrf_fields(n, SHAPE), **options) for n in range(2)]
    given = write_boundary(tmp_path / "given", states, theta="T", version="3.9.1.1")
    update_boundary(states[0], given, tmp_path / "updated")
    np.testing.assert_allclose(plain(tmp_path / "updated", "T", "XS"), plain(given, "T", "XS"), atol=1e-4)
    perturb_members(states[0], 2, tmp_path / "m{member}", boundary=given, output_boundary=tmp_path / "b{member}")
    mean = (plain(tmp_path / "b1", "T", "XS") + plain(tmp_path / "b2", "T", "XS")) / 2
    np.testing.assert_allclose(mean[1], plain(given, "T", "XS")[1], atol=1e-4)


def test_the_builtin_model_keeps_its_spread_at_the_edge_and_its_mass(tmp_path):
    domain, start = Domain(3, 24, 26, 8e4, 20, 130), np.datetime64("2024-09-05", "ms")
    weather = Weather(storm_wind=0.0)
    control = builtin_files.write(tmp_path / "control", balanced_state(domain, weather, start))
    given = builtin_files.write(tmp_path / "given", environment(domain, weather, start))
    members = perturb_members(
        control, 3, tmp_path / "m{member}", boundary=given, output_boundary=tmp_path / "b{member}"
    )
    ends = []
    for number, member in enumerate(members, 1):
        boundary = tmp_path / f"b{number}"
        np.testing.assert_array_equal(contents(boundary)["u"][0], contents(member)["u"][0])
        forecast = Forecast(member, boundary, start, [start + hours(6)], tmp_path / f"run{number}")
        (path,) = BuiltinModel(ModelSettings(), tmp_path).run(forecast).values()
        ends.append(contents(path))
    assert np.std([end["v"][..., 0] for end in ends], axis=0, ddof=1).mean() > 1
    assert np.std([end["ps"].mean() for end in ends]) < 100


def test_the_command_on_two_ranks(case, tmp_path):
    control, given, _, boundaries = case
    options = [f"--set=perturbation.{one}" for one in ("length=3", "humidity=0.3", "fields.MU=100")]
    options += ["--output", tmp_path / "m{member}", "--boundary", given, "--output-boundary", tmp_path / "b{member}"]
    done = svdenvar("perturb", control, "--members", 6, "--ranks", 2, *options)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "b6").read_bytes() == boundaries[5].read_bytes()


def test_bad_input_leaves_nothing(case, tmp_path):
    control, given, members, _ = case
    late = write_state(tmp_path / "late", wrf_fields(0, SHAPE), times=["2024-09-05_21:00:00"])
    small = write_state(tmp_path / "small", wrf_fields(0))
    own = tmp_path / "out/b{member}"
    for state, boundary, pattern, cause in [
        (control, given, None, "need both"),
        (control, control, own, "is not a wrfbdy"),
        (control, given, tmp_path / "out/m{member}", "name of two outputs"),
        (control, given, tmp_path / "out/b", "must hold the member's number"),
        (late, given, own, "intervals that start at"),
        (small, given, own, "on another grid"),
    ]:
        with pytest.raises(InputError, match=cause):
            perturb_members(state, 2, tmp_path / "out/m{member}", boundary=boundary, output_boundary=pattern)
    with pytest.raises(InputError, match="on another grid"):
        perturb_boundaries(control, {1: members[0], 2: small}, given, own)
    with pytest.raises(InputError, match="count from 1"):
        perturb_boundaries(control, {0: members[0]}, given, own)
    assert not list(tmp_path.glob("out/*"))
