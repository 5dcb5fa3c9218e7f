"""svdenvar track, on an analytic storm that moves west by half a degree every six hours."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.verification.test_tracker import weather


def write_forecast(storms, hours=(0, 6, 12)):
    for hour in hours:
        weather([hour], storms).to_netcdf(f"f{hour}.nc")


def moving(hour):
    return [((20, 130 - hour / 12), 49)]


def test_the_track_is_printed_and_written_by_date(invoke):
    write_forecast(moving)
    done = invoke("track f0.nc f12.nc f6.nc --output t.csv")
    assert (done.exit_code, done.stderr) == (0, "")
    assert done.stdout.splitlines()[-1].split()[:4] == ["2024-09-05T12:00:00Z", "12", "20.00N", "129.00E"]
    table = pd.read_csv("t.csv")
    expected = [[hour, 20, 130 - hour / 12, 1] for hour in (0, 6, 12)]
    np.testing.assert_allclose(table[["lead_hours", "lat", "lon", "format_version"]], expected, atol=0.02)
    np.testing.assert_allclose(table[["pressure_hpa", "wind_ms"]], [[961, 35]] * 3, atol=0.4)
    invoke("track f*.nc --output t.json")
    rows = table.drop(columns="format_version").to_dict("records")
    assert json.loads(Path("t.json").read_text()) == {"format_version": 1, "track": rows}
    invoke("track f*.nc --output t.atcf")
    assert "2024090500, 03, SVDE,  12, 200N, 1290E,  68,  961" in Path("t.atcf").read_text().splitlines()[2]


def test_near_chooses_the_weaker_storm(invoke):
    write_forecast(lambda hour: [*moving(hour), ((28, 142), 20)], [0])
    invoke("track f0.nc --near 27 141 --output t.csv")
    np.testing.assert_allclose(pd.read_csv("t.csv")[["lat", "lon"]], [[28, 142]], atol=0.02)


def test_what_a_file_does_not_state_is_left_out(invoke):
    weather([0], moving).msl.isel(time=0, drop=True).to_netcdf("p.nc")
    done = invoke("track p.nc --output t.json")
    assert done.stdout.splitlines()[1].split()[:3] == ["not", "stated", "-"]
    (fix,) = json.loads(Path("t.json").read_text())["track"]
    assert (fix["time"], fix["lead_hours"], fix["wind_ms"]) == (None, None, None)


def test_a_storm_that_is_lost_or_absent_gets_a_warning(invoke):
    write_forecast(lambda hour: [((20, 130), 49 if hour < 12 else 0)])
    done = invoke("track f*.nc")
    assert (done.exit_code, len(done.stdout.splitlines())) == (0, 3)
    assert "lost after 2024-09-05T06:00:00Z, and the files go on to 2024-09-05T12" in done.stderr
    done = invoke("track f12.nc --output t.csv")
    assert (done.exit_code, "no storm was found" in done.stderr, len(pd.read_csv("t.csv"))) == (0, True, 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("g*.nc", "g*.nc does not exist"),
        ("f0.nc --output t.xls", "must end in one of .csv"),
        ("f0.nc --near 130 20", "the latitude and then the longitude"),
        ("f0.nc --near nan 20", "is no place"),
        ("f0.dat --output f0.dat", "would replace the input"),
    ],
)
def test_bad_input_is_refused(invoke, arguments, cause):
    Path("f0.dat").touch()
    done = invoke(f"track {arguments}")
    assert (done.exit_code, cause in done.stderr) == (2, True), done.stderr
