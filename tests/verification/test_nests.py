"""The tracker and the scores, given several domains. Each domain's storm has a depth of its own, to tell them apart."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from svdenvar import track
from svdenvar.modelfiles.nests import Placement
from svdenvar.verification import forecasts, observations
from tests import support
from tests.nesting import header, nested_place
from tests.verification.test_tracker import START, vortex

SECOND = Placement(2, 1, i_start=6, j_start=11, ratio=3)
THIRD = Placement(3, 2, i_start=41, j_start=24, ratio=2)
GRIDS = {Placement(): (40, 50), SECOND: (60, 75), THIRD: (28, 28)}
PLACES = {1: support.mercator, 2: partial(nested_place, place=SECOND)}
PLACES[3] = partial(nested_place, place=THIRD, parent=PLACES[2])
DEFICITS = {1: 30, 2: 40, 3: 50}
COLUMNS = {0: 32.0, 3: 28.0, 6: 24.0, 9: 20.3, 12: 15.0}  # by the hour: beyond the nests, then at an edge, then in


def write(folder, place, hour, deficit=None):
    shape = GRIDS[place]
    lat, lon, _ = PLACES[place.domain](*np.indices(shape).astype(float))
    centre = support.mercator(19.5, COLUMNS[hour])[:2]
    pressure, u, v = vortex(lat, lon, centre, DEFICITS[place.domain] if deficit is None else deficit)
    fields = support.wrf_fields(0, (1, *shape)) | {"PSFC": 101000 + pressure, "U10": u, "V10": v, "T2": 300 + 0 * u}
    aloft = [*(name for name, values in fields.items() if values.ndim == 3), "THM"]
    options = {"times": [f"2024-09-05_{hour:02d}:00:00"], "place": PLACES[place.domain], "attributes": header(place)}
    return support.write_wrf(folder / f"wrfout_d0{place.domain}_{hour:02d}", fields, without=aloft, **options)


def depths(fixes):
    return [round((101000 - fix.pressure) / 1000) * 10 for fix in fixes]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forecast")
    for place in GRIDS:
        for hour in COLUMNS:
            write(folder, place, hour)
    return folder


def test_each_fix_is_from_the_finest_domain_that_holds_the_storm_well(folder):
    fixes = track(sorted(folder.iterdir(), reverse=True))
    assert depths(fixes) == [30, 30, 40, 50, 40]
    np.testing.assert_allclose([fix.lon for fix in fixes], support.mercator(0, np.array([*COLUMNS.values()]))[1], 1e-4)


def test_a_nest_may_write_more_often_than_its_parent(folder):
    paths = [folder / f"wrfout_d01_{hour:02d}" for hour in (0, 6, 12)] + sorted(folder.glob("wrfout_d02*"))
    assert [(fix.time - START) / np.timedelta64(1, "h") for fix in track(paths)] == [0, 6, 9, 12]


def test_a_storm_that_only_the_nest_resolves(tmp_path):
    assert depths(track([write(tmp_path, Placement(), 12, deficit=0), write(tmp_path, SECOND, 12)])) == [40]


def test_a_forecast_is_verified_on_the_nests_beside_it(folder):
    paths = {START + np.timedelta64(hour, "h"): folder / f"wrfout_d01_{hour:02d}" for hour in COLUMNS}
    _, fixes = forecasts.verify(paths, lambda _: None)
    assert depths(fixes) == [30, 30, 40, 50, 40]


def test_each_domain_is_scored_on_the_observations_that_it_holds(folder):
    table = support.observations("u10", 0.0, j=[19.5, 19.5, 19.5, -9], i=[20, 10, 40, 0])
    table["time"] = pd.Timestamp("2024-09-05 09:00")
    scores = observations.verify(str(folder / "wrfout_*_09"), table)
    assert scores.sort_values("state")["count"].tolist() == [3, 2, 1]
    assert scores.attrs["left_out"] == {"outside_domain": 1}
