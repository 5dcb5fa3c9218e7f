"""4D-Var in a cycle: its window, the runs between its outer loops, and what takes its place."""

import json

import numpy as np
import pytest

import obs
from svdenvar import InputError, cycle
from svdenvar.cycling import gathering, windows
from svdenvar.cycling.engine import due, load_run, run_step
from svdenvar.cycling.layout import Cycle
from svdenvar.dynamics.linear import LinearModel
from svdenvar.dynamics.stepping import BlowUpError
from svdenvar.modelfiles import builtin_files
from svdenvar.models.base import ForecastError
from svdenvar.models.builtin import BuiltinModel
from svdenvar.patterns import hours

FIRST = np.datetime64("2024-09-05T02", "ms")
SETTINGS = """
[cycle]
start = 2024-09-05T00:00:00Z
end = 2024-09-05T02:00:00Z
interval_hours = 2
forecast_hours = 0
report = false
[testbed]
nx = 20
ny = 20
nz = 4
dx_km = 100.0
[weather]
storm_km = [0.0, 0.0]
storm_radius_km = 250.0
[nature]
enabled = true
storm_radius_km = 280.0
observe = ["soundings"]
[analysis]
method = "4dvar"
align = false
[static]
fit = false
[variational]
iterations = 4
[model]
retries = 0
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "cycle.toml").write_text(SETTINGS)
    return tmp_path / "cycle.toml"


def summary_of(folder):
    return json.loads((folder / "analysis.nc.summary.json").read_text())


def test_each_outer_loop_starts_from_a_run_of_the_model(config):
    settings = {"analysis.outer_loops": 2, "fourdvar.coarsening": [2, 1], "cycle.end": "2024090504"}
    records = cycle(config, settings=settings)
    assert [(one["outcome"], one["steps"]["analyse"].get("warnings")) for one in records] == 2 * [("done", None)]
    first, second = sorted(config.parent.glob("cycles/*"))
    assert not (first / "loops").exists()
    coarse, fine = summary_of(second)["minimisation"]
    assert fine["cost"][-1] < fine["cost"][0] < coarse["cost"][0]
    times = obs.read(second / "analysis.nc.feedback.nc")["time"].unique()
    assert sorted(times) == [FIRST + hours(3), FIRST + hours(4)]

    def wind(path, record=0):
        return builtin_files.read(path)[record].fields["u"]

    truth = wind(config.parent / "nature/202409050600.nc")
    rerun = wind(second / "loops/run_1_f002.nc")
    assert np.linalg.norm(rerun - truth) < np.linalg.norm(wind(second / "background_202409050600.nc") - truth)
    np.testing.assert_array_equal(wind(second / "boundary.nc", 1), wind(second / "analysis.nc.boundary.nc", 1))
    assert np.abs(wind(second / "boundary.nc", 1) - wind(config.parent / "start/boundary.nc")).max() > 0.1

    (second / "loops/run_1_f002.nc").unlink()
    run_step(load_run(config, settings), FIRST + hours(2), "rerun", 0)  # as a batch system's task does
    np.testing.assert_array_equal(wind(second / "loops/run_1_f002.nc"), rerun)


def failing_in(folder):
    run = BuiltinModel.run

    def failing(model, forecast):
        if forecast.folder.name == folder:
            raise ForecastError("out of cheese")
        return run(model, forecast)

    return BuiltinModel, "run", failing


def blow_up(*arguments):
    raise BlowUpError("the adjoint model blew up")


@pytest.mark.parametrize(
    ("fault", "reason", "time_mode"),
    [
        (failing_in("window"), "lacks hours of the window", "3d"),
        (failing_in("rerun_1"), "run from outer loop 1 failed: out of cheese", "fgat"),
        ((LinearModel, "adjoint", blow_up), "background.nc: the adjoint model blew up", "fgat"),
    ],
)
def test_3dvar_takes_its_place(config, monkeypatch, fault, reason, time_mode):
    monkeypatch.setattr(*fault)
    (record,) = cycle(config, settings={"analysis.outer_loops": 2})
    notes = record["steps"]["analyse"]
    assert record["outcome"] == "done"
    assert notes["used"] > 100
    assert "3D-Var takes the place of 4D-Var" in notes["warnings"][0]
    assert reason in notes["warnings"][0]
    summary = summary_of(config.parent / "cycles/2024090502")
    assert (summary["scheme"], summary["settings"]["analysis"]["time_mode"]) == ("3dvar", time_mode)


def test_no_observation_is_in_two_windows(config):
    run = load_run(config, {"nature.enabled": False, "observations.files": ["all.csv"]})
    rows = [f"{FIRST + hours(hour)},20,130,u,{hour}" for hour in (-1, -0.25, 0, 2, 2.25)]
    config.with_name("all.csv").write_text("\n".join(["time,lat,lon,variable,value", *rows, ""]))
    first = Cycle(run, FIRST)
    gathering.gather(first)
    assert list(obs.read(first.observations)["value"]) == [-0.25, 0, 2, 2.25]
    assert windows.for_loop(first, {"analysis": {}, "qc": {}}, 1)["qc"] == {"time_window_hours": 2}
    first.save(steps={"boundary": {}})
    first.analysis.touch()
    second = Cycle(run, FIRST + hours(2))
    gathering.gather(second)
    assert list(obs.read(second.observations)["value"]) == [2.25]


@pytest.mark.parametrize(("late", "count"), [(1, 0), (2, 1)])
def test_a_cycle_is_due_when_its_window_has_ended(config, monkeypatch, late, count):
    monkeypatch.setattr(gathering, "now", lambda: FIRST + hours(late))
    assert len(list(due(load_run(config, {"nature.enabled": False}), None))) == count


def test_members_are_run_only_if_their_number_is_set(config):
    assert load_run(config).settings.members == 0
    assert load_run(config, {"cycle.members": 3}).settings.members == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"fourdvar.window_hours": 3}, "no longer than the interval of 2"),
        ({"fourdvar.window_hours": 1.5}, "a whole number"),
        ({"fourdvar.boundary": "wrfbdy_d01"}, "A cycle sets it itself"),
        ({"fourdvar.coarsening": [2, 1]}, "set analysis.outer_loops = 2"),
    ],
)
def test_settings_that_a_cycle_cannot_use_are_refused(config, settings, message):
    with pytest.raises(InputError, match=message):
        cycle(config, settings=settings)
