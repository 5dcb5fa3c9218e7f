"""The observations' way to the analysis, against pandas.read_csv."""

import time
import timeit
import tracemalloc
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import measure
from obs import qc
from svdenvar.analysis.problem import Box, Field
from svdenvar.assimilation import observe
from svdenvar.assimilation.ensemble import choose_fields, open_states
from svdenvar.assimilation.inputs import read_observations
from svdenvar.assimilation.job import Job, Journal
from svdenvar.cases.dense import DEGREES, Case
from svdenvar.parallel.team import Team
from svdenvar.settings import Settings


def write_table(case: Case, rows: int) -> Path:
    """Winds scattered through the grid: a member's, with noise, and one in a hundred grossly wrong."""
    rng = np.random.default_rng(rows)
    truth = measure.read_box(case.members[:1], Box.whole(case.shape))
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


def _through_h(case: Case, path: Path, members: int) -> int:
    """The analysis's own steps up to the marking. Returns the rows used."""
    job, journal = Job(case.background, list(case.members[:members]), [path], Settings()), Journal(speaks=False)
    with Team(None) as team, ExitStack() as files:
        ensemble = choose_fields(*open_states(job, None, files), job.settings, journal)
        table, state = read_observations(job, ensemble, team, journal), ensemble.background
        screening = qc.Screening(table, job.settings.qc, state.time)
        located = observe.locate(screening, state, team)
        observed = observe.observe(*observe.arrange(screening, located, state, team), located, ensemble, team)
        return len(observe.select(screening, located, observed, state, team, journal).cell)


def _best(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, timer=time.perf_counter, number=1, repeat=3))


def compare(case: Case, rows: int) -> None:
    path = write_table(case, rows)
    pandas = _best(lambda: pd.read_csv(path))
    print(f"{rows:,} rows: pandas.read_csv {pandas:.2f} s")
    for members in (2, len(case.members)):
        seconds = _best(lambda: _through_h(case, path, members))  # noqa: B023
        tracemalloc.start()
        used, peak = _through_h(case, path, members), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        ratio = seconds / pandas
        print(f"  M = {members}: {seconds:.2f} s, {ratio:.1f} times that, {peak / rows:.0f} bytes a row; {used:,} used")
