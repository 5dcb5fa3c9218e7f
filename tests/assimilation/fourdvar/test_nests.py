"""4D-Var on a parent and a nest, which moves by one of the parent's cells in each hour."""

from dataclasses import replace

import netCDF4
import numpy as np
import pandas as pd
import pytest

from svdenvar import analyze
from svdenvar.patterns import hours
from tests.assimilation.fourdvar.support import PLAIN, START
from tests.nesting import OUTER, SECOND, write_domains
from tests.support import observations, wrf_fields

SETTINGS = PLAIN | {"fourdvar.iterations": [2], "fourdvar.coarsening": [2.0], "fourdvar.filter_weight": 300}
SETTINGS |= {"fourdvar.model_error": 0}  # or the lone wind, which is 24 errors out, would be put down to the model
PLACE = {"j": (8.0,), "i": (10.0,), "time": START + hours(2)}
TABLE = pd.concat(
    [observations("u", 30.0, 1.0, level=1, **PLACE), observations("rain", 3.0, 0.5, period=3600.0, **PLACE)]
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """1 mm falls in the first hour, and 2 mm in the second."""
    folder = tmp_path_factory.mktemp("nests")
    for hour, rain in enumerate([5.0, 6.0, 8.0]):
        fields = wrf_fields(0, OUTER) | {"RAINNC": np.full(OUTER[1:], rain)}
        nests = {replace(SECOND, i_start=SECOND.i_start + hour): (24, 24)}
        paths = write_domains(folder, f"hour{hour}", 0, nests, fields, times=[f"2024-09-05_{18 + hour}:00:00"])
        for path in paths.values():
            with netCDF4.Dataset(path, "r+") as dataset:
                dataset.createVariable("XTIME", "f4", "Time")[0] = 360 + 60 * hour
    return folder


def test_each_domain_has_its_own_window_and_takes_up_from_its_own_guess(folder):
    files = str(folder / "hour*")
    first = analyze(files, obs=TABLE, output=folder / "a.nc", settings=SETTINGS | {"fourdvar.keep_control": True})
    guess = {"fourdvar.guess": str(folder / "a.nc"), "fourdvar.guess_run": [files]}
    second = analyze(files, obs=TABLE, settings=SETTINGS | guess)
    for before, after in ((first, second), (first.nests[2], second.nests[2])):
        wind, rain = before.feedback.itertuples()
        assert abs(wind.value - wind.analysis) < 0.7 * abs(wind.value - wind.background)
        assert rain.background == pytest.approx(np.log1p(2.0))
        assert after.summary["minimisation"][0] == before.summary["minimisation"][0]
    assert first.summary["minimisation"] != first.nests[2].summary["minimisation"]
