"""Benchmarks. With no command, `core` runs.

Each writes its own case under TMPDIR and removes it afterwards, or keeps it for the next if SVDENVAR_CASES names a
folder.
"""

import importlib.util
import os
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from benchmarks import charts, fields, measure, online, peer, radiances, simulation, skill, tables, targets, variational
from benchmarks.dense import PAPER, fraction_of_paper, temporary_case
from threadpoolctl import threadpool_limits

from svdenvar.solvers.patch.problem import Method

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, help=__doc__)

CORE = (42, 160, 160)
FLOPS = 130_000  # nominal, for a patch at M = 30, K = 27 and radii 10

Against = Annotated[Path, typer.Option(exists=True, file_okay=False, help="The checkout to compare with.")]
Typhoon = Annotated[
    Path, typer.Argument(exists=True, help="Holds background.nc, truth.nc, members/ and the tables of observations.")
]


@app.callback(invoke_without_command=True)
def _start(context: typer.Context) -> None:
    threadpool_limits(1)
    if context.invoked_subcommand != "perturb":
        measure.compile_kernels()
    if context.invoked_subcommand is None:
        core()


@app.command()
def core() -> None:
    """The whole command on one core against the literal SVD, and NEDAS if installed; memory as ranks are added."""
    with temporary_case(CORE) as case:
        table = case.dense_layer()
        print("1 rank:", run := measure.analyze(case, table))
        measure.against_literal(case, run, Method(30, 27))
        if importlib.util.find_spec("NEDAS"):
            theirs = peer.nedas_microseconds(case, run, Method(30, 27))
            print(f"  NEDAS: {theirs:,.0f} us a cell, so the command is {theirs / run.microseconds:,.0f} times faster")
        print(f"The ensemble is {sum(path.stat().st_size for path in case.members) / 1e9:.2f} GB")
        for ranks in (2, 4):
            print(f"{ranks} ranks:", measure.analyze(case, table, ranks=ranks))


@app.command()
def paper(
    fraction: Annotated[float, typer.Option(min=0.001, max=1, help="Of the paper's area.")] = 1.0,
    memory: str = "8GB",
    quick: Annotated[bool, typer.Option(help='Only "auto" on two ranks.')] = False,
) -> None:
    """The paper's case on two ranks, for both background weights; then on one rank with less memory."""
    with temporary_case(fraction_of_paper(fraction)) as case:
        table = case.dense_layer()
        alone, paired = measure.dgemm_speed(1), measure.dgemm_speed(2)
        print(f"{case.shape[::-1]}; dgemm: {alone:.1f} GFLOP/s alone, {paired:.1f} each in two processes")
        print("auto, 2 ranks:", two := measure.analyze(case, table, f"--memory={memory}", ranks=2))
        print(f"  {FLOPS / two.microseconds / 1e3 / paired:.0%} of dgemm's speed")
        measure.against_literal(case, two, Method(30, 27))
        if quick:
            return
        expected, less = measure.digest(two.output), f"--memory={int(0.8 * two.memory)}"
        print(f"auto, 1 rank, {less}:", one := measure.analyze(case, table, less))
        print(f"  two ranks are {one.seconds / two.seconds:.2f} times as fast")
        if measure.digest(one.output) != expected:
            raise SystemExit("the two outputs differ")
        zero = measure.analyze(case, table, f"--memory={memory}", "--set=analysis.background_weight=0", ranks=2)
        print("0, 2 ranks:", zero)
        print(f"  {FLOPS / zero.microseconds / 1e3 / paired:.0%} of dgemm's speed")
        measure.against_literal(case, zero, Method(30, 27, 0.0, 27))


@app.command()
def prepare(fractions: list[float]) -> None:
    """Write these shares of the paper's case into the folder SVDENVAR_CASES, where the other commands find them."""
    if not os.environ.get("SVDENVAR_CASES"):
        raise SystemExit("set SVDENVAR_CASES to the folder that is to keep the cases")
    for fraction in fractions:
        with temporary_case(fraction_of_paper(fraction)) as case:
            print(case.dense_layer().parent)


@app.command()
def speedup(
    against: Against,
    fraction: Annotated[float, typer.Option(min=0.001, max=1, help="Of the paper's area.")] = 1.0,
    memory: str = "8GB",
    ranks: int = 2,
) -> None:
    """The paper's case against another checkout: exact, with stride 3, and over the time to read the files once."""
    targets.paper(fraction_of_paper(fraction), against, memory, ranks)


@app.command()
def lestkf(against: Against) -> None:
    """The LESTKF on 160 x 160 cells, all observed, with the round taper and its members, against another checkout."""
    targets.lestkf(against)


@app.command()
def small(folder: Typhoon, against: Against, repeats: int = 15) -> None:
    """The CPU time of a small multi-scale analysis of sea winds, against another checkout."""
    targets.small(folder, against, repeats)


@app.command("variational-small")
def variational_small(folder: Typhoon, against: Against, repeats: int = 3) -> None:
    """The CPU time of the default, 3D-Var and the hybrid on sea winds, over another checkout's default."""
    variational.small(folder, against, repeats)


@app.command("variational")
def variational_large(fraction: float = 1.0, memory: str = "8GB", ranks: int = 2) -> None:
    """3D-Var and the hybrid on a share of the paper's case, and on a quarter of that."""
    variational.large(fraction, memory, ranks)


@app.command()
def default(against: Against, fraction: float = 0.2, memory: str = "8GB", ranks: int = 2) -> None:
    """The default analysis of a share of the paper's case, against another checkout's."""
    variational.defaults(fraction, memory, ranks, against)


@app.command()
def stride(folder: Typhoon, step: int = 3, method: list[str] | None = None) -> None:
    """The wind's error without and with a stride. Each --method is default, multiscale, plain or lestkf."""
    skill.compare(folder, step, method or list(skill.METHODS))


@app.command()
def scaling(fraction: float = 0.02, memory: str = "2GB") -> None:
    """On one core: a share of the paper's area; then ten times the observations; then ten times the cells."""
    targets.scaling(fraction, memory)


@app.command()
def hosts(fraction: float = 0.1, repeats: int = 5) -> None:
    """Two hosts in network namespaces, one at half speed, on a share of the paper's area: dynamic against even."""
    targets.slowed_host(fraction_of_paper(fraction), repeats)


@app.command()
def cost(chart: Path = Path("cost.png")) -> None:
    """Time a patch on one core against the radii, and against the number of members."""
    radii, counts = (5, 10, 20), (20, 30, 60)
    with temporary_case((42, 120, 120), max(counts)) as case:
        table, runs = case.dense_layer(), {}
        for radius, members in dict.fromkeys([*((radius, 30) for radius in radii), *((10, count) for count in counts)]):
            options = [f"--set=localization.{axis}_radius={radius}" for axis in ("horizontal", "vertical")]
            runs[radius, members] = measure.analyze(case, table, *options, members=members)
            print(f"radii {radius}, M = {members}:", runs[radius, members])

    def panel(label: str, x: tuple[int, ...], chosen: list[measure.Run]) -> charts.Panel:
        solving = [1e6 * run.summary["seconds"]["solve"] / run.summary["patches"] for run in chosen]
        lines = {"whole command": [run.microseconds for run in chosen], "solve phase": solving}
        return charts.Panel(label, "time a patch (µs)", x, lines)

    charts.draw(
        chart,
        "Measured on one core, 120 x 120 x 42 cells",
        panel("both radii (cells), at M = 30", radii, [runs[radius, 30] for radius in radii]),
        panel("members, at radii 10", counts, [runs[10, count] for count in counts]),
    )


@app.command()
def sparse() -> None:
    """On a tenth of the paper's area: the schedules with a storm-sized corner observed; then sparse observations."""
    with temporary_case(fraction_of_paper(0.1)) as case:
        corner = case.observe("corner", np.s_[7:32, :100, :100])
        for schedule in ("dynamic", "even", "static"):
            run = measure.analyze(case, corner, f"--set=parallel.schedule={schedule}", ranks=2)
            times = [rank["seconds"] for rank in run.summary["ranks"]]
            print(f"{schedule}: the slowest rank takes {max(times) / np.mean(times):.3f} of the mean;", run)
        for name, where in {
            "surface": np.s_[:1, ::3, ::3],
            "2 soundings": np.s_[:50:2, 30:31, 30::200],
            "15 soundings": np.s_[:50:2, 30::55, 30::55],
        }.items():
            print(f"{name}:", measure.analyze(case, case.observe("sparse", where)))


@app.command()
def startup() -> None:
    """The whole command on a case with nearly no work in it, which bounds the time spent starting."""
    with temporary_case((10, 12, 12), 10) as case:
        table = case.dense_layer()
        for ranks in (1, 2):
            seconds = [measure.analyze(case, table, ranks=ranks).seconds for _ in range(5)]
            print(f"{ranks} rank(s): {np.median(seconds):.2f} s, the median of five")


@app.command()
def simulate(chart: Path = Path("simulation.png")) -> None:
    """Predict the paper's case on 64 to 9,600 ranks, from the real scheduler and measured tile costs."""
    with temporary_case((PAPER[0], 60, 60)) as case:
        simulation.report(case, chart)


@app.command()
def methods() -> None:
    """On one core: the plain method, the multi-scale one, the LESTKF with its members, and NEDAS if installed."""
    with temporary_case((42, 80, 80)) as case:
        table = case.dense_layer()
        print("plain:", plain := measure.analyze(case, table))
        if importlib.util.find_spec("NEDAS"):
            print(f"NEDAS: {peer.nedas_microseconds(case, plain, Method(30, 27)):,.0f} us a cell")
        print("multi-scale:", measure.analyze(case, table, "--set=analysis.multiscale=true"))
        members = f"--output-members={case.folder}/new_{{member}}.nc"
        print("LESTKF:", measure.analyze(case, table, "--set=analysis.method=lestkf", members))


@app.command()
def coupled() -> None:
    """Hourly online assimilation in the built-in model, against its bare ensemble forecast, on one core."""
    online.compare()


@app.command()
def observations() -> None:
    """Reading a CSV table, checking it and putting it through H, against pandas.read_csv on the same file."""
    with temporary_case((42, 160, 160), 30) as case:
        for rows in (1_000_000, 3_000_000):
            tables.compare(case, rows)


@app.command()
def perturb() -> None:
    """Random fields on one core against NumPy's white noise, the gain from two workers, and peers if installed."""
    for shape in (PAPER, (67, 101, 101)):
        fields.compare(shape)


@app.command()
def radiance() -> None:
    """Profiles a second through the radiative transfer, on one core."""
    radiances.measure()


if __name__ == "__main__":
    app()
