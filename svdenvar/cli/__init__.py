"""The command line. Each command imports what it needs when it runs."""

import contextlib
import io
import sys
from typing import Annotated

import typer

from svdenvar.cli import cycling, experiments, observations
from svdenvar.cli.analyze import analyze
from svdenvar.cli.perturb import perturb
from svdenvar.cli.settings import settings
from svdenvar.cli.statistics import statistics
from svdenvar.cli.verify import verify
from svdenvar.parallel import launch

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(analyze)
app.command()(perturb)
app.command()(verify)
app.command()(statistics)
app.add_typer(observations.app, name="obs")
for _command in (
    cycling.update_boundary,
    cycling.init,
    cycling.cycle,
    cycling.status,
    experiments.osse,
    experiments.report,
    experiments.demo,
    settings,
):
    app.command()(_command)

_TAKE_SEVERAL = {
    "verify": ("--obs", "--by"),
    "analyze": ("--background", "--members", "--obs"),
    "perturb": ("--nest", "--forecasts"),
    "statistics": ("--members", "--pairs"),
}


def _show_version(wanted: bool) -> None:
    if wanted:
        import svdenvar

        typer.echo(f"svdenvar {svdenvar.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Typhoon data assimilation by SVD-3DEnVar."""


def _repeat_options(arguments: list[str]) -> list[str]:
    """Rewrite `--obs a b` as `--obs a --obs b`, the only form that the parser knows."""
    several, option = _TAKE_SEVERAL.get(arguments[0] if arguments else "", ()), ""
    rewritten: list[str] = []
    for argument in arguments:
        if argument.startswith("-"):
            option = argument.partition("=")[0]
        elif option in several and rewritten[-1] != option:
            rewritten.append(option)
        rewritten.append(argument)
    return rewritten


def main() -> None:
    arguments = _repeat_options(sys.argv[1:])
    with contextlib.ExitStack() as stack:
        if launch.launched_rank():  # every rank finds the same fault in the arguments, and one says so
            stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
        app(arguments, prog_name="svdenvar")
