from dataclasses import replace
from functools import partial

import netCDF4
import numpy as np
import pytest

from obs.errors import InputError
from svdenvar.modelfiles.nest_moving import move_nest, start_for
from svdenvar.modelfiles.nests import Placement, placement
from tests.nesting import OUTER, SECOND, header, nested_place
from tests.support import conic, contents, mercator, wrf_fields, write_wrf

SHAPE = (4, 15, 18)
MOVED = replace(SECOND, i_start=9, j_start=4)
MAPS = {
    "mercator": mercator,
    "date line": partial(mercator, lon0=177.6),
    "lambert": partial(conic, sign=-1, true=30),
    "polar": partial(conic, sign=1, true=90),
}


def ground(place, shape, seed):
    lat, _, turn = place(*np.indices(shape[1:]).astype(float))
    land = np.random.default_rng(seed).integers(0, 2, shape[1:])
    return {"F": 1.458e-4 * np.sin(np.radians(lat)), "SINALPHA": np.sin(turn), "LANDMASK": land, "TSK": 290 + 9 * land}


def pair(folder, place=mercator, **options):
    """A nest whose fields have nothing to do with its parent's, so that it shows where each value came from."""
    fine = partial(nested_place, parent=place)
    nest = wrf_fields(1, SHAPE) | ground(fine, SHAPE, 1)
    parent = wrf_fields(2, OUTER) | ground(place, OUTER, 2)
    return (
        write_wrf(folder / "nest.nc", nest, place=fine, attributes=header(SECOND)),
        write_wrf(folder / "parent.nc", parent, place=place, attributes=header(Placement()), **options),
    )


def test_old_cells_keep_their_values_and_new_ones_take_the_parents(tmp_path):
    nest, parent = pair(tmp_path, without=["QCLOUD"])
    move_nest(nest, parent, (9, 4), tmp_path / "moved.nc")
    old, outer, new = map(contents, (nest, parent, tmp_path / "moved.nc"))
    assert placement(tmp_path / "moved.nc") == MOVED
    for name in ("U", "V", "T", "PH", "MU", "XLAT", "LANDMASK", "QCLOUD"):
        np.testing.assert_array_equal(new[name][..., 3:, :-6], old[name][..., :-3, 6:])
    np.testing.assert_array_equal(new["T"][..., 1, 1::3], outer["T"][..., 3, 8:14])
    np.testing.assert_array_equal(new["U"][..., 1, ::3], outer["U"][..., 3, 8:15])
    np.testing.assert_array_equal(new["V"][..., ::3, -2], outer["V"][..., 3:9, 13])
    np.testing.assert_allclose(new["MU"][0, 1, 2], (2 * outer["MU"][0, 3, 8] + outer["MU"][0, 3, 9]) / 3, atol=1e-4)
    np.testing.assert_array_equal(new["LANDMASK"][0, 0], outer["LANDMASK"][0, 3, 8:14].repeat(3))
    np.testing.assert_array_equal(new["TSK"], 290 + 9 * new["LANDMASK"])
    np.testing.assert_array_equal(new["QCLOUD"][..., 0, :], new["QCLOUD"][..., 3, :])


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("start", [(9, 4), (17, 16)])
def test_the_geometry_is_that_of_the_map(tmp_path, name, start):
    move_nest(*pair(tmp_path, MAPS[name]), start, tmp_path / "moved.nc")
    new = contents(tmp_path / "moved.nc")
    place = partial(nested_place, place=replace(SECOND, i_start=start[0], j_start=start[1]), parent=MAPS[name])
    lat, lon, turn = place(*np.indices(SHAPE[1:]).astype(float))
    np.testing.assert_allclose(new["XLAT"][0], lat, atol=2e-5)
    np.testing.assert_allclose((new["XLONG"][0] - lon + 180) % 360, 180, atol=6e-5)
    np.testing.assert_allclose(new["F"][0], 1.458e-4 * np.sin(np.radians(lat)), rtol=1e-6)
    np.testing.assert_allclose(new["SINALPHA"][0], np.sin(turn), atol=1e-6)
    with netCDF4.Dataset(tmp_path / "moved.nc") as dataset:
        assert abs(dataset.CEN_LAT - place(7.0, 8.5)[0]) < 2e-5


@pytest.mark.parametrize(
    ("j", "i", "margin", "start"),
    [(9.2, 11.4, 3, (10, 8)), (-5, 40, 3, (14, 4)), (19, 0, 0, (1, 16)), (0, 0, 50, (9, 8))],
)
def test_the_start_centres_the_nest_as_far_as_the_margin_allows(tmp_path, j, i, margin, start):
    lat, lon, _ = mercator(j, i)
    assert start_for(*pair(tmp_path), lat, lon, margin) == start


@pytest.mark.parametrize(
    ("start", "options", "cause"),
    [
        ((18, 4), {}, "i must be from 1 to 17"),
        ((9, 4), {"without": ["PHB"]}, "parent.nc has no variable PHB"),
        ((9, 4), {"times": ["2024-09-05_12:00:00"]}, "parent.nc: it holds 2024-09-05T12"),
    ],
)
def test_a_move_that_cannot_be_made_leaves_no_file(tmp_path, start, options, cause):
    with pytest.raises(InputError, match=cause):
        move_nest(*pair(tmp_path, **options), start, tmp_path / "moved.nc")
    assert len(list(tmp_path.iterdir())) == 2
