"""The nature run: the truth of an experiment, and the observations that are drawn from it."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

import obs
from obs.preparing import prepare
from obs.table import concatenate
from svdenvar.configuration.changes import as_record, changed_keys
from svdenvar.cycling.forecasts import run_forecast
from svdenvar.cycling.layout import Cycle, Run
from svdenvar.cycling.networks import NETWORKS, measure
from svdenvar.cycling.settings import CycleSettings, NatureSection
from svdenvar.cycling.swaths import planted_bias
from svdenvar.dynamics.domain import Domain
from svdenvar.dynamics.initial import balanced_state, environment
from svdenvar.modelfiles import ModelFile, builtin_files
from svdenvar.models.base import Forecast
from svdenvar.patterns import hours, path_of, stamp
from svdenvar.records import read_json, write_json
from svdenvar.verification.nests import nests_beside

SWATH = 4.0  # degrees of longitude
_OF_THE_START = ("testbed.", "weather.", "nature.", "cycle.start", "cycle.seed")


def write_start(run: Run) -> None:
    """The built-in model's first states, unless they are there already, from the same settings."""
    settings, folder = run.settings, run.folder / "start"
    if settings.cycle.initial:
        return
    changed = changed_keys(read_json(folder / "settings.json"), settings)
    if not any(key.startswith(_OF_THE_START) for key in changed):
        return
    grid, weather, truth, seed = settings.testbed, settings.weather, settings.nature, settings.cycle.seed
    domain = Domain(grid.nz, grid.ny, grid.nx, 1e3 * grid.dx_km, grid.lat, grid.lon)
    builtin_files.write(folder / "control.nc", balanced_state(domain, weather, settings.start, seed + 1_000_003))
    builtin_files.write(folder / "boundary.nc", environment(domain, weather, settings.start))
    # Another vortex in another flow: neither is a thing that the ensemble's perturbations draw.
    angle = np.random.default_rng([seed, 2]).uniform(0, 2 * np.pi)
    place = [float(x) for x in weather.storm_km + truth.displacement_km * np.array([np.cos(angle), np.sin(angle)])]
    other = weather.model_copy(
        update={"storm_km": place} | truth.model_dump(include={"storm_wind", "storm_radius_km", "eddies"})
    )
    builtin_files.write(folder / "truth.nc", balanced_state(domain, other, settings.start, seed))
    if not any(cycle.finished for cycle in run.cycles()):
        for stale in (run.folder / "nature").glob("[0-9]" * 12 + ".nc"):
            stale.unlink()
    used = {"testbed": True, "weather": True, "nature": True, "cycle": {"start", "seed"}}
    write_json(folder / "settings.json", as_record(settings, include=used))


def _observed_hours(settings: CycleSettings) -> np.ndarray:
    """From the analysis time, if the observations are spread. 4D-Var's fill its window."""
    if settings.window:
        return np.arange(settings.window) + 1
    return np.arange(-settings.nature.spread_hours, settings.nature.spread_hours) + 1


def _path(run: Run, time: np.datetime64) -> Path:
    return (
        run.folder / "start/truth.nc"
        if time == run.settings.start
        else run.folder / "nature" / f"{stamp(time, '%Y%m%d%H%M')}.nc"
    )


def truth_at(run: Run, time: np.datetime64) -> Path | None:
    """The true state's file, if there is a truth. The nature run goes on as far as is needed, an interval at a time."""
    settings = run.settings
    if settings.nature.truth:
        return path if (path := path_of(settings.nature.truth, run.home, time=time)).is_file() else None
    if not settings.nature.enabled or time < settings.start:
        return None
    if not _path(run, time).is_file():
        start = settings.start + (time - settings.start - np.timedelta64(1, "s")) // run.interval * run.interval
        initial, interval = truth_at(run, start), settings.cycle.interval_hours
        assert initial is not None
        step = (
            1
            if len(_observed_hours(settings))
            else np.gcd.reduce([interval, settings.cycle.output_hours, settings.cycle.forecast_hours])
        )
        times = [start + hours(lead) for lead in range(step, interval + 1, step)]
        request = Forecast(initial, run.boundary(start), start, [], run.folder / "nature" / "run")
        run_forecast(run.model, request, {one: _path(run, one) for one in times})
    return _path(run, time)


def relative_truth(cycle: Cycle) -> str | None:
    path = truth_at(cycle.run, cycle.time)
    return None if path is None else os.path.relpath(path, cycle.folder)


def _biased(table: pd.DataFrame, nature: NatureSection) -> pd.DataFrame:
    if "sensor" not in table:
        return table
    return table.assign(value=table["value"] + planted_bias(table, nature.radiance_bias, nature.radiance_scan_bias))


def draw(
    settings: CycleSettings, home: Path, time: np.datetime64 | None, truth: Callable[[np.datetime64], Path | None]
) -> pd.DataFrame:
    """The observations for one analysis. Where they are spread in time, the hours come in a random order."""
    nature, rng = (
        settings.nature,
        np.random.default_rng([settings.cycle.seed, 0 if time is None else int(stamp(time)), 3]),
    )

    def path_at(when: np.datetime64 | None) -> Path:
        if not (path := truth(when)):  # type: ignore[arg-type]
            raise obs.InputError(f"nature.truth, {nature.truth}, has no file for {when}")
        return path

    def measured(rows: pd.DataFrame, when: np.datetime64 | None) -> pd.DataFrame:
        path = path_at(when)
        with ModelFile(path) as file, ExitStack() as files:
            return measure(rows, file.state(when), rng, nests_beside(path, when, files))

    with ModelFile(path_at(time)) as file:
        state = file.state(time)
        tables = [NETWORKS[name](state, rng, nature.soundings) for name in nature.observe]
        if nature.positions:
            given = obs.read(path_of(nature.positions, home, time=time))
            tables.append(prepare(given.drop(columns=["time", "provider_flag"], errors="ignore"), settings.qc, None))
        table = concatenate(tables)
    window = _observed_hours(settings)
    if not len(window) or time is None:
        return _biased(measured(table, time), nature)
    # A sounding has an hour of its own. The other networks are swept in north-south swaths, as by a satellite.
    station = table["station"].astype(str) if "station" in table else pd.Series("", table.index)
    swath = (table["lon"] // SWATH).where(station == "", 0)
    group = table.groupby([station, swath]).ngroup().to_numpy()
    offset, found = rng.permutation(window)[group % len(window)], []
    for lead in np.unique(offset).tolist():
        found.append(measured(table[offset == lead], time + hours(lead)))
    return _biased(concatenate(found), nature)


def observe(cycle: Cycle) -> pd.DataFrame:
    return draw(cycle.settings, cycle.run.home, cycle.time, lambda time: truth_at(cycle.run, time))
