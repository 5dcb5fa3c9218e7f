"""svdenvar demo."""

from pathlib import Path
from typing import Annotated

import typer

from svdenvar.cli.analyze import show_summary
from svdenvar.cli.common import LogFormat, LogFormatOption, command


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write the case.")] = Path("demo"),
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Make an analytic typhoon ensemble, analyse it, and score the analysis against the truth."""
    with command(log_format):
        from svdenvar import api, logs
        from svdenvar.cases import typhoon

        logs.logger().info("writing the case; a first run also compiles the kernels", folder=str(folder))
        case = typhoon.write_case(folder)
        result = api.analyze(case.background, case.members, case.observations, folder / "analysis.nc")
        show_summary(result.summary, result.path)
        typer.echo(f"{'RMS error against the truth':<36}{'background':>12}{'analysis':>12}")
        for name, (before, after) in typhoon.errors(case, result.fields).items():
            typer.echo(f"  {name:<34}{before:>12.4g}{after:>12.4g}")
