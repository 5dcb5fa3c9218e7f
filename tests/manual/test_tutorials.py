"""The tutorials' commands, taken from their pages and run by a shell."""

import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import obs
from tests.ensemble.support import SHAPE, TIMES, write_boundary, write_state
from tests.support import contents, observations, run, wrf_fields

DOCS = Path(__file__).parents[2] / "docs"
NAMELIST = """
&time_control
/
&domains
 time_step = 100, e_we = 29, e_sn = 25, e_vert = 5
/
&physics
 sf_surface_physics = 1
/
"""


def follow(page, folder):
    """Run every shell block of a page in turn, up to the first command that fails."""
    blocks = re.findall(r"^```sh\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE)
    command = f'svdenvar() {{ {shlex.quote(sys.executable)} -P -m svdenvar "$@"; }}\n'
    finished = run("bash", "-euc", command + "".join(blocks), cwd=folder)
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def test_a_reader_with_no_files_reaches_analyses_that_beat_the_forecast(tmp_path):
    follow("tutorial-analysis.md", tmp_path)
    misfits = pd.read_csv(tmp_path / "scores.csv").pivot(index="variable", columns="state", values="rms")
    for analysis in ("3dvar/analysis.nc", "svd/analysis.nc"):
        assert (misfits[analysis] < 0.9 * misfits["forecast.nc"])[["u", "v"]].all()
    assert "hPa" in (tmp_path / "3dvar/report.html").read_text()


def test_the_table_that_the_first_tutorial_shows_is_read(tmp_path):
    (table,) = re.findall(r"```text\n(station.*?)```", (DOCS / "tutorial-analysis.md").read_text(), re.DOTALL)
    (tmp_path / "own.csv").write_text(table)
    values = obs.read(tmp_path / "own.csv").set_index("variable")["value"]
    np.testing.assert_allclose(values[["u", "v", "temperature"]], [-11.904, -14.187, 291.35], atol=1e-3)


def lay_out_wrf(folder):
    """What the second tutorial's table asks for. Its wrf.exe fails if it is run."""
    for name in ("WRF/main", "WRF/run", "real/2024090518", "real/2024090600", "obs"):
        (folder / name).mkdir(parents=True)
    (folder / "WRF/main/wrf.exe").write_text("#!/bin/sh\nexit 1\n")
    (folder / "WRF/main/wrf.exe").chmod(0o755)
    (folder / "WRF/run/LANDUSE.TBL").touch()
    (folder / "namelist.input").write_text(NAMELIST)
    states = [
        write_state(folder / f"real/{name}/wrfinput_d01", wrf_fields(0, SHAPE), times=[time])
        for name, time in zip(("2024090518", "2024090600"), TIMES, strict=False)
    ]
    for state in states:
        write_boundary(state.with_name("wrfbdy_d01"), [*states, state])
    write_state(folder / "forecast.nc", wrf_fields(1, SHAPE))
    observations("u", 9.0, j=[2.0], i=[2.0], level=1).to_csv(folder / "obs/wind.csv", index=False)


def test_the_wrf_tutorial_readies_an_analysis_and_passes_its_dry_run(tmp_path):
    lay_out_wrf(tmp_path)
    printed = follow("tutorial-wrf.md", tmp_path)
    forecast, start = (contents(tmp_path / name)["U"] for name in ("forecast.nc", "start/wrfinput_d01"))
    assert start[0, 1, 2, 2:4].mean() > forecast[0, 1, 2, 2:4].mean() + 0.1
    given, updated = (contents(tmp_path / name / "wrfbdy_d01")["U_BXS"] for name in ("real/2024090518", "start"))
    assert not np.allclose(given[0], updated[0])
    assert re.search(r"^2024090600: from .*real/2024090518/wrfinput_d01: perturb, forecast", printed, re.MULTILINE)
    assert not (tmp_path / "cycles").exists()
