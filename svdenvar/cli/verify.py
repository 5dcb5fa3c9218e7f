"""svdenvar verify."""

from typing import Annotated, Any

import typer

from svdenvar.cli.common import ConfigOption, LogFormat, LogFormatOption, SetOption, TimeOption, command


def _show_scores(scores: Any) -> None:
    words = [name for name in ("variable", "platform", "level", "state") if name in scores]
    widths = {name: max(len(name), scores[name].str.len().max()) + 2 for name in words}
    for time, rows in scores.groupby(scores["time"].fillna("no stated time")):
        typer.echo(f"At {time}")
        typer.echo("".join(name.ljust(widths[name]) for name in words) + f"{'count':>10}{'bias':>12}{'RMS':>12}")
        for row in rows.to_dict("records"):
            labels = "".join(row[name].ljust(widths[name]) for name in words)
            printable = "".join(letter if letter.isprintable() else "?" for letter in labels)
            typer.echo(f"{printable}{row['count']:>10,}{row['bias']:>12.4g}{row['rms']:>12.4g}")
    left_out = scores.attrs["left_out"]
    if left_out:
        typer.echo("Left out: " + ", ".join(f"{count:,} {reason}" for reason, count in left_out.items()))


def verify(
    states: Annotated[list[str], typer.Argument(metavar="STATE...", help="Model files: paths, or a quoted glob.")],
    obs: Annotated[
        list[str], typer.Option(metavar="FILE...", help="Observations; or feedback, for its withheld stations.")
    ],
    by: Annotated[
        list[str] | None, typer.Option(metavar="platform|level...", help="Divide the scores further.")
    ] = None,
    output: Annotated[str | None, typer.Option(metavar="FILE", help="Also write the scores, as .csv or .json.")] = None,
    config: ConfigOption = None,
    assignments: SetOption = None,
    time: TimeOption = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Score any states against any observations.

    Examples:
        svdenvar verify background.nc analysis.nc --obs sondes.csv --by level
    """
    with command(log_format):
        from svdenvar.configuration.loading import parse_assignments
        from svdenvar.verification import observations

        settings = parse_assignments(assignments or [])
        _show_scores(observations.verify(states, obs, output, by=by or (), config=config, settings=settings, time=time))
