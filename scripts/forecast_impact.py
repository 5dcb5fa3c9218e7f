"""Whether the observations' impacts add up to the true change in a forecast's error, and expose a bad station.

Takes a folder, and optionally the forecasts' hours, the seeds, the methods, and whether the bad station is `near` the
storm or `anywhere`, as in `demo-impact 6 1,2,3 3dvar,lestkf near`.
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import svdenvar
from obs.table import concatenate
from svdenvar.cycling import networks
from svdenvar.dynamics.domain import FIELDS, Atmosphere, Domain
from svdenvar.dynamics.initial import Weather, balanced_state, environment
from svdenvar.dynamics.stepping import Integrator
from svdenvar.modelfiles import builtin_files
from svdenvar.modelfiles.builtin import in_memory
from svdenvar.models.builtin import updated_sides
from svdenvar.patterns import hours

DOMAIN = Domain(8, 34, 40, 6e4, 20, 130)
START = np.datetime64("2024-09-05T00", "ms")
NOW = START + hours(6)
STORM = np.array([300.0, -150.0])  # km from the middle
MEMBERS = 24
SOUNDINGS = 24
STATIONS = {"near": "S005", "anywhere": "S018"}  # the first half of the soundings are dropped round the storm
BAD = "bad"
FAULT = {"u": 10.0, "v": -10.0, "temperature": 5.0}  # five errors each; the checks are off, so that it is used
METHODS = "3dvar,hybrid,svd,lestkf"
FILTER = {"localization": {"taper": "gaspari-cohn", "horizontal_radius": 24, "vertical_radius": 50}}
SIDES = [environment(DOMAIN, Weather(), START)]


def run(start: Atmosphere, leads: Sequence[int]) -> list[Atmosphere]:
    return list(Integrator(start, updated_sides(start, SIDES)).run([start.time + hours(lead) for lead in leads]))


def draw(random: np.random.Generator) -> Atmosphere:
    """One state at the analysis time. The truth, the background and the members are all drawn alike."""
    place = STORM + random.normal(0, 40, 2)
    weather = Weather(storm_km=place.tolist(), storm_wind=random.normal(32, 3), storm_radius_km=170.0, eddies=2.0)
    return run(balanced_state(DOMAIN, weather, START, int(random.integers(1 << 30))), [6])[0]


def observe(truth: Atmosphere, random: np.random.Generator, faulty: str) -> pd.DataFrame:
    state = in_memory(truth, "the truth")
    soundings = networks.soundings(state, random, SOUNDINGS)
    winds = networks.sea_wind(state, random, 0).sample(frac=0.1, random_state=random)
    table = networks.measure(concatenate([soundings, winds]), state, random)
    stations = table["station"].astype(str).replace(faulty, BAD)
    fault = table["variable"].astype(str).map(FAULT).where(stations == BAD, 0.0)
    return table.assign(value=table["value"] + fault, station=stations)


def forecast(initial: Path, leads: Sequence[int]) -> Path:
    return builtin_files.write(initial.with_suffix(".forecast.nc"), *run(builtin_files.read(initial)[0], leads))


def write_mean(output: Path, paths: Sequence[Path]) -> Path:
    states = [builtin_files.read(path)[-1] for path in paths]
    mean = {name: np.mean([state.fields[name] for state in states], axis=0) for name in FIELDS}
    return builtin_files.write(output, states[0].with_fields(mean))


def filter_forecasts(folder: Path, lead: int) -> dict[str, Any]:
    """A filter's forecast is the mean of its members'."""
    before = [forecast(path, [lead]) for path in sorted(folder.glob("member_??.nc"))]
    after = [forecast(path, [lead]) for path in sorted(folder.glob("analysed_??.nc"))]
    return {
        "from_analysis": write_mean(folder / "mean_after.nc", after),
        "from_background": write_mean(folder / "mean_before.nc", before),
        "from_members": after,
    }


def single_forecasts(analysis: Path, background: Path, lead: int) -> dict[str, Any]:
    hourly = range(1, lead + 1)
    return {"from_analysis": forecast(analysis, hourly), "from_background": forecast(background, hourly)}


def assess(method: str, lead: int, folder: Path, table: pd.DataFrame, later: Path) -> dict[str, Any]:
    is_filter = method == "lestkf"
    background = folder / "background.nc"
    members = None if method == "3dvar" else sorted(folder.glob("member_??.nc"))
    settings = {"analysis.method": method, "qc.enabled": False, **(FILTER if is_filter else {})}
    pattern = folder / "analysed_{member:02d}.nc" if is_filter else None
    analysis = folder / f"{method}.nc"
    svdenvar.analyze(background, members, table, analysis, settings=settings, output_members=pattern)
    forecasts = filter_forecasts(folder, lead) if is_filter else single_forecasts(analysis, background, lead)
    feedback = f"{analysis}.feedback.nc"
    found = svdenvar.forecast_impact(background, members, table, feedback, settings=settings, truth=later, **forecasts)
    stations = found.by("station").drop("")["impact"][::-1]
    return {
        "method": method,
        "by": found.method,
        "true change": found.change,
        "sum": found.total,
        "ratio": found.total / found.change,
        "bad station": stations[BAD],
        "its rank": list(stations.index).index(BAD) + 1,
        "worst other": stations.drop(BAD).iloc[0],
    }


def experiment(folder: Path, lead: int, seed: int, methods: Sequence[str], faulty: str) -> list[dict[str, Any]]:
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(seed)
    truth = draw(random)
    table = observe(truth, random, faulty)
    builtin_files.write(folder / "background.nc", draw(random))
    if set(methods) - {"3dvar"}:
        for number in range(MEMBERS):
            builtin_files.write(folder / f"member_{number:02d}.nc", draw(random))
    later = builtin_files.write(folder / "later.nc", *run(truth, [lead]))
    return [{"seed": seed} | assess(method, lead, folder, table, later) for method in methods]


def main(
    where: str = "demo-impact", lead: str = "6", seeds: str = "2,3,4,5", methods: str = METHODS, place: str = "near"
) -> None:
    folder = Path(where)
    rows = []
    for seed in seeds.split(","):
        rows += experiment(folder / seed, int(lead), int(seed), methods.split(","), STATIONS[place])
    print(pd.DataFrame(rows).round(3).to_string(index=False))
    background = folder / seeds.split(",")[0] / "background.nc"
    svdenvar.storm_sensitivity(background, folder / "sensitivity.png", aspect="north", hours=12)


if __name__ == "__main__":
    main(*sys.argv[1:])
