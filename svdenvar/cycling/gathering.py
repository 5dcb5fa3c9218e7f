"""Gathering a cycle's observations into one table. A file that is missing or damaged costs only itself."""

import hashlib
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import obs
from obs.bogus.storms import MOTION_HOURS
from obs.errors import InputError
from obs.preparing import prepare
from obs.table import among, concatenate, empty_table
from obs.variables import STORM
from svdenvar import logs
from svdenvar.cycling import nature, windows
from svdenvar.cycling.layout import Cycle
from svdenvar.patterns import fill, hours, matches


def now() -> np.datetime64:
    return np.datetime64(round(1000 * time.time()), "ms")


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def observation_files(cycle: Cycle) -> dict[str, list[Path]]:
    """What each pattern matches."""
    times = {"time": cycle.time, "previous": cycle.time - cycle.run.interval, "next": cycle.time + cycle.run.interval}
    return {fill(one, **times): matches(one, cycle.run.home, **times) for one in cycle.settings.observations.files}


def wait_for_data(cycle: Cycle, needed: list[Path], observations: bool) -> None:
    """Until the files are all there and have stopped growing, or until the cut-off."""
    settings, before = cycle.settings.observations, None
    while (left := (cycle.window_end + hours(settings.cutoff_minutes / 60) - now()) / np.timedelta64(1, "s")) > 0:
        groups = [*([path] for path in needed), *(observation_files(cycle).values() if observations else ())]
        sizes = [[path.stat().st_size for path in group if path.is_file()] for group in groups]
        if not groups or (all(sizes) and sizes == before):
            return
        if before is None:
            logs.logger().info("waiting for data", minutes_left=round(left / 60, 1))
        before = sizes
        time.sleep(min(settings.poll_seconds, left))


def _earlier_fixes(cycle: Cycle) -> pd.DataFrame:
    """The last cycle's fixes, which give a bogus vortex its motion. They lie before the window, so are not used."""
    path = cycle.previous.observations
    table = obs.read(path) if path.is_file() else empty_table()
    if "time" not in table:
        return empty_table()
    age = (cycle.time - table["time"].to_numpy()) / np.timedelta64(1, "h")
    is_recent = (age >= cycle.settings.qc.time_window_hours) & (age <= MOTION_HOURS)
    return table[among(table, "variable", STORM) & is_recent].reset_index(drop=True)


def gather(cycle: Cycle) -> dict[str, Any]:
    tables, inputs, warnings, found = [], {}, [], observation_files(cycle)
    warnings += [f"no observation file matches {pattern}" for pattern, paths in found.items() if not paths]
    for path in dict.fromkeys(path for paths in found.values() for path in paths):
        try:
            table, inputs[str(path)] = obs.read(path), checksum(path)
            warnings += [f"{path} {doubt}" for doubt in table.attrs["doubts"]]
            prepare(table.copy(), cycle.settings.qc, cycle.time)  # what the analysis would refuse
            tables.append(table)
        except (InputError, OSError) as error:
            warnings.append(f"left out {'' if str(path) in str(error) else f'{path}: '}{error}")
    if cycle.settings.nature.enabled:
        tables.append(nature.observe(cycle))
    if cycle.settings.bogus.enabled:
        tables.append(_earlier_fixes(cycle))
    table = windows.not_yet_used(cycle, concatenate(tables))
    obs.write(table, cycle.observations)
    return {"observations": len(table), "inputs": inputs, "warnings": warnings}
