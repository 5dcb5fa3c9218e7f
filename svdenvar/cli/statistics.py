"""svdenvar statistics."""

from typing import Annotated

import typer

from svdenvar.cli.common import LogFormat, LogFormatOption, TimeOption, command


def statistics(
    output: Annotated[str, typer.Option(metavar="FILE", help="For static.file. Its picture goes beside it.")],
    members: Annotated[
        list[str] | None, typer.Option(metavar="FILE...", help="An ensemble: paths, or a quoted glob.")
    ] = None,
    pairs: Annotated[
        list[str] | None,
        typer.Option(metavar="LONG SHORT...", help="Instead, pairs of forecasts for the same time (NMC method)."),
    ] = None,
    controls: Annotated[str, typer.Option(metavar="cv5|cv7", help="Stream function and balance, or u and v.")] = "cv5",
    time: TimeOption = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    r"""Estimate the static background errors, B, from forecasts.

    Examples:
        svdenvar statistics --members members/*.nc --output errors.nc
        svdenvar statistics --pairs a_24h.nc a_12h.nc b_24h.nc b_12h.nc \
            --output errors.nc
    """
    with command(log_format):
        from svdenvar.experiments.statistics import make_statistics

        for path in make_statistics(output, members or None, pairs or None, controls=controls, time=time):
            typer.echo(path)
