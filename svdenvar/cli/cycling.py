"""svdenvar init, cycle, status and update-boundary."""

import json
from pathlib import Path
from typing import Annotated

import typer

from svdenvar.cli.common import LogFormat, LogFormatOption, SetOption, command

Config = Annotated[Path, typer.Argument(metavar="CONFIG", help="The run's settings. Its cycles go beside it.")]

# Importing the steps would slow every command's help, so a test holds these to them.
STEP_NAMES = "perturb, forecast, gather, analyse, boundary, long_forecast, verify, report"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The run's folder. It is made if need be.")],
    model: Annotated[str, typer.Option(metavar="builtin|wrf|command", help="The forecast model.")] = "builtin",
) -> None:
    """Start a cycling run: write a commented DIR/cycle.toml.

    Examples:
        svdenvar init run
        svdenvar init nightly --model wrf
    """
    with command(LogFormat.text):
        from svdenvar.cycling.templates import init

        typer.echo(f"Wrote {init(folder, model.lower())}")


def cycle(
    config: Config,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="The last cycle to run.", show_default="cycle.end, or now")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check settings and inputs, and print the plan.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Stay, and wait for each cycle's time and data.")] = False,
    step: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"Run only this step of the cycle --at: {STEP_NAMES}.")
    ] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="The cycle of --step.")] = None,
    member: Annotated[
        int | None, typer.Option(metavar="N", help="Run only this forecast of the step. The control is 0.")
    ] = None,
    assignments: SetOption = None,
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    """Run the cycles that are due, taking up where the last run stopped.

    Examples:
        svdenvar cycle run/cycle.toml --dry-run
        svdenvar cycle run/cycle.toml --until 2024-09-06T00
        svdenvar cycle run/cycle.toml --at 2024090506 --step forecast --member 3
    """
    with command(log_format):
        from obs.errors import InputError
        from svdenvar.configuration.loading import parse_assignments
        from svdenvar.cycling import engine, status

        run = engine.load_run(config, parse_assignments(assignments or []))
        if step or at or member is not None:
            if not (step and at) or until or dry_run or watch:
                raise InputError("--step and --at go together, and with none of --until, --dry-run and --watch")
            engine.run_step(run, at, step, member)
        elif dry_run:
            typer.echo("\n".join(status.plan(run, until)))
        else:
            for record in engine.run_cycles(run, until, watch):
                typer.echo(f"{record['time']} {record['outcome']} {record['reason']}".strip())


def status(
    config: Config,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
    assignments: SetOption = None,
) -> None:
    """Say how a cycling run is doing.

    The exit status is 1 if it failed, is degraded, was cut off or is late, or if its disk is full.

    Examples:
        svdenvar status run/cycle.toml
    """
    with command(LogFormat.text):
        from svdenvar.configuration.loading import parse_assignments
        from svdenvar.cycling.status import status

        found = status(config, settings=parse_assignments(assignments or []))
    lines = [f"{found['state']}{': ' * bool(found['reason'])}{found['reason']}; next cycle: {found['next'] or 'none'}"]
    for one in found["cycles"][-10:]:
        counts = f"{one['members']} members, {one['used']:,} observations" if one["members"] else f"at {one['step']}"
        lines.append(
            "; ".join(filter(None, [f"{one['cycle']} {one['outcome']}, {counts}", one["reason"], *one["warnings"]]))
        )
    typer.echo(json.dumps(found, indent=1) if as_json else "\n".join(lines))
    raise typer.Exit(0 if found["healthy"] else 1)


def update_boundary(
    analysis: Annotated[Path, typer.Option(metavar="FILE", help="The state that the forecast starts from.")],
    boundary: Annotated[Path, typer.Option(metavar="FILE", help="A wrfbdy, or the built-in model's boundary file.")],
    output: Annotated[Path, typer.Option(metavar="FILE", help="The new boundary file.")],
    log_format: LogFormatOption = LogFormat.text,
) -> None:
    r"""Write a copy of a boundary file that starts from the analysis.

    Examples:
        svdenvar update-boundary --analysis analysis.nc --boundary wrfbdy_d01 \
            --output run/wrfbdy_d01
    """
    with command(log_format):
        from svdenvar.models.boundaries import update_boundary

        update_boundary(analysis, boundary, output)
        typer.echo(f"Wrote {output}")
