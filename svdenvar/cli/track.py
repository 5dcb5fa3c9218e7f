"""svdenvar track."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from svdenvar.cli.common import LogFormat, LogFormatOption, command


def _figure(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def _show_track(table: Any) -> None:
    layout = "{:<22}{:>8}{:>9}{:>10}{:>16}{:>12}"
    typer.echo(layout.format("time", "lead (h)", "lat", "lon", "pressure (hPa)", "wind (m/s)"))
    for fix in table.fillna({"time": "not stated"}).itertuples():
        lat = f"{abs(fix.lat):.2f}{'S' if fix.lat < 0 else 'N'}"
        lon = f"{abs(fix.lon):.2f}{'W' if fix.lon < 0 else 'E'}"
        lead = _figure(fix.lead_hours, "g")
        typer.echo(layout.format(fix.time, lead, lat, lon, f"{fix.pressure_hpa:.1f}", _figure(fix.wind_ms, ".1f")))


def track(
    states: Annotated[
        list[str], typer.Argument(metavar="STATE...", help="The model files of one run: paths, or a quoted glob.")
    ],
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write it, as .csv or .json, or as ATCF (.atcf, .dat).")
    ] = None,
    near: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="LAT LON",
            help="Follow the storm that starts within 500 km of this place.",
            show_default="the strongest",
        ),
    ] = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Follow a storm through model files.

    It prints the position, the central pressure at sea level and the greatest 10 m wind at each time, until the
    storm is lost. Lead times count from the first fix. With nests, the finest domain that holds the storm well gives
    each fix.

    Examples:
        svdenvar track wrfout_d0* --output track.atcf
        svdenvar track forecast/f*.nc --near -15.5 160 --output track.csv
    """
    with command(log_format):
        from svdenvar.assimilation.job import expand
        from svdenvar.verification.track_files import as_table, track_files

        fixes = track_files(expand(states), output, near)
        if fixes:
            _show_track(as_table(fixes))
