"""svdenvar obs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from svdenvar.cli.common import LogFormat, LogFormatOption, command
from svdenvar.cli.helping import Command, Group

app = typer.Typer(cls=Group, no_args_is_help=True, rich_markup_mode=None)

Files = Annotated[list[str], typer.Argument(metavar="FILE...", help="Observation files of any kind, or a quoted glob.")]


@app.callback()
def _group() -> None:
    """Convert and inspect observation files.

    Examples:
        svdenvar obs summary obs/*
        svdenvar obs convert --help
    """


def _tables(files: list[str], output: Path | None, suffixes: tuple[str, ...]) -> Iterator[tuple[Path, Any]]:
    import obs
    from svdenvar import logs, outputs
    from svdenvar.assimilation.job import expand

    paths = expand(files)
    if output:
        if output.suffix.lower() not in suffixes:
            raise obs.InputError(f"{output}: the name must end in {' or '.join(suffixes)}")
        outputs.check_targets([output], paths)
    for path in paths:
        table = obs.read(path)
        for doubt in table.attrs["doubts"]:
            logs.logger().warning(f"{path} {doubt}")
        yield path, table


@app.command(cls=Command)
def convert(
    files: Files,
    output: Annotated[Path, typer.Option(metavar="FILE", help="The table, as .csv or .nc.")],
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Write every value that the files give as one table.

    Examples:
        svdenvar obs convert sondes.bufr ascat/*.nc --output table.csv
    """
    with command(log_format):
        import obs
        from svdenvar import logs

        tables = []
        for path, table in _tables(files, output, (".csv", ".nc")):
            logs.logger().info(
                "read", file=str(path), format=table.attrs["format"], rows=len(table), skipped=table.attrs["skipped"]
            )
            tables.append(table)
        obs.write(joined := obs.table.concatenate(tables), output)
        typer.echo(f"Wrote {len(joined):,} values to {output}")


@app.command(cls=Command)
def summary(
    files: Files,
    coverage: Annotated[
        Path | None, typer.Option("--map", metavar="FILE", help="Draw a coverage map, as .png, .pdf or .svg.")
    ] = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Say what each file holds, and what was flagged or skipped.

    Examples:
        svdenvar obs summary obs/* --map coverage.png
    """
    with command(log_format):
        from obs import overview
        from obs.table import concatenate

        tables = []
        for path, table in _tables(files, coverage, (".png", ".pdf", ".svg")):
            typer.echo(overview.describe(table, str(path)))
            tables += [table] if coverage else []
        if coverage:
            overview.save_map(concatenate(tables), coverage)
            typer.echo(f"Drew {coverage}")
