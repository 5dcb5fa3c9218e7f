"""The noise in the first hour of WRF's forecast from one finished cycle, against that of a run that is left alone.

    python scripts/wrf_noise.py run/cycle.toml 2024090512

Noise is the mean size of the change of surface pressure in ten minutes, outside the rows that the boundaries hold.
The free run is the cycle's own control forecast, run on for another hour. The analysis is added as the settings say,
so give `--set cycle.iau_minutes=...` as the run was given it.
"""

import argparse
import itertools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from obs.times import parse_time
from svdenvar.configuration.loading import parse_assignments
from svdenvar.cycling.engine import load_run
from svdenvar.cycling.forecasts import long_request, short_request
from svdenvar.cycling.layout import Cycle
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.domains import domain_path
from svdenvar.models.base import Forecast
from svdenvar.patterns import hours

HELD_ROWS = 5


def surface_pressure(path: Path) -> np.ndarray:
    with ModelFile(path) as file:
        return file.state().read("PSFC")[0, HELD_ROWS:-HELD_ROWS, HELD_ROWS:-HELD_ROWS].astype(float)


def noise(cycle: Cycle, request: Forecast) -> list[float]:
    """Pa, in each domain. The first ten minutes count from the starting file's own pressure."""
    times = [cycle.time + hours(minutes / 60) for minutes in range(0, 61, 10)]
    with tempfile.TemporaryDirectory() as folder:
        later = [time for time in times if time > request.start]
        written = cycle.run.model.run(replace(request, times=later, folder=Path(folder)))
        paths = [written.get(time, request.initial) for time in times]
        found = []
        for domain in cycle.run.domains:
            maps = [surface_pressure(domain_path(path, domain)) for path in paths]
            found.append(float(np.mean([np.abs(after - before).mean() for before, after in itertools.pairwise(maps)])))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("config", type=Path)
    parser.add_argument("time", help="the cycle's")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    arguments = parser.parse_args()
    cycle = Cycle(load_run(arguments.config, parse_assignments(arguments.set)), parse_time(arguments.time))
    free = noise(cycle, short_request(cycle, 0))
    analysed = noise(cycle, long_request(cycle))
    for domain, ours, theirs in zip(cycle.run.domains, analysed, free, strict=True):
        print(f"domain {domain}: {ours:.1f} Pa against {theirs:.1f} in the free run, {ours / theirs:.2f} times")


if __name__ == "__main__":
    main()
