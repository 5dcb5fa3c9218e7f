"""The observations' way to the analysis, against pandas.read_csv."""

import timeit
import tracemalloc
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

import obs
from benchmarks import measure
from benchmarks.dense import DEGREES, Case
from obs.preparing import prepare
from svdenvar.assimilation.equivalents import apply_to_ensemble, state_equivalents
from svdenvar.assimilation.job import Job, Journal
from svdenvar.assimilation.observing import observe
from svdenvar.assimilation.reading import read
from svdenvar.cells import Box, Field
from svdenvar.parallel.team import Team
from svdenvar.settings import Settings

EVERY = "H for every member"


def write_table(case: Case, rows: int) -> Path:
    """Winds scattered through the grid: the truth's, with noise, and one in a hundred grossly wrong."""
    rng = np.random.default_rng(rows)
    truth = measure.read_box([case.background.with_name("truth.nc")], Box.whole(case.shape))
    k, j, i = (rng.uniform(0, size - 1, rows) for size in case.shape)
    nearest, eastward = tuple(index.round().astype(int) for index in (k, j, i)), rng.random(rows) < 0.5
    value = np.where(eastward, *(truth[Field(name)][0][nearest] for name in "uv")) + rng.normal(size=rows)
    table = {
        "time": "2024-09-05T18:00:00Z",
        "lat": (1 + DEGREES * j).round(4),
        "lon": (81 + DEGREES * i).round(4),
        "level": k.round(2),
        "variable": np.where(eastward, "u", "v"),
        "value": (value + 30 * (rng.random(rows) < 0.01)).round(2),
        "error": 1.0,
    }
    pd.DataFrame(table).to_csv(path := case.folder / "table.csv", index=False)
    return path


def _through_h(case: Case, path: Path) -> dict[str, float]:
    """The seconds of the analysis's own steps up to the marking, and of H for the background alone."""
    job = Job([case.background], list(case.members), [path], Settings())
    journal = Journal(speaks=False)
    with Team(None) as team, ExitStack() as files:
        inputs = read(job, files, team, journal)
        departures = observe(inputs, team, journal)
        ensemble = inputs.ensemble
        order, batches, located = departures.order, departures.batches, departures.located
        parts = Journal(speaks=False)
        with parts.phase("read"):
            prepare(obs.read(path), job.settings.qc, None)
        with parts.phase("H"):
            for batch in batches:
                state_equivalents(order[batch], located, ensemble.background, ensemble.setup)
        with parts.phase(EVERY):
            apply_to_ensemble(order, batches, located, ensemble, team)
    check = journal.seconds["locate"] + journal.seconds["observe"] - parts.seconds[EVERY]
    return parts.seconds | {"check": check}


def _peak_bytes(case: Case, path: Path) -> int:
    """Of the analysis's own steps alone."""
    job = Job([case.background], list(case.members), [path], Settings())
    journal = Journal(speaks=False)
    tracemalloc.start()
    with Team(None) as team, ExitStack() as files:
        observe(read(job, files, team, journal), team, journal)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def compare(case: Case, rows: int) -> None:
    """Each time is the best of three."""
    path = write_table(case, rows)
    runs = [_through_h(case, path) | {"pandas": timeit.timeit(lambda: pd.read_csv(path), number=1)} for _ in range(3)]
    best = {name: min(run[name] for run in runs) for name in runs[0]}
    peak = _peak_bytes(case, path)
    one, every = ((best["read"] + best["check"] + best[name]) / best["pandas"] for name in ("H", EVERY))
    print(f"{rows:,} rows:", ", ".join(f"{name} {seconds:.2f} s" for name, seconds in best.items()))
    print(f"  {one:.1f} times pandas with one state, {every:.1f} with all; {peak / rows:.0f} bytes a row")
