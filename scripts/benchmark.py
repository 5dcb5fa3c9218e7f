"""Benchmarks. Each writes its own case, and removes it afterwards. With no command, `core` runs."""

from pathlib import Path
from typing import Annotated

import typer
from benchmarks import fields, measure
from threadpoolctl import threadpool_limits

from svdenvar.analysis.problem import Method
from svdenvar.cases.dense import PAPER, temporary_case

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, help=__doc__)

Scratch = Annotated[Path | None, typer.Option(help="Where to write the case.", show_default="the temporary folder")]


@app.callback(invoke_without_command=True)
def _start(context: typer.Context) -> None:
    threadpool_limits(1)
    if context.invoked_subcommand is None:
        core()


@app.command()
def core(scratch: Scratch = None) -> None:
    """The whole command on one core against the literal SVD, at 160 x 160 x 42; and memory as ranks are added."""
    measure.compile_kernels(scratch)
    with temporary_case((42, 160, 160), parent=scratch) as case:
        table = case.dense_layer()
        print("1 rank:", run := measure.analyze(case, table))
        measure.against_literal(case, run, Method(30, 27))
        print(f"The ensemble is {sum(path.stat().st_size for path in case.members) / 1e9:.2f} GB")
        for ranks in (2, 4):
            print(f"{ranks} ranks:", measure.analyze(case, table, ranks=ranks))


@app.command()
def perturb() -> None:
    """Random fields on one core against NumPy's white noise, the gain from two workers, and peers if installed."""
    for shape in (PAPER, (67, 101, 101)):
        fields.compare(shape)


if __name__ == "__main__":
    app()
