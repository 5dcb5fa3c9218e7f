"""An ensemble that remembers."""

import numpy as np
import pytest

from svdenvar import InputError, perturb_members, recentre
from svdenvar.ensemble.increments import Perturber
from svdenvar.ensemble.settings import PerturbSettings
from svdenvar.modelfiles import ModelFile
from tests.ensemble.support import RATIO, SHAPE, series, weighted, wrf_run, write_nest, write_state
from tests.support import contents, save, svdenvar, wrf_fields

ONLY_MEMORY = {"perturbation": {"memory": 0.5, "fresh": 0, "wind": 9}}


def stacked(paths, name):
    return np.array([contents(path)[name][0] for path in paths], float)


def departures(paths, name):
    return stacked(paths, name) - stacked(paths, name).mean(axis=0)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    centre, boundary = wrf_run(folder, records=1)
    return centre, {m: write_state(folder / f"f{m}.nc", wrf_fields(10 + m, SHAPE)) for m in range(1, 5)}, boundary


def test_a_share_of_each_departure_is_kept(case, tmp_path):
    centre, forecasts, _ = case
    paths = recentre(centre, forecasts, tmp_path / "{member}", settings=ONLY_MEMORY)
    for name in ("U", "V", "T", "P", "MU", "QVAPOR"):
        expected = contents(centre)[name] + 0.5 * departures(forecasts.values(), name)
        np.testing.assert_allclose(stacked(paths, name), expected, atol=1e-6 * np.abs(expected).max())
    moist = (stacked(paths, "T") + 300) * (1 + stacked(paths, "QVAPOR") * 461.6 / 287) - 300
    np.testing.assert_allclose(stacked(paths, "THM"), moist, atol=2e-4)
    cloud = stacked(paths, "QCLOUD")
    assert cloud.min() >= 0
    assert cloud.std(axis=0).mean() > 5e-6
    np.testing.assert_allclose(cloud.mean(axis=0), contents(centre)["QCLOUD"][0], atol=1e-10)


def test_a_trace_of_cloud_that_every_member_loses_stays_finite(tmp_path):
    trace = np.full(SHAPE, np.finfo("f4").smallest_subnormal)
    centre = write_state(tmp_path / "centre", wrf_fields(0, SHAPE) | {"QCLOUD": trace})
    with ModelFile(centre) as file:
        increments = Perturber(file.state(), PerturbSettings(), seed=1, cycle=0, workers=1)
        lost = increments.bounded("QCLOUD", np.full(SHAPE, -1, "f4"))
        np.testing.assert_array_equal(increments.centred("QCLOUD", lost, mean=lost), 0)


def test_no_memory_is_a_new_ensemble(case, tmp_path):
    centre, forecasts, _ = case
    recentred = recentre(centre, forecasts, tmp_path / "a{member}", 3)
    drawn = perturb_members(centre, 4, tmp_path / "b{member}", 3)
    assert [path.read_bytes() for path in recentred] == [path.read_bytes() for path in drawn]


def test_another_base_state_is_no_departure(case, tmp_path):
    fields = wrf_fields(1, SHAPE)
    rebased = fields | {"MU": fields["MU"] + 500, "MUB": fields["MUB"] - 500}
    forecasts = {1: write_state(tmp_path / "a", fields), 2: write_state(tmp_path / "b", rebased)}
    paths = recentre(case[0], forecasts, tmp_path / "{member}", settings=ONLY_MEMORY)
    assert np.abs(departures(paths, "MU")).max() < 0.01


def test_a_lost_member_is_drawn_afresh_and_gets_a_boundary(case, tmp_path):
    centre, forecasts, boundary = case
    options = {"settings": ONLY_MEMORY, "boundary": boundary, "output_boundary": tmp_path / "b{member}"}
    paths = recentre(centre, {m: forecasts[m] for m in (1, 3, 4)}, tmp_path / "{member}", count=5, **options)
    drawn = perturb_members(
        centre, 5, tmp_path / "new{member}", **options | {"output_boundary": tmp_path / "c{member}"}
    )
    found, expected = stacked(paths, "U"), stacked(drawn, "U")
    np.testing.assert_allclose(found[1] - found[4], expected[1] - expected[4], atol=1e-4)
    np.testing.assert_allclose(found.mean(axis=0), contents(centre)["U"][0], atol=1e-4)
    np.testing.assert_allclose(series(tmp_path / "b2")["U_BXS"][0], weighted(paths[1])["U_BXS"], rtol=1e-6)


@pytest.mark.parametrize("growth", [0.5, 10])
def test_the_spread_stays_level_however_errors_grow(tmp_path, growth):
    def write(path, u):
        return save(path, {"y": 30, "x": 30}, {"u": ("y x", u.astype("f4"))})

    centre = write(tmp_path / "centre.nc", np.zeros((30, 30)))
    settings = {"perturbation": {"memory": 0.8, "fields": {"u": 1}, "length": 2, "boundary": 0, "taper": 0}}
    paths = perturb_members(centre, 5, tmp_path / "s{member}", settings=settings)
    spreads = []
    for cycle in range(1, 9):
        forecasts = {m: write(tmp_path / f"f{m}", growth * contents(path)["u"] + 3) for m, path in enumerate(paths, 1)}
        paths = recentre(centre, forecasts, tmp_path / "s{member}", cycle=cycle, settings=settings)
        spreads.append(np.sqrt(np.var([contents(path)["u"] for path in paths], axis=0, ddof=1).mean()))
    steady = min(np.sqrt(0.36 / (1 - (0.8 * growth) ** 2)), 1) if growth < 1 else 1
    np.testing.assert_allclose(spreads[2:], steady, rtol=0.1)


def test_a_nest_that_moved_is_filled_from_its_parent(case, tmp_path):
    """The centre's nest lies three of the parent's cells east of the members', and one member's lies further west."""
    shape = (SHAPE[0], 24, 30)
    centre = write_nest(tmp_path / "centre_d02", wrf_fields(0, shape), 11, 8)
    forecasts = {}
    for member, i_start in {1: 8, 2: 8, 3: 7}.items():
        forecasts[member] = write_state(tmp_path / f"{member}_d01", wrf_fields(member, SHAPE))
        write_nest(tmp_path / f"{member}_d02", wrf_fields(20 + member, shape), i_start, 8)
    parents = recentre(case[0], forecasts, tmp_path / "new{member}_d01", nests=[centre], settings=ONLY_MEMORY)
    found = departures([tmp_path / f"new{member}_d02" for member in forecasts], "T")

    own = stacked([tmp_path / f"{member}_d02" for member in forecasts], "T")
    shared = np.array([own[0, ..., 9:27], own[1, ..., 9:27], own[2, ..., 12:]])
    np.testing.assert_allclose(found[..., 5:-5, 5:18], 0.5 * (shared - shared.mean(axis=0))[..., 5:-5, 5:], atol=1e-4)
    coarse = departures(parents, "T")[..., 7:15, 10:20]
    at_parents_points = found[..., 1::RATIO, 1::RATIO]
    np.testing.assert_allclose(at_parents_points[..., 7:], coarse[..., 7:], atol=1e-4)


def test_the_command_remembers_by_default(case, tmp_path):
    centre, forecasts, _ = case
    done = svdenvar(
        "perturb", centre, "--forecasts", *forecasts.values(), "--members=4", f"--output={tmp_path}/{{member}}"
    )
    assert done.returncode == 0, done.stderr
    paths = recentre(centre, forecasts, tmp_path / "b{member}", settings={"perturbation.memory": 0.7})
    assert (tmp_path / "4").read_bytes() == paths[3].read_bytes()


def test_bad_input(case, tmp_path):
    centre, forecasts, _ = case
    late = write_state(tmp_path / "late", wrf_fields(0, SHAPE), times=["2024-09-06_00:00:00"])
    for members, options, cause in [
        (forecasts | {2: late}, {}, "late: it holds 2024-09-06"),
        (forecasts | {2: write_state(tmp_path / "small", wrf_fields(0))}, {}, "small is on another grid"),
        (
            forecasts | {2: write_state(tmp_path / "cut", wrf_fields(0, SHAPE), without=["V"])},
            {},
            "cut has no variable V",
        ),
        (forecasts, {"count": 3}, "only 3 are asked for"),
        (forecasts, {"settings": {"perturbation.memory": 1.5}}, "perturbation.memory"),
    ]:
        with pytest.raises(InputError, match=cause):
            recentre(centre, members, tmp_path / "{member}", **options)
    with pytest.raises(InputError, match="would replace the input"):
        recentre(centre, forecasts, forecasts[1].with_name("f{member}.nc"))
