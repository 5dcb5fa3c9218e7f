"""Score a finished cycling run against a truth run and a run with no assimilation, and print the tables.

    python scripts/score_cycles.py run/cycle.toml 'free/wrfout_d01_{time:%Y-%m-%d_%H:%M:%S}'

The truth is the settings' `nature.truth`. A nest is scored on the cells that it shares with the truth's and the free
run's nests, which must have its spacing. The rows that the lateral boundaries hold are left out of every domain.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from svdenvar.cycling.engine import load_run
from svdenvar.cycling.layout import Cycle
from svdenvar.cycling.nature import truth_at
from svdenvar.modelfiles import ModelFile
from svdenvar.modelfiles.derivation import volume
from svdenvar.modelfiles.domains import domain_path
from svdenvar.patterns import hours, path_of
from svdenvar.verification.scores import QUANTITIES
from svdenvar.verification.tracker import distance, track

HELD_ROWS = 5
INNER = (slice(HELD_ROWS, -HELD_ROWS),) * 2


def sampled(path: Path, like: Path) -> dict[str, np.ndarray]:
    """The quantities in the inner cells of `like`; NaN where the file has no such cell."""
    with ModelFile(path) as file, ModelFile(like) as other:
        state = file.state()
        grid = other.state().grid
        assert state.grid
        assert grid
        j, i = state.grid.locate(grid.lat[INNER].ravel(), grid.lon[INNER].ravel())
        inside = (j > -0.5) & (j < state.shape[1] - 0.5) & (i > -0.5) & (i < state.shape[2] - 0.5)
        rows, columns = (np.where(inside, index, 0).round().astype(int) for index in (j, i))
        return {name: np.where(inside, volume(state, name)[:, rows, columns], np.nan) for name in QUANTITIES}


def errors(ours: Path, other: Path, truth: Path, domain: int) -> tuple[pd.Series, pd.Series]:
    """The RMS errors of two states, over the same cells."""
    like = domain_path(ours, domain)
    first, second, true = (sampled(domain_path(path, domain), like) for path in (ours, other, truth))
    found = pd.DataFrame(index=["ours", "other"])
    for name in QUANTITIES:
        misses = np.array([first[name] - true[name], second[name] - true[name]])
        found[name] = np.sqrt((misses[:, np.isfinite(misses).all(axis=0)] ** 2).mean(axis=1))
    return found.loc["ours"], found.loc["other"]


def analysis_row(cycle: Cycle, domain: int) -> pd.Series:
    truth = truth_at(cycle.run, cycle.time)
    assert truth
    analysis, background = errors(cycle.analysis, cycle.background, truth, domain)
    return analysis / background


def forecast_row(cycle: Cycle, free_pattern: str, lead: int) -> dict[str, float]:
    time = cycle.time + hours(lead)
    truth = truth_at(cycle.run, time)
    assert truth
    ours = cycle.forecast()[time]
    free = path_of(free_pattern, Path.cwd(), time=time)
    true_fix, our_fix, free_fix = (track(cycle.run.of_each_domain(path))[0] for path in (truth, ours, free))
    row = {"track km": distance(our_fix, true_fix) / 1e3, "free track km": distance(free_fix, true_fix) / 1e3}
    for domain in cycle.run.domains:
        for label, error in zip(("wind", "free wind"), errors(ours, free, truth, domain), strict=True):
            row[f"{label} d{domain:02d}"] = np.hypot(error["u"], error["v"])
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("config", type=Path)
    parser.add_argument("free", help="the files of the run with no assimilation, with {time}")
    parser.add_argument("--lead", type=int, default=12, help="hours")
    arguments = parser.parse_args()
    run = load_run(arguments.config)
    cycles = [cycle for cycle in run.cycles() if cycle.finished]

    ratios = {(cycle.name, domain): analysis_row(cycle, domain) for cycle in cycles for domain in run.domains}
    print("RMS error of the analysis over the background's, by cycle and domain")
    print(pd.DataFrame(ratios).T.round(3).to_string())

    forecasts = pd.DataFrame({cycle.name: forecast_row(cycle, arguments.free, arguments.lead) for cycle in cycles}).T
    means = forecasts.mean()
    forecasts.loc["mean"] = means
    print(f"\nErrors of the {arguments.lead} h forecasts; the wind's is the RMS of the vector, in m/s")
    print(forecasts.round(2).to_string())
    for name in (name for name in means.index if not name.startswith("free")):
        print(f"{name}: {means[name] / means['free ' + name]:.2f} of the free run's")


if __name__ == "__main__":
    main()
