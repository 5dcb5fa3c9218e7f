"""4D-Var as a user meets it: its window, rain, boundary files, and messages."""

import sys

import numpy as np
import pandas as pd
import pytest

from svdenvar import InputError, analyze
from svdenvar.dynamics.domain import FIELDS
from svdenvar.modelfiles import builtin_files
from svdenvar.patterns import hours
from tests import support as common
from tests.assimilation import weather
from tests.assimilation.fourdvar import support
from tests.assimilation.fourdvar.support import PLAIN, START, first_state, run

QUICK = PLAIN | {"fourdvar.iterations": [2]}


def wind(hour, i=10.0):
    time = START + np.timedelta64(round(60 * hour), "m")
    return pd.DataFrame([{"j": 9.0, "i": i, "level": 1, "time": time, "variable": "v", "value": 8.0, "error": 0.5}])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return support.write_hours(tmp_path_factory.mktemp("run"), run(first_state(), until=4))


def increments(result):
    return {name: result.fields[name] - first_state().fields[name] for name in FIELDS}


def test_the_window_runs_from_the_first_state_to_the_last(files):
    table = pd.concat([wind(hour, i=6 + hour) for hour in (-1, -0.4, 3.9, 4.4, 5)])
    result = analyze(files, obs=table, settings=QUICK | {"qc.enabled": True, "qc.background_limit": 99})
    assert result.summary["time"] == "2024-09-05T18:00:00Z"
    assert list(result.feedback["qc"]) == ["time_window", "used", "used", "used", "time_window"]


def test_a_lone_state_of_the_built_in_model_is_run(files):
    given = increments(analyze(files[:3], obs=wind(2), settings=QUICK))
    alone = increments(analyze(files[0], obs=wind(2), settings=QUICK | {"fourdvar.window_hours": 2}))
    assert np.abs(given["v"]).max() > 0.5
    np.testing.assert_allclose(alone["v"], given["v"], atol=1e-3)


def test_a_late_observation_changes_the_start_upstream(files):
    table = wind(4, i=12.0).assign(variable="specific_humidity", value=0.002, error=1e-4, level=2)
    change = np.abs(increments(analyze(files, obs=table, settings=QUICK))["q"][2])
    upstream = 15 * 4 * 3600 / support.DOMAIN.dx  # cells, at the steering wind
    assert change.sum(axis=0).argmax() == pytest.approx(12 - upstream, abs=0.8)


@pytest.mark.parametrize("end", [2, 4])
def test_the_analysed_boundary_lets_the_run_reach_an_observation_in_the_inflow(files, tmp_path, end):
    """With a boundary file whose times do not, and do, lie an hour apart."""
    steady = first_state()
    times = (0, 2) if end == 2 else range(6)
    sides = [type(steady)(steady.domain, START + hours(hour), steady.fields, steady.sea_temperature) for hour in times]
    boundary = builtin_files.write(tmp_path / "sides.nc", *sides)
    settings = QUICK | {"fourdvar.boundary": str(boundary), "fourdvar.window_hours": end, "fourdvar.filter_weight": 0}
    result = analyze(files, obs=wind(end, i=1.0), output=tmp_path / "a.nc", settings=settings)
    analysed = builtin_files.read(tmp_path / "a.nc.boundary.nc")
    last = run(builtin_files.read(tmp_path / "a.nc")[0], end, sides=analysed)[-1]
    (row,) = result.feedback.itertuples()
    assert row.analysis - row.background > 0.8 * (row.value - row.background)
    assert last.fields["v"][1, 9:11, 1].mean() == pytest.approx(row.analysis, abs=0.4)
    np.testing.assert_array_equal(analysed[0].fields["v"], result.fields["v"])
    for side in (side for side in analysed if side.time > START + hours(end)):
        np.testing.assert_array_equal(side.fields["v"], steady.fields["v"].astype("f4"))


def test_rain_is_what_fell_between_two_of_the_states(tmp_path):
    ends_and_periods = [(1, 1), (2, 1), (2, 2), (1, 3), (0, 6)]
    rows = [
        common.observations("rain", 6.0, 0.5, j=(7.0,), i=(8.0,), time=START + hours(end), period=3600.0 * period)
        for end, period in ends_and_periods
    ]
    settings = QUICK | {"qc.enabled": True, "qc.background_limit": 99, "fourdvar.coarsening": [2]}
    feedback = analyze(support.wrf_hours(tmp_path, 3), obs=pd.concat(rows), settings=settings).feedback
    assert list(feedback["qc"]) == 3 * ["used"] + 2 * ["accumulation_period"]
    np.testing.assert_allclose(feedback["background"][:3], np.log1p([1, 2, 1.5]), rtol=1e-6)
    assert (feedback["analysis"][:3] > feedback["background"][:3]).all()


@pytest.mark.parametrize(
    ("chosen", "settings", "message"),
    [
        ([0, 1, 3, 4], {}, "lacks the background for 2024-09-05T20:00:00Z"),
        ([0, 4], {}, "lacks the background for 2024-09-05T19:00:00Z, 2024-09-05T20"),
        ([0, 1], {"fourdvar.window_hours": 3}, "ends at 2024-09-05T21:00:00Z, and there is no background"),
        ([0, 1, 1], {}, "2 backgrounds for 2024-09-05T19"),
        ([0, 1], {"fourdvar.coarsening": [2, 1]}, "set analysis.outer_loops = 2"),
        ([0, 1], {"fourdvar.coarsening": [3]}, "7 x 6 cells at fourdvar.coarsening = 3"),
        ([0, 1], {"fourdvar.boundary": "absent.nc"}, "absent.nc"),
        ([0, 1], {"hybrid.static_share": 0.2}, "no effect without members"),
    ],
)
def test_a_window_that_cannot_be_used_is_refused(files, chosen, settings, message):
    with pytest.raises(InputError, match=message):
        analyze([files[hour] for hour in chosen], obs=wind(1), settings=QUICK | settings)


def test_other_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="no background after that"):
        analyze(support.wrf_hours(tmp_path, 1), obs=support.wrf_table(), settings=QUICK)
    with pytest.raises(InputError, match=r"f\.nc is neither"):
        analyze(weather.write(tmp_path / "f.nc", weather.fields()), obs=wind(0), settings=QUICK)


def test_a_trajectory_that_blows_up_is_named(tmp_path):
    states = run(first_state(), until=1)
    wild = [state.with_fields({"u": 40 * state.fields["u"]}) for state in states]
    given = support.write_hours(tmp_path, [states[0], wild[1]])
    with pytest.raises(InputError, match=r"hour_0\.nc.*blown up at 2024-09-05T19:00"):
        analyze(given, obs=wind(1), settings=QUICK)
    with pytest.raises(InputError, match=r"in the run from .*wild\.nc, .*blew up"):
        analyze(builtin_files.write(tmp_path / "wild.nc", wild[0]), obs=wind(1), settings=QUICK)


def test_ranks_threads_and_memory_change_no_bit(files, tmp_path, monkeypatch):
    pd.concat([wind(0, i=6.0), wind(1), wind(2, i=12.0)]).to_csv(tmp_path / "o.csv", index=False)
    settings = QUICK | {"analysis.outer_loops": 2, "fourdvar.window_hours": 2}
    monkeypatch.setattr("svdenvar.dynamics.linear.LEAST_BAND", 100)
    more = {"fourdvar.threads": 3}
    analyze(files, obs=tmp_path / "o.csv", output=tmp_path / "one.nc", settings=settings | more, memory="50MB")
    options = [f"--set={key}={value}" for key, value in settings.items()]
    command = [common.MPIEXEC, "-n", 2, sys.executable, "-m", "svdenvar", "analyze", "--output", tmp_path / "two.nc"]
    arguments = ["--background", *files, "--obs", tmp_path / "o.csv", *options]
    done = common.run(*command, *arguments, env={"MPIR_CVAR_NUM_CLIQUES": "2"})
    assert done.returncode == 0, done.stderr
    assert "iteration" in done.stderr
    for suffix in ("", ".feedback.nc"):
        np.testing.assert_equal(*(common.contents(tmp_path / f"{name}.nc{suffix}") for name in ("one", "two")))
