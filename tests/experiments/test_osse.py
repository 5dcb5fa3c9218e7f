import json
import re

import numpy as np
import pandas as pd
import pytest

import obs
import svdenvar
from svdenvar.verification import scores
from svdenvar.verification.tracker import Fix, best_track_fix
from tests import support
from tests.cycling.support import builtin_run
from tests.obs.samples import TEXTS
from tests.support import SHARED, observations, wrf_case

TYPHOON = SHARED / "typhoon"


def test_an_experiment_beats_its_control_and_leaves_its_report(tmp_path):
    done = support.svdenvar(
        "osse", builtin_run(tmp_path, 'observe = ["sea_wind", "soundings", "radar", "fix"]'), "--set=cycle.members=12"
    )
    assert "report.html" in done.stdout, done.stderr
    found = json.loads((tmp_path / "scores.json").read_text())
    assert all(found["assimilation"][key] < 0.7 * found["control"][key] for key in ("track_km", "pressure_hpa"))
    assert {row["platform"] for row in found["cycles"][0]["innovations"]} == {"sea_wind", "dropsonde", "radar", "track"}
    page = (tmp_path / "report.html").read_text()
    assert page.count("<img") == page.count('src="data:image/') > 0
    assert all(text in page for text in ("This is no real storm", "Forecast track", "What assimilation gained"))
    assert re.match(
        r"WP, 99, 2024090506, 03, SVDE,   0, \d\d\dN, 1\d\d\dE,",
        (tmp_path / "cycles/2024090506/track.atcf").read_text(),
    )
    assert support.svdenvar("demo", tmp_path / "cycles").returncode == 2


def test_a_sweep_gives_one_table(tmp_path):
    settings = {
        "cycle.end": "2024090506",
        "nature.observe": ["dense_u"],
        "sweep": {"localization.horizontal_scale": [1, 3]},
    }
    table = svdenvar.osse(builtin_run(tmp_path), settings=settings).table
    assert table["control_rmse_u"].nunique() == 1
    assert table["rmse_u"].nunique() == 2
    assert list(pd.read_csv(tmp_path / "sweep.csv")["localization.horizontal_scale"]) == [1, 3]


@pytest.mark.shared_data
def test_an_experiment_on_a_users_files(tmp_path):
    files = {"background": str(TYPHOON / "background.nc"), "members": [str(TYPHOON / "members/*")]}
    nature = {"truth": str(TYPHOON / "truth.nc"), "observe": [], "positions": str(TYPHOON / "sondes.csv")}
    found = svdenvar.osse(None, tmp_path, settings={"experiment": files, "nature": nature}).scores
    assert found["control"]["track_km"] == pytest.approx(60, abs=15)
    assert found["assimilation"]["rmse"]["u"] < 0.85 * found["control"]["rmse"]["u"]
    page = (tmp_path / "report.html").read_text()
    assert page.count('alt="Truth less analysis near') == 3
    assert "Errors and spread by level" in page


@pytest.mark.shared_data
@pytest.mark.parametrize(("name", "place"), [("background", (18.2, 116.7)), ("truth", (18.7, 116.5))])
def test_the_tracker_finds_wrfs_storms_and_not_the_island(name, place):
    (fix,) = svdenvar.track(TYPHOON / f"{name}.nc")
    np.testing.assert_allclose(fix[1:3], place, atol=0.12)
    assert support.contents(TYPHOON / f"{name}.nc")["PSFC"].min() < fix.pressure - 1000


def test_a_best_track_is_interpolated_across_the_date_line(tmp_path):
    (tmp_path / "b").write_text(TEXTS["ATCF deck"])
    model = Fix(np.datetime64("2024-12-31T21"), -15, 179, 99_000, 20)
    assert best_track_fix(obs.read(tmp_path / "b"), model)[1:3] == pytest.approx((-15.45, -179.8))
    assert best_track_fix(obs.read(tmp_path / "b"), model._replace(lon=150)) is None


def test_desroziers_recovers_the_errors_of_an_optimal_analysis():
    truth, noise = np.random.default_rng(0).normal(0, [[3], [2]], (2, 20_000))
    table = {
        "i": 0,
        "j": 0,
        "variable": "u",
        "value": truth + noise,
        "error": 2,
        "background": 0,
        "spread": 3,
        "qc": "used",
    }
    (row,) = scores.innovations(obs.make_table(table | {"analysis": 9 / 13 * (truth + noise)}))
    assert (row["desroziers_error"], row["desroziers_spread"]) == pytest.approx((2, 3), rel=0.02)


def test_a_stations_name_stays_text(tmp_path):
    svdenvar.analyze(
        *wrf_case(tmp_path / "case"),
        observations(level=1, station="<script>alert(1)</script>", platform="$x^$"),
        tmp_path / "a.nc",
    )
    page = svdenvar.report(tmp_path).read_text()
    assert "&lt;script&gt;alert(1)" in page
    assert "<script" not in page
