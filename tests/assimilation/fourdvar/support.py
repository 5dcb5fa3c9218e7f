"""Tiny windows of the built-in model and of WRF."""

from contextlib import ExitStack, contextmanager

import netCDF4
import numpy as np
import pandas as pd

from svdenvar import Settings
from svdenvar.assimilation.job import Job, Journal, expand
from svdenvar.assimilation.linearising import linearise
from svdenvar.assimilation.observing import observe
from svdenvar.assimilation.reading import read
from svdenvar.configuration.loading import load
from svdenvar.dynamics.domain import Domain
from svdenvar.dynamics.initial import Weather, balanced_state
from svdenvar.dynamics.stepping import Integrator
from svdenvar.modelfiles import builtin_files
from svdenvar.models.builtin import updated_sides
from svdenvar.parallel.team import Team
from svdenvar.patterns import hours
from tests.support import scattered, wrf_fields, write_wrf

START = np.datetime64("2024-09-05T18", "ms")
DOMAIN = Domain(4, 18, 20, 120e3, 25.0, 130.0)
WEATHER = Weather(storm_km=[0.0, 0.0], storm_wind=12.0, storm_radius_km=350.0, steering=[15.0, 0.0])
PLAIN = {"analysis.method": "4dvar", "analysis.align": False, "static.fit": False, "qc.enabled": False}
WRF_SHAPE = (6, 16, 18)


def first_state():
    return balanced_state(DOMAIN, WEATHER, START)


def run(start, until=2, physics=True, sides=None):
    """Hourly states in float64. The boundary's departure from `first_state` fades through the window, as 4D-Var's."""
    steady = first_state()
    sides = sides or [start, type(steady)(DOMAIN, START + hours(until), steady.fields, steady.sea_temperature)]
    model = Integrator(start, updated_sides(start, sides), physics, dtype=np.float64)
    return list(model.run([START + hours(hour) for hour in range(until + 1)]))


def write_hours(folder, states):
    return [builtin_files.write(folder / f"hour_{hour}.nc", state) for hour, state in enumerate(states)]


def builtin_table(count=40, seed=0, times=(0, 1, 2)):
    """Places inside the boundary zone's inner edge. The values are still to be given."""
    rng = np.random.default_rng(seed)
    variable = rng.choice(["u", "v", "temperature", "surface_pressure"], count)
    is_surface = variable == "surface_pressure"
    return pd.DataFrame(
        {
            "j": rng.uniform(4, DOMAIN.ny - 5, count),
            "i": rng.uniform(4, DOMAIN.nx - 5, count),
            "pressure": np.where(is_surface, np.nan, rng.uniform(2e4, 8.5e4, count)),
            "time": START + rng.choice(times, count) * hours(1),
            "variable": variable,
            "value": np.nan,
            "error": np.where(is_surface, 50.0, 0.5),
        }
    )


def wrf_hours(folder, count=2):
    """A state for each hour, in which 1, 2, 3... mm have fallen since the one before."""
    paths = []
    for hour in range(count):
        fields = wrf_fields(0, WRF_SHAPE) | {"RAINNC": np.full(WRF_SHAPE[1:], 5 + hour * (hour + 1) / 2)}
        paths.append(write_wrf(folder / f"wrfout_{hour}", fields, times=[f"2024-09-05_{18 + hour}:00:00"]))
        with netCDF4.Dataset(paths[-1], "r+") as dataset:
            dataset.createVariable("XTIME", "f4", "Time")[0] = 360 + 60 * hour
    return paths


def wrf_table(count=30):
    table = scattered(count, WRF_SHAPE)
    return table.assign(time=START + np.arange(len(table)) % 2 * hours(1))


@contextmanager
def linearised(backgrounds, table, settings, members=()):
    """An analysis's pass, and the departures that it would be given."""
    job = Job(list(backgrounds), list(members), expand(table), load(Settings, changes=settings))
    journal = Journal(speaks=False)
    with ExitStack() as files, Team() as team:
        inputs = read(job, files, team, journal)
        yield inputs.plan.passes[0], linearise(observe(inputs, team, journal), inputs, team, journal)
