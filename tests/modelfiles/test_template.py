import shutil

import numpy as np
import pytest

from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.template import fill_template
from tests.nesting import SECOND, header
from tests.support import contents, wrf_fields, write_wrf


def filled(folder, forecast, blank, attributes=None):
    """What WRF would start from."""
    paths = [
        write_wrf(folder / name, fields, attributes=attributes) for name, fields in (("a", blank), ("b", forecast))
    ]
    copy = shutil.copyfile(paths[0], folder / "filled")
    with ModelFile(paths[0]) as template, ModelFile(paths[1]) as analysis:
        fill_template(template.state(), analysis.state(), [], copy)
    return {name: values[0] for name, values in contents(copy).items()}


def test_all_that_the_microphysics_advects_is_carried(tmp_path):
    names = ["QIR", "QIB", "QZI", "QICE2", "QNICE2", "QVGRAUPEL", "QVHAIL", "QCCN", "QZRAIN", "QAOLI3", "QRIMEF"]
    ones = np.ones_like(wrf_fields(0)["T"])
    forecast = wrf_fields(0) | dict.fromkeys([*names, "QFX"], ones)
    found = filled(tmp_path, forecast, wrf_fields(1) | dict.fromkeys([*names, "QFX"], 0 * ones))
    assert [name for name in [*names, "QFX"] if found[name].all()] == names


def test_wrf_will_notice_updraughts_over_a_flat_sea(tmp_path):
    w = np.ones_like(wrf_fields(0)["PH"])
    w[0] = 0
    found = filled(tmp_path, wrf_fields(0) | {"W": w}, wrf_fields(1) | {"W": 0 * w})["W"]
    assert 1e-6 < np.abs(found[0]).max() < 1e-5
    np.testing.assert_array_equal(found[1:], w[1:])


@pytest.mark.parametrize("nested", [True, False])
def test_a_nest_brings_its_blended_terrain_and_any_domain_its_totals(tmp_path, nested):
    forecast = wrf_fields(0)
    forecast |= {"HGT": forecast["HGT"] + 30, "MUB": forecast["MUB"] - 340, "PHB": forecast["PHB"] + 294.3}
    found = filled(tmp_path, forecast, wrf_fields(1), header(SECOND) if nested else None)
    assert (found["HGT"] == (30 if nested else 0)).all()
    for name in ("MU", "PH"):
        np.testing.assert_allclose(found[name] + found[f"{name}B"], forecast[name] + forecast[f"{name}B"], atol=0.05)
    assert not found["PH"][0].any() or not nested
