"""What wrf.exe is given, and what is made of its logs. The messages are worded as WRF 4.7.1 words them."""

import sys
from dataclasses import replace

import f90nml
import numpy as np
import pytest

from svdenvar import InputError
from svdenvar.models.base import Forecast, ForecastError, ModelSettings
from svdenvar.models.wrf import WrfModel
from svdenvar.patterns import hours
from tests.support import wrf_fields, write_wrf

START = np.datetime64("2024-09-05T18", "ms")
SUCCEEDS = [sys.executable, "-S", "-c", "print('wrf: SUCCESS COMPLETE WRF')"]
FAILS = [sys.executable, "-S", "-c", "raise SystemExit(1)"]
HEADER = {"TITLE": "OUTPUT FROM REAL_EM V4.7.1", "HYBRID_OPT": 2, "DX": 2e4, "WEST-EAST_GRID_DIMENSION": 15}


def prepare(folder, command=SUCCEEDS, run_files=(), **groups):
    groups = {"time_control": "", "domains": "time_step=100"} | groups
    (folder / "namelist.input").write_text("".join(f"&{name}\n {text}\n/\n" for name, text in groups.items()))
    (folder / "run").mkdir()
    initial = write_wrf(folder / "wrfinput_d01", wrf_fields(0), attributes=HEADER)
    model = WrfModel(ModelSettings(command=command, run_files=list(run_files)), folder)
    return model, Forecast(initial, folder / "wrfbdy_d01", START, [START + hours(6)], folder / "run")


def given(model, forecast):
    model.run(forecast)
    return f90nml.read(forecast.folder / "namelist.input")


def test_settings_that_would_lose_the_analysis_or_the_output_are_changed(tmp_path):
    control = "io_form_history=102, input_inname='mine', bdy_inname='b', iau=1, io_form_auxinput15=2, cycling=.true."
    groups = {"time_control": control, "domains": "rebalance=1", "bdy_control": "multi_bdy_files=.true., specified=T"}
    found = given(*prepare(tmp_path, **groups))
    assert found["time_control"]["io_form_history"] == 2
    assert not {"input_inname", "bdy_inname", "iau", "io_form_auxinput15", "cycling"} & set(found["time_control"])
    assert "rebalance" not in found["domains"]
    assert dict(found["bdy_control"]) == {"specified": True}
    assert found["dynamics"]["use_input_w"] is True
    assert "stoch" not in found


def test_every_domain_gets_its_dates_its_place_and_its_increment(tmp_path):
    control = "input_from_file=.true.,.false., fine_input_stream=0,2, start_hour(2)=3"
    model, forecast = prepare(tmp_path, time_control=control, domains="max_dom=2, time_step=140, i_parent_start=1,4")
    place = {"GRID_ID": 2, "PARENT_ID": 1, "I_PARENT_START": 7, "J_PARENT_START": 5, "PARENT_GRID_RATIO": 3}
    nest = write_wrf(tmp_path / "wrfinput_d02", wrf_fields(1), attributes=place)
    found = given(model, replace(forecast, increment=tmp_path / "increment.nc", increment_seconds=3600))
    control = found["time_control"]
    assert (control["start_hour"], control["end_day"], control["history_interval"]) == ([18, 18], [6, 6], [360, 360])
    assert control["input_from_file"] == [True, True]
    assert "fine_input_stream" not in control
    assert (found["domains"]["i_parent_start"], found["domains"]["j_parent_start"]) == ([1, 7], [1, 5])
    assert (control["iau"], control["iau_time_window_sec"]) == ([1, 1], [26 * 140, 26 * 140])
    assert (forecast.folder / "wrfinput_d02").readlink() == nest
    assert (forecast.folder / "wrfiau_d02").readlink() == tmp_path / "increment_d02.nc"


@pytest.mark.parametrize("member", [0, 7])
def test_each_member_has_its_own_stochastic_seed(tmp_path, member):
    model, forecast = prepare(tmp_path, stoch="skebs=1, nens=100")
    assert given(model, replace(forecast, member=member))["stoch"]["nens"] == 100 + member


def test_a_file_of_one_cycle_is_linked(tmp_path):
    model, forecast = prepare(tmp_path, run_files=["{time}/wrflowinp_d01"])
    model.check()
    with pytest.raises(InputError, match="'2024090518/wrflowinp_d01', which matches no file"):
        model.rehearse(forecast)
    (tmp_path / "2024090518").mkdir()
    (tmp_path / "2024090518/wrflowinp_d01").touch()
    model.run(forecast)
    assert (forecast.folder / "wrflowinp_d01").readlink() == tmp_path / "2024090518/wrflowinp_d01"


MISMATCH = """d01 2024-09-05_18:00:00 ---- ERROR: Input file hybrid_opt =            2
d01 2024-09-05_18:00:00 ---- ERROR: Namelist hybrid_opt   =            0
 ----------------- ERROR -------------------
-------------- FATAL CALLED ---------------
FATAL CALLED FROM FILE:  <stdin>  LINE:    1320
NOTE:  Please check and reset these options
"""
UNSTABLE = "d02 2024-09-05_19:00:00  12  points exceeded v_cfl = 2 in domain d02 at time 2024-09-05_19:00:00 hours\n"


@pytest.mark.parametrize(
    ("logs", "said"),
    [
        ({"rsl.error.0000": MISMATCH}, "Input file hybrid_opt = 2; Namelist hybrid_opt = 0$"),
        ({"rsl.error.0000": "Timing for main\n", "rsl.error.0013": UNSTABLE}, r"unstable.*rsl.error.0013.*12 points"),
    ],
)
def test_the_cause_of_a_failure_is_found_in_any_log(tmp_path, logs, said):
    model, forecast = prepare(tmp_path, FAILS)
    for name, text in logs.items():
        (forecast.folder / name).write_text(text)
    with pytest.raises(ForecastError, match=said):
        model.run(forecast)


def test_success_is_seen_in_a_log_with_eight_digits(tmp_path):
    model, forecast = prepare(tmp_path, [sys.executable, "-S", "-c", ""])
    (forecast.folder / "rsl.out.00000000").write_text("wrf: SUCCESS COMPLETE WRF\n")
    assert [path.name for path in model.run(forecast).values()] == ["wrfout_d01_2024-09-06_00:00:00"]


@pytest.mark.parametrize(
    ("groups", "said"),
    [
        ({"dynamics": "hybrid_opt=0"}, r"hybrid_opt = 0 for domain 1, and .*wrfinput_d01 was made with 2"),
        ({"dynamics": "use_theta_m=0"}, "use_theta_m = 0"),
        ({"domains": "e_we=16"}, "e_we = 16"),
        ({"domains": "dx=27000."}, "dx = 27000"),
        ({"physics": "physics_suite='TROPICAL'"}, "needs VEGPARM.TBL for sf_surface_physics = 2"),
        ({"physics": "ra_lw_physics=1"}, "needs RRTM_DATA for ra_lw_physics = 1"),
        ({"physics": "sst_update=1"}, "needs wrflowinp_d01 for sst_update"),
        ({"domains": "use_adaptive_time_step=.true."}, "needs a fixed step"),
        ({"time_control": "io_form_auxinput15=2"}, "uses input stream 15"),
    ],
)
def test_a_rehearsal_finds_what_would_stop_wrf(tmp_path, groups, said):
    (tmp_path / "LANDUSE.TBL").touch()
    model, forecast = prepare(tmp_path, run_files=["*.TBL"], **groups)
    with pytest.raises(InputError, match=said):
        model.rehearse(replace(forecast, increment=tmp_path / "increment.nc"))


def test_a_rehearsal_finds_a_name_that_the_program_does_not_know(tmp_path):
    (tmp_path / "LANDUSE.TBL").touch()
    model, forecast = prepare(tmp_path, run_files=["*.TBL"], physics="mp_physics=1", domains="e_we=15, dx=20000")
    known = [name for group in given(model, forecast).values() for name in group]
    (tmp_path / "wrf.exe").write_bytes("\0".join([*known, "time_step_fract_den", ""]).encode())
    (tmp_path / "wrf.exe").chmod(0o755)
    model = WrfModel(ModelSettings(command=["./wrf.exe"], run_files=["*.TBL"]), tmp_path)
    model.rehearse(forecast)
    (tmp_path / "namelist.input").write_text("&time_control\n/\n&domains\n/\n&physics\n mp_phisics=1\n/\n")
    with pytest.raises(InputError, match="does not know the setting mp_phisics, of &physics"):
        model.rehearse(forecast)
