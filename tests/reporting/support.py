"""A storm whose place and strength are known by construction, and a run that is kept as `cycle` would keep it."""

import re
import shutil
from html import unescape

import numpy as np
import pandas as pd

from svdenvar import analyze
from svdenvar.records import write_json
from svdenvar.reporting.words import STEPS
from svdenvar.verification.forecasts import verify
from tests.support import save

START = np.datetime64("2024-09-05T06:00")
STATION = "<script>alert(1)</script>"


def write_storm(path, lon, lead=0, depth=40.0):
    """A southern storm at 17 S, under 1010 hPa, on a grid across the date line. Its greatest wind is `depth` m/s."""
    lats = np.arange(-23, -10.9, 0.5)
    lons = np.arange(172, 188.1, 0.5)
    north, east = np.meshgrid(lats + 17, (lons - lon) * np.cos(np.radians(17)), indexing="ij")
    square = north**2 + east**2
    turning = depth * np.exp((1 - square) / 2)
    maps = {
        "msl": (101000 - 100 * depth * np.exp(-square / 2), "Pa"),
        "u10": (turning * north, "m s-1"),
        "v10": (-turning * east, "m s-1"),
    }
    variables = {name: ("time lat lon", values[None], {"units": unit}) for name, (values, unit) in maps.items()}
    variables["time"] = ("time", [float(lead)], {"units": "hours since 2024-09-05 06:00"})
    variables |= {"lat": ("lat", lats), "lon": ("lon", (lons + 180) % 360 - 180)}
    return save(path, {"time": 1, "lat": len(lats), "lon": len(lons)}, variables)


def write_record(folder, outcome="done", reason="", until=None, **analysed):
    """Its steps are those before `until`."""
    names = list(STEPS)[: list(STEPS).index(until) if until else None]
    steps = {name: {"seconds": 60.0} for name in names}
    if "analyse" in steps:
        steps["analyse"] |= {"members": 3, "used": 1, "notes": []} | analysed
    settings = {"cycle": {"interval_hours": 6, "end": None}}
    folder.mkdir(parents=True, exist_ok=True)
    record = {"outcome": outcome, "reason": reason, "start": "warm", "steps": steps, "settings": settings}
    write_json(folder / "record.json", record)


def write_run(run):
    """One cycle, whose storm goes due east from 179 E at a degree in 6 h, and deepens from 970 to 950 hPa."""
    folder = run / "cycles/2024090506"
    (folder / "forecast").mkdir(parents=True)
    background = write_storm(folder / "background.nc", 179)
    members = [write_storm(run / f"member_{n}.nc", 179, depth=depth) for n, depth in enumerate((38, 41, 42))]
    rows = {
        "lat": [-17, -13, 40],
        "lon": 179,
        "variable": "sea_level_pressure",
        "value": [97000, 108000, 97000],
        "error": 100,
        "station": ["A", STATION, "C"],
        "platform": ["buoy", "$x^$<b>", "buoy"],
    }
    settings = {"analysis": {"method": "lestkf", "variables": ["msl"]}}
    analyze(background, members, pd.DataFrame(rows), folder / "analysis.nc", settings=settings)
    states = {START: folder / "analysis.nc"}
    for n in (1, 2):
        path = write_storm(folder / f"forecast/f{6 * n:03d}.nc", 179 + n, 6 * n, 40 + 10 * n)
        states[START + np.timedelta64(6 * n, "h")] = path
    before = verify({START: write_storm(run / "before.nc", 178.5, depth=35)}, lambda _: None)[0][0]
    scores = {"background": before, "forecast": verify(states, lambda _: None)[0], "spread": {}, "truth": None}
    write_json(folder / "scores.json", scores)
    write_record(folder)


def copy_run(run, folder):
    return shutil.copytree(run, folder / "run")


def text_of(page):
    """What a reader sees with every part unfolded, on one line."""
    body = page.read_text().partition("<body>")[2]
    return " ".join(unescape(re.sub("<[^>]*>", " ", body)).split())
