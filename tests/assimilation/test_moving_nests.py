"""Nests that have moved apart, against the same states put in one place by hand."""

import numpy as np
import pytest

from obs.errors import InputError
from svdenvar import analyze
from tests.support import conic, contents, mercator, observations, scattered, wrf_fields, write_wrf

WORLD = (4, 22, 24)
SHAPE = (4, 12, 14)
HOME = (5, 5)
CORNERS = [(5, 5), (8, 5), (2, 8), (5, 2)]  # (j, i) of each member's first cell
PLAIN = {"analysis.multiscale": False}
FILTER = {"analysis.method": "lestkf"}


def cut(values, corner):
    """A view of the nest's points of a field of the world."""
    ny, nx = np.subtract(values.shape[-2:], WORLD[1:]) + SHAPE[1:]
    return values[..., corner[0] : corner[0] + ny, corner[1] : corner[1] + nx]


def write(path, world, corner=HOME, hour=18, domain=2, projection=mercator, **options):
    def place(j, i):
        return projection(j + corner[0] - HOME[0], i + corner[1] - HOME[1])

    fields = {name: cut(values, np.rint(corner).astype(int)) for name, values in world.items()}
    times = [f"2024-09-05_{hour}:00:00"]
    return write_wrf(path, fields, times=times, place=place, attributes={"GRID_ID": domain}, **options)


def pasted(world, corner, under):
    both = {name: values.copy() for name, values in under.items()}
    for name in both:
        cut(both[name], corner)[...] = cut(world[name], corner)
    return both


def on_other_base(world):
    """The same totals."""
    step = 64.0 * np.random.default_rng(0).integers(-3, 4, WORLD[1:])
    changed = dict(world)
    for name, base in (("P", "PB"), ("PH", "PHB"), ("MU", "MUB")):
        changed[name] = world[name] - step
        changed[base] = world[base] + step
    return changed


def assert_same(found, expected):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, atol=1e-3 * np.std(values), err_msg=name)


@pytest.fixture
def worlds():
    return [wrf_fields(seed, WORLD) for seed in range(5)]


def curved(j, i):
    """The files call it Mercator, so it is known by its coordinates alone."""
    return conic(j, i, 1, 30)


@pytest.mark.parametrize(("settings", "projection"), [(PLAIN, curved), ({}, mercator)])
def test_a_member_is_the_background_where_it_has_no_cells(tmp_path, worlds, settings, projection):
    control, *others = worlds
    background = write(tmp_path / "b.nc", control, projection=projection)
    moved, by_hand = [], []
    for number, (world, corner) in enumerate(zip(others, CORNERS, strict=True)):
        moved.append(write(tmp_path / f"m{number}.nc", on_other_base(world), corner, projection=projection))
        by_hand.append(write(tmp_path / f"h{number}.nc", pasted(world, corner, control), projection=projection))
    table = scattered(40, SHAPE, place=projection)
    found, expected = (analyze(background, members, table, settings=settings) for members in (moved, by_hand))
    assert_same(found.fields, expected.fields)


def test_the_filters_members_are_their_mean_there_and_are_written_at_the_backgrounds_place(tmp_path, worlds):
    control, *others = worlds
    background = write(tmp_path / "b.nc", control)
    gaps = {name: np.full_like(values, np.nan) for name, values in control.items()}
    partial = [pasted(world, corner, gaps) for world, corner in zip(others, CORNERS, strict=True)]
    mean = {name: np.ma.masked_invalid([one[name] for one in partial]).mean(axis=0).filled(0) for name in control}
    for number, (world, corner) in enumerate(zip(others, CORNERS, strict=True)):
        write(tmp_path / f"m{number}.nc", on_other_base(world), corner)
        write(tmp_path / f"h{number}.nc", pasted(world, corner, mean))
    for kind in "mh":
        pattern = tmp_path / f"out_{kind}{{member}}.nc"
        members = str(tmp_path / f"{kind}?.nc")
        analyze(background, members, scattered(40, SHAPE), tmp_path / "a.nc", settings=FILTER, output_members=pattern)
    for number in (1, 3):
        found, expected = (contents(tmp_path / f"out_{kind}{number}.nc") for kind in "mh")
        assert_same(found, {name: expected[name] for name in ("XLAT", "XLONG", "U", "V", "T", "QCLOUD", "PSFC")})
        np.testing.assert_allclose(found["MU"] + found["MUB"], expected["MU"] + expected["MUB"], atol=0.05)
        assert np.ptp(found["MUB"]) > 64


@pytest.mark.parametrize("mode", ["fgat", "4d"])
def test_an_hour_is_the_analysis_time_where_it_has_no_cells(tmp_path, worlds, mode):
    corners = [(5, 8), *CORNERS]
    later = [wrf_fields(seed, WORLD) for seed in range(5, 10)]
    for number, (world, corner) in enumerate(zip(later, corners, strict=True)):
        write(tmp_path / f"now{number}.nc", worlds[number])
        write(tmp_path / f"m{number}.nc", world, corner, 19)
        by_hand = pasted(pasted(world, corner, later[0]), corners[0], worlds[number])
        write(tmp_path / f"h{number}.nc", by_hand, hour=19)
    table = scattered(40, SHAPE).assign(time=np.datetime64("2024-09-05T19:00"))
    results = []
    for kind in "mh":
        backgrounds = [tmp_path / "now0.nc", tmp_path / f"{kind}0.nc"]
        members = [str(tmp_path / f"{name}[1-4].nc") for name in ("now", kind)]
        settings = PLAIN | {"analysis.time_mode": mode}
        results.append(analyze(backgrounds, members, table, time="2024-09-05T18:00", settings=settings))
    assert_same(results[0].fields, results[1].fields)


@pytest.mark.parametrize(("corner", "domain"), [((5, 7.4), 2), ((5, 8), 1)])
def test_a_fraction_of_a_cell_is_refused_and_so_is_a_domain_that_cannot_move(tmp_path, worlds, corner, domain):
    paths = [write(tmp_path / f"s{number}.nc", worlds[number], domain=domain) for number in range(3)]
    apart = write(tmp_path / "apart.nc", worlds[3], corner, domain=domain)
    with pytest.raises(InputError, match=r"apart\.nc is on another grid"):
        analyze(paths[0], [*paths[1:], apart], observations(level=1.0))
    hour = write(tmp_path / "hour.nc", worlds[3], corner, 19, domain)
    with pytest.raises(InputError, match=r"hour\.nc is on another grid"):
        analyze([paths[0], hour], paths[1:], observations(level=1.0), settings={"analysis.time_mode": "fgat"})
