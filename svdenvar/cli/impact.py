"""svdenvar impact, and svdenvar sensitivity."""

from typing import Annotated, Any

import typer

from svdenvar.cli.common import ConfigOption, LogFormat, LogFormatOption, SetOption, TimeOption, command


def _show_totals(heading: str, totals: Any) -> None:
    if len(totals):
        typer.echo(f"{heading:<28}{'count':>10}{'impact':>12}{'helped':>9}")
    for label, row in totals.iterrows():
        printable = "".join(letter if letter.isprintable() else "?" for letter in label) or "unnamed"
        typer.echo(f"  {printable:<26}{int(row['count']):>10,}{row['impact']:>12.3g}{row['helped']:>9.0%}")


def impact(
    background: Annotated[list[str], typer.Option(metavar="FILE...", help="As analyze was given it.")],
    obs: Annotated[list[str], typer.Option(metavar="FILE...", help="As analyze was given them.")],
    truth: Annotated[str, typer.Option(metavar="FILE", help="What judges the forecasts, such as a later analysis.")],
    from_analysis: Annotated[list[str], typer.Option(metavar="FILE...", help="The forecast from the analysis.")],
    from_background: Annotated[list[str], typer.Option(metavar="FILE...", help="The forecast from the background.")],
    members: Annotated[list[str] | None, typer.Option(metavar="FILE...", help="As analyze was given them.")] = None,
    from_members: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE...", help="Forecasts from the LESTKF's members, to use in place of the adjoint."),
    ] = None,
    output: Annotated[
        str | None, typer.Option(metavar="FILE", help="The feedback with its impacts, as .nc or .csv.")
    ] = None,
    chart: Annotated[str | None, typer.Option(metavar="FILE", help="A picture, as .png, .pdf or .svg.")] = None,
    region: Annotated[
        tuple[float, float, float] | None, typer.Option(metavar="LAT LON KM", help="Where the error counts.")
    ] = None,
    moisture: Annotated[float, typer.Option(metavar="WEIGHT", help="The weight of latent energy in the error.")] = 0.0,
    config: ConfigOption = None,
    assignments: SetOption = None,
    memory: Annotated[str | None, typer.Option(metavar="SIZE", help="A limit, such as 8GB.")] = None,
    time: TimeOption = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Find what each observation did to a forecast's error.

    Give it the inputs and the settings that analyze had, and it makes that analysis again.

    Examples:
        svdenvar impact --background bg.nc --obs obs.csv --truth later.nc \\
            --from-analysis a/*.nc --from-background b/*.nc \\
            --set analysis.method=3dvar --output analysis.nc.feedback.nc
    """
    with command(log_format):
        from svdenvar.configuration.loading import parse_assignments
        from svdenvar.reporting.impact import harmful_stations
        from svdenvar.sensitivity.impact import forecast_impact

        found = forecast_impact(
            background,
            members,
            obs,
            output,
            truth=truth,
            from_analysis=from_analysis,
            from_background=from_background,
            from_members=from_members,
            region=region,
            moisture=moisture,
            chart=chart,
            config=config,
            settings=parse_assignments(assignments or []),
            time=time,
            memory=memory,
        )
        before, after = found.background_error, found.analysis_error
        typer.echo(f"Error (J/kg)  {before:.4g} from the background, {after:.4g} from the analysis")
        typer.echo(f"Change        {found.change:.3g}; by the {found.method}, the impacts add up to {found.total:.3g}")
        _show_totals("By platform", found.by("platform"))
        _show_totals("By variable", found.by("variable"))
        _show_totals("Most harmful stations", harmful_stations(found.feedback))


def sensitivity(
    states: Annotated[
        list[str], typer.Argument(metavar="STATE...", help="The initial state, and any later ones of its forecast.")
    ],
    output: Annotated[str, typer.Option(metavar="FILE", help="The picture, as .png, .pdf or .svg.")],
    aspect: Annotated[str, typer.Option(metavar="pressure|east|north", help="Of the storm at the end.")] = "pressure",
    hours: Annotated[
        float | None, typer.Option(metavar="HOURS", help="Of the forecast.", show_default="the states', or 12")
    ] = None,
    boundary: Annotated[str | None, typer.Option(metavar="FILE", help="The built-in model's boundary.")] = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Draw where a storm's forecast is sensitive to the initial state.

    Examples:
        svdenvar sensitivity analysis.nc --aspect north --hours 12 --output north.png
    """
    with command(log_format):
        from svdenvar.sensitivity.storm import storm_sensitivity

        found = storm_sensitivity(states, output, aspect=aspect, hours=hours, boundary=boundary)
        place = found.by_column.argmax()
        typer.echo(f"Most sensitive at latitude {found.lat.flat[place]:.1f}, longitude {found.lon.flat[place]:.1f}")
        typer.echo(f"Picture {output}")
