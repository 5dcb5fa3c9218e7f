"""The experiments of docs/4dvar.md, after Huang et al. (2009) and Zhang et al. (2014). Each draws a picture."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import structlog
import typer
from windows import pictures
from windows.twin import FGAT, FOURDVAR, START, WINDOW, Twin, wind_error
from windows.wrf import WrfPair

import obs
from obs.table import concatenate
from svdenvar.assimilation.fourdvar import solving
from svdenvar.dynamics.domain import Atmosphere, Domain, exner
from svdenvar.dynamics.initial import Weather
from svdenvar.dynamics.linear import LinearModel
from svdenvar.dynamics.trajectory import GivenTrajectory
from svdenvar.patterns import hours

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, help=__doc__)
structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))

HERE = Path()
WESTERLY = Weather(storm_wind=0.0, steering=[20.0, 0.0])
LEVEL = 4  # about 560 hPa
ONE_OBSERVATION = FOURDVAR | {"static.fit": False, "analysis.align": False}
FILTERED = FOURDVAR | {"fourdvar.filter_weight": 300}
# The twin's boundary is the truth's own, so it is held.
TWO_LOOPS = FILTERED | {"analysis.outer_loops": 2, "fourdvar.iterations": [10], "fourdvar.boundary_control": False}
TWO_LOOPS |= {"fourdvar.model_error": 1}
RAIN_ERROR = 0.18
FINE = Domain(8, 60, 66, 36e3, 20.0, 130.0)
PAPER = Domain(17, 73, 91, 45e3, 22.0, 125.0)


@contextmanager
def twin(seed: int, **options: Any) -> Iterator[Twin]:
    with tempfile.TemporaryDirectory(prefix="svdenvar-window-") as folder:
        yield Twin(Path(folder), seed, **options)


def _show(rows: dict[Any, dict[str, float]]) -> pd.Series:
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(table.to_string(float_format="{:.3f}".format), flush=True)
    return table.loc["mean"]


def _temperature(state: Atmosphere) -> np.ndarray:
    return (state.fields["theta"] * exner(state.domain.sigma, state.fields["ps"]))[LEVEL]


def _one_temperature(case: Twin, j: int, i: int, innovation: float, settings: dict[str, Any]) -> list[np.ndarray]:
    """The increments of temperature at 0, 3 and 6 h in the nonlinear run, for an observation at 6 h."""
    value = _temperature(case.backgrounds[-1])[j, i] + innovation
    place = {"j": j, "i": i, "level": LEVEL, "time": START + hours(WINDOW)}
    table = pd.DataFrame([place | {"variable": "temperature", "value": value, "error": 0.5}])
    analysis = case.analyse(table, ONE_OBSERVATION | {"fourdvar.boundary": str(case.boundary)} | settings)
    after = case.forecast(analysis, [0, 3, 6], case.folder / "analysis.nc.boundary.nc")
    before = case.forecast(case.backgrounds[0], [0, 3, 6])
    return [_temperature(new) - _temperature(old) for new, old in zip(after, before, strict=True)]


@app.command()
def single(into: Path = HERE) -> None:
    """One temperature at the window's end, in a westerly of 20 m/s."""
    with twin(1, weather=WESTERLY) as case:
        increments = _one_temperature(case, 18, 26, 1.0, {})
        spacing = case.backgrounds[0].domain.dx / 1e3
    for hour, increment in zip((0, 3, 6), increments, strict=True):
        j, i = np.unravel_index(increment.argmax(), increment.shape)
        print(f"{hour} h: {increment[j, i]:.2f} K, {(26 - i) * spacing:.0f} km upstream")
    panels = dict(zip(("0 h", "3 h", "6 h"), increments, strict=True))
    pictures.maps(into / "4dvar-single.png", "increment (K)", panels, (18, 26))


@app.command()
def boundary(into: Path = HERE) -> None:
    """One temperature 0.95 K colder than the background, in the inflow zone at the window's end."""
    with twin(1, weather=WESTERLY) as case:
        held = _one_temperature(case, 18, 3, -0.95, {"fourdvar.boundary_control": False})
        controlled = _one_temperature(case, 18, 3, -0.95, {})
    panels = {"6 h, boundary held": held[-1], "6 h, boundary controlled": controlled[-1]}
    for title, increment in panels.items():
        print(f"{title}: {increment[18, 3]:.3f} K")
    pictures.maps(into / "4dvar-boundary.png", "increment (K)", panels, (18, 3))


def _noise(case: Twin, start: Atmosphere) -> np.ndarray:
    """The mean size of the surface pressure's tendency, in hPa/h, every ten minutes for three hours."""
    model = case.model_from(start)
    found = []
    for state in model.run([START + np.timedelta64(minutes, "m") for minutes in range(0, 181, 10)]):
        model.step()
        found.append(np.abs(model.state().fields["ps"] - state.fields["ps"]).mean() / model.dt * 36)
    return np.array(found)


@app.command("filter")
def digital_filter(seed: int = 1, into: Path = HERE) -> None:
    """The noise of the run from the analysis, without the digital filter and with it."""
    runs = {"no filter": FOURDVAR, "filter": FILTERED}
    with twin(seed) as case:
        table = case.observe()
        starts = {name: case.analyse(table, settings) for name, settings in runs.items()}
        starts["background"] = case.backgrounds[0]
        noises = {name: _noise(case, start) for name, start in starts.items()}
        for name, start in starts.items():
            error = wind_error(start, case.truth(0))
            print(f"{name}: {noises[name][:7].mean():.3f} hPa/h in the first hour; wind error {error:.2f} m/s")
    lines = {name: (np.arange(len(noise)) / 6, noise) for name, noise in noises.items()}
    pictures.curves(into / "4dvar-filter.png", "hours", "mean |∂ps/∂t| (hPa/h)", lines)


def _log_rain(first: Atmosphere, last: Atmosphere) -> np.ndarray:
    return np.log1p((last.fields["rain"] - first.fields["rain"])[0].clip(0) / WINDOW)


@app.command()
def rain(seed: list[int] | None = None, into: Path = HERE) -> None:
    """The RMS error of ln(1 + mm/h) in the 6 h after the window: with soundings, and with the window's rain too."""
    rows: dict[int, dict[str, float]] = {}
    for one in seed or [1, 2, 3]:
        with twin(one) as case:
            soundings = case.observe(["soundings"], 18)
            tables = {"soundings": soundings, "and rain": concatenate([soundings, case.rain(RAIN_ERROR)])}
            starts = {"background": case.backgrounds[0]}
            starts |= {name: case.analyse(table, TWO_LOOPS) for name, table in tables.items()}
            fallen = {name: _log_rain(*case.forecast(start, [6, 12])) for name, start in starts.items()}
            true = _log_rain(case.truth(6), case.truth(12))
        if not rows:
            pictures.maps(into / "4dvar-rain.png", "ln(1 + mm/h)", fallen | {"truth": true})
        rows[one] = {name: np.sqrt(np.mean((values - true) ** 2)) for name, values in fallen.items()}
    _show(rows)


@contextmanager
def _timed_loops() -> Iterator[list[float]]:
    """The CPU seconds of each outer loop's minimisation, with its trajectory."""
    seconds = []
    solve_loop = solving.solve_loop

    def timed(*arguments: Any) -> solving.Solution:
        began = time.process_time()
        solution = solve_loop(*arguments)
        seconds.append(time.process_time() - began)
        return solution

    with patch.object(solving, "solve_loop", timed):
        yield seconds


@app.command()
def coarse(seed: int = 1, iterations: int = 6, into: Path = HERE) -> None:
    """Two outer loops on the model's grid, against a first one that is three times coarser."""
    loops = FOURDVAR | {"analysis.outer_loops": 2, "fourdvar.iterations": [iterations], "fourdvar.threads": 1}
    lines = {}
    with twin(seed, domain=FINE) as case:
        table = case.observe()
        for first in (1, 3):
            with _timed_loops() as seconds:
                analysis = case.analyse(table, loops | {"fourdvar.coarsening": [first, 1]})
            forecast = case.forecast(analysis, [0, 6])
            errors = [wind_error(state, case.truth(hour)) for state, hour in zip(forecast, (0, 6), strict=True)]
            costs = [loop["cost"] for loop in case.result.summary["minimisation"]]
            print(f"first loop at {first}: {seconds[0]:.1f} s of CPU, then {seconds[1]:.1f}")
            print(f"  J ends at {costs[1][-1]:.0f}; wind error {errors[0]:.3f} m/s at 0 h, and {errors[1]:.3f} at 6 h")
            edges = np.cumsum([0, *seconds])
            spent = [np.linspace(edges[loop], edges[loop + 1], len(cost)) for loop, cost in enumerate(costs)]
            lines[f"coarsening = [{first}, 1]"] = np.concatenate(spent), np.concatenate(costs)
    pictures.curves(into / "4dvar-coarse.png", "seconds of CPU", "J", lines)


@app.command()
def skill(seed: list[int] | None = None, into: Path = HERE) -> None:
    """The wind's error 24 h after the window's middle. FGAT analyses that time, or the window's start."""
    runs = {"FGAT, start": (FGAT, 0), "FGAT, middle": (FGAT, 3), "4D-Var": (TWO_LOOPS, 0)}
    leads = list(range(3, 28, 3))
    errors: dict[int, dict[str, list[float]]] = {}
    for one in seed or [1, 2, 3, 4, 5]:
        with twin(one) as case:
            table = case.observe()
            starts = {"background": case.backgrounds[0]}
            starts |= {name: case.analyse(table, *arguments) for name, arguments in runs.items()}
            truths = [case.truth(lead) for lead in leads]
            errors[one] = {
                name: list(map(wind_error, case.forecast(start, leads), truths)) for name, start in starts.items()
            }
    means = _show({one: {name: series[-1] for name, series in found.items()} for one, found in errors.items()})
    for name in ("FGAT, start", "FGAT, middle"):
        print(f"4D-Var is {1 - means['4D-Var'] / means[name]:.1%} below {name}")
    lines = {name: (np.subtract(leads, 3), np.mean([one[name] for one in errors.values()], 0)) for name in means.index}
    pictures.curves(into / "4dvar-skill.png", "hours after the window's middle", "RMS wind error (m/s)", lines)


@app.command()
def wrf(folders: list[Path], soundings: int = 40, seed: int = 1, coarsening: float = 2.0, into: Path = HERE) -> None:
    """The wind's error at the window's start, from soundings 2 to 6 h later. See `WrfPair` for the folders."""
    runs = {"FGAT": FGAT, "4D-Var": FOURDVAR | {"fourdvar.coarsening": [coarsening], "fourdvar.iterations": [20]}}
    rows: dict[str, dict[str, float]] = {}
    for folder in folders:
        pair = WrfPair(folder)
        table = pair.soundings(soundings, seed)
        fields = {"background": pair.background}
        fields |= {name: pair.analyse(table, one).fields for name, one in runs.items()}
        if not rows:
            errors = {name: (one["U"] - pair.truth["U"]).mean(axis=0) for name, one in fields.items()}
            pictures.maps(into / "4dvar-wrf.png", "error of the mean u (m/s)", errors)
        found = rows[folder.name] = {name: pair.wind_error(one) for name, one in fields.items()}
        found["ratio"] = found["4D-Var"] / found["FGAT"]
    _show(rows)


def _cpu_seconds(work: Callable[[], Any]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def _model_seconds(case: Twin) -> dict[str, float]:
    """Of one run through the window, on one thread. The linear models' trajectory is stored beforehand."""
    start = case.backgrounds[0]
    model = LinearModel(GivenTrajectory(case.backgrounds))
    change = {"u": np.ones_like(start.fields["u"])}

    def runs(steps: int, hour: int) -> dict[str, Callable[[], Any]]:
        return {
            "nonlinear": lambda: case.forecast(start, [hour]),
            "tangent linear": lambda: model.tangent(change, [steps]),
            "adjoint": lambda: model.adjoint([steps], [change]),
        }

    for loading_kernels in runs(1, 1).values():
        loading_kernels()
    for step in range(model.trajectory.steps):
        model.trajectory.flow(step)
    return {name: _cpu_seconds(work) for name, work in runs(model.trajectory.steps, WINDOW).items()}


@app.command()
def benchmark(iterations: int = 22, threads: int = 2) -> None:
    """The models, and the whole command, at the size of Huang et al.'s Typhoon Haitang: 91 x 73 x 17 at 45 km, 6 h.

    With no iterations, only the models are timed.
    """
    with twin(1, domain=PAPER) as case:
        seconds = _model_seconds(case)
        nonlinear = seconds["nonlinear"]
        for name, spent in seconds.items():
            print(f"{name}: {spent:.2f} s of CPU, or {spent / nonlinear:.2f} nonlinear runs", flush=True)
        if not iterations:
            return
        obs.write(case.observe(soundings=120), case.folder / "observations.nc")
        output = case.folder / "analysis.nc"
        command = [sys.executable, "-m", "svdenvar", "analyze", "--output", output, "--background", *case.files]
        command += ["--obs", case.folder / "observations.nc", "--time", START, "--set=analysis.method=4dvar"]
        command += [f"--set=fourdvar.iterations=[{iterations}]", "--set=variational.tolerance=1e-9"]
        command += [f"--set=fourdvar.threads={threads}"]
        before = os.times()
        subprocess.run(list(map(str, command)), check=True)
        after = os.times()
    spent = after.children_user + after.children_system - before.children_user - before.children_system
    print(f"{iterations} iterations: {after.elapsed - before.elapsed:.0f} s by the clock")
    print(f"  {spent:.0f} s of CPU, or {spent / nonlinear:.0f} nonlinear runs")


if __name__ == "__main__":
    app()
