"""Long runs of the built-in model that are too slow for the test suite.

    python scripts/endurance.py cycles DIR

A steady steering flow carries the storm out of the domain in five days. Here the flow turns, so that the storm
circles, and the sea is warm enough to feed it for a month.
"""

import json
import subprocess
import sys
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import psutil
import typer

from svdenvar.configuration.loading import parse_assignments
from svdenvar.cycling.engine import load_run
from svdenvar.cycling.layout import Cycle, Run
from svdenvar.dynamics.domain import Domain
from svdenvar.dynamics.initial import environment
from svdenvar.modelfiles import builtin_files
from svdenvar.modelfiles.matching import show_time
from svdenvar.patterns import hours

START = np.datetime64("2024-09-05", "s")
INTERVAL = 6  # hours
TURN = 144  # hours in which the steering flow turns once
KEPT = 4  # cycles
SPIN_UP = 8  # cycles that the comparisons of early and late leave out
GALE = 17.0  # m/s at 10 m: the least that counts as a storm
MOST_ERROR_GROWTH = 1.5
MOST_SIZE_GROWTH = 1.1
LEVEL = ("wind_error", "temperature_error", "humidity_error", "pressure_error", "track_km", "wind_spread")
BOUNDED = ("disk_mb", "driver_mb", "largest_process_mb")

SETTINGS = """
[cycle]
start = {start}
end = {end}
interval_hours = {interval}
members = 8
forecast_hours = 0
boundary = "../boundaries/{{time}}.nc"
perturb_boundaries = true
report = false
[testbed]
nx = 32
ny = 32
nz = 8
dx_km = 55.0
[weather]
storm_km = [0.0, 0.0]
storm_radius_km = 135.0
steering = [-1.0, 0.0]
sea_temperature = 304.0
[nature]
enabled = true
storm_radius_km = 150.0
[perturbation]
nondivergent = true
memory = 0.7
[storm]
position_km = 50.0
strength = 0.15
[analysis]
balance = true
multiscale = false
static_pass = false
[launcher]
processes = 1
[operations]
keep_cycles = {kept}
"""

app = typer.Typer(add_completion=False)


@app.callback()
def main() -> None:
    """Long runs of the built-in model."""


def write_boundaries(run: Run, count: int) -> None:
    """A file for each cycle, as a global model would supply, with a steering flow that turns clockwise."""
    grid, weather = run.settings.testbed, run.settings.weather
    domain = Domain(grid.nz, grid.ny, grid.nx, 1e3 * grid.dx_km, grid.lat, grid.lon)
    sides = []
    for hour in range(0, (count + 2) * INTERVAL, INTERVAL):
        flow = complex(*weather.steering) * np.exp(-2j * np.pi * hour / TURN)
        turned = weather.model_copy(update={"steering": [flow.real, flow.imag]})
        sides.append(environment(domain, turned, START + hours(hour)))
    for first, second in pairwise(sides):
        path = run.boundary(first.time)
        assert path
        builtin_files.write(path, first, second)


def sizes(process: psutil.Process, folder: Path) -> dict[str, float]:
    """In MB, now. Files and processes come and go as they are measured."""
    stored = 0
    with suppress(OSError):
        for path in folder.rglob("*"):
            with suppress(OSError):
                stored += path.lstat().st_size
    resident = []
    with suppress(psutil.Error):
        for one in (process, *process.children(recursive=True)):
            resident.append(one.memory_info().rss)
    resident = resident or [0]
    return {"disk_mb": stored / 1e6, "driver_mb": resident[0] / 1e6, "largest_process_mb": max(resident) / 1e6}


def scores_of(cycle: Cycle) -> dict[str, Any]:
    scores = json.loads((cycle.folder / "scores.json").read_text())
    analysis = scores["forecast"][0]
    errors = {name: field["rmse"] for name, field in analysis["fields"].items()}
    before = {name: field["rmse"] for name, field in scores["background"]["fields"].items()}
    return {
        "cycle": cycle.name,
        "outcome": cycle.record["outcome"],
        "true_wind": (analysis["true_fix"] or {}).get("wind_ms", 0.0),
        "analysed_wind": (analysis["fix"] or {}).get("wind_ms", 0.0),
        "track_km": analysis["track_km"],
        "background_wind_error": np.hypot(before["u"], before["v"]),
        "wind_error": np.hypot(errors["u"], errors["v"]),
        "temperature_error": errors["temperature"],
        "humidity_error": 1e3 * errors["specific_humidity"],
        "pressure_error": errors["surface_pressure"] / 100,
        "wind_spread": np.hypot(scores["spread"]["u"]["spread"], scores["spread"]["v"]["spread"]),
    }


def watch(process: psutil.Popen, run: Run, table: Path) -> pd.DataFrame:
    """A row for each cycle, read before the run deletes it, with the greatest sizes that were seen while it ran."""
    rows: list[dict[str, Any]] = []
    peaks = dict.fromkeys(BOUNDED, 0.0)
    while True:
        has_ended = process.poll() is not None
        cycle = Cycle(run, run.settings.start + (len(rows) + 1) * run.interval)
        if cycle.finished:
            rows.append(scores_of(cycle) | peaks)
            peaks = dict.fromkeys(BOUNDED, 0.0)
            pd.DataFrame(rows).to_csv(table, index=False, float_format="%.4g")
        elif has_ended:
            return pd.DataFrame(rows)
        else:
            peaks = {name: max(size, peaks[name]) for name, size in sizes(process, run.folder).items()}
            time.sleep(0.25)


def verdicts(table: pd.DataFrame, count: int) -> dict[str, bool]:
    """Each claim, with its figures, and whether it holds. Early and late are the first and the last third."""
    done = int((table["outcome"] == "done").sum())
    found = {f"{done} of {count} cycles are done, and not degraded": done == count}
    for name in ("true_wind", "analysed_wind"):
        wind = table[name]
        found[f"{name} runs from {wind.min():.0f} to {wind.max():.0f} m/s; at least {GALE:g}"] = wind.min() >= GALE
    settled = table[SPIN_UP:]
    third = len(settled) // 3
    if not third:
        return found | {"there are enough cycles to compare early with late": False}
    early, late = settled[:third], settled[-third:]
    for name in LEVEL:
        first, last = early[name].mean(), late[name].mean()
        claim = f"mean {name} is {first:.3g} early and {last:.3g} late; at most {MOST_ERROR_GROWTH:g} times"
        found[claim] = last <= MOST_ERROR_GROWTH * first
    for name in BOUNDED:
        first, last = early[name].max(), late[name].max()
        claim = f"greatest {name} is {first:.1f} early and {last:.1f} late; at most {MOST_SIZE_GROWTH:g} times"
        found[claim] = last <= MOST_SIZE_GROWTH * first
    return found


@app.command()
def cycles(
    folder: Annotated[Path, typer.Argument(help="A new folder for the run.")],
    count: Annotated[int, typer.Option(min=SPIN_UP + 3, help="Cycles of 6 hours.")] = 120,
    assignments: Annotated[list[str] | None, typer.Option("--set", help="Passed on to `svdenvar cycle`.")] = None,
) -> None:
    """Cycle unattended, and fail unless the storm lives, the errors stay level, and disk and memory stay bounded."""
    config = folder / "run" / "cycle.toml"
    if config.parent.exists():
        raise typer.BadParameter(f"{folder} holds a run already")
    config.parent.mkdir(parents=True)
    end = START + hours(count * INTERVAL)
    config.write_text(SETTINGS.format(start=show_time(START), end=show_time(end), interval=INTERVAL, kept=KEPT))
    run = load_run(config, parse_assignments(assignments or []))
    write_boundaries(run, count)

    command = [sys.executable, "-m", "svdenvar", "cycle", *run.arguments]
    with (
        (folder / "cycle.log").open("w") as log,
        psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT) as process,
    ):
        try:
            table = watch(process, run, folder / "cycles.csv")
        finally:
            if process.poll() is None:
                process.terminate()
    found = {f"svdenvar cycle ended with status {process.returncode}": process.returncode == 0}
    if len(table):
        print(table.drop(columns="outcome")[:: max(count // 12, 1)].round(2).to_string(index=False))
        found |= verdicts(table, count)
    for claim, holds in found.items():
        print("ok    " if holds else "FAILED", claim)
    used = psutil.Process().cpu_times()
    print(f"The run took {(used.children_user + used.children_system) / 60:.1f} CPU-minutes.")
    if not all(found.values()):
        raise typer.Exit(1)


if __name__ == "__main__":
    app()
