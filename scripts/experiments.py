"""The experiments whose results the manual gives. Each works in a temporary folder."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import structlog
import typer
from benchmarks import charts, lorenz96

import svdenvar
from svdenvar.cycling import nature
from svdenvar.cycling.engine import load_run
from svdenvar.dynamics.domain import FIELDS, Atmosphere
from svdenvar.dynamics.stepping import Integrator
from svdenvar.modelfiles import builtin_files
from svdenvar.models.builtin import updated_sides
from svdenvar.patterns import hours

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, help=__doc__)
structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))

SEEDS = [1, 2, 3, 4, 5]
TIME = np.datetime64("2024-09-05T06", "ms")
MULTISCALE = {"analysis.multiscale": True}
PLAIN = {"analysis.multiscale": False}


def _show(rows: Any) -> None:
    table = pd.DataFrame(rows)
    table.loc["mean"] = table.mean()
    print(table.to_string(float_format="{:.3g}".format), flush=True)


class Case:
    """An experiment's first cycle, whose ensemble can be analysed in other ways."""

    def __init__(self, folder: Path, settings: dict[str, Any]) -> None:
        (folder / "osse.toml").write_text('cycle.start = "2024090500"\nnature.enabled = true\n')
        svdenvar.osse(folder / "osse.toml", settings=settings | {"experiment.cycles": 1}, with_report=False)
        self.folder, self.cycle, self.settings = folder, folder / "cycles/2024090506", settings
        self.run, self.background = (
            load_run(folder / "osse.toml", settings),
            builtin_files.read(self.cycle / "background.nc")[0],
        )

    def truth(self, lead: int = 0) -> Atmosphere:
        return builtin_files.read(nature.truth_at(self.run, TIME + hours(lead)) or Path())[0]

    def observe(self, **changes: Any) -> pd.DataFrame:
        chosen = self.run.settings.model_copy(update={"nature": self.run.settings.nature.model_copy(update=changes)})
        return nature.draw(chosen, self.folder, TIME, lambda time: nature.truth_at(self.run, time))

    def analyse(self, table: pd.DataFrame, settings: dict[str, Any]) -> Atmosphere:
        given, output = (self.cycle / "background*.nc", self.cycle / "members/*.nc"), self.folder / "other.nc"
        self.summary = svdenvar.analyze(*given, table, output, settings=settings, time=TIME).summary
        return builtin_files.read(output)[0]

    def error(self, state: Atmosphere, *names: str, lead: int = 0) -> float:
        return float(np.sqrt(np.mean([np.mean((state.fields[n] - self.truth(lead).fields[n]) ** 2) for n in names])))

    def storm_error(self, state: Atmosphere) -> float:
        """Of the wind, within 500 km of the true storm."""
        truth, (y, x) = self.truth(), state.domain.metres()
        j, i = divmod(int(truth.fields["ps"].argmin()), len(x))
        near = np.hypot(y - y[j], x - x[i]) < 5e5
        errors = [(state.fields[name] - truth.fields[name])[:, : len(y), : len(x)][:, near] for name in "uv"]
        return float(np.sqrt(np.mean(np.square(errors))))

    def forecast(self, analysis: Atmosphere, gradually: float = 0) -> tuple[float, float]:
        """The mean change of surface pressure (Pa) in each ten minutes of the first hour; and the 24 h wind error."""
        start = self.background if gradually else analysis
        model = Integrator(start, updated_sides(start, builtin_files.read(self.folder / "start/boundary.nc")))
        if gradually:
            model.add_gradually({name: analysis.fields[name] - start.fields[name] for name in FIELDS}, 3600 * gradually)
        *first, last = model.run([*(TIME + hours(n / 6) for n in range(7)), TIME + hours(24)])
        return float(np.abs(np.diff([one.fields["ps"] for one in first], axis=0)).mean()), self.error(
            last, "u", "v", lead=24
        )


@contextmanager
def _case(**settings: Any) -> Iterator[Case]:
    with tempfile.TemporaryDirectory(prefix="svdenvar-experiment-") as name:
        yield Case(Path(name), settings)


@app.command()
def seeds(plain: bool = False, multiscale: bool = False) -> None:
    """The demo over five seeds: with the default analysis, the plain method, or the multi-scale passes alone."""
    settings: dict[str, Any] = {"sweep.cycle.seed": SEEDS}
    if plain or multiscale:
        settings |= PLAIN if plain else MULTISCALE
    with tempfile.TemporaryDirectory(prefix="svdenvar-experiment-") as name:
        table = svdenvar.osse(None, name, settings=settings, with_report=False).table
    _show(table.set_index("cycle.seed").filter(regex="track|hpa|wind_ms|rmse_u"))


@app.command()
def bogus() -> None:
    """Four cycles in which only the storm's fix is observed, without and with the bogus vortex."""
    settings: dict[str, Any] = {"cycle": {"members": 16, "forecast_hours": 12}, "nature.observe": ["fix"]}
    settings["sweep.bogus.enabled"] = [False, True]
    with tempfile.TemporaryDirectory(prefix="svdenvar-experiment-") as name:
        table = svdenvar.osse(None, name, settings=settings, with_report=False).table
    print(table.filter(regex="bogus|track|hpa|wind_ms").to_string(float_format="{:.3g}".format))


@app.command()
def options() -> None:
    """Over five seeds, one analysis each: u alone, multi-scale, and balance and IAU."""
    found: dict[str, list[dict[str, float]]] = {}
    for seed in SEEDS:
        with _case(cycle={"seed": seed, "forecast_hours": 0}) as case:
            table, only_u = case.observe(), case.analyse(case.observe(observe=["dense_u"]), MULTISCALE)
            ratios = {name: case.error(only_u, name) / case.error(case.background, name) for name in "uv"}
            found.setdefault("u alone: error over the background's", []).append(ratios)
            states = {"plain": case.analyse(table, PLAIN), "multi-scale": case.analyse(table, MULTISCALE)}
            errors = {
                name: case.error(state, "u", "v") for name, state in ({"background": case.background} | states).items()
            }
            found.setdefault("wind error", []).append(errors)
            default, balanced = states["multi-scale"], case.analyse(table, MULTISCALE | {"analysis.balance": True})
            starts = {"free": (case.background, 0), "neither": (default, 0), "balance": (balanced, 0)}
            runs = {
                name: case.forecast(*start)
                for name, start in (starts | {"IAU": (default, 3), "both": (balanced, 3)}).items()
            }
            for n, title in enumerate(("noise, Pa in ten minutes", "24 h wind error")):
                found.setdefault(title, []).append({name: pair[n] for name, pair in runs.items()})
    for title, rows in found.items():
        print(title)
        _show(pd.DataFrame(rows, SEEDS))


@app.command()
def window() -> None:
    """Over five seeds: 3D, FGAT and 4D, with observations spread over six hours round a fast storm."""
    fast = {"steering": [-7.0, 0.0], "storm_km": [550.0, -150.0]}
    spread, rows = {"analysis": {"time_mode": "4d"}, "nature": {"spread_hours": 3}, "weather": fast}, []
    for seed in SEEDS:
        with _case(cycle={"seed": seed, "forecast_hours": 0}, **spread) as case:
            table = case.observe()
            states = {
                mode: case.analyse(table, MULTISCALE | {"analysis.time_mode": mode}) for mode in ("3d", "fgat", "4d")
            }
            rows.append({mode: case.error(state, "u", "v") for mode, state in states.items()})
            rows[-1] |= {f"{mode}, storm": case.storm_error(state) for mode, state in states.items()}
    _show(pd.DataFrame(rows, SEEDS))


@app.command()
def twin(chart: Path = Path("twin.png")) -> None:
    """Temperature profiles and 40 members: the LESTKF and SVD-3DEnVar against the localization radius."""
    observing, radii = {"observe": ["temperature_profiles"], "soundings": 400}, (2, 4, 8, 12, 18)
    with _case(cycle={"members": 40, "forecast_hours": 0}, nature=observing) as case:
        table, rows = case.observe(), []
        for method in ("lestkf", "svd"):
            for radius in radii:
                reach = {"horizontal_radius": radius, "horizontal_scale": radius / 2.5}
                state = case.analyse(table, {"analysis.method": method, "localization": reach})
                ratios = {
                    name: case.error(state, name) / case.error(case.background, name) for name in ("theta", "u", "v")
                }
                rows.append({"method": method, "radius": radius, "solve s": case.summary["seconds"]["solve"]} | ratios)
    print((found := pd.DataFrame(rows)).to_string(float_format="{:.3g}".format))
    lines = {
        name: {str(method): list(part[name]) for method, part in found.groupby("method")}
        for name in ("theta", "u", "v")
    }
    panels = (
        charts.Panel("horizontal radius (cells)", f"{name} error / background's", radii, x) for name, x in lines.items()
    )
    charts.draw(chart, "One analysis of 400 temperature profiles, 40 members", *panels)


@app.command()
def lorenz(cycles: int = 2000) -> None:
    """The LESTKF with 7 members on Lorenz-96."""
    print(f"analysis RMSE over {cycles} cycles: {lorenz96.run(cycles):.3f}")


if __name__ == "__main__":
    app()
