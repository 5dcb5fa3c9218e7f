"""Whole commands against those of another checkout, and against larger cases, as ratios within one run."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import netCDF4
import numpy as np

from benchmarks import hosts, measure
from benchmarks.dense import Case, fraction_of_paper, temporary_case
from benchmarks.measure import HERE, Run
from svdenvar.cells import Shape
from svdenvar.solvers.patch.problem import Method


def _ratio(old: Run, new: Run) -> str:
    return f"{old.seconds / new.seconds:.2f} times as fast, and {old.cpu / new.cpu:.2f} by CPU time"


def check_checkout(checkout: Path) -> None:
    """Python would otherwise fall back on the installed package, and compare it with itself."""
    if not (checkout / "svdenvar/__main__.py").exists():
        raise SystemExit(f"{checkout} is no checkout of svdenvar")


def _seconds_to_read(case: Case) -> float:
    buffer = bytearray(1 << 22)
    began = time.perf_counter()
    for path in (case.background, *case.members):
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
    return time.perf_counter() - began


def paper(shape: Shape, against: Path, memory: str, ranks: int) -> None:
    check_checkout(against)
    measure.compile_kernels(against)
    with temporary_case((10, 12, 12), 10) as case:
        measure.analyze(case, case.dense_layer(), "--set=analysis.stride=3")
    with temporary_case(shape) as case:
        inputs = case, case.dense_layer(), f"--memory={memory}"
        old = measure.analyze(*inputs, ranks=ranks, checkout=against)
        print(f"{shape[::-1]}, {against}: {old}", flush=True)
        exact = measure.analyze(*inputs, ranks=ranks)
        print(f"exact: {exact}\n  {_ratio(old, exact)}", flush=True)
        measure.against_literal(case, exact, Method(30, 27))
        strided = measure.analyze(*inputs, "--set=analysis.stride=3", ranks=ranks)
        print(f"stride 3: {strided}\n  {_ratio(old, strided)}")
        reading = _seconds_to_read(case)
        print(f"  {strided.seconds / reading:.1f} times the {reading:.1f} s that one process takes to read the files")


def _analysed_members(folder: Path) -> np.ndarray:
    found = []
    for path in sorted(folder.glob("new_*.nc")):
        with netCDF4.Dataset(path) as dataset:
            found.append(np.asarray(dataset["u"][:], float))
    return np.array(found)


def lestkf(against: Path) -> None:
    check_checkout(against)
    settings = (
        "analysis.method=lestkf",
        "analysis.variables=u",
        "localization.taper=gaspari-cohn",
        "localization.horizontal_radius=10",
        "qc.enabled=false",
    )
    runs, members = [], []
    for checkout in (against, HERE):
        for shape in ((1, 12, 12), (1, 160, 160)):  # the first compiles the kernels
            with temporary_case(shape) as case:
                options = [f"--set={setting}" for setting in settings]
                options.append(f"--output-members={case.folder}/new_{{member:02d}}.nc")
                run = measure.analyze(case, case.observe("all", np.s_[:, :, :]), *options, checkout=checkout)
                analysed = _analysed_members(case.folder)
        print(f"{checkout}: {run}")
        runs.append(run)
        members.append(analysed)
    print(f"{_ratio(*runs)}; the members differ by at most {np.abs(members[0] - members[1]).max():.1e} m/s")


def small(folder: Path, against: Path, repeats: int) -> None:
    check_checkout(against)
    seconds: dict[Path, list[float]] = {against: [], HERE: []}
    digests = set()
    table = folder / "sea_wind.csv"
    with tempfile.TemporaryDirectory(prefix="svdenvar-case-") as name:
        case = Case(Path(name), (0, 0, 0), folder / "background.nc", sorted(folder.glob("members/*")))
        for _ in range(1 + repeats):  # the first compiles the kernels
            for checkout, found in seconds.items():
                run = measure.analyze(case, table, "--set=analysis.multiscale=true", checkout=checkout)
                found.append(run.cpu)
                digests.add(measure.digest(run.output))
    old, new = (np.array(found[1:]) for found in seconds.values())
    low, middle, high = np.percentile(new / old, [25, 50, 75])  # pair by pair, as the machine's speed drifts
    print(f"{np.median(new):.2f} s of CPU against {np.median(old):.2f}; the same bytes: {len(digests) == 1}")
    print(f"  {middle:.2f} of it in the median pair of runs, with quartiles {low:.2f} and {high:.2f}")


def scaling(fraction: float, memory: str) -> None:
    limit = f"--memory={memory}"
    with temporary_case(fraction_of_paper(fraction)) as case:
        few = measure.analyze(case, case.observe("few", np.s_[7:32, ::2, ::5]), limit)
        print(f"{case.shape[::-1]}, a tenth observed: {few}")
        dense = measure.analyze(case, case.dense_layer(), limit)
        print(f"ten times the observations: {dense}\n  {dense.seconds / few.seconds:.2f} times the time")
    with temporary_case(fraction_of_paper(10 * fraction)) as case:
        large = measure.analyze(case, case.dense_layer(), limit)
        print(f"ten times the cells of that: {large}\n  {large.seconds / dense.seconds:.2f} times the time")


@contextmanager
def _halved(core: int) -> Iterator[None]:
    """A busy process takes half of that core."""
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            os.sched_setaffinity(process.pid, [core])
            yield
        finally:
            process.kill()


def _sweep_seconds(run: Run) -> float:
    """Loading, solving and waiting for the other host, which is in no phase."""
    phases = run.summary["seconds"]
    return phases["total"] - sum(seconds for name, seconds in phases.items() if name not in ("total", "load", "solve"))


def _hosts_once(case: Case, table: Path, cores: list[int]) -> dict[str, float]:
    """Each schedule's time with one host at half speed, over the ideal that a run on equal hosts has just given."""
    launcher = hosts.launcher(case.folder, [1, 1], cores)
    equal = measure.analyze(case, table, "--set=parallel.schedule=even", launcher=launcher)
    expected = measure.digest(equal.output)
    ideal = _sweep_seconds(equal) * 2 / 1.5
    print(f"two equal hosts, even: {equal}\n  so with one at half speed the ideal sweep takes {ideal:.1f} s")
    ratios = {}
    for schedule in ("dynamic", "even"):
        with _halved(cores[1]):
            run = measure.analyze(case, table, f"--set=parallel.schedule={schedule}", launcher=launcher)
        ratios[schedule] = _sweep_seconds(run) / ideal
        slow = run.summary["ranks"][1]["patches"] / run.summary["patches"]
        print(f"{schedule}: {run}\n  {ratios[schedule]:.2f} of the ideal; the slow host did {slow:.0%}", flush=True)
        if measure.digest(run.output) != expected:
            raise SystemExit("the outputs differ")
    return ratios


def slowed_host(shape: Shape, repeats: int) -> None:
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2 or not hosts.allowed():
        raise SystemExit("this needs two cores, and leave to make network namespaces")
    measure.compile_kernels()
    with temporary_case(shape) as case:
        table = case.dense_layer()
        rounds = [_hosts_once(case, table, cores) for _ in range(repeats)]
    for schedule in rounds[0]:
        print(f"{schedule}, the median: {np.median([ratios[schedule] for ratios in rounds]):.2f} of the ideal")
