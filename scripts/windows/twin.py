"""A twin experiment through one window of the built-in model, like the OSSE's: a true storm, and a wrong one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import svdenvar
from obs.table import concatenate, make_table
from svdenvar.cycling.networks import NETWORKS, measure
from svdenvar.dynamics.domain import Atmosphere, Domain
from svdenvar.dynamics.initial import Weather, balanced_state, environment
from svdenvar.dynamics.stepping import Integrator
from svdenvar.modelfiles import builtin_files
from svdenvar.modelfiles.builtin import in_memory
from svdenvar.modelfiles.state import State
from svdenvar.models.builtin import updated_sides
from svdenvar.patterns import hours

START = np.datetime64("2024-09-05T06", "ms")  # of the window
WINDOW = 6  # hours
SPIN_UP = 6
DISPLACEMENT = 100.0  # km, of the true storm
SMALL = Domain(10, 36, 42, 48e3, 20.0, 130.0)
WEATHER = Weather(storm_km=[250.0, -150.0], storm_radius_km=130.0, steering=[-4.0, 1.0])
FGAT: dict[str, Any] = {"analysis.method": "3dvar", "analysis.time_mode": "fgat", "qc.time_window_hours": 6.5}
FOURDVAR: dict[str, Any] = {"analysis.method": "4dvar"}


def wind_error(state: Atmosphere, truth: Atmosphere) -> float:
    """The RMS of the vector's, in m/s."""
    return float(np.sqrt(sum(np.mean((state.fields[name] - truth.fields[name]) ** 2) for name in "uv")))


def observe(truths: dict[int, State], networks: Sequence[str], soundings: int, seed: int) -> pd.DataFrame:
    """Each sounding at one of the hours, and the other networks in a north-south swath for each."""
    rng = np.random.default_rng([seed, 3])
    found = []
    for swath, hour in enumerate(rng.permutation(list(truths))):
        state = truths[hour]
        for name in networks:
            table = NETWORKS[name](state, rng, soundings // len(truths))
            if "station" in table:
                table["station"] = (table["station"].astype(str) + f"-{hour}").astype("category")
            else:
                table = table[table["lon"] // 3 % len(truths) == swath]
            found.append(measure(table, state, rng))
    return concatenate(found)


class Twin:
    """The background's hourly files are in `folder`."""

    def __init__(self, folder: Path, seed: int, domain: Domain = SMALL, weather: Weather = WEATHER) -> None:
        self.folder = folder
        self.seed = seed
        began = START - hours(SPIN_UP)
        self.sides = [environment(domain, weather, began)]
        self.boundary = builtin_files.write(folder / "boundary.nc", *self.sides)
        angle = np.random.default_rng([seed, 2]).uniform(0, 2 * np.pi)
        place = weather.storm_km + DISPLACEMENT * np.array([np.cos(angle), np.sin(angle)])
        stronger = {"storm_wind": 1.25 * weather.storm_wind, "storm_radius_km": 1.15 * weather.storm_radius_km}
        other = weather.model_copy(update={"storm_km": place.tolist(), "eddies": 2.5} | stronger)
        self._nature = Integrator(balanced_state(domain, other, began, seed), self.sides)
        self._truths: list[Atmosphere] = []
        times = [START + hours(hour) for hour in range(WINDOW + 1)]
        self.backgrounds = list(Integrator(balanced_state(domain, weather, began), self.sides).run(times))
        self.files = [builtin_files.write(folder / f"hour_{n}.nc", one) for n, one in enumerate(self.backgrounds)]

    def truth(self, hour: int) -> Atmosphere:
        self._truths += self._nature.run([START + hours(one) for one in range(len(self._truths), hour + 1)])
        return self._truths[hour]

    def observe(self, networks: Sequence[str] = ("soundings", "sea_wind"), soundings: int = 42) -> pd.DataFrame:
        truths = {hour: in_memory(self.truth(hour), "the truth") for hour in range(1, WINDOW + 1)}
        return observe(truths, networks, soundings, self.seed)

    def rain(self, error: float) -> pd.DataFrame:
        """What fell through the window, in every inner cell."""
        fallen = (self.truth(WINDOW).fields["rain"] - self.truth(0).fields["rain"])[0]
        j, i = np.mgrid[3 : fallen.shape[0] - 3, 3 : fallen.shape[1] - 3].reshape(2, -1)
        noise = error * np.random.default_rng([self.seed, 4]).standard_normal(len(j))
        value = (np.log1p(fallen[j, i].clip(0) / WINDOW) + noise).clip(0)
        timing = {"time": START + hours(WINDOW), "period": 3600.0 * WINDOW}
        return make_table({"j": j, "i": i, "variable": "log_rain_rate", "value": value, "error": error} | timing)

    def analyse(self, table: Any, settings: dict[str, Any], hour: int = 0) -> Atmosphere:
        """The analysis for an hour of the window. Its `result` is kept."""
        output = self.folder / "analysis.nc"
        self.result = svdenvar.analyze(self.files, None, table, output, settings=settings, time=START + hours(hour))
        return builtin_files.read(output)[0]

    def model_from(self, analysis: Atmosphere, boundary: Path | None = None) -> Integrator:
        sides = builtin_files.read(boundary) if boundary else updated_sides(analysis, self.sides)
        return Integrator(analysis, sides)

    def forecast(self, analysis: Atmosphere, until: Sequence[int], boundary: Path | None = None) -> list[Atmosphere]:
        """At hours from the window's start."""
        return list(self.model_from(analysis, boundary).run([START + hours(hour) for hour in until]))
