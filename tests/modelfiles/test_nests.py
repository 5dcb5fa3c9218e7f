from dataclasses import replace

import netCDF4
import numpy as np
import pytest

from obs.errors import InputError
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.nests import Placement, covered, place_in, placement, to_nest, to_parent
from tests.nesting import SECOND, write_domains


def plane(start, cells, size, stagger):
    """A linear field at the points of a grid whose corner (j, i) and cells' size are in the parent's cells."""
    y = start[0] + size * (np.arange(cells[0] + 1) if stagger == 1 else np.arange(cells[0]) + 0.5)
    x = start[1] + size * (np.arange(cells[1] + 1) if stagger == 2 else np.arange(cells[1]) + 0.5)
    return np.array([1.0, 2.0])[:, None, None] * (3 * y[:, None] - 2 * x)


@pytest.mark.parametrize("ratio", [1, 2, 3, 5])
@pytest.mark.parametrize("stagger", [None, 0, 1, 2])
def test_a_linear_field_goes_to_the_nest_and_back_exactly(ratio, stagger):
    place = Placement(2, 1, i_start=4, j_start=3, ratio=ratio)
    shape = (4 * ratio, 5 * ratio)
    coarse = plane((0, 0), (9, 11), 1, stagger)
    fine = plane((2, 3), shape, 1 / ratio, stagger)
    np.testing.assert_allclose(to_nest(coarse, place, shape, stagger), fine, atol=1e-12)
    np.testing.assert_allclose(to_parent(fine, place, stagger), coarse[:, *covered(place, shape, stagger)], atol=1e-12)


@pytest.mark.parametrize("ratio", [2, 3])
def test_a_category_fills_the_cells_of_its_own_parent_cell(ratio):
    categories = np.arange(30).reshape(5, 6)
    found = to_nest(categories, Placement(2, 1, 3, 2, ratio), (2 * ratio, 3 * ratio), nearest=True)
    np.testing.assert_array_equal(found, np.kron(categories[1:3, 2:5], np.ones((ratio, ratio), int)))


def test_a_file_says_its_place_and_any_other_is_domain_one(tmp_path):
    paths = write_domains(tmp_path, "state", 0, {SECOND: (12, 15)})
    (tmp_path / "other.ctl").write_text("dset ^other.dat\n")
    assert placement(paths[2]) == SECOND
    assert placement(paths[1]) == placement(tmp_path / "other.ctl") == Placement()


def test_the_coordinates_overrule_stale_starts(tmp_path):
    paths = write_domains(tmp_path, "state", 0, {SECOND: (12, 15)})
    with netCDF4.Dataset(paths[2], "r+") as dataset:
        dataset.I_PARENT_START = np.int32(2)
    with ModelFile(paths[1]) as parent, ModelFile(paths[2]) as nest:
        assert place_in(nest.state(), parent.state()) == SECOND


@pytest.mark.parametrize(
    ("place", "shape", "cause"),
    [
        (replace(SECOND, i_start=7.2), (12, 15), "is no nest of"),
        (replace(SECOND, i_start=20), (12, 15), "does not lie inside"),
        (SECOND, (12, 14), "cropped"),
    ],
)
def test_a_grid_that_is_no_nest_of_the_parent_is_refused(tmp_path, place, shape, cause):
    paths = write_domains(tmp_path, "state", 0, {place: shape})
    with ModelFile(paths[1]) as parent, ModelFile(paths[2]) as nest, pytest.raises(InputError, match=cause):
        place_in(nest.state(), parent.state())
