"""svdenvar demo, osse and report."""

from pathlib import Path
from typing import Annotated, Any

import typer

from svdenvar.cli.common import LogFormat, LogFormatOption, SetOption, command


def _show(experiment: Any) -> None:
    if "sweep" in experiment.scores:
        typer.echo(experiment.table.to_string(index=False, float_format="{:.3g}".format))
    typer.echo(f"{'Mean error':<26}{'control':>10}{'assimilation':>14}")
    control, ours = (experiment.scores[name] for name in ("control", "assimilation"))
    labels = {"track_km": "track (km)", "pressure_hpa": "central pressure (hPa)", "wind_ms": "greatest wind (m/s)"}
    rows = {label: (control[key], ours[key]) for key, label in labels.items()}
    rows |= {f"{key} (RMS)": (x, ours["rmse"][key]) for key, x in control.get("rmse", {}).items()}
    for label, pair in rows.items():
        if None not in pair:
            typer.echo(f"  {label:<24}{pair[0]:>10.3g}{pair[1]:>14.3g}")
    typer.echo(f"Report: {experiment.folder / 'report.html'}")


def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the experiment.")] = Path("demo"),
    assignments: SetOption = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Run a 30-member cycling experiment on a simulated typhoon.

    It needs no input, and leaves DIR/report.html.

    Examples:
        svdenvar demo
        svdenvar demo hybrid-demo --set analysis.method=hybrid
    """
    with command(log_format):
        from obs.errors import InputError
        from svdenvar.configuration.loading import parse_assignments
        from svdenvar.experiments.osse import osse

        if (
            folder.exists()
            and (not folder.is_dir() or any(folder.iterdir()))
            and not (folder / ".experiment.lock").exists()
        ):
            raise InputError(f"{folder} holds other things already. Name a new folder.")
        _show(osse(None, folder, settings=parse_assignments(assignments or [])))


def osse(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="Settings, as TOML. It may be empty.")],
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write it.", show_default="beside CONFIG")
    ] = None,
    assignments: SetOption = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Run an experiment against a known truth, or a sweep of them.

    Examples:
        svdenvar osse experiment.toml --output results
        svdenvar osse experiment.toml --set 'sweep.cycle.seed=[1, 2, 3]'
    """
    with command(log_format):
        from svdenvar.configuration.loading import parse_assignments
        from svdenvar.experiments.osse import osse

        _show(osse(config, output, settings=parse_assignments(assignments or [])))


def report(
    path: Annotated[
        Path, typer.Argument(metavar="DIR", help="An analysis or its folder, an experiment, or a cycling run.")
    ],
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page.", show_default="DIR/report.html")
    ] = None,
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="The true state, to show errors.")] = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Write a report, as one self-contained HTML page.

    Examples:
        svdenvar report run
        svdenvar report analysis.nc --output analysis.html
    """
    with command(log_format):
        from svdenvar.reporting.page import report

        typer.echo(f"Report: {report(path, output, truth=truth)}")
